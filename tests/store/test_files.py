import os
import shutil
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import sweep
from tests.studies import assert_same_results, contents, run_here, tiny, write


def zipped(store, inside=True):
    where = (store.parent, store.name) if inside else (store, ".")
    return Path(shutil.make_archive(store, "zip", *where))


@pytest.mark.parametrize("inside", [True, False], ids=["a folder", "its contents"])
def test_a_zipped_store_reads_like_its_folder(store, cli, inside):
    xr.Dataset({"mine": ("K", [1.0, 2.0])}).to_zarr(store, mode="a")
    archive = zipped(store, inside)
    for command, *words in (["status"], ["query"], ["query", "estimates"], ["query", "prices"]):
        assert cli(command, archive, *words) == cli(command, store, *words)
    xr.testing.assert_identical(sweep.open_results(archive), sweep.open_results(store))


def test_so_does_one_with_windows_backslashes(store, cli):
    with zipfile.ZipFile(archive := store.with_suffix(".zip"), "w") as file:
        for path, data in contents(store).items():
            file.writestr("\\".join(path.relative_to(store.parent).parts), data)
    assert cli("query", archive) == cli("query", store)
    xr.testing.assert_identical(sweep.open_results(archive), sweep.open_results(store))


def test_it_can_be_planned_against_and_merged(store, tiny_store, cli, tmp_path):
    archive = zipped(store)
    assert "48 done" in cli("plan", write(tmp_path / "a.toml", tiny()), "--store", archive).out
    assert cli("merge", archive, "--store", tmp_path / "b.zarr").code == 0
    assert_same_results(tmp_path / "b.zarr", tiny_store)


@pytest.mark.slow
def test_it_has_a_report(store, cli):
    assert cli("report", zipped(store)).code == 0
    assert "a: convergence report" in next(store.with_name("a-report").glob("*.html")).read_text()


def test_it_is_never_written_to(store, cli, tmp_path):
    archive, workflow = zipped(store), write(tmp_path / "a.toml", tiny())
    before = contents(tmp_path)
    for words in (
        ["reduce", archive],
        ["prune", archive, workflow],
        ["run", workflow, "--store", archive],
        ["merge", store, "--store", archive],
    ):
        result = cli(*words)
        assert result.code == 2 and "unzip it first" in result.err
    assert contents(tmp_path) == before


def test_an_archive_of_two_stores_or_half_of_one_is_refused(store, cli, tmp_path_factory):
    shutil.copytree(store, store.with_name("b.zarr"))
    both = Path(shutil.make_archive(tmp_path_factory.mktemp("zip") / "both", "zip", store.parent))
    assert "several stores (a.zarr, b.zarr)" in cli("status", both).err
    both.write_bytes(both.read_bytes()[:5000])
    assert "damaged archive" in cli("status", both).err


def test_a_rerun_with_nothing_to_do_writes_nothing(store, cli):
    def stamps():
        return {p: (p.stat().st_ino, p.stat().st_mtime_ns) for p in [store, *store.rglob("*")]}

    before = stamps()
    run_here(tiny(), store)
    assert cli("reduce", store).code == 0 and stamps() == before


def test_the_manifest_the_ledger_and_their_folders_reach_the_disk(tmp_path, monkeypatch):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    store = run_here(tiny(), tmp_path / "a.zarr")
    for name in ("_sweep/manifest", "_sweep/ledger", ".zattrs", "_sweep", ".", ".."):
        assert (store / name).stat().st_ino in synced, name
