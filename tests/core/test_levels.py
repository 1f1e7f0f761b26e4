"""The bound on a multilevel sum's bias, and the test of whether levels telescope."""

import math

import numpy as np
import pytest
from scipy import stats

from sweep.core.levels import Side, central_moments, has_stopped_decaying, mismatch, remainder
from tests.multilevel import bias_of


def corrections(finest, **bias):
    biases = np.array([bias_of(level, **bias) for level in range(finest + 1)])
    return np.diff(biases), abs(biases[-1])


@pytest.mark.parametrize("rate", [0.35, 0.5, 1, 2, 3])
@pytest.mark.parametrize("size", [1e-200, -1.0, 1e200])
def test_a_steady_decay_is_bounded_closely(rate, size):
    means, bias = corrections(6, shape="plain", size=size, rate=rate, turn=0)
    found = remainder(means, 1e-6 * np.abs(means))
    assert bias * 0.999 <= found.bound < 1.6 * bias and found.likely == pytest.approx(bias, rel=0.1)


@pytest.mark.parametrize("shape", ["crosses", "stalls", "alternates", "slows"])
@pytest.mark.parametrize("rate", [0.5, 1, 2])
def test_a_bias_that_misbehaves_is_bounded_at_every_level(shape, rate):
    for finest in range(3, 12):
        means, bias = corrections(finest, shape=shape, size=1.0, rate=rate, turn=4)
        assert remainder(means, 1e-6 * np.abs(means)).bound >= 0.9 * bias, finest
        assert not has_stopped_decaying(means, 0 * means)


@pytest.mark.parametrize("means", [[1] * 6, [1, -1] * 3, [1, 2, 4, 8, 16, 32]])
def test_corrections_that_do_not_decay_bound_nothing(means):
    means, errors = 1e-9 * np.array(means), np.full(6, 1e-12)
    assert math.isinf(remainder(means, errors).bound) and has_stopped_decaying(means, errors)


def test_noise_is_not_taken_for_a_failure_to_decay():
    rng = np.random.default_rng(0)
    draws = [remainder(rng.normal(size=6), np.ones(6)).bound for _ in range(300)]
    assert np.isfinite(draws).mean() > 0.98


def test_the_central_moments():
    x = np.random.default_rng(0).lognormal(size=1000) + 3
    found = central_moments(*((x**power).mean() for power in (1, 2, 3, 4)))
    assert found == pytest.approx((x.var(), stats.kurtosis(x, fisher=False)))
    assert math.isnan(central_moments(*(((x + 1e5) ** power).mean() for power in (1, 2, 3, 4)))[1])


def test_a_small_sample_of_a_rare_payoff_is_not_said_to_differ():
    rng, alarms = np.random.default_rng(0), []

    def side(n, chance):
        values = rng.random((16, n)) < chance
        means = values.mean(axis=1)
        return Side.of(means.mean(), means.std(ddof=1) / 4, values.mean(), n, 16)

    for chance in np.geomspace(0.003, 0.3, 300):
        alarms.append(mismatch(side(512, chance), side(4, chance)) > 1)
    assert not any(alarms) and mismatch(side(512, 0.3), side(512, 0.4)) > 1


@pytest.mark.parametrize("power", [0.5, 1, 2, 3])
def test_a_bias_that_falls_as_a_power_of_the_level_is_bounded(power):
    for finest in range(4, 30):
        means = np.diff(np.arange(1.0, finest + 2) ** -power)
        assert remainder(means, 1e-6 * np.abs(means)).bound >= 0.95 * (finest + 1) ** -power, finest
