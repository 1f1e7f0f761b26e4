import shutil

import numpy as np
import pytest
import xarray as xr

import sweep
from tests.cases import HESTON
from tests.studies import assert_same_results, rows, run_here, tiny, unzipped


def add(store, **variables):
    xr.Dataset(variables).to_zarr(store, mode="a")


@pytest.mark.parametrize("way", ["alone", "with the whole of xarray's", "with the whole of ours"])
def test_a_users_variable_stays_under_its_labels(store, tiny_store, grown_store, cli, capsys, way):
    ds = sweep.open_results(store) if "ours" in way else xr.open_zarr(store).load()
    doubled = (2 * ds.slope).reset_coords(drop=True).drop_encoding()
    (ds if "whole" in way else xr.Dataset()).assign(mine=doubled).to_zarr(store, mode="a")
    for table in ("slopes", "estimates"):
        assert rows(cli, store, table) == rows(cli, tiny_store, table)
    assert cli("reduce", store).code == 0
    run_here(tiny(), store)
    assert "48 of 48 estimates are already there" in capsys.readouterr().err
    np.testing.assert_array_equal(xr.open_zarr(store).mine, doubled)
    run_here(tiny([85, 100, 115]), store)
    assert "48 of 72 estimates are already there" in capsys.readouterr().err
    for grown in (xr.open_zarr(store), sweep.open_results(store)):
        np.testing.assert_array_equal(grown.mine.sel(K=[100, 115]), doubled)
        assert grown.mine.sel(K=85).isnull().all()
    assert rows(cli, store, "estimates") == rows(cli, grown_store, "estimates")


def test_every_kind_of_addition_outlasts_growth(store):
    dates = np.array(["2026-01-05", "2026-02-05"], "M8[ns]")
    columns = {"count": [3, 4], "flag": [True, False], "word": ["a", "bc"], "date": dates}
    own = {name: ("K", values) for name, values in columns.items()}
    own |= {"scalar": 7.0, "other": ("x", [1, 2, 3])}
    xr.Dataset(own, attrs={"desk": "rates"}).to_zarr(store, mode="a")
    xr.Dataset({"inner": ("y", [5.0])}).to_zarr(store, mode="a", group="notes", zarr_format=2)
    (store / "README").write_text("mine")
    run_here(tiny([85, 100, 115]), store)
    for ds in (xr.open_zarr(store).load(), sweep.open_results(store)):
        for name, values in columns.items():
            np.testing.assert_array_equal(ds[name].sel(K=[100, 115]).values, values)
        assert (ds.scalar, ds.other.values.tolist(), ds.desk) == (7, [1, 2, 3], "rates")
    assert xr.open_zarr(store, group="notes").inner == 5
    assert (store / "README").read_text() == "mine"


def test_a_variable_whose_name_is_needed_is_set_aside(store, capsys):
    add(store, xi=("K", [1.0, 2.0]))
    run_here(tiny() | {"model": {"heston": HESTON}}, store)
    assert str(aside := store.with_name("a-set-aside-1.zarr")) in capsys.readouterr().err
    assert xr.open_zarr(aside).xi.sel(K=115) == 2
    assert xr.open_zarr(store).xi.sel(model="heston") == HESTON["xi"]


def test_so_is_one_that_format_2_has_a_name_for(cli, tmp_path):
    old = unzipped("format-1", tmp_path)
    xr.open_zarr(old).load().assign(median_error=("K", [1.0, 2, 3])).to_zarr(old, mode="a")
    assert "median_error" in cli("reduce", old).err
    assert xr.open_zarr(tmp_path / "format-1-set-aside-1.zarr").median_error.sel(K=90) == 2
    assert xr.open_zarr(old).median_error.ndim == 5


def test_an_axis_that_a_sorted_variable_overwrote_is_restored(store, tiny_store, capsys):
    mine = xr.DataArray([230.0, 200.0], {"K": [115.0, 100.0]}, name="mine")
    mine.to_zarr(store, mode="a")
    assert_same_results(store, tiny_store)
    assert "left out mine" in capsys.readouterr().err
    run_here(tiny(), store)
    assert "labels of K there are those that xarray wrote last" in capsys.readouterr().err
    assert xr.open_zarr(store).K.values.tolist() == [100, 115]
    assert xr.open_zarr(store.with_name("a-set-aside-1.zarr")).mine.sel(K=100) == 200


def test_a_variable_left_in_an_old_backup_is_set_aside(store, grown_store):
    add(store, mine=("K", [1.0, 2.0]))
    shutil.copytree(grown_store, store, dirs_exist_ok=True)
    assert_same_results(run_here(tiny([85, 100, 115]), store), grown_store)
    assert "mine" not in xr.open_zarr(store)
    assert xr.open_zarr(store.with_name("a-set-aside-1.zarr")).mine.values.tolist() == [1, 2]


@pytest.mark.parametrize("folder", [".", "slope", "estimate", "_sweep"])
def test_strays_are_ignored(store, tiny_store, cli, folder):
    (stray := store / folder / ".ipynb_checkpoints").mkdir()
    (store / folder / ".DS_Store").write_bytes(b"\0")
    assert cli("reduce", store).code == 0 and stray.exists()
    assert_same_results(store, tiny_store)
