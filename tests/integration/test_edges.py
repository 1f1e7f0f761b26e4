"""Functions with a heavy tail, a singularity or a rare event come out right, or say why not."""

import math

import numpy as np
import pytest
from scipy import special, stats

import sweep
from tests import integrands

SEEDS = pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))]
)


def priced(tolerance, seed=0, d=1, domain="cube", **keys):
    model = {"type": "python", "d": d, "domain": domain, **keys}
    return sweep.price({"seed": seed, "model": {"m": model}}, tolerance, max_seconds=600).iloc[0]


def watson(u):
    return 1 / (1 - np.cos(np.pi * u).prod(axis=1))


def pareto(u, shape=1.16):
    return stats.pareto.ppf(u[:, 0], shape)


def observed(u, datum=10.0):
    """The log-likelihood of a datum with an error of 0.1, under a standard normal prior."""
    return -50 * (special.ndtri(u[:, 0]) - datum) ** 2 - math.log(0.1 * math.sqrt(2 * math.pi))


def window(u):
    return np.where((u[:, 0] > 0.29) & (u[:, 0] < 0.31), 0.0, -np.inf)


WITHIN_REACH = {
    "three sigma": (
        {"domain": "normal", "function": lambda z: z[:, 0] > 3},
        1e-5,
        stats.norm.sf(3),
    ),
    "window": ({"log_likelihood": window}, 1e-2, math.log(0.02)),
    "watson": ({"d": 3, "function": watson}, 1e-2, math.gamma(0.25) ** 4 / (4 * math.pi**3)),
    "lower face": ({"function": lambda u: u[:, 0] ** -0.9}, 1e-3, 10.0),
    "light pareto": ({"function": pareto, "params": {"shape": 2.0}}, 1e-3, 2.0),
    "rounded cosine": (
        {"function": lambda u: (1 - np.cos(np.pi * u[:, 0])) ** -0.1},
        1e-4,
        2**-0.1 * special.beta(0.4, 0.5) / math.pi,
    ),
    "near datum": (
        {"log_likelihood": observed, "params": {"datum": 6.0}},
        1e-2,
        stats.norm.logpdf(6, scale=math.sqrt(1.01)),
    ),
}


@SEEDS
@pytest.mark.parametrize("name", WITHIN_REACH)
def test_what_is_within_reach_is_right(name, seed):
    keys, tolerance, truth = WITHIN_REACH[name]
    row = priced(tolerance, seed, **keys)
    assert row.converged and not row.warnings
    assert abs(row.price - truth) <= 2.5 * (row.high - row.price) <= 2.5 * tolerance


PARTLY_BEYOND = {
    "pareto": ({"function": pareto}, 7.25, "nearer to u[:, 0] = 1"),
    "upper face": ({"function": lambda u: (1 - u[:, 0]) ** -0.9}, 10.0, "nearer to u[:, 0] = 1"),
    "lower face": ({"function": lambda u: u[:, 0] ** -0.99}, 100.0, "nearer to u[:, 0] = 0"),
    "corner": ({"d": 2, "function": lambda u: (1 - u).max(axis=1) ** -1.8}, 10.0, "] = 1"),
    "rounded": (
        {"domain": "normal", "function": lambda z: pareto(special.ndtr(z), 1.25)},
        5.0,
        "NaN or infinite, past z[:, 0]",
    ),
}


@SEEDS
@pytest.mark.parametrize("name", PARTLY_BEYOND)
def test_the_interval_takes_in_what_is_out_of_reach(name, seed):
    keys, truth, place = PARTLY_BEYOND[name]
    row = priced(1e-3, seed, **keys)
    assert not row.converged and place in row.warnings
    assert 0.7 * truth < row.low < truth < row.high < 1.3 * truth


def test_a_tolerance_that_allows_for_it_is_met():
    row = priced(0.5, function=pareto)
    assert row.converged and row.low < 7.25 < row.high


def test_the_cure_that_is_offered_works():
    row = priced(1e-3, domain="normal", function=lambda z: special.ndtr(-z[:, 0]) ** (-1 / 1.16))
    assert row.converged and row.price == pytest.approx(7.25, abs=2.5e-3)


MOSTLY_BEYOND = {
    "1/u": {"function": lambda u: 1 / u[:, 0]},
    "cauchy": {"function": lambda u: stats.cauchy.ppf(u[:, 0])},
    "log log": {"function": lambda u: 1 / (u[:, 0] * (1 - np.log(u[:, 0])))},
    "faint": {"d": 20, "function": lambda u: 1 + 1e-6 / (1 - u[:, 7])},
    "evidence": {"d": 2, "log_likelihood": observed},
    "posterior": {"d": 2, "log_likelihood": observed, "function": lambda u: special.ndtri(u[:, 0])},
    "numerator": {"log_likelihood": lambda u: u[:, 0], "function": lambda u: 1 / u[:, 0]},
}


@SEEDS
@pytest.mark.parametrize("name", MOSTLY_BEYOND)
def test_no_tolerance_is_met_where_the_mean_does_not_fall_off(name, seed):
    row = priced(1e6, seed, **MOSTLY_BEYOND[name])
    assert not row.converged and "may be infinite" in row.warnings
    assert "than floating-point numbers reach" in row.warnings


def test_nan_where_plain_points_go_still_fails():
    with pytest.raises(sweep.IncompleteSweep, match="NaN or infinity"):
        priced(1e-4, domain="normal", function=lambda z: np.sqrt(3 + z[:, 0]))


def test_a_study_suspects_a_reference_whose_bias_would_show(run_sweep):
    def table(**keys):
        return {"type": "python", "domain": "cube", "d": 1, **keys}

    models = {
        "pareto": table(function=pareto),
        "datum": table(log_likelihood=observed),
        "light": table(function=pareto, params={"shape": 2.5}),
    }
    study = {"n": [64, 128, 256], "repetitions": 8, "methods": ["rqmc"], "model": models}
    results = sweep.open_results(run_sweep(study | {"reference": {"n": 1024}}))
    suspect = results.reference_suspect.squeeze().to_series().to_dict()
    assert suspect == {"pareto": 1, "datum": 1, "light": 0}


@pytest.mark.slow
def test_drawn_integrands():
    """With 40 sound intervals, more than 7 miss once in 1,400 times.

    A draw with no variance may decline, and may use all its time to do so. So it gets little.
    """
    draws = [integrands.draw(np.random.default_rng([0, number])) for number in range(50)]
    seconds = [120 if draw.finite_variance else 2 for draw in draws]
    outcomes = [integrands.outcome(0, number, most) for number, most in enumerate(seconds)]
    converged = [outcome for outcome in outcomes if outcome.converged]
    assert not any(outcome.draw.diverges for outcome in converged)
    assert sum(outcome.miss > 1 for outcome in converged) <= 7
    assert max(outcome.miss for outcome in converged) < 5
    tame = [outcome.converged for outcome in outcomes if outcome.draw.finite_variance]
    assert np.mean(tame) >= 0.9 and any(outcome.draw.diverges for outcome in outcomes)
