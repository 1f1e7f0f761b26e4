"""The search finds each peak that holds a part of the mean, or says why it cannot be sure."""

import numpy as np
import pytest

from sweep.methods.adaptive.peaks import climb, laplace
from sweep.methods.adaptive.search import survey
from sweep.methods.target import Pilot, Target, squares
from tests import peaks

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # logs of 0 are walls


def surveyed(d, log_f, in_logs=True):
    return survey(Target(d, lambda z: log_f(z.T), None, in_logs), Pilot("test"))


def test_ascents_end_at_the_top_of_a_narrow_tilted_peak():
    rng = np.random.default_rng(0)
    root, top = rng.standard_normal((6, 6)) * np.geomspace(1, 100, 6), rng.standard_normal((6, 1))
    ends, heights = climb(lambda z: -squares(root @ (z - top)) / 2, rng.standard_normal((6, 5)))
    assert heights.min() > -1e-3 and squares(root @ (ends - top)).max() < 2e-3


def test_laplaces_approximation_of_a_gaussian_is_that_gaussian():
    root, top = np.random.default_rng(1).standard_normal((4, 4)) * 30, np.arange(4.0)
    fit = laplace(lambda z: 7 - squares(root @ (z - top[:, None])) / 2, top + 1e-3)
    covariance = fit.axes * fit.scales**2 @ fit.axes.T
    np.testing.assert_allclose(covariance, np.linalg.inv(root.T @ root), rtol=1e-6)
    assert fit.centre == pytest.approx(top, abs=1e-8)
    assert fit.log_mass == pytest.approx(7 - np.linalg.slogdet(root)[1])


@pytest.mark.parametrize("d", [2, 7])
def test_each_peak_is_found_once_with_its_mass(d):
    params = {
        "centres": 1.2 * np.random.default_rng(d).standard_normal((3, d)),
        "widths": np.array([0.03, 0.05, 0.08]),
        "log_heights": np.array([0.0, -2.0, -5.0]),
    }
    found = surveyed(d, lambda z: peaks.log_peaks(z, **params))
    masses = sorted(component.log_mass for component in found.components)
    assert found.doubt is None and not found.flat
    assert masses == pytest.approx(sorted(peaks.log_masses(**params)), abs=1e-3)


def test_a_gentle_function_has_no_peaks():
    found = surveyed(5, lambda z: np.log(2 + np.sin(z.sum(axis=1))))
    assert found.flat and found.doubt is None


@pytest.mark.parametrize(
    ("log_f", "words"),
    [
        (lambda z: np.full(len(z), -np.inf), "was 0 at all"),
        (lambda z: 0.6 * (z**2).sum(axis=1), "may be infinite"),
    ],
)
def test_doubts(log_f, words):
    assert words in surveyed(2, log_f).doubt
