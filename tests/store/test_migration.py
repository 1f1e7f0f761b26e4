"""Stores of earlier formats are read as they are, and migrate on the first write."""

import json
import shutil
import subprocess
import sys
import warnings
from importlib import metadata
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.base import system
from sweep.store.manifest import FORMAT_VERSION
from sweep.store.reader import Store
from tests.studies import contents, run_here, status, tiny, unzipped

TRAILING_SEAL = b"\x50\x2a\x4d\x18\x0c\x00\x00\x00"


@pytest.fixture(params=["format-1", "format-2"])
def old(request, tmp_path):
    return unzipped(request.param, tmp_path)


def test_reading_changes_nothing(old, cli):
    before, ds = contents(old), sweep.open_results(old)
    assert "evaluations" not in ds and ds.format_version < FORMAT_VERSION
    assert ds.attrs.items() <= json.loads((old / ".zattrs").read_text()).items()
    assert cli("status", old).code == cli("query", old).code == 0
    assert contents(old) == before


def test_the_first_write_migrates_and_changes_no_estimate(old, cli):
    before, counts = sweep.open_results(old), status(cli, old)
    assert cli("reduce", old).code == 0
    (old / "_sweep/seals").write_text("")  # so that each chunk has only its own seal
    after = sweep.open_results(old)
    assert after.format_version == FORMAT_VERSION and after.evaluations.isnull().all()
    for name in ("estimate", "reference", "chain"):
        xr.testing.assert_identical(after[name], before[name])
    xr.testing.assert_equal(after.seconds, before.seconds)  # its description is brought up to date
    assert status(cli, old) == counts
    assert not [path for path, data in contents(old).items() if TRAILING_SEAL in data]


class PowerCut(BaseException):
    pass


def test_a_migration_cut_short_loses_nothing(old, cli, monkeypatch):
    """It is cut again and again, each time after it has replaced a few more files."""
    before, replace, versions = sweep.open_results(old), system.replace, []

    def replace_or_stop(source, target):
        if old in Path(target).parents and next(allowed, None) is None:
            raise PowerCut
        replace(source, target)

    monkeypatch.setattr(system, "replace", replace_or_stop)
    for _ in range(100):
        allowed = iter(range(7))
        try:
            assert cli("reduce", old).code == 0
            break
        except PowerCut:
            now = sweep.open_results(old)
            versions.append(now.format_version)
            xr.testing.assert_equal(now.estimate, before.estimate)
            xr.testing.assert_allclose(now.slope, before.slope)
    assert versions[0] == before.format_version and versions[-1] == FORMAT_VERSION
    assert Store(old).manifest.reduced


def test_format_2_keeps_its_guard_against_chunks_in_the_wrong_place(cli, tmp_path):
    old = unzipped("format-2", tmp_path)
    first, second = sorted(old.glob("estimate/[0-9]*"))[:2]
    shutil.copy(first, second)
    counts = status(cli, old)
    assert counts["damaged_chunks"] == 1
    cli("reduce", old)
    assert status(cli, old)["done"] == counts["done"] and not second.exists()


def test_a_users_variable_called_evaluations_is_read_and_then_set_aside(cli, tmp_path):
    old = unzipped("format-2", tmp_path)
    with warnings.catch_warnings(action="ignore"):  # zarr's, of the private files
        (2 * sweep.open_results(old).n).rename("evaluations").to_zarr(old, mode="a")
    mine = sweep.open_results(old).evaluations
    assert mine.dims == ("n",) and "cannot keep all of your evaluations" in cli("reduce", old).err
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "format-2-set-aside-1.zarr").evaluations, mine)


def test_a_store_of_this_format_runs_no_code_for_the_earlier_ones(tmp_path):
    script = "import sys, sweep; sweep.open_results(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, run_here(tiny([100]), tmp_path / "a.zarr")]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "sweep.store.seals" in modules and "sweep.legacy.store_formats" not in modules


def test_the_version_names_the_format_that_is_written(cli, tiny_store):
    package, written = metadata.version("rqmc-sweep"), xr.open_zarr(tiny_store).format_version
    assert cli("--version").out == f"rqmc-sweep {package}, store format {written}\n"
