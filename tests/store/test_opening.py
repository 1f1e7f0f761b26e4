import json
import shutil
import warnings

import pytest
import xarray as xr

import sweep
from tests.studies import (
    SMALL,
    assert_same_results,
    contents,
    rows,
    run_here,
    status,
    tiny,
    unzipped,
)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")  # of zarr's format 3
@pytest.mark.parametrize(
    ("opener", "strikes", "zarr_format"),
    [
        (xr.open_zarr, [115], 2),
        (xr.open_zarr, [115, 100], 2),
        (sweep.open_results, [115, 100], 2),
        (sweep.open_results, [115], 3),
    ],
)
def test_a_slice_saved_by_xarray_is_refused(
    tiny_store, cli, tmp_path, opener, strikes, zarr_format
):
    path = tmp_path / "slice.zarr"
    opener(tiny_store).sel(K=strikes).load().to_zarr(path, zarr_format=zarr_format)
    before = contents(path)
    for command in ("query", "reduce"):
        result = cli(command, path)
        assert result.code == 2 and "xarray.open_zarr" in result.err
    assert contents(path) == before


def test_a_whole_copy_by_xarray_is_a_store_that_has_lost_its_ledger(tiny_store, cli, tmp_path):
    xr.open_zarr(tiny_store).load().to_zarr(copy := tmp_path / "copy.zarr", zarr_format=2)
    assert rows(cli, copy) == rows(cli, tiny_store)
    assert_same_results(run_here(tiny(), copy), tiny_store)


@pytest.mark.parametrize("name", ["_sweep/manifest", ".zattrs", ".zmetadata"])
def test_any_one_copy_of_the_manifest_is_enough(store, tiny_store, name):
    for other in {"_sweep/manifest", ".zattrs", ".zmetadata"} - {name}:
        (store / other).write_text("{")
    assert_same_results(store, tiny_store)
    xr.testing.assert_identical(xr.open_zarr(run_here(tiny(), store)), xr.open_zarr(tiny_store))


def test_a_backup_of_format_1_restored_over_its_grown_self(cli, tmp_path):
    backup = unzipped("format-1", tmp_path)
    grown = run_here(SMALL | tiny([40]), shutil.copytree(backup, tmp_path / "grown.zarr"))
    shutil.copytree(backup, grown, dirs_exist_ok=True)
    assert rows(cli, grown, "estimates") == rows(cli, backup, "estimates")


def test_format_1_copied_over_its_twin_by_the_newer_best_is_all_version_1(
    cli, small_copy, tmp_path
):
    old = unzipped("format-1", tmp_path)
    shutil.copytree(old, small_copy, dirs_exist_ok=True)
    assert status(cli, small_copy) == status(cli, old)
    assert rows(cli, small_copy, "estimates") == rows(cli, old, "estimates")


def test_format_1_whose_attributes_xarray_replaced_is_refused_with_the_cause(cli, tmp_path):
    old = unzipped("format-1", tmp_path)
    attributes = (old / ".zattrs").read_bytes()
    with warnings.catch_warnings(action="ignore"):  # zarr's, of the ledger
        xr.Dataset({"mine": ("K", [1.0, 2, 3])}).to_zarr(old, mode="a")
    assert "Restore `.zattrs`" in cli("status", old).err
    (old / ".zattrs").write_bytes(attributes)
    assert status(cli, old)["done"] == 900 and sweep.open_results(old).mine.sel(K=90) == 2


def test_a_newer_format_is_refused_and_left_alone(store):
    attributes = json.loads((store / ".zattrs").read_text())
    (store / ".zattrs").write_text(json.dumps(attributes | {"format_version": 4}))
    before = contents(store)
    for use in (sweep.open_results, lambda path: run_here(tiny(), path)):
        with pytest.raises(sweep.WorkflowError, match=r"format version 4.*upgrade"):
            use(store)
    assert contents(store) == before
