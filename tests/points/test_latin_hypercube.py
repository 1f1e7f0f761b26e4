import numpy as np
import pytest
from scipy import stats

from tests.points.drawing import draw


@pytest.mark.parametrize("n", [1, 2, 3, 100, 257, 5000])
def test_each_slice_has_one_point(n):
    slices = np.floor(n * draw("latin_hypercube", 5, n))
    assert (np.sort(slices, axis=1) == np.arange(n)).all()


def test_all_orders_are_equally_likely():
    orders = np.argsort(draw("latin_hypercube", 24_000, 4), axis=1)
    counts = np.unique(orders, axis=0, return_counts=True)[1]
    assert len(counts) == 24 and stats.chisquare(counts).pvalue > 1e-7
