"""The mean along a line, for every contract, against the raw payoff on a fine grid of that line."""

import numpy as np
import pytest
from scipy.special import ndtr

from sweep.finance.payoff import Stretches
from tests.cases import ASIAN, BASKET, PAYOFFS, problem

EDGES = np.linspace(-9, 9, 40_001)


def drawn(rng):
    table = [ASIAN, BASKET, BASKET | {"weights": [2, -1]}][rng.integers(3)] | {"d": 4}
    table["average"] = rng.choice(["arithmetic", "geometric", "last", "max", "min"])
    table["payoff"] = rng.choice(PAYOFFS)
    for keys in [{"floating": True, "K": 0.95}, {"past_fixings": [104]}, {"lower": 85}]:
        table |= keys if rng.random() < 0.5 else {}
    return table | (
        {"upper": 130, "knock": rng.choice(["in", "out"])} if rng.random() < 0.5 else {}
    )


@pytest.mark.parametrize("seed", range(60))
def test_the_mean_along_a_line(seed):
    option = problem(drawn(rng := np.random.default_rng(seed)))
    if (contract := option.contract) is None:
        assert option.exact() == 0
        return
    assets = option.terms.spots.size
    a = 0.12 * rng.standard_normal((4, assets, 3))
    b = rng.uniform(-0.1, 0.3, (4, assets, 3))
    if contract.aim(option.dynamics).together:
        b[:] = b[:, :1]
    middles, masses = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(ndtr(EDGES))
    values = [contract.pays(a[..., [p]] + b[..., [p]] * middles) for p in range(3)]
    jumps = np.abs(np.diff(values)) @ masses[1:]  # the midpoint rule is off by half of each
    means = contract.mean_along(a, b, Stretches.whole(3))
    assert (np.abs(means - values @ masses) <= jumps + 1e-12).all()
