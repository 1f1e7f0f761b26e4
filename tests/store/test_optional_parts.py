"""The parts that only some stores have: counts of evaluations, fields, sums and sources."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.store import layout
from sweep.store.growth import open_for_writing
from sweep.store.reader import Store
from sweep.store.writer import locked
from sweep.workflow.load import load
from sweep.workflow.study import Cell, Model
from tests.studies import run_here, tiny, write

FILES = {"_sweep/sums/3f9a": b"\0\1", "_sweep/sources/ab/pkg/__init__.py": b""}


def count(store, K, study, pilots):
    ledger = Store(store).ledger
    ledger.put("evaluations", Cell("asian", K, 2, "qmc"), {"study": study, "pilots": pilots})
    ledger.save(store / "_sweep/ledger")


def test_evaluations_come_from_the_ledger_and_outlast_growth(store):
    count(store, 115.0, 256, 30)
    counted = xr.open_zarr(run_here(tiny([85, 100, 115]), store)).evaluations.load()
    assert counted.dims == ("model", "K", "d", "method_name") and counted.count() == 1
    assert counted.sel(K=115, method_name="qmc").item() == 286


def test_merging_keeps_the_larger_count(store, tmp_path, cli):
    other = shutil.copytree(store, tmp_path / "b.zarr")
    count(store, 100.0, 64, 0)
    count(other, 100.0, 256, 8)
    assert cli("merge", other, other, "--store", store).code == 0
    assert sweep.open_results(store).evaluations.sum() == 264


def add_files(store):
    for name, data in FILES.items():
        (store / name).parent.mkdir(parents=True, exist_ok=True)
        (store / name).write_bytes(data)


def files_of(store):
    return {name: (store / name).read_bytes() for name in FILES}


@pytest.mark.parametrize("can_link", [True, False])
def test_sums_and_sources_outlast_growth_and_pruning(store, tmp_path, cli, monkeypatch, can_link):
    def refuse(*_):
        raise PermissionError

    if not can_link:
        monkeypatch.setattr(os, "link", refuse)
    add_files(store)
    run_here(tiny([85, 100, 115]), store, share=0)
    assert files_of(store) == FILES
    assert cli("prune", store, write(tmp_path / "tiny.toml", tiny())).code == 0
    assert files_of(store) == FILES and Store(store).layout.axes["K"] == [100, 115]


def test_they_are_merged_too(store, tmp_path, cli):
    add_files(store)
    archive = shutil.make_archive(store, "zip", store)
    assert cli("merge", archive, "--store", tmp_path / "both.zarr").code == 0
    assert files_of(tmp_path / "both.zarr") == FILES


def test_only_a_store_with_a_field_has_components(tmp_path, monkeypatch):
    profile = layout.Variable(("model", "K", "d", "component"), "a test's", chunks=(1, 1, 1, 2))
    monkeypatch.setitem(layout.VARIABLES, "profile", profile)
    path = run_here(tiny(), tmp_path / "a.zarr")
    before = sweep.open_results(path)
    assert "component" not in before.dims and "profile" not in before
    field = Model("python", {"outputs": {"flux": 1, "u": 3}, "output": "u"}, (100.0,), (2,))
    with locked(path) as lock:
        old = Store(path)
        manifest = old.manifest.including(replace(load(tiny()), models={"u": field}))
        array = open_for_writing(path, manifest, lock, old).arrays["profile"]
        for index, values in zip(array.chunks_under((1, 0, 0)), [[1, 2], [3, 0]], strict=True):
            array.write(index, np.reshape(values, array.chunks).astype(float))
    after = sweep.open_results(path)
    xr.testing.assert_equal(after, xr.open_zarr(path))
    assert after.profile.sel(model="u", K=100, d=2).values.tolist() == [1, 2, 3]
    assert after.estimate.dims == before.estimate.dims and after.estimate.count() == 48
