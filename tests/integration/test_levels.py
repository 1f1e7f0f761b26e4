"""`integrate` on functions with levels."""

import math
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import sweep
from tests import multilevel
from tests.multilevel import level_and_one, option, option_limit, power_of_two

MEAN = math.exp(0.08)
X = np.linspace(0, 1, 20)


def rows(function, tolerance, call=None, **keys):
    model = {"type": "python", "function": function, "levels": 12, "d": level_and_one} | keys
    return sweep.integrate({"model": {"m": model}}, tolerance=tolerance, **(call or {}))


def row(function, tolerance, call=None, **keys):
    return rows(function, tolerance, call, **keys).iloc[0]


def halving(z, level):
    return np.exp(0.4 * z[:, 0]) + 0.5**level * (1 + 0.2 * z[:, -1] * (level > 0))


def test_the_interval_holds_the_limit_with_its_bias():
    found = row(halving, 3e-3, costly=True)
    assert found.converged and not found.warnings and found.low < MEAN < found.high
    assert found.high - found.low <= 6e-3 and 0.5**found.level < found.high - found.estimate
    assert found.level in (9, 10)
    assert list(found.index[-3:]) == ["evaluations", "level", "cost"]


def counting(z, level, log):
    with open(log, "a") as file:
        file.write(f"{level} {len(z)}\n")
    return halving(z, level)


def calls(log):
    found = Counter()
    for line in log.read_text().splitlines():
        found[int(line.split()[0])] += int(line.split()[1])
    return found


def cube(level):
    return 8**level


def test_a_costly_function_is_evaluated_for_its_sum_alone_and_once(tmp_path):
    log, call = tmp_path / "log", {"store": tmp_path / "store"}
    keys = {"costly": True, "cost": cube, "params": {"log": str(log)}}
    first = row(counting, 0.2, call, **keys)
    assert first.cost == sum(count * 8**level for level, count in calls(log).items())
    tighter = row(counting, 0.08, call, **keys)
    assert tighter.cost == sum(count * 8**level for level, count in calls(log).items()) > first.cost
    pd.testing.assert_series_equal(tighter, row(counting, 0.08, **keys))


def test_more_levels_are_not_answered_from_the_row_that_a_store_keeps(tmp_path):
    call = {"store": tmp_path / "store"}
    assert not row(halving, 0.02, call, levels=4).converged and row(halving, 0.02, call).converged


def test_workers_give_the_same_bits(client):
    found = (row(halving, 0.05, call) for call in ({"client": client}, None))
    pd.testing.assert_series_equal(*found, check_exact=True)


@pytest.mark.parametrize("levels", [0, 1, 2, 5])
def test_levels_that_run_out(levels):
    found = row(halving, 1e-3, levels=levels)
    assert not found.converged and "`levels` ran out" in found.warnings
    assert found.level == levels and found.low < MEAN < found.high


def drifting(z, level, kind):
    drift = {"rises": 1e-4 * level, "swings": 0.1 * (-1) ** level, "grows": 1.5**level}
    return np.exp(0.4 * z[:, 0]) + drift[kind]


@pytest.mark.parametrize(("kind", "levels"), [("rises", 30), ("swings", 30), ("grows", 4)])
def test_corrections_that_do_not_decay(kind, levels):
    found = row(drifting, 1e-2, params={"kind": kind}, levels=levels)
    assert not found.converged and "do not decay" in found.warnings and found.level <= 6


def test_a_function_that_ignores_its_level():
    found = row(lambda z, level: np.exp(0.4 * z[:, 0]), 1e-3)
    assert found.converged and found.level == 3 and found.low < MEAN < found.high


def test_an_event_that_the_first_points_miss():
    found = row(lambda z, level: 1.0 * (z[:, 0] > 3.719), 5e-5)
    assert found.converged and found.low < 1e-4 < found.high


def paired(z, level, slip):
    return halving(z, level), halving(z[:, :level] if level else z, level - 1) + slip * (level == 2)


@pytest.mark.parametrize("slip", [0, 0.15])
def test_coupled_levels_must_telescope(slip):
    found = row(paired, 0.01, coupled=True, params={"slip": slip})
    assert found.converged == (found.low < MEAN < found.high) == (not slip)
    assert ("the levels 1 and 2 do not telescope" in found.warnings) == bool(slip)


def several(z, level):
    value = halving(z, level)
    return {"a": value, "u": np.outer(value, X) + np.outer(z[:, 0], 1 - X)}


@pytest.mark.parametrize("norm", ["rms", "max"])
def test_outputs_and_fields(norm):
    found = rows(several, {"a": 0.02, "u": "1%"}, outputs={"a": 1, "u": 20}, norm=norm)
    number, field, alone = found.iloc[0], found.iloc[1], row(halving, 0.02)
    names = ["estimate", "low", "high", "level", "cost"]
    assert list(number[names]) == pytest.approx(list(alone[names]), rel=1e-12)
    measure = {"rms": lambda u: np.sqrt(np.mean(u**2)), "max": lambda u: np.abs(u).max()}[norm]
    assert field.converged and field.estimate == pytest.approx(measure(field.field))
    assert measure(field.field - MEAN * X) < field.high - field.estimate <= 0.01 * field.estimate


def test_a_posterior_mean():
    def log_likelihood(z, level):
        return -((z[:, 0] - 1 - 0.25**level) ** 2) / 2

    found = row(lambda z, level: z[:, 0], 5e-3, log_likelihood=log_likelihood, d=1)
    assert found.converged and found.low < 0.5 < found.high


def test_time_that_runs_out_is_said_to():
    found = row(option, 1e-7, {"max_seconds": 0.5}, d=power_of_two)
    assert not found.converged and "--max-seconds" in found.warnings
    assert not abs(found.estimate - option_limit()) > 3 * (found.high - found.estimate)


def failing(z, level):
    return halving(z, level) if level != 2 else np.full(len(z), np.nan)


def test_a_failure_names_its_level():
    with pytest.raises(sweep.IncompleteSweep, match="level=2"):
        row(failing, 0.01)


@pytest.mark.slow
def test_intervals_cover_on_random_problems():
    """A rate of 95% gives fewer than 33 of 40 once in a thousand times."""
    rng = np.random.default_rng(0)
    cases = [case for case in (multilevel.draw(rng) for _ in range(80)) if case.tolerance > 8e-3]
    outcomes = [multilevel.outcome(case, seed) for seed, case in enumerate(cases[:40])]
    assert len(outcomes) == 40 and sum(not own.converged for own in outcomes) <= 4
    assert sum(own.converged and not own.covers for own in outcomes) <= 7


@pytest.mark.parametrize("tolerance", [0.0095, 0.01, 0.0105])
def test_a_bound_that_no_points_would_tighten_gets_another_level(tolerance):
    def likelihood(z, level):
        return -((z[:, 0] - 1) ** 2) / 2

    keys = {"log_likelihood": likelihood, "d": 2}
    found = row(lambda z, level: z[:, 0] + 0.5**level, tolerance, {"max_seconds": 20}, **keys)
    assert found.converged and found.evaluations < 50_000


@pytest.mark.parametrize("wave", [np.sin, np.cos])
@pytest.mark.parametrize("is_sound", [False, True])
def test_the_levels_of_a_field_whose_average_is_0_must_telescope_too(wave, is_sound):
    def pair(z, level):
        shape = wave(2 * np.pi * np.arange(8) / 8)
        return tuple((z[:, :1] + 0.5**k) * shape for k in (level, level - is_sound))

    found = row(pair, 0.02, coupled=True, outputs={"u": 8})
    assert found.converged == is_sound == ("do not telescope" not in str(found.warnings))


@pytest.mark.parametrize("costly", [False, True])
def test_values_with_no_mean_do_not_converge(costly):
    found = row(lambda u, level: 1 / u[:, 0] + 0.25**level, 5, domain="cube", costly=costly)
    assert not found.converged and "variance may be infinite" in found.warnings


@pytest.mark.parametrize("costly", [False, True])
def test_a_lognormal_is_not_taken_for_a_singularity(costly):
    found = row(lambda z, level: np.exp(z[:, 0]) + 0.25**level, 0.2, costly=costly)
    assert found.converged and found.n <= 512


def test_corrections_that_are_all_0_are_pointed_out(capsys):
    found = row(lambda z, level: z[:, 0] + 0.5 ** max(level, 4), 0.05)
    assert "every correction up to level 3 was 0" in found.warnings
    assert "m: every correction" in capsys.readouterr().err


def test_a_slow_function_is_not_warned_of_a_search_that_levels_never_make(capsys):
    def slow(z, level):
        time.sleep(1e-3)
        return z[0] + 0.25**level

    assert row(slow, 0.5, vectorized=False).converged and "search" not in capsys.readouterr().err
