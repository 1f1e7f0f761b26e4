"""A price is converged only if evidence other than its own spread bears it out."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

import sweep
from sweep.base.clock import wall_time
from sweep.core.chain import Chain
from sweep.integration.doubling import to_tolerance
from sweep.integration.tolerance import Tolerance
from sweep.methods.best import estimator_for
from tests.cases import ASIAN, BASKET, HESTON, problem, sampler_of

OPPOSED = BASKET | {"rho": -0.9, "sigma": 0.3, "weights": [0.5, 0.5], "K": 190, "d": 2}


def quote(option, estimator, tolerance):
    with np.errstate(all="ignore"):
        limits = Tolerance(tolerance), wall_time() + 600
        return to_tolerance(option, estimator, 0, *limits, sampler_of(ASIAN))


@pytest.mark.parametrize("table", [ASIAN, HESTON], ids=["asian", "heston"])
def test_a_second_estimator_exposes_a_bias(table):
    option = problem(table)
    sound = estimator_for(option, None)
    assert quote(option, sound, 1e-3).doubt is None
    assert (
        "second estimator"
        in quote(option, replace(sound, constant=sound.constant + 0.1), 1e-3).doubt
    )


def test_an_estimator_that_serves_one_of_two_regions_is_not_believed():
    option = problem(OPPOSED)
    truth = sweep.price({"model": {"m": OPPOSED}}, 1e-9).price[0]
    found = quote(option, estimator_for(option, Chain(importance="odis")), 0.05 * truth)
    # Either asset alone can reach the strike, and the two are alike. The spread shows no fault.
    assert found.price == pytest.approx(truth / 2, rel=0.02) and found.half < 0.01 * truth
    second = re.search(r"a second estimator \(.*\) gives (\S+) ± ", found.doubt)
    assert float(second[1]) == pytest.approx(truth, rel=0.1)


def test_a_tolerance_below_rounding_is_declined():
    option = problem(ASIAN, d=2, sigma=0.01)
    assert "rounding" in quote(option, estimator_for(option, None), 1e-18).doubt


def test_the_time_limit_covers_preparation():
    row = sweep.price({"model": {"m": HESTON | {"d": 1000}}}, 1e-3, max_seconds=1e-6).iloc[0]
    assert not row.converged and math.isnan(row.price) and "being prepared" in row.warnings
