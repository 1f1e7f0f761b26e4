"""A trade's keys: their canonical values, and what is refused."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from sweep import WorkflowError
from sweep.workflow.load import load
from tests.cases import ASIAN, BASKET, HESTON, OPTIONS

TODAY = {"today": "2027-03-15"}
TRADE = """
[model.m]
type = "black_scholes"
S0 = 100
K = 100
sigma = 0.3
today = 2027-03-15
T = 2028-03-14
r = { until = [2027-05-27, 2], values = [0.03, 0.04] }
fixings = [
    2027-03-15, 2027-05-27,
    2028-03-14,
]
"""


def models(table, *settings):
    return load({"model": {"m": dict(table)}}, settings, sweeping=False).models


@pytest.fixture
def read(tmp_path):
    def loaded(text, *settings):
        (tmp_path / "trade.toml").write_text(text)
        return load(tmp_path / "trade.toml", settings, sweeping=False)

    return loaded


@pytest.mark.parametrize("table", OPTIONS.values(), ids=OPTIONS)
def test_a_default_that_is_typed_changes_nothing(table):
    defaults = {
        "past_fixings": [],
        "floating": False,
        "knock": "out",
        "output": "price",
        "asset": 1,
    }
    defaults |= {"lower": "none", "r": {"until": [0.5, 2], "values": [table["r"]] * 2}}
    defaults |= {"scheme": "euler"} if table is HESTON else {}
    typed, plain = models(table | defaults)["m"], models(table)["m"]
    assert json.dumps(typed.record()) == json.dumps(plain.record())
    assert not plain.identity.keys() & (defaults.keys() - {"r"})


def test_dates_become_years_and_the_record_is_a_workflow(read):
    workflow = read(TRADE)
    record = json.loads(json.dumps(workflow.record()))
    model = record["model"]["m"]
    assert (model["today"], model["T"], model["fixings"]) == ("2027-03-15", 1, [0, 0.2, 1])
    assert model["r"] == {"until": [0.2, 2], "values": [0.03, 0.04]} and model["d"] == [3]
    assert load(record) == workflow


@pytest.mark.parametrize(
    "fixings",
    [
        pd.to_datetime(["2027-05-27", "2028-03-14"]),
        pd.Series(pd.to_datetime(["2027-05-27", "2028-03-14"]).tz_localize("America/New_York")),
        np.array(["2027-05-27", "2028-03-14"], dtype="datetime64[ns]"),
        [date(2027, 5, 27), "12/12"],
    ],
)
def test_lists_of_dates(fixings):
    model = models(ASIAN | TODAY | {"d": None, "fixings": fixings})["m"]
    assert model.parameters["fixings"] == [0.2, 1]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[0.03, 0.04]", "[3%, 4%]"),
        ("[2027-05-27, 2]", "[1/5, 24/12]"),
        ("    2028-03-14,", "    14 March 2028,  # the last"),
        ("today = 2027-03-15", "today = 2027/03/15"),
        ("until", "Until"),
    ],
)
def test_spellings(read, old, new):
    assert old in TRADE and read(TRADE.replace(old, new)) == read(TRADE)


@pytest.mark.parametrize("old", ["today = 2027-03-15", "    2028-03-14", "[2027-05-27"])
def test_a_bare_ambiguous_date_is_named(read, old):
    with pytest.raises(WorkflowError, match=r"03/04/2027.*ambiguous"):
        read(TRADE.replace(old, old[:-10] + "03/04/2027"))


@pytest.mark.parametrize(
    ("setting", "old", "new"),
    [
        ("T=2028-06-01", "T = 2028-03-14", "T = 2028-06-01"),
        ("r.values=[1%,2%]", "[0.03, 0.04]", "[0.01, 0.02]"),
        ("sigma={until=[6/12,1],values=[20%,0.4]}", "0.3", "{until=[0.5, 1],values=[0.2, 0.4]}"),
    ],
)
def test_set(read, setting, old, new):
    assert read(TRADE, f"model.m.{setting}") == read(TRADE.replace(old, new)) != read(TRADE)


def test_varied_models_have_readable_labels_and_share_nothing():
    curve = {"until": ["2027-05-27", 2], "values": [0.2, 0.3]}
    vary = {"today": [date(2027, 3, 15), "2027-04-20"], "sigma": [curve], "lower": [None, 80]}
    varied = models(ASIAN | {"T": "2028-03-14", "vary": vary})
    label = "m[today={},sigma={{until=[2027-05-27,2],values=[0.2,0.3]}},lower={}]"
    days = {"2027-03-15": 73, "2027-04-20": 37}
    assert list(varied) == [label.format(day, lower) for day in days for lower in ("none", 80)]
    for day, count in days.items():
        parameters = varied[label.format(day, "none")].parameters
        assert parameters["sigma"]["until"] == [count / 365, 2] and parameters["lower"] is None


def test_a_floating_strike_defaults_to_the_average():
    assert models(ASIAN | {"K": None, "floating": True})["m"].K == (1,)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (ASIAN | {"K": None}, "K: is missing"),
        (ASIAN | {"lower": 120, "upper": 110}, "lower = 120: must be below upper = 110"),
        (ASIAN | {"upper": -5}, "below 0"),
        (ASIAN | {"knock": "in"}, "needs a barrier"),
        (ASIAN | {"asset": 2, "output": "delta"}, "only one"),
        (BASKET | {"asset": 0, "output": "delta"}, "from 1 to 2"),
        (HESTON | {"output": "vega"}, "not supported under Heston"),
        (HESTON | {"vary": {"output": ["delta", "rho"]}}, "not supported under Heston"),
        (ASIAN | TODAY | {"d": 2, "fixings": ["2027-03-12", 1]}, "03-12 is before.*past_fixings"),
        (ASIAN | {"d": 2, "fixings": [-0.1, 1]}, "past_fixings"),
        (ASIAN | TODAY | {"d": 1, "fixings": "2028-06-01"}, "later than T"),
        (ASIAN | TODAY | {"T": "2027-03-14"}, "has passed"),
        (ASIAN | TODAY | {"T": 20280315}, "years; write a date"),
        (ASIAN | {"T": date(2028, 1, 1)}, "needs `today`"),
        (ASIAN | {"T": -0.5}, "has passed"),
        (ASIAN | {"past_fixings": [100, 0]}, "above 0"),
        (BASKET | {"past_fixings": [-3], "average": "geometric"}, "geometric"),
        (ASIAN | {"r": {"until": [1, 0.5], "values": [0.1, 0.2]}}, "does not rise"),
        (ASIAN | {"r": {"until": [0, 0.5], "values": [0.1, 0.2]}}, "ends, not when it starts"),
        (ASIAN | {"r": {"until": [1], "values": [0.1, 0.2]}}, "1 in `until` but 2"),
        (ASIAN | {"r": {"times": [1], "values": [0.1]}}, "not a curve"),
        (BASKET | {"sigma": [0.2, {"until": [1, 2], "values": [0.1, -1]}]}, "at least 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(table, words):
    with pytest.raises(WorkflowError, match=words):
        models(table)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"floating": True}, "100 times the average"),
        ({"past_fixings": [79], "lower": 80}, "only future fixings"),
        ({"sigma": {"until": [0.5, 1], "values": [20, 25]}}, '"25%"'),
    ],
)
def test_warnings(keys, words):
    (warning,) = load({"model": {"m": ASIAN | keys}}, sweeping=False).warnings
    assert words in warning
