"""References that need no points: by recursion in a new store, and on a trade's last days."""

import math

import numpy as np
import pytest

import sweep
from sweep.store import backlog, gaps
from sweep.store.reader import Store
from sweep.workflow.load import load
from tests.cases import ASIAN, BASKET, HESTON, METHODS
from tests.plain_contracts import by_quadrature
from tests.studies import rows, run_here

BARRIER = ASIAN | {"average": "last", "lower": 85}
STUDY = {"n": [64, 128, 256], "repetitions": 8, "methods": ["best"], "model": {"m": BARRIER}}


def methods_of_references(path):
    return [entry["method"] for entry in Store(path).ledger.entries["reference"].values()]


def test_a_new_store_takes_the_recursion_and_its_methods_still_simulate(tmp_path, cli):
    path = run_here(STUDY, tmp_path / "a.zarr")
    ds = sweep.open_results(path)
    assert 0 < ds.reference_se.item() < 1e-11
    assert ds.reference.item() == pytest.approx(by_quadrature(BARRIER).value, abs=1e-11)
    assert (ds.estimate.std("rep") > 1e-5).all() and not ds.reference_suspect.item()
    assert rows(cli, path, "prices")[0]["reference_method"] == "recursion"
    assert not gaps.gaps(Store(path), load(STUDY | {"reference": {"n": 2**20}}))


def test_a_store_of_the_version_before_simulates_new_references_too(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        for module in (backlog, gaps):
            patch.setattr(module, "BEST_VERSION", 2)
        path = run_here(STUDY, tmp_path / "a.zarr")
    run_here(STUDY | {"model": {"m": BARRIER | {"K": [100, 110]}}}, path)
    assert methods_of_references(path) == ["best", "best"]


@pytest.mark.parametrize(
    ("changes", "method"),
    [
        ({"reference": {"method": "cqmc"}}, "cqmc"),
        ({"model": {"m": BARRIER | {"K": 30_000}}}, "best"),  # worth less than the bound
    ],
)
def test_where_a_new_store_simulates(changes, method, tmp_path):
    assert methods_of_references(run_here(STUDY | changes, tmp_path / "a.zarr")) == [method]


@pytest.mark.parametrize("market", [ASIAN, BASKET, HESTON], ids=lambda market: market["type"])
def test_a_study_of_trades_that_are_over(market, tmp_path):
    market = market | {"K": 40, "r": 0.1, "past_fixings": [44, 50]}
    outputs = {"vary": {"output": ["price", "delta"]}}
    models = {"fixed": market | {"d": 0} | outputs, "today": market | {"T": 0, "d": 1} | outputs}
    path = run_here(STUDY | {"methods": METHODS, "model": models}, tmp_path / "a.zarr")
    ds, spots = sweep.open_results(path), np.atleast_1d(market["S0"])
    expected = [7 * math.exp(-0.1), 0, (94 + spots[0]) / 3 - 40, market.get("weights", [1])[0] / 3]
    np.testing.assert_allclose(ds.reference.max(["K", "d"]), expected, atol=1e-13)
    assert ds.rmse.max() < 1e-13 and ds.estimate.count() == 4 * len(METHODS) * 3 * 8
