import shutil

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.store.seals import digest
from tests.cases import ROOT
from tests.studies import (
    EXTENDED,
    assert_same_results,
    forget,
    rows,
    run_here,
    status,
    tiny,
    unzipped,
)


def test_a_grown_store_copied_over_its_backup(store, grown_store, cli, tmp_path, capsys):
    """The lower strike is unfinished, so the backup's chunks stay in its place."""
    grown = run_here(tiny([85, 100, 115]), shutil.copytree(store, tmp_path / "b.zarr"), share=0)
    shutil.copytree(grown, store, dirs_exist_ok=True)
    assert rows(cli, store, "estimates") == rows(cli, grown_store, "estimates", "--K=100..115")
    assert "2 damaged chunks left out" in cli("query", store, "estimates").err
    assert status(cli, store)["done"] == 48
    assert sweep.open_results(store).estimate.sel(K=85).isnull().all()
    assert "left out 2 chunks" in capsys.readouterr().err
    run_here(tiny([85, 100, 115]), store)
    assert_same_results(store, grown_store)


def test_chunks_where_no_cell_lies_are_hidden_and_then_removed(store, tmp_path):
    grown = run_here(tiny([85], methods="mc"), shutil.copytree(store, tmp_path / "b.zarr"))
    shutil.copytree(grown, store, dirs_exist_ok=True)
    assert_same_results(store, grown)
    run_here(tiny(), store)
    xr.testing.assert_equal(xr.open_zarr(store), xr.open_zarr(grown))


def test_chunks_that_change_places_are_left_out(store, tiny_store, cli):
    shutil.copy(store / "estimate/0.0.0.0.0.0", store / "estimate/0.1.0.0.0.0")
    shutil.copy(store / "slope_low/0.0.0.0", store / "slope/0.0.0.0")
    assert status(cli, store)["damaged_chunks"] == 1
    slopes = [[row["slope"] for row in rows(cli, s, "--K=100")] for s in (store, tiny_store)]
    assert slopes[0] == slopes[1]
    assert_same_results(run_here(tiny(), store), tiny_store)


def test_estimates_that_xarray_changed_are_left_out(store, tiny_store, cli):
    ds = xr.open_zarr(store).load()
    ds.estimate.loc[{"K": 115}] += 1
    ds.to_zarr(store, mode="a")
    assert rows(cli, store, "estimates") == rows(cli, tiny_store, "estimates", "--K=100")


def test_in_format_1_the_ledger_exposes_stale_chunks(cli, tmp_path):
    backup, grown = unzipped("format-1", tmp_path), unzipped("format-1-extended", tmp_path)
    true = rows(cli, grown, "estimates", "--model=asian")
    forget(grown, '["asian", 80.0')  # as if its run had been stopped
    for chunk in grown.glob("estimate/0.1.*"):
        shutil.copy(str(chunk).replace("/0.1.", "/0.2."), backup / "estimate" / chunk.name)
        chunk.unlink()
    shutil.copytree(grown, backup, dirs_exist_ok=True)
    assert rows(cli, backup, "estimates", "--model=asian") == [r for r in true if r["K"] != 80]
    whole = sweep.open_results(ROOT / "tests/store/format-1-extended.zip").estimate
    np.testing.assert_allclose(xr.open_zarr(run_here(EXTENDED, backup)).estimate, whole, rtol=1e-7)


@pytest.mark.parametrize(("one", "other"), [(1, 1.0), (0.0, -0.0), ((1, 2), [1, 2])])
def test_equal_parameters_have_one_digest(one, other):
    assert digest({"a": one, "b": 0}) == digest({"b": 0, "a": other}) != digest({"a": 3, "b": 0})
