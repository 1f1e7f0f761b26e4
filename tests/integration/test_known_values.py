"""Prices and Greeks against independent values, and their intervals' coverage."""

import json

import pytest

from benchmarks import draws
from benchmarks.contracts import GAINS, gain
from benchmarks.counts import HARD, count_drawn, count_hard
from benchmarks.truths import Truths, quote
from tests.cases import ROOT

VALUES = json.loads((ROOT / "data/contract-values.json").read_text())


def is_rough(case):
    return case["model"].keys() & {"lower", "upper"} or case["kind"] == "lookback"


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            c, id=c["id"], marks=[pytest.mark.slow] * bool(is_rough(c) or "xi" in c["model"])
        )
        for c in VALUES
    ],
)
def test_known_values(case):
    relative = 1e-3 if case["kind"] in ("barrier", "lookback") or is_rough(case) else 2e-5
    record = quote(case["model"], relative * max(abs(case["value"]), 0.5), seed=0, seconds=120)
    half_width = (record["high"] - record["low"]) / 2
    assert record["converged"]
    assert abs(record["price"] - case["value"]) <= case["tolerance"] + 2.5 * half_width


def assert_cover(counts):
    """At a true 95%, fewer than 86% of 100 or more intervals cover once in 5,000 times."""
    assert not [(count.table, count.faults) for count in counts if count.faults]
    prices, converged = (
        sum(len(getattr(c, key)) for c in counts) for key in ("records", "converged")
    )
    assert converged >= max(100, 0.8 * prices)
    assert sum(len(count.misses) for count in counts) <= 0.14 * converged


@pytest.mark.slow
def test_the_hard_contracts_are_covered():
    assert_cover([count_hard(case, range(10 * i, 10 * i + 10)) for i, case in enumerate(HARD)])


@pytest.mark.slow
@pytest.mark.parametrize("draw", [draws.asian, draws.trade])
def test_contracts_drawn_at_random_are_covered(draw, tmp_path):
    truths = Truths(tmp_path)
    assert_cover([count_drawn("", draw(0, i), range(5 * i, 5 * i + 5), truths) for i in range(25)])


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "target"), GAINS.values(), ids=GAINS)
def test_best_beside_principal_components(keys, target):
    """The margin is for the noise of 32 repetitions; the benchmark holds `best` to the target."""
    assert gain(keys, repetitions=32) >= target / 1.5
