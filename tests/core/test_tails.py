import numpy as np
import pytest
from scipy.stats import norm

from sweep.core.chain import BUILT_IN
from sweep.core.tails import Tails
from sweep.methods.compose import compose
from tests.cases import problem


@pytest.mark.parametrize("sign", [1, -1])
def test_it_finds_the_mean_beyond_what_a_sample_would_meet(sign):
    table = {"type": "python", "function": lambda z: sign * np.maximum(z[:, 0] - 5, 0), "d": 3}
    tails = Tails(compose(problem(table), BUILT_IN["rqmc"]), 4096)
    assert tails.beyond(0, 0) == pytest.approx(norm.pdf(5) - 5 * norm.sf(5), rel=0.6)
    assert tails.beyond(-100, 100) == 0
