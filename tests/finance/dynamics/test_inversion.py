"""Tails from transforms, against distributions that are known."""

import numpy as np
import pytest
from scipy import stats

from sweep.finance.dynamics.transforms import tabulate

LAWS = {
    "normal": (lambda u: 3j * u - u**2 / 2, stats.norm(3)),
    "cauchy": (lambda u: -u + 0j, stats.cauchy()),
    "a density with a pole": (lambda u: -0.3 * np.log(1 - 1j * u), stats.gamma(0.3)),
    "a long tail": (lambda u: -2 * np.log(1 - 1e4j * u), stats.gamma(2, scale=1e4)),
}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("spread", [0.01, 1, 30])
def test_the_error_is_small_and_within_its_bound(name, spread):
    log_transform, law = LAWS[name]
    tails = tabulate(lambda u: log_transform(u)[None], spread)
    for level in (-200, -1, 0.01, 0.5, 3, 40, 1e5):
        assert abs(tails.above(level)[0] - law.sf(level)) <= tails.error(level) < 1e-10


def test_the_bound_is_wide_at_an_atom():
    tails = tabulate(lambda u: np.log(0.5 + 0.5 / (1 - 1j * u))[None], 1)
    assert tails.error(0) > 0.25
    assert abs(tails.above(1)[0] - 0.5 / np.e) <= tails.error(1) < 1e-10
