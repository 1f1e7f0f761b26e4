"""`price` of a user's function is within five standard errors of the truth, or declines."""

import numpy as np
import pytest
from scipy import integrate, stats

import sweep
from tests import peaks


def priced(model, tolerance, seed=0):
    return sweep.price({"seed": seed, "model": {"m": model}}, tolerance, max_seconds=600).iloc[0]


def assert_right(model, truth, tolerance, seed=0):
    record = priced(model, tolerance, seed)
    assert record.converged and not record.warnings
    assert abs(record.price - truth) <= 5 * record.se and record.high - record.price <= tolerance


@pytest.mark.parametrize("tolerance", [1.0, 5e-3])
@pytest.mark.parametrize("name", peaks.HARD)
def test_hard_peaks(name, tolerance):
    model, truth = peaks.HARD[name]
    assert_right(model, truth, tolerance * truth)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(0, 16, 2))
def test_peaks_drawn_at_random(number):
    rng, in_logs = np.random.default_rng(number), number % 3 == 2
    model, truth = peaks.table(*peaks.draw(rng), in_logs)
    assert_right(model, truth, 5e-3 * (1 if in_logs else truth), seed=number)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, 12, 2))
def test_peaks_of_very_unequal_widths_are_right_or_decline(number):
    rng, in_logs = np.random.default_rng(number), number % 3 == 2
    model, truth = peaks.table(*peaks.draw(rng, widest_ratio=5.0), in_logs)
    record = priced(model, 5e-3 * (1 if in_logs else truth), seed=number)
    if record.converged:
        assert abs(record.price - truth) <= 5 * record.se
    else:
        assert "others may have been missed" in record.warnings


@pytest.mark.slow
@pytest.mark.parametrize("number", range(16))
def test_a_peak_on_the_shoulder_of_another(number):
    model, truth = peaks.table(*peaks.draw_shoulder(np.random.default_rng(number)))
    assert_right(model, truth, (1.0, 1e-3)[number % 2] * truth, seed=number)


def test_a_faint_peak_beside_a_gaussian_is_inside_the_error():
    """Laplace's proposal is exact on the first peak, and so has no spread to cover the second."""
    params = {"centres": [[0.5], [1.75]], "widths": [0.24, 0.06], "log_heights": [0.0, -10.0]}
    model, truth = peaks.table(1, {key: np.array(value) for key, value in params.items()})
    assert_right(model, truth, truth)


def test_a_small_peak_on_an_exponential_is_inside_the_error():
    """A drift is exact on the exponential, and its points seldom meet the peak."""
    params = peaks.even(8, 0.3, -1.0)
    height = 1e-3 / np.exp(peaks.log_mean(**params))
    model = {"type": "python", "d": 8}
    model["function"] = lambda z: np.exp(z[:, 0] / 2 - 1 / 8) + height * peaks.peaks(z, **params)
    assert_right(model, 1 + 1e-3, 0.01)


def test_a_spike_that_the_search_takes_for_a_part_of_its_peak():
    """It stands under 30 times above the wide one, so it has no Gaussian of its own at first."""
    centres = np.array([[0.5, 0.5], [0.7, 0.5]])
    params = {"centres": centres, "widths": np.array([0.2, 0.005]), "log_heights": np.array([0, 2])}
    model, truth = peaks.table(2, params)
    assert_right(model, truth, 1e-3 * truth)


@pytest.mark.slow
def test_a_ring_of_tops():
    def profile(radius):
        return np.exp(-((radius - 2) ** 2) / (2 * 0.05**2))

    truth = integrate.quad(lambda r: profile(r) * stats.chi.pdf(r, 2), 1.5, 2.5)[0]
    model = {"type": "python", "function": lambda z: profile(np.linalg.norm(z, axis=1)), "d": 2}
    assert_right(model, truth, 0.01 * truth)


@pytest.mark.parametrize("name", ["log evidence", "second moment"])
def test_a_narrow_likelihood_in_24_dimensions_at_minus_3000(name):
    assert_right(*peaks.narrow_gaussian(top=-3000.0)[name], 1e-4)


def test_a_posterior_mean_over_two_unequal_peaks():
    params = peaks.even(6, 0.1, 1.0, -0.8) | {"log_heights": np.array([-3000.0, -3002.0])}
    model, log_evidence = peaks.table(6, params, in_logs=True)
    truth = np.exp(peaks.log_masses(**params) - log_evidence) @ [1.0, -0.8] / (1 + 0.1**2)
    assert_right(model | {"function": lambda z, **_: z[:, 0]}, truth, 1e-3)


def test_a_posterior_probability_far_in_the_tail():
    model = peaks.table(3, peaks.even(3, 0.1, 1.0), in_logs=True)[0]
    mean, deviation = 1 / (1 + 0.1**2), 0.1 / np.hypot(1, 0.1)
    model["function"] = lambda z, **_: z[:, 0] > mean + 5 * deviation
    assert_right(model, stats.norm.sf(5), 0.01 * stats.norm.sf(5))


def test_a_peak_that_no_probe_meets_does_not_converge():
    record = priced(peaks.table(3, peaks.even(3, 1e-6, 1.01))[0], 1.0)
    assert not record.converged and "log_likelihood" in record.warnings


def test_an_infinite_mean_declines_in_logs_and_fails_where_it_overflows():
    def growing(z):
        return (z**2).sum(axis=1) / 2 + z[:, 0]

    record = priced({"type": "python", "log_likelihood": growing, "d": 3}, 1e9)
    assert not record.converged and "infinite" in record.warnings
    with pytest.raises(sweep.IncompleteSweep, match="NaN or infinity"):
        priced({"type": "python", "function": lambda z: np.exp(growing(z)), "d": 3}, 1e9)
