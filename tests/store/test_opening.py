import json
import shutil

import pytest
import xarray as xr

import sweep
from tests.studies import SMALL, assert_same_results, contents, rows, run_here, tiny, unzipped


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


def test_a_newer_format_is_refused_and_left_alone(store):
    attributes = json.loads((store / ".zattrs").read_text())
    (store / ".zattrs").write_text(json.dumps(attributes | {"format_version": 3}))
    before = contents(store)
    for use in (sweep.open_results, lambda path: run_here(tiny(), path)):
        with pytest.raises(sweep.WorkflowError, match=r"format version 3.*upgrade"):
            use(store)
    assert contents(store) == before
