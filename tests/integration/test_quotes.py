import json

import numpy as np
import pytest

import sweep
from tests.cases import ASIAN, HESTON, ROOT, mean_and_se, problem

PUBLISHED = json.loads((ROOT / "data/published-prices.json").read_text())


def price(table, tolerance, seed=0, **options):
    return sweep.price({"seed": seed, "model": {"m": table}}, tolerance, **options).iloc[0]


@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: case["id"])
def test_published_prices(case):
    quote = price(case["model"], case["tolerance"] / 5)
    assert quote.converged and quote.high - quote.low <= 2 * case["tolerance"] / 5
    assert abs(quote.price - case["value"]) <= case["tolerance"] + 5 * quote.se


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "tolerance"),
    [
        (ASIAN | {"d": 16}, 1e-6),
        (ASIAN | {"d": 16, "payoff": "digital_call"}, 1e-7),
        (HESTON | {"d": 5}, 1e-4),
    ],
    ids=["asian", "digital", "heston"],
)
def test_intervals_cover_the_true_value(table, tolerance):
    truth, se = mean_and_se(problem(table), "best", n=2**20, seed="truth")
    assert se < tolerance / 30
    quotes = [price(table, tolerance, seed) for seed in range(200)]
    # Three standard errors under 95%.
    assert np.mean([quote.low <= truth <= quote.high for quote in quotes]) >= 0.905


def test_every_problem_gets_a_row():
    table = sweep.price({"model": {"a": ASIAN | {"K": [110, 90], "d": [1, 4]}}}, tolerance=1e-4)
    assert table[["K", "d"]].values.tolist() == [[90, 1], [90, 4], [110, 1], [110, 4]]
    assert (table.se == 0).tolist() == [True, False, True, False]
    assert table.converged.all() and (table.high - table.low <= 2e-4).all()


def test_an_unreachable_tolerance_gives_the_best_result_so_far(capsys):
    quote = price(HESTON, 1e-12, max_seconds=0.3)
    assert not quote.converged and abs(quote.price - price(HESTON, 1e-3).price) < 0.01
    messages = capsys.readouterr().err
    assert "--max-seconds" in messages and "Euler bias" in messages and "substeps" in messages


@pytest.mark.parametrize("tolerance", [0, -1, float("nan"), "tight"])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(sweep.WorkflowError, match="tolerance"):
        price(ASIAN, tolerance)


def test_a_tables_warnings_are_in_its_own_rows():
    models = {"typo": ASIAN | {"sigma": 30, "T": 0.01, "vary": {"q": [0, 0.01]}}, "sound": ASIAN}
    table = sweep.price({"model": models | {"share": ASIAN | {"K": "100%"}}}, 1.0)
    assert ["3000%" in text for text in table.warnings] == [True, True, False, False]
    assert table.warnings[2] == "" and "not a share of the spot" in table.warnings[3]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"lower": "90%"}, "percentage"),
        ({"past_fixings": ["95%"]}, "percentage"),
        ({"today": "2027-03-15", "T": "12/2027"}, "a month or a fraction"),
    ],
)
def test_what_would_be_read_as_another_contract_is_refused(keys, cause):
    with pytest.raises(sweep.WorkflowError, match=cause):
        price(ASIAN | keys, 1.0)
