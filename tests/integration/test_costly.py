"""`integrate` with a function whose every evaluation counts."""

import json
import math
import os
import re

import numpy as np
import pytest
from scipy import integrate as quadrature

import sweep
from sweep.core.outputs import Outputs
from sweep.core.sums import Sums
from sweep.problems.python_sums import PosteriorMeans
from tests import genz
from tests.integrands import Draw, bounded_draw, costly_row, tolerance_for
from tests.runner import simulators


def row_of(function, tolerance, seconds=600, **keys):
    model = {"type": "python", "function": function, "d": 3, "costly": True} | keys
    model = {key: value for key, value in model.items() if value is not None}
    return sweep.integrate({"model": {"m": model}}, tolerance, seconds).iloc[0]


def logged(log, tolerance, seconds=600, params=(), **keys):
    params = {"log": str(log), **dict(params)}
    return row_of(f"{simulators.__file__}:logged", tolerance, seconds, params=params, **keys)


@pytest.mark.parametrize(("tolerance", "most"), [("20%", 64), ("0.3%", 2048)])
def test_nothing_is_evaluated_but_the_estimates_own_points(tolerance, most, tmp_path):
    row = logged(log := tmp_path / "log", tolerance)
    points = [np.frombuffer(bytes.fromhex(line)) for line in log.read_text().split()]
    assert len(points) == row.evaluations == row.n * row.repetitions <= most
    assert row.estimate == pytest.approx(simulators.logged(np.array(points), log).mean(), 1e-14)
    assert row.converged and abs(row.estimate - simulators.mean(3)) < 5 * row.se


def test_the_pilots_of_a_search_are_counted(tmp_path):
    row = logged(log := tmp_path / "log", 1e-3, costly=False)
    assert row.evaluations == len(log.read_text().split()) > 10 * row.n * row.repetitions


def test_an_event_that_no_point_met_gets_no_interval():
    row = row_of(lambda z: z[:, 0] > 6, 0.01)
    assert not row.converged and row.high == math.inf and "1,024 values were 0" in row.warnings


def test_a_likelihood_needs_more_than_a_few_points_to_carry_it():
    wide = row_of(None, 0.02, log_likelihood=lambda z: -(z * z).sum(axis=1) / 2)
    assert wide.converged and abs(wide.estimate + 1.5 * math.log(2)) < 5 * wide.se
    # The spread of the repetitions' logs is well within this tolerance.
    narrow = row_of(None, "5%", 0.3, log_likelihood=lambda z: -1e5 - 1e3 * (z * z).sum(axis=1))
    assert not narrow.converged and "few points" in narrow.warnings


def test_a_function_with_no_variance_is_seldom_believed_even_if_its_spread_is_small():
    found = Draw("steep", lambda u: 1 + 1e-9 * u[:, 0] ** -0.95, 1, 1 + 2e-8)
    rng = np.random.default_rng(0)
    rows = [costly_row(found, 0.01, rng) for _ in range(60)]
    assert np.mean([row["converged"] for row in rows]) < 0.4


@pytest.mark.parametrize("costly", [True, False])
@pytest.mark.parametrize("trouble", ["nan", "exception"])
def test_a_failed_point_is_named_and_no_interval_rests_on_the_others(trouble, costly, tmp_path):
    with pytest.raises(sweep.IncompleteSweep) as failure:
        logged(tmp_path / "log", 1e-3, params={"trouble": trouble}, costly=costly)
    point = json.loads(re.search(r"at the point (\[.*?\])", str(failure.value))[1])
    assert len(point) == 3 and point[0] > 2 and failure.value.rows.empty


@pytest.mark.parametrize("keys", [{}, {"costly": False}, {"costly": False, "vectorized": False}])
def test_a_slow_function_stops_on_time_with_a_result(keys, tmp_path, capsys):
    """The time is judged by the points, each of which sleeps for a 75th of it."""
    row = logged(log := tmp_path / "log", 1e-9, 1.5, {"seconds": 0.02}, **keys)
    assert row.evaluations == len(log.read_text().split()) <= 75 + 16
    assert not row.converged and "--max-seconds" in row.warnings and 0.3 < row.estimate < 3
    assert ("set costly = true in its table" in capsys.readouterr().err) == bool(keys)


def test_a_quick_function_gets_no_warning(capsys):
    assert row_of(lambda z: np.cos(z[:, 0]), 1e-3, costly=False).converged
    assert "costly" not in capsys.readouterr().err


@pytest.mark.parametrize("family", genz.FAMILIES)
def test_the_means_of_genzs_families(family):
    found = genz.draw_genz(np.random.default_rng(0), family, 2)
    mean = quadrature.dblquad(lambda x, y: found.function(np.array([[x, y]]))[0], 0, 1, 0, 1)[0]
    assert found.mean == pytest.approx(mean, rel=1e-7)


@pytest.mark.slow
def test_intervals_cover_on_bounded_integrands():
    rng = np.random.default_rng(5)
    draws = [bounded_draw(rng) for _ in range(200)] + [genz.draw_genz(rng) for _ in range(100)]
    rows = [costly_row(found, 3 * tolerance_for(found, rng), rng, 2**13) for found in draws]
    misses = np.array([row["miss"] for row in rows if row["converged"]])
    assert len(misses) > 120 and np.mean(misses <= 1) >= 0.93 and misses.max() < 4
    assert np.mean([row["miss"] <= 1 for row in rows]) >= 0.93


def test_a_function_with_a_timeout_sees_the_present_environment(monkeypatch):
    def shifted(z):
        return z[:, 0] / 100 + float(os.environ["SIMULATOR_SHIFT"])

    for shift in 1, 2:
        monkeypatch.setenv("SIMULATOR_SHIFT", str(shift))
        assert row_of(shifted, 0.1, timeout=60).estimate == pytest.approx(shift, abs=0.1)


def broad(z):
    return -((z[:, 0] - 0.5) ** 2) / 8


def test_a_posterior_event_that_no_point_met_gets_no_interval():
    row = row_of(lambda z: z[:, 0] > 6, 0.01, log_likelihood=broad)
    assert not row.converged and row.high == math.inf and "1,024 values were 0" in row.warnings


def test_a_posterior_event_that_few_repetitions_met_is_followed_up():
    row = row_of(lambda z: z[:, 0] > 2.6, 0.1, log_likelihood=broad)
    chance = math.erfc(2.5 / math.sqrt(1.6)) / 2  # the posterior is N(0.1, 0.8)
    assert row.converged and row.n >= 128 and abs(row.estimate - chance) < 5 * row.se


def test_a_likelihood_that_seems_flat_gets_no_interval():
    row = row_of(None, 0.01, log_likelihood=lambda z: 50.0 * (z[:, 0] > 6))
    assert not row.converged and row.high == math.inf


def test_an_infinite_evidence_is_seldom_believed():
    model = {"type": "python", "domain": "cube", "d": 1, "costly": True}
    study = {"model": {"m": model | {"log_likelihood": lambda u: -np.log(u[:, 0])}}}
    rows = [sweep.integrate(study | {"seed": seed}, 0.3, 0.1).iloc[0] for seed in range(8)]
    assert sum(row.converged for row in rows) <= 2


@pytest.mark.parametrize("shift", [0, -100])
def test_a_posterior_mean_with_no_variance_is_seldom_believed(shift):
    model = {"type": "python", "domain": "cube", "d": 2, "costly": True}
    model["function"], model["log_likelihood"] = lambda u: shift + u[:, 1] ** -0.9, broad
    study = {"model": {"m": model}}
    rows = [sweep.integrate(study | {"seed": seed}, 4, 0.2).iloc[0] for seed in range(8)]
    assert sum(row.converged and row.high < shift + 10 for row in rows) <= 1


def test_a_tail_that_the_likelihood_cuts_off_does_no_harm():
    def steep(z):
        return np.exp(3 * z[:, 0])

    row = row_of(steep, "5%", log_likelihood=lambda z: -4 * z[:, 0] ** 2)
    assert row.converged and abs(row.estimate - math.exp(0.5)) < 0.1 and row.evaluations <= 2048


def test_the_outliers_of_posterior_means_are_the_same_however_the_points_were_cut():
    values = np.random.default_rng(0).integers(-2, 3, size=(5, 16)).astype(float)
    values[0, ::3], values[1] = -np.inf, abs(values[1])
    means = PosteriorMeans(lambda means, shift: means, Outputs({"a": 1, "u": 3}))
    sums = Sums(means)
    with np.errstate(all="ignore"):
        for i in range(16):
            sums.add(i, values[:, i : i + 1], 0)
        np.testing.assert_array_equal(sums.over(0, 16), means.chunk(values))
