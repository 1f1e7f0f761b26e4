import dataclasses

import numpy as np
import pytest

from sweep.analysis.fit import fit, verdict
from tests.cases import ASIAN, estimates, problem

N = 2 ** np.arange(4, 11)
SIGNS = np.resize([1.4, -1.4, 0.2, -0.2], 40)  # the mean square is 1


def power_law(slope, scale=1.0):
    return scale * np.outer(N**slope, SIGNS)


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_a_power_law_gives_its_slope(scale):
    curve = fit(N, power_law(-0.75, scale), 0.0, 0.0)
    np.testing.assert_allclose(curve.rmse, scale * N**-0.75)
    assert curve.slope == pytest.approx(-0.75) and not curve.biased.any()


@pytest.mark.parametrize("repetitions", [8, pytest.param(100, marks=pytest.mark.slow)])
def test_the_interval_covers_monte_carlos_slope(repetitions):
    option, trials = problem(ASIAN, average="geometric", d=2), 500 if repetitions < 100 else 250
    values = estimates(option, "mc", N, repetitions * trials)
    curves = [fit(N, part, option.exact(), 0.0) for part in np.hsplit(values, trials)]
    assert np.mean([c.slope_low <= -0.5 <= c.slope_high for c in curves]) >= 0.90
    assert np.mean([c.slope_low > -1 for c in curves]) > 0.95


@pytest.mark.slow
def test_the_interval_covers_the_slope_under_a_linear_scramble():
    option, trials = problem(ASIAN, average="geometric"), 250
    values = estimates(option, "qmc", N, 100 * trials)
    truth = fit(N, values, option.exact(), 0.0).slope
    curves = [fit(N, part, option.exact(), 0.0) for part in np.hsplit(values, trials)]
    assert np.mean([c.slope_low <= truth <= c.slope_high for c in curves]) >= 0.90


def test_errors_near_the_references_own_are_left_out():
    curve = fit(N, power_law(-1.0), 0.0, se=1 / 700)
    assert N[curve.unresolved].tolist() == [256, 512, 1024]
    assert (curve.fitted == ~curve.unresolved).all()


def test_fit_from_leaves_out_small_n():
    values = power_law(-1.0)
    values[:2] *= 50
    assert fit(N, values, 0.0, 0.0, fit_from=64).slope == pytest.approx(-1)


def test_a_mean_far_from_the_reference_is_flagged():
    assert N[fit(N, power_law(-1.0) + 0.002, 0.0, 0.0).biased].tolist() == [512, 1024]


def test_estimates_that_never_met_the_payoff_have_no_slope():
    curve = fit(N, np.zeros((len(N), 40)), 4e-8, 0.0)
    assert curve.biased.all() and verdict(curve, -1, 0.1) == "inconclusive"


def test_one_repetition_has_no_interval():
    curve = fit(N, power_law(-1.0)[:, :1], 0.0, 0.0)
    assert curve.slope == pytest.approx(-1) and np.isnan(curve.slope_low)
    assert verdict(curve, -1, 0.1) == "inconclusive"


def test_one_n_has_no_slope():
    curve = fit(N[:1], power_law(-1.0)[:1], 0.0, 0.0)
    assert np.isnan(curve.slope) and verdict(curve, -1, 0.1) == "inconclusive"


@pytest.mark.parametrize("scale", [0.0, 1e-14])
def test_errors_at_rounding_level_are_exact(scale):
    curve = fit(N, 10 + power_law(0.0, scale), 10.0, 0.0)
    assert np.isnan(curve.slope) and verdict(curve, -1, 0.1) == "exact"


@pytest.mark.parametrize(
    ("low", "high", "theory", "expected"),
    [
        (-1.1, -0.91, -1, "meets"),
        (-0.95, -0.85, -1, "inconclusive"),
        (-0.89, -0.8, -1, "slower"),
        (-1.1, -1.0, np.nan, "inconclusive"),
    ],
)
def test_verdicts(low, high, theory, expected):
    curve = dataclasses.replace(fit(N, power_law(-1.0), 0.0, 0.0), slope_low=low, slope_high=high)
    assert verdict(curve, theory, 0.1) == expected


def test_the_median_error_ignores_outliers_and_what_is_missing():
    values = power_law(-2.0)[:, :-1] * np.linspace(1, 2, 39)
    values[:, 0], values[-1, 5:8], values[0] = 1.0, np.nan, np.nan
    curve = fit(N, values, 0.0, 0.0)
    np.testing.assert_allclose(curve.median_error[1:], np.nanmedian(abs(values[1:]), axis=1))
    assert np.isnan(curve.median_error[0]) and abs(curve.slope) < 0.1
    assert curve.median_slope == pytest.approx(
        np.polyfit(*np.log([N, curve.median_error])[:, 1:], 1)[0]
    )


def test_the_median_slope_stops_at_the_references_own_error():
    values = np.maximum(abs(power_law(-2.0)), 1e-5) * np.sign(SIGNS)
    values[:, 0] = 1.0
    assert fit(N, values, 0.0, se=1e-5).median_slope == pytest.approx(-2)
