"""Heston's own price, against Fourier integrals and plain simulations that are written apart."""

from dataclasses import replace

import numpy as np
import pytest

import sweep
from sweep.base.clock import wall_time
from sweep.integration.time_step import to_tolerance
from sweep.integration.tolerance import Tolerance
from tests.cases import HESTON, assert_agree, mean_and_se, problem, sampler_of
from tests.plain_contracts import by_quadrature, by_simulation
from tests.truths import quote

TEN_YEARS = {"type": "heston", "S0": 100, "V0": 0.04, "theta": 0.04, "kappa": 0.5, "xi": 1}
TEN_YEARS |= {"rho": -0.9, "r": 0, "T": 10, "K": 100, "d": 1}
MODEL = HESTON | {"scheme": "continuous", "xi": 0.8, "rho": -0.6}


def assert_holds(record, value, error=0.0):
    assert record["converged"], record["warnings"]
    assert abs(record["price"] - value) <= 1.25 * (record["high"] - record["low"]) + 5 * error


def test_euler_says_how_to_get_the_models_own_price():
    euler = quote(TEN_YEARS, 0.01, 0, 60)
    assert euler["converged"] and euler["price"] > 24 and '"continuous"' in euler["warnings"]
    own = quote(TEN_YEARS | {"scheme": "continuous"}, 1e-6, 0, 60)
    assert own["price"] == pytest.approx(13.08467, abs=1e-5) and not own["warnings"]


def test_andersens_steps_come_near_it():
    option = problem(TEN_YEARS, scheme="qe", substeps=80)
    assert_agree(mean_and_se(option, "best"), (13.08467, 0), slack=3e-3)


@pytest.mark.parametrize("payoff", ["call", "digital_put"])
def test_the_interval_includes_the_time_step(payoff):
    """A barrier that is never reached makes a European option go by time steps."""
    table = MODEL | {"average": "last", "payoff": payoff}
    truth = by_quadrature(table).value
    record = quote(table | {"lower": 1e-9}, 3e-3 * truth, 0, 60)
    assert record["n"] > 0
    assert_holds(record, truth)


@pytest.mark.parametrize(
    "keys",
    [
        {"past_fixings": [47]},
        {"floating": True, "K": 1, "payoff": "put"},
        {"average": "max"},
        {"average": "last", "upper": 70},
        {"output": "delta", "payoff": "digital_call"},
    ],
    ids=lambda keys: "-".join(keys),
)
def test_against_the_plain_simulation(keys):
    truth = by_simulation(MODEL | keys, n=2**10)
    assert_holds(quote(MODEL | keys, 5e-3 * abs(truth.value), 0, 60), *truth)


def test_an_infinite_variance_is_declined():
    record = quote(MODEL | {"rho": 0.9, "xi": 2, "T": 3, "average": "max"}, 1.0, 0, 60)
    assert not record["converged"] and "no finite variance" in record["warnings"]


def test_a_study_is_refused(tmp_path):
    with pytest.raises(sweep.WorkflowError, match='scheme = "qe"'):
        sweep.run({"model": {"m": MODEL}}, store=tmp_path / "m.zarr")


def test_a_second_estimator_exposes_a_fault_in_the_controlled_levels(monkeypatch):
    monkeypatch.setattr("sweep.integration.doubling.PATIENCE", 0)
    option = problem(MODEL | {"average": "max"})
    sound = option.limit()

    def shifted(k, controlled):
        level = sound.level(k, controlled)
        return replace(level, values=lambda z: level.values(z) * (1.05 if controlled else 1))

    with np.errstate(all="ignore"):
        good, bad = (
            to_tolerance(option, limit, 0, Tolerance(5e-3), wall_time() + 600, sampler_of(HESTON))
            for limit in (sound, replace(sound, level=shifted))
        )
    assert good.doubt is None and "second estimator" in bad.doubt
