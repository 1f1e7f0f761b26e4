import numpy as np
import pytest

from sweep.analysis.fit import fit
from sweep.points.sobol import OwenSobol, Sobol
from tests.analysis import smooth

N = 2 ** np.arange(4, 11)


@pytest.fixture(scope="module")
def errors():
    return {points: smooth.errors(points, N, 32 * 50, seed=0) for points in (Sobol, OwenSobol)}


def outcomes(errors, points):
    """Whether intervals cover and whether they are flagged, by function and study."""
    each = [
        smooth.studies(N, errors[points][name], mean, smooth.true_slope(N, errors[OwenSobol][name]))
        for name, (_, mean) in smooth.FUNCTIONS.items()
    ]
    return np.swapaxes(each, 0, 1)


def test_the_true_slope_is_that_of_theory(errors):
    assert smooth.true_slope(N, errors[OwenSobol]["sin 2x"]) == pytest.approx(-1.5, abs=0.03)


def test_under_a_linear_scramble_the_interval_covers_or_is_flagged(errors):
    covers, heavy = outcomes(errors, Sobol)
    assert covers[0].mean() < 0.75  # so the flag is needed
    assert (covers | heavy).mean(axis=1).min() >= 0.9


def test_under_owens_scramble_it_covers_and_is_seldom_flagged(errors):
    covers, heavy = outcomes(errors, OwenSobol)
    assert covers.mean() > 0.85 and heavy.mean(axis=1).max() <= 0.1


@pytest.mark.parametrize("repetitions", [1, 2, 8, 32, 100])
def test_normal_errors_are_not_flagged(repetitions):
    draws = np.random.default_rng(0).normal(size=(100, len(N), repetitions)) / N[:, None]
    assert sum(fit(N, errors, 0.0, 0.0).heavy_tails for errors in draws) <= 3


def test_more_repetitions_tame_the_same_tails():
    errors = np.random.default_rng(0).laplace(size=(len(N), 3000)) ** 3 / N[:, None]
    assert fit(N, errors[:, :32], 0.0, 0.0).heavy_tails
    assert not fit(N, errors, 0.0, 0.0).heavy_tails
