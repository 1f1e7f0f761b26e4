"""Preintegration along any direction, and the text of a chain that could not be applied whole."""

import numpy as np
import pytest
from scipy import stats

from sweep import WorkflowError
from sweep.core.chain import Chain
from sweep.methods.best import estimator_for
from sweep.methods.compose import compose
from sweep.methods.preintegration import PrincipalComponent
from sweep.workflow.load import load
from tests.cases import ASIAN, BASKET, HESTON, assert_agree, estimates, mean_and_se, problem
from tests.plain_contracts import by_simulation

LOGNORMAL = {
    "asian": ASIAN,
    "digital basket": BASKET | {"payoff": "digital_put", "rho": -0.6},
    "geometric": ASIAN | {"average": "geometric"},
    "spread": BASKET | {"weights": [2, -1]},
    "barrier": ASIAN | {"lower": 85, "average": "last"},
    "basket barrier": BASKET | {"upper": 125},
    "lookback": ASIAN | {"average": "max"},
}


def anywhere(integrand, rng):
    """It moves some fixings up and others down, so a line may have several roots."""
    return 3 * rng.standard_normal(integrand.dim)


def uphill(integrand, rng):
    """E f(Z) Z, which is the mean gradient even of a function that jumps."""
    z = rng.standard_normal((256, integrand.dim))
    return integrand.value(z) @ z


def chain_of(table, **method):
    study = {"methods": ["mine"], "method": {"mine": method}, "model": {"m": table}}
    return load(study).methods["mine"]


@pytest.mark.parametrize("name", LOGNORMAL)
def test_any_direction_is_unbiased_on_lognormal_options(name):
    table = LOGNORMAL[name]
    option, truth = problem(table), by_simulation(table, n=2**10)
    for direction, keys in [("pca", {}), (anywhere, {"rank": 2}), (uphill, {"importance": "odis"})]:
        chain = chain_of(table, preintegration=direction, **keys)
        assert compose(option, chain).dimension == option.dimension - 1
        assert_agree(mean_and_se(option, chain, n=256), truth)


@pytest.mark.parametrize("table", [ASIAN, BASKET, LOGNORMAL["spread"]])
@pytest.mark.parametrize("rank", [None, 2])
def test_the_direction_is_in_the_coordinates_of_no_construction(table, rank):
    """With the other normals at 0, the integrand is the plain one's mean along the direction."""
    option, t = problem(table), np.linspace(-9, 9, 20001)
    plain = option.integrand(Chain())
    direction = np.linspace(1, -0.4, plain.dimension)
    line = np.outer(direction / np.linalg.norm(direction), t)
    expected = np.trapezoid(plain(line) * stats.norm.pdf(t), t)
    chain = chain_of(table, preintegration=lambda integrand, rng: direction, rank=rank)
    smoothed = compose(option, chain)
    assert smoothed(np.zeros((smoothed.dimension, 1)))[0] == pytest.approx(expected, rel=1e-6)


def test_pca_is_the_first_sine_wave_of_a_brownian_path():
    d = 8
    direction = PrincipalComponent.direction(problem(ASIAN, d=d).integrand(Chain()), Chain())
    path, wave = np.cumsum(direction), np.sin(np.pi * np.arange(1, d + 1) / (2 * d + 1))
    np.testing.assert_allclose(path / path[-1], wave / wave[-1], atol=1e-12)


def test_pca_reduces_the_variance_far_more_than_the_first_step():
    """The ratio of variances is in the hundreds."""
    option = problem(ASIAN, d=32)
    first, pca = (estimates(option, Chain("sobol", "pca", way)).var() for way in ("first", "pca"))
    assert first > 20 * pca


@pytest.mark.parametrize(("output", "direction"), [("delta", uphill), ("gamma", "pca")])
def test_a_greek_along_a_direction(output, direction):
    """Against the closed form for a geometric average."""
    table = ASIAN | {"average": "geometric", "output": output}
    option, chain = problem(table), chain_of(table, preintegration=direction)
    assert_agree(mean_and_se(option, chain, n=256), (option.exact(), 0), slack=1e-7)


@pytest.mark.parametrize("direction", ["pca", anywhere])
def test_a_function_with_a_boundary(direction):
    """E exp(Z₁) 1{Z₁ + 2 Z₂ + 2 Z₃ ≥ 1} = √e Φ(0)."""
    table = {"type": "python", "d": 3, "function": lambda z: np.exp(z[:, 0])}
    table["boundary"] = lambda z: z @ [1, 2, 2] - 1
    chain = chain_of(table, preintegration=direction)
    assert compose(problem(table), chain).dimension == 2
    assert_agree(mean_and_se(problem(table), chain, n=128), (np.exp(0.5) / 2, 0))


@pytest.mark.parametrize(
    ("table", "direction", "reason"),
    [
        (HESTON, "pca", "only for lognormal prices"),
        (BASKET | {"average": "max"}, "pca", "its assets move together"),
        (ASIAN | {"output": "gamma"}, uphill, "sure to smooth"),
        ({"type": "python", "d": 2, "function": lambda z: z[:, 0]}, "pca", "needs a `boundary`"),
        (ASIAN, lambda integrand, rng: np.zeros(integrand.dim), "a direction of zeros"),
        (ASIAN, lambda integrand, rng: np.ones(2), r"the shape must be \(4,\)"),
    ],
)
def test_refusals(table, direction, reason):
    with pytest.raises(WorkflowError, match=reason):
        chain_of(table, preintegration=direction)


@pytest.mark.parametrize(
    ("table", "chain", "text"),
    [
        (ASIAN, Chain(preintegration="first"), "first+gpca+sobol"),
        (HESTON | {"rho": 1}, Chain(preintegration="first"), "gpca+sobol"),
        (ASIAN | {"output": "gamma"}, Chain(), "first+gpca+sobol"),
        (HESTON | {"average": "geometric"}, None, "active+widened+regions+gpca(16)+sobol_owen"),
    ],
)
def test_a_chain_names_what_was_applied_and_still_makes_its_estimator(table, chain, text):
    option = problem(table)
    estimator = estimator_for(option, chain)
    recorded = Chain(**estimator.chain.record())
    assert str(estimator.chain) == str(recorded) == text
    assert chain is None or recorded.identity == chain.identity  # which enters the stream keys
    z = np.random.default_rng(0).standard_normal((estimator.dimension, 16))
    assert compose(option, recorded)(z).tolist() == estimator(z).tolist()
