"""Prices and Greeks against independent values, and their intervals' coverage."""

import json

import pytest
from scipy.stats import binom

from tests import draws
from tests.cases import ROOT
from tests.counts import HARD, count_drawn, count_hard
from tests.gains import GAINS, gain
from tests.truths import Truths, simulated_quote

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
    record = simulated_quote(case["model"], relative * max(abs(case["value"]), 0.5), 0, 120)
    half_width = (record["high"] - record["low"]) / 2
    assert record["converged"]
    assert abs(record["price"] - case["value"]) <= case["tolerance"] + 2.5 * half_width


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    """Hard contracts and two kinds of random ones, each priced on seeds of its own."""
    truths = Truths(tmp_path_factory.mktemp("truths"))
    found = {"hard": [count_hard(case, range(20 * i, 20 * i + 20)) for i, case in enumerate(HARD)]}
    for draw in (draws.asian, draws.trade):
        found[draw.__name__] = [
            count_drawn("", draw(0, i), range(15 * i, 15 * i + 15), truths) for i in range(25)
        ]
    return found


def most_misses(intervals):
    """Intervals that truly cover 95% of the time miss more often than this once in 2,000 times."""
    return binom.isf(1 / 2000, intervals, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hard", "asian", "trade"])
def test_each_kind_of_contract_is_covered(counts, kind):
    own = counts[kind]
    assert not [(count.table, count.faults) for count in own if count.faults]
    converged = sum(len(count.converged) for count in own)
    assert converged >= max(200, 0.8 * sum(len(count.records) for count in own))
    assert sum(len(count.misses) for count in own) <= most_misses(converged)


@pytest.mark.slow
def test_all_of_them_together_are_covered_and_none_misses_by_far(counts):
    """So many intervals tell 95% from 92%. Three half-widths are six standard errors."""
    every = [count for own in counts.values() for count in own]
    sampled = sum(record["n"] > 0 for count in every for record in count.converged)
    misses = [miss for count in every for miss in count.misses]
    assert len(misses) <= most_misses(sampled) < 0.085 * sampled
    assert max(map(abs, misses), default=0) < 3


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "target"), GAINS.values(), ids=GAINS)
def test_best_beside_principal_components(keys, target):
    """The margin is for the noise of 32 repetitions; the benchmark holds `best` to the target."""
    assert gain(keys, repetitions=32) >= target / 1.5
