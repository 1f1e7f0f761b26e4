import numpy as np
import pytest

from sweep import legacy
from sweep.core.chain import Chain
from sweep.methods.best import estimator_for
from tests.cases import (
    ASIAN,
    BASKET,
    HESTON,
    METHODS,
    OPTIONS,
    PAYOFFS,
    assert_agree,
    estimates,
    geometric_mean,
    mean_and_se,
    problem,
)

VARIANTS = {
    "plain": {},
    "geometric": {"average": "geometric"},
    "spot": {"include_spot": True},
    "uneven": {"fixings": [0.5, 0.9, 0.95, 1], "d": 4},
}
CONTRACTS = {
    f"{name} {payoff} {variant}": table | {"payoff": payoff, "d": 8} | terms
    for name, table in OPTIONS.items()
    for payoff in PAYOFFS
    for variant, terms in VARIANTS.items()
} | {
    "volatile": ASIAN | {"sigma": 1.5, "T": 3, "d": 8},
    "opposed": BASKET | {"rho": -0.9, "sigma": 0.3, "weights": 2 * [0.5]},
    "opposed digital": BASKET | {"rho": -1, "sigma": 0.3, "payoff": "digital_call"},
    "far from Feller": HESTON
    | {"kappa": 0.5, "V0": 0.04, "theta": 0.04, "xi": 1, "rho": -0.9, "T": 10, "d": 10},
    "hedged": BASKET | {"rho": -0.9, "sigma": 0.3, "weights": 2 * [0.5], "d": 12},
    "one noise": HESTON | {"rho": -1},
    "substeps": HESTON | {"substeps": 4},
    "no variance yet": HESTON | {"V0": 0},
}


@pytest.mark.parametrize("name", CONTRACTS)
def test_best_is_unbiased_and_never_much_worse(name):
    option, sizes = problem(CONTRACTS[name]), [2**k for k in range(7, 12)]
    values = {method: estimates(option, method, sizes, 64, seed=method) for method in METHODS}
    spreads = {m: geometric_mean(v.std(axis=1, ddof=1) + 1e-14) for m, v in values.items()}
    assert spreads["best"] <= 1.5 * min(spreads[method] for method in METHODS[:4])
    pairs = [
        (values[m][-1].mean(), values[m][-1].std(ddof=1) / np.sqrt(64)) for m in ("best", "cqmc")
    ]
    assert_agree(*pairs)


@pytest.mark.parametrize("name", ["volatile", "opposed"])
def test_controls_do_not_stall_where_the_tails_are_heavy(name):
    errors = estimates(problem(CONTRACTS[name]), "best", [2**8, 2**14], 32)
    small, large = np.median(np.abs(errors - errors[-1].mean()), axis=1)
    assert large < small / 10


def test_best_records_the_chain_that_it_took():
    newest = estimator_for(problem(ASIAN), None).chain
    assert str(newest) == "active+controls+widened+gpca(16)+sobol_owen"
    assert (
        str(legacy.older_best(problem(ASIAN), 1)(problem(ASIAN)).chain)
        == "active+controls+gpca+sobol"
    )
    growth = problem({"type": "growth", "A": 0.1, "B": 1, "d": 2})
    assert str(estimator_for(growth, None).chain) == "laplace+gpca+sobol"


@pytest.mark.parametrize(
    ("sigma", "weights", "rho", "T", "d", "K"),
    [
        ([0.323, 0.465, 0.315], [0.3, 0.3, 0.4], -0.13, 3.19, 12, 322.7),
        ([0.551, 0.2, 0.415, 0.231], [0.29, 0.2, 0.19, 0.32], -0.157, 2.44, 8, 254.3),
    ],
)
def test_a_region_that_is_only_a_shoulder_of_another_is_sampled(sigma, weights, rho, T, d, K):
    """Along the rising direction, each asset's region is a mode of its own."""
    market = {"S0": [100] * len(sigma), "sigma": sigma, "weights": weights, "rho": rho, "r": 0.03}
    option = problem(BASKET | market, T=T, d=d, K=K, payoff="digital_call")
    rising = Chain(preintegration="rising", importance="regions", rank=16, widening=1.4)
    values = estimates(option, "best", [2**9], 256)[0]
    mean, se = mean_and_se(option, rising, 2**15)
    assert_agree((values.mean(), values.std(ddof=1) / 16), (mean, se))
