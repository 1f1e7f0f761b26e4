"""Means that come from several regions, or from behind a cliff."""

import numpy as np
import pytest
from scipy import integrate, stats

from sweep.core.chain import BUILT_IN
from sweep.methods.compose import compose
from tests import plain
from tests.cases import BASKET, HESTON, assert_agree, mean_and_se, problem

OPPOSED = BASKET | {"sigma": [0.3, 0.3], "weights": [0.5, 0.5], "rho": -0.9, "r": 0.03}
FUNCTIONS = """
import numpy as np
one = lambda z, K: np.ones(len(z))
outside_a_ball = lambda z, K: (z * z).sum(axis=1) - K
any_exceeds = lambda z, K: z.max(axis=1) - K
indicator = lambda z, K: z.sum(axis=1) / np.sqrt(z.shape[1]) > K
best_of = lambda z, K: np.maximum(z.max(axis=1) - K, 0)
"""


def assert_best_gives(option, truth):
    mean, se = mean_and_se(option, "best", n=2048)
    assert se < 0.05 * truth[0]
    assert_agree((mean, se), truth, slack=1e-7)


@pytest.mark.parametrize(
    ("sigma", "rho", "K"), [(0.28, -0.9, 200), (0.25, -0.9, 150), (0.3, -0.5, 250), (0.3, 0.3, 400)]
)
def test_a_basket_that_either_asset_can_put_in_the_money(sigma, rho, K):
    table = OPPOSED | {"sigma": [0.3, sigma], "rho": rho, "d": 1, "K": K}
    given_second = plain.lognormal(table, K, 1, preintegrated=True)
    z = np.linspace(-15, 15, 60_001)
    truth = integrate.trapezoid(given_second(z[:, None]) * stats.norm.pdf(z), z)
    assert_best_gives(problem(table), (truth, 1e-5 * truth))


@pytest.mark.parametrize(
    "table",
    [
        OPPOSED | {"K": 120, "d": 12},
        HESTON
        | {"S0": 100, "V0": 0.04, "theta": 0.04, "kappa": 1.5, "xi": 0.5, "rho": -0.99}
        | {"r": 0.03, "K": 120, "d": 12},
    ],
    ids=["basket", "heston"],
)
def test_asians_with_several_modes(table):
    option = problem(table)
    assert_best_gives(option, mean_and_se(option, "mc", n=2**17))
    assert "several modes" in compose(option, BUILT_IN["cqmc_is"]).proposal.warning()


@pytest.mark.parametrize(
    ("function", "boundary", "K", "d", "truth"),
    [
        ("one", "outside_a_ball", 30, 4, stats.chi2.sf(30, 4)),
        ("one", "any_exceeds", 5, 4, 4 * stats.norm.sf(5) - 6 * stats.norm.sf(5) ** 2),
        ("indicator", None, 4, 16, stats.norm.sf(4)),
        ("indicator", None, 4, 100, stats.norm.sf(4)),
        ("best_of", None, 4, 3, integrate.quad(lambda t: 1 - stats.norm.cdf(t) ** 3, 4, 9)[0]),
    ],
)
def test_rare_events_of_a_users_own(tmp_path, function, boundary, K, d, truth):
    (path := tmp_path / "rare.py").write_text(FUNCTIONS)
    table = {"type": "python", "function": f"{path}:{function}", "K": K, "d": d}
    assert_best_gives(problem(table, boundary=boundary and f"{path}:{boundary}"), (truth, 0))
