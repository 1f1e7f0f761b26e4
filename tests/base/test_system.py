"""Linux's branches for real, and those of macOS and Windows against stand-ins."""

import contextlib
import ctypes
import errno
import os
import resource
import signal
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from sweep.base import system
from tests.processes import Process
from tests.studies import SMALL, assert_same_results

GB = 2**30


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Lays out this process's control groups, on a machine with 64 cores and 100 GB free."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=100 * GB))
    monkeypatch.setattr(system, "_CGROUPS", tmp_path)
    monkeypatch.setattr(system, "_OWN_CGROUPS", tmp_path / "own")

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


VERSION_2 = {
    "own": "0::/job/step",
    "job/cpu.max": "250000 100000",
    "job/memory.max": 8 * GB,
    "job/memory.stat": f"anon {GB}\nfile {6 * GB}",
    "job/step/cpu.max": "max 100000",
    "job/step/memory.max": "max",
}
VERSION_1 = {
    "own": "4:memory:/job\n2:cpu,cpuacct:/job",
    "cpu,cpuacct/cpu.cfs_quota_us": -1,
    "cpu,cpuacct/cpu.cfs_period_us": 100000,
    "cpu,cpuacct/job/cpu.cfs_quota_us": 250000,
    "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
    "memory/memory.limit_in_bytes": 2**63 - 4096,
    "memory/job/memory.limit_in_bytes": 8 * GB,
    "memory/job/memory.stat": f"total_cache {6 * GB}\ntotal_rss {GB}",
}


@pytest.mark.parametrize(
    ("files", "cores", "gigabytes"), [({}, 64, 100), (VERSION_1, 3, 7), (VERSION_2, 3, 7)]
)
def test_cgroups_limit_cores_and_memory(cgroups, files, cores, gigabytes):
    cgroups(files)
    assert (system.usable_cores(), system.available_memory()) == (cores, gigabytes * GB)


@pytest.mark.parametrize(("typed", "cores"), [("5", 5), ("500", 64), ("", 64), ("0", 64)])
def test_slurm_may_give_fewer_cores_than_the_mask(cgroups, monkeypatch, typed, cores):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", typed)
    assert system.usable_cores() == cores


@pytest.mark.parametrize(("name", "megabytes"), [("NODE", 16384), ("CPU", 4096)])
def test_slurm_limits_memory(cgroups, monkeypatch, name, megabytes):
    monkeypatch.setenv(f"SLURM_MEM_PER_{name}", str(megabytes))
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setattr("psutil.Process.memory_info", lambda self: SimpleNamespace(rss=GB))
    assert system.available_memory() == 15 * GB


def test_a_limit_on_address_space_limits_memory(cgroups, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", {resource.RLIMIT_AS: (5 * GB, 9 * GB)}.get)
    monkeypatch.setattr("psutil.Process.memory_info", lambda self: SimpleNamespace(vms=2 * GB))
    assert system.available_memory() == 3 * GB


@pytest.mark.parametrize("kind", ["this system", "macOS", "Windows"])
def test_folders_are_exchanged_or_left_alone(tmp_path, monkeypatch, kind):
    def renamex_np(first, second, flags):
        assert flags == 2  # RENAME_SWAP
        for source, target in [(first, first + b"~"), (second, first), (first + b"~", second)]:
            os.rename(source, target)
        return 0

    libraries = {"macOS": SimpleNamespace(renamex_np=renamex_np), "Windows": None}
    if kind in libraries:
        monkeypatch.setattr(ctypes, "CDLL", lambda name: libraries[kind])
    for name in "ab":
        (tmp_path / name / f"was {name}").mkdir(parents=True)
    swapped = system.exchange(tmp_path / "a", tmp_path / "b")
    assert swapped == (kind == "macOS") or kind == "this system"  # some file systems cannot
    assert os.listdir(tmp_path / "a") == ["was b" if swapped else "was a"]


def test_without_syncfs_every_file_and_folder_is_flushed(tmp_path, monkeypatch):
    (tmp_path / "array").mkdir()
    (tmp_path / "array/0.0").touch()
    flushed = set()
    monkeypatch.setattr(ctypes, "CDLL", lambda name: None)
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino))
    system.sync_tree(tmp_path)
    assert flushed == {path.stat().st_ino for path in [tmp_path, *tmp_path.rglob("*")]}


@pytest.mark.parametrize("on_windows", [True, False])
def test_only_on_windows_does_replacing_wait_for_a_reader(monkeypatch, on_windows):
    errors = [PermissionError(), PermissionError()]

    def replace(source, target):
        if errors:
            if on_windows:
                errors[-1].winerror = 32
            raise errors.pop()

    monkeypatch.setattr(os, "replace", replace)
    with contextlib.nullcontext() if on_windows else pytest.raises(PermissionError):
        system.replace("new", "old")
    assert len(errors) == (0 if on_windows else 1)


def test_a_lock_keeps_another_holder_waiting(tmp_path):
    def second():
        with system.file_lock(tmp_path / "lock"):
            order.append("second")

    order, thread = [], threading.Thread(target=second)
    with system.file_lock(tmp_path / "lock"):
        thread.start()
        thread.join(0.1)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]


def test_windows_lock_is_asked_for_again_when_it_times_out(tmp_path, monkeypatch):
    def locking(descriptor, mode, size):
        if timeouts:
            raise timeouts.pop()

    timeouts = [OSError(errno.EDEADLK, "")] * 2
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_LOCK=1))
    with system.file_lock(tmp_path / "lock"):
        assert not timeouts


def test_macos_has_a_ceiling_on_open_files_below_its_hard_limit(monkeypatch):
    def setrlimit(kind, pair):
        if pair[0] > 10240:
            raise ValueError("current limit exceeds maximum limit")
        limits[:] = pair

    limits = [256, resource.RLIM_INFINITY]
    monkeypatch.setattr(resource, "getrlimit", lambda kind: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", setrlimit)
    assert 8000 < system.raise_open_file_limit(50_000) == limits[0] <= 10240
    assert system.raise_open_file_limit(100) == limits[0] > 8000


def test_a_hang_up_is_no_stop_signal_under_nohup():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        assert signal.SIGHUP not in system.stop_signals()
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        assert signal.SIGHUP in system.stop_signals()
    finally:
        signal.signal(signal.SIGHUP, before)


@pytest.mark.slow
def test_the_package_imports_runs_and_grows_a_store_without_what_windows_lacks(
    tmp_path, small_store
):
    script = f"""
import importlib, os, pkgutil, sweep
assert not hasattr(os, "getuid")
for module in pkgutil.walk_packages(sweep.__path__, "sweep."):
    if module.name != "sweep.__main__":
        importlib.import_module(module.name)
sweep.run({SMALL | {"repetitions": 4}}, "a.zarr")
sweep.run({SMALL}, "a.zarr")
"""
    paths = [str(Path(__file__).with_name("like_windows")), *sys.path]
    env = {"PYTHONPATH": os.pathsep.join(paths)}
    with Process(tmp_path / "log", "-c", script, cwd=tmp_path, env=env) as process:
        assert process.wait() == 0
    assert_same_results(tmp_path / "a.zarr", small_store)
