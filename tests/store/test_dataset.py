import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.store import dataset, layout
from tests.studies import run_here, tiny, unzipped


@pytest.fixture
def lazily(monkeypatch):
    monkeypatch.setattr(dataset, "_MOST_BYTES", 0)


def test_a_held_dataset_keeps_its_numbers_while_the_store_grows(store, tiny_store):
    held = sweep.open_results(store)
    run_here(tiny([85, 100, 115]), store)
    xr.testing.assert_equal(held, xr.open_zarr(tiny_store))


def test_what_is_too_large_to_load_notices(store, lazily):
    held = sweep.open_results(store)
    run_here(tiny([85, 100, 115]), store)
    for name in ("estimate", "slope"):
        with pytest.raises(sweep.WorkflowError, match="open it again"):
            held[name].sel(K=100).load()


def test_it_notices_another_version_of_best_under_the_same_labels(tmp_path, small_store, lazily):
    held = sweep.open_results(old := unzipped("format-1", tmp_path))
    shutil.rmtree(old)
    shutil.copytree(small_store, old)
    with pytest.raises(sweep.WorkflowError, match="open it again"):
        held.estimate.load()


def test_lazy_selections_are_those_of_plain_xarray(tmp_path, lazily, monkeypatch):
    monkeypatch.setattr(layout, "_ESTIMATE_CHUNKS", (1, 1, 1, 1, 99, 3))
    monkeypatch.setattr(layout, "_SUMMARY_CHUNKS", (1, 2, 1, 1, 99))
    store = run_here(tiny([70, 85], methods="mc"), run_here(tiny(), tmp_path / "a.zarr"))
    plain, points = xr.open_zarr(store).load(), xr.DataArray([1, 0, 1], dims="point")
    for key in [
        {},
        {"K": [3, 0, 0], "rep": slice(None, None, -1)},
        {"K": 2, "n": -1, "rep": 3, "model": 0, "d": 0, "method_name": 1},
        {"K": points, "method_name": points},
        {"K": slice(0)},
    ]:
        sent = pickle.loads(pickle.dumps(sweep.open_results(store)))
        xr.testing.assert_equal(sent.isel(key), plain.isel(key))


def test_it_says_what_plain_xarray_says(tiny_store):
    xr.testing.assert_identical(sweep.open_results(tiny_store), xr.open_zarr(tiny_store))


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")  # of zarr's format 3
@pytest.mark.parametrize("keys", [{}, {"zarr_format": 2}])
def test_it_can_be_saved(tiny_store, tmp_path, keys):
    (ds := sweep.open_results(tiny_store)).to_zarr(tmp_path / "copy.zarr", **keys)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "copy.zarr"), ds)


def test_it_can_be_chunked_and_changed(tiny_store, lazily):
    ds = sweep.open_results(tiny_store)
    assert ds.estimate.chunk(K=1).count().compute(scheduler="sync") == 48
    ds.slope[0, 0] = 0.0
    assert np.count_nonzero(ds.slope) == 2


def test_plain_xarray_opens_it_with_no_warning_and_without_the_package(small_store):
    script = "import sys, xarray; sys.modules['sweep'] = None; xarray.open_zarr(sys.argv[1]).load()"
    subprocess.run([sys.executable, "-W", "error", "-c", script, small_store], check=True)
