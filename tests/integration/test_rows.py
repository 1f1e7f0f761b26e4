"""The result of pricing a table, in Python and in files."""

import csv
import json
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import norm

import sweep
from sweep.integration.rows import COLUMNS

CALL = {"type": "black_scholes", "S0": 100, "sigma": 0.25, "r": 0.03, "T": 1, "K": 100, "d": 1}
BOOK = """id,account,notional,type,S0,sigma,r,T,K,d
007,0012,1000,black_scholes,100,25%,3%,1,100,1
=1+1,12,-2.5,black_scholes,100,abc,3%,1,100,1
Zoë,@x,,black_scholes,100,25%,3%,1,110,1
"""


def black_scholes(K, sigma=0.25):
    """The call's price and delta."""
    d1 = (math.log(100 / K) + 0.03) / sigma + sigma / 2
    return 100 * norm.cdf(d1) - K * math.exp(-0.03) * norm.cdf(d1 - sigma), norm.cdf(d1)


@pytest.fixture
def book(tmp_path):
    (path := tmp_path / "book.csv").write_text(BOOK, encoding="utf-8")
    return path


def test_a_row_at_fault_does_not_stop_the_others(book):
    result = sweep.price(book, 1e-4, keep="account,notional", outputs=["price", "delta"])
    assert list(result) == [*COLUMNS, "output", "account", "notional"]
    assert list(result.model) == ["007", "007", "=1+1", "=1+1", "Zoë", "Zoë"]
    assert list(result.output) == ["price", "delta"] * 3
    truth = [*black_scholes(100), np.nan, np.nan, *black_scholes(110)]
    np.testing.assert_allclose(result.price, truth, atol=1e-4)
    assert list(result.converged) == [True, True, False, False, True, True]
    assert result.warnings[2].startswith('row 3 (=1+1): column sigma = "abc": is not a number')
    assert list(result.account[::2]) == ["0012", "12", "@x"]
    np.testing.assert_array_equal(result.notional[::2], [1000, -2.5, np.nan])


def test_a_row_whose_function_fails_is_at_fault_too():
    rows = [{"type": "python", "function": lambda z: 1 / 0, "d": 2}, CALL, {"type": "swap"}]
    result = sweep.price(pd.DataFrame(rows), 1e-4)
    assert list(result.converged) == [False, True, False] and list(result) == list(COLUMNS)
    assert "row 1" in result.warnings[0] and "ZeroDivisionError" in result.warnings[0]
    assert np.isnan(result.K[2]) and "row 3: column type" in result.warnings[2]


def test_the_columns_of_a_workflow():
    varied = CALL | {"vary": {"output": ["price", "delta"], "sigma": [0.2]}}
    workflow = {"model": {"a": varied, "b": CALL}}
    result = sweep.price(workflow, 1e-4)
    assert list(result)[len(COLUMNS) :] == ["sigma", "output"]
    assert list(result.model) == ["a[output=price,sigma=0.2]", "a[output=delta,sigma=0.2]", "b"]
    assert list(result.output) == ["price", "delta", "price"]
    result = sweep.price(workflow, 1e-4, outputs="delta")
    assert list(result.model) == ["a[sigma=0.2]", "b"] and result.sigma[0] == 0.2
    deltas = [black_scholes(100, sigma)[1] for sigma in (0.2, 0.25)]
    np.testing.assert_allclose(result.price, deltas, atol=1e-4)


def test_an_output_that_one_model_lacks():
    variance = {"V0": 0.04, "theta": 0.04, "kappa": 1, "xi": 0.3, "rho": 0}
    heston = CALL | variance | {"type": "heston"}
    heston.pop("sigma")
    result = sweep.price({"model": {"h": heston, "c": CALL}}, 1e-2, outputs="vega")
    assert list(result.converged) == [False, True] and "under Heston" in result.warnings[0]


def test_a_kept_column_may_not_hide_a_result():
    with pytest.raises(sweep.WorkflowError, match="rename that column"):
        sweep.price(pd.DataFrame([CALL | {"price": 3}]), 1e-4, keep="price")


def test_text_stays_text_in_every_file(book, cli, tmp_path):
    for name in ("out.xlsx", "out.csv", "out.json"):
        flags = "--tolerance=1e-4", "--keep=account", "--keep=notional", "--output", tmp_path / name
        result = cli("price", book, *flags)
        assert result.code == 1 and "row 3 (=1+1): column sigma" in result.err
    assert result.out.splitlines()[0].split()[-3:] == ["account", "notional", "warnings"]
    header, *cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [(row[0].value, row[0].data_type) for row in cells[:2]] == [("007", "s"), ("=1+1", "s")]
    excel = [{h.value: c.value for h, c in zip(header, row, strict=True)} for row in cells]
    for records in (excel, json.loads((tmp_path / "out.json").read_text())):
        assert [record["account"] for record in records] == ["0012", "12", "@x"]
        assert records[0]["price"] == pytest.approx(black_scholes(100)[0], rel=1e-12)
        assert records[1]["price"] is None and records[1]["converged"] is False
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        records = list(csv.DictReader(file))
    assert [record["model"] for record in records] == ["007", "'=1+1", "Zoë"]
    assert records[1]["notional"] == "-2.5" and records[1]["price"] == ""


@pytest.mark.parametrize(
    ("name", "cause"),
    [("out.txt", "must be one of"), ("no/out.csv", "not a folder"), ("book.csv", "being read")],
)
def test_a_bad_destination_is_refused_before_any_work(name, cause, book, cli, tmp_path):
    flags = "--tolerance=1e-4", "--keep=account,notional", "--output", tmp_path / name
    result = cli("price", book, *flags)
    assert result.code == 2 and cause in result.err and not result.out
    assert book.read_text(encoding="utf-8") == BOOK


def test_an_interrupted_command_writes_its_finished_rows(cli, tmp_path):
    (tmp_path / "stop.py").write_text("def f(z):\n    raise KeyboardInterrupt\n")
    rows = [CALL, {"type": "python", "function": "stop.py:f", "d": 1}]
    pd.DataFrame(rows).to_csv(book := tmp_path / "book.csv")
    assert cli("price", book, "--tolerance=1e-4", "--output", tmp_path / "out.json").code == 130
    assert [row["model"] for row in json.loads((tmp_path / "out.json").read_text())] == ["1"]


@pytest.mark.slow
def test_a_store_does_without_its_table(cli, client, tmp_path):
    pd.DataFrame([CALL | {"id": "007", "desk": "a"}]).to_csv(path := tmp_path / "book.csv")
    study = {"table": path, "methods": ["mc"], "n": "2^5..2^8", "repetitions": 4}
    sweep.run(study, store := tmp_path / "a.zarr", client, keep="desk", outputs="price,delta")
    flags = "--keep=desk", "--outputs=price,delta"
    sizes = "--set=methods=mc", "--set=n=2^5..2^8", "--set=repetitions=4"
    assert cli("prune", store, path, *flags, *sizes).code == 0
    path.unlink()
    ds = sweep.open_results(store)
    assert list(ds.model) == ["007[output=price]", "007[output=delta]"]
    np.testing.assert_allclose(ds.reference.values.ravel(), black_scholes(100), atol=1e-4)
    assert cli("report", store, "--output", tmp_path / "report").code == 0
    again = cli("plan", tmp_path / "report/workflow.toml", "--store", store)
    assert again.code == 0 and "007[output=delta]" in again.out


@pytest.mark.slow
def test_the_example_book(cli):
    result = cli("price", "trades.csv", "--tolerance=0.01", "--format=json")
    assert result.code == 0 and json.loads(result.out)[0]["model"] == "001"
