"""No result rests on the repetitions that a failure left, or on a promise that nobody can give."""

import numpy as np
import pytest

import sweep
from sweep.analysis.reduce import reduce
from sweep.analysis.summary import summaries
from sweep.report.page import write_report
from sweep.store.growth import open_for_writing
from sweep.store.reader import Store
from sweep.store.writer import locked
from sweep.workflow.study import Cell
from tests.report.stores import Law, make_store, study
from tests.studies import python_model, rows, run_here, tiny, write

CELL = Cell("asian", 100.0, 2, "mc")


def with_survivors(path, workflow):
    """All of the workflow, but that the third repetition of CELL failed at the largest n."""
    run_here(workflow, path)
    with locked(path) as lock:
        old = Store(path)
        store = open_for_writing(path, old.manifest, lock, old)
        (index,) = store.chunk_indices(CELL)
        chunk = store.estimate_chunk(CELL, index)
        chunk[-1, 2] = np.nan
        store.arrays["estimate"].write(index, chunk)
        store.ledger.put("failure", CELL, {"error": "NaN", "traceback": ""})
        reduce(store)
    return path


@pytest.mark.parametrize("method", ["cqmc", "spread"])
@pytest.mark.parametrize("methods", [["mc"], ["mc", "qmc"]])
def test_a_failed_cell_has_no_results_and_says_why(tmp_path, method, methods):
    workflow = tiny([100], methods=methods, reference={"method": method})
    path = with_survivors(tmp_path / "s.zarr", workflow)
    ds = sweep.open_results(path)
    failed = ds.sel(method_name="mc")
    assert failed.rmse.isnull().all() and failed.slope_high.isnull().all()
    assert failed.verdict.item() == "inconclusive"
    assert "no random sample" in next(summaries(Store(path))).notes()[0]
    if method == "spread":
        sound = ds.estimate.isel(n=-1).values.reshape(-1, 4)[1:]
        np.testing.assert_allclose(ds.reference.item(), sound.mean() if sound.size else np.nan)


@pytest.mark.parametrize("how", ["pruned", "another workflow"])
def test_survivors_stay_out_once_the_failure_is_withdrawn(tmp_path, cli, run_sweep, how):
    path = with_survivors(tmp_path / "s.zarr", tiny([100]))
    if how == "pruned":
        smaller = write(tmp_path / "w.toml", tiny([100], n=[16, 32]))
        assert cli("prune", path, smaller).code == 0
    else:
        run_sweep(tiny([100], n=[8]), path)
    rmse = sweep.open_results(path).rmse.sel(method_name="mc").squeeze()
    assert rmse.sel(n=64).isnull() and rmse.sel(n=[16, 32]).notnull().all()
    run_here(tiny([100]), path)
    assert sweep.open_results(path).rmse.notnull().all()
    assert "has_failed" not in Store(path).ledger.get("preparation", CELL)


def test_a_promise_recorded_for_a_users_function_is_not_repeated(tmp_path, cli):
    model = python_model(tmp_path, "return np.exp(0.45 * (z * z).sum(axis=1))")
    path = tmp_path / "s.zarr"
    old = make_store(path, study({"f": model}, methods=["mc"]), lambda cell: Law(slope=-0.1))
    assert next(iter(old.ledger.entries["preparation"].values()))["covered"]
    with locked(path) as lock:
        store = open_for_writing(path, old.manifest, lock, old)
        store.write_summary("covered", [((0, 0, 0, 0), 1.0)])
        store.compact()
    assert sweep.open_results(path).covered.item() == 0
    assert not rows(cli, path, "slopes")[0]["covered"]
    page = write_report(Store(path), tmp_path / "report").read_text()
    assert "Theory promises" not in page and "a theorem says so" not in page
    assert "No theorem covers the slower cell" in page


def test_nothing_is_promised_of_a_users_function_under_monte_carlo(tmp_path):
    model = python_model(tmp_path, "return np.exp(0.45 * (z * z).sum(axis=1))", exact=10)
    path = run_here(tiny(methods=["mc"], reference={}, model={"f": model}), tmp_path / "s.zarr")
    (summary,) = summaries(Store(path))
    assert sweep.open_results(path).covered.item() == 0
    assert summary.reason == "nothing is known of a user's function"
