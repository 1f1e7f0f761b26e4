"""The cache of machine code, with one small kernel in place of the package's."""

import errno
import importlib.util
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from sweep.base import clock
from sweep.base.deadline import check_deadline, until
from sweep.base.system import user_id
from sweep.kernels import compile as policy


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads the kernel as a new process would, and says whether the cache served it."""
    monkeypatch.setattr(policy, "cache_folder", lambda: tmp_path / "cache")
    source = tmp_path / "twice.py"
    source.write_text(
        "from sweep.kernels.compile import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )

    def load():
        spec = importlib.util.spec_from_file_location("twice", source)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(sys.modules, "twice", module)
        assert module.twice(21) == 42
        return bool(module.twice.stats.cache_hits)

    return load


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_cut_short_is_compiled_again_and_mended(start, tmp_path, suffix, kept):
    assert not start()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert [start(), start()] == [False, True]


def test_a_full_disk_only_costs_the_cache(start, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert [start(), start()] == [False, False]


@pytest.mark.parametrize("name", ["kernels/a.py", "kernels/deep/a.py", "points/deep/a.py"])
def test_the_cache_is_named_after_every_kernels_source(tmp_path, monkeypatch, name):
    monkeypatch.setattr(policy, "_PACKAGE", tmp_path)
    (tmp_path / name).parent.mkdir(parents=True)
    before = policy._build_name()
    (tmp_path / name).write_text("x = 1\n")
    assert policy._build_name() != before


@pytest.mark.parametrize("refused", ["os.mkdir", "os.open"])
def test_a_home_over_its_quota_gives_way_to_the_next_folder(tmp_path, monkeypatch, refused):
    """Its folder is there and may be written to, but nothing can be made in it."""
    (home := tmp_path / "home" / f"rqmc-sweep-{user_id()}").mkdir(parents=True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(home.parent))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "tmp"))
    make = getattr(os, refused.removeprefix("os."))

    def over_quota(path, *arguments, **keywords):
        if home in Path(path).parents:
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
        return make(path, *arguments, **keywords)

    monkeypatch.setattr(refused, over_quota)
    assert tmp_path / "tmp" in policy.cache_folder.__wrapped__().parents


def test_a_cache_that_cannot_be_made_only_costs_a_compilation(start, monkeypatch):
    def over_quota(*arguments):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(policy._Locator, "ensure_cache_path", over_quota)
    monkeypatch.setattr(policy._Locator, "get_cache_path", over_quota)
    assert [start(), start()] == [False, False]


def test_compiling_takes_no_time_by_the_clocks_and_so_passes_no_deadline(start, monkeypatch):
    hours, real, load = [], time.perf_counter, policy._DisposableCache._load
    monkeypatch.setattr(clock, "_left_out", clock._LeftOut())
    monkeypatch.setattr(time, "perf_counter", lambda: real() + 3600 * len(hours))
    monkeypatch.setattr(time, "thread_time", lambda: 3600.0 * len(hours))
    monkeypatch.setattr(policy._DisposableCache, "_load", lambda *a: hours.append(1) or load(*a))
    with until(clock.wall_time() + 1800):
        start()
        check_deadline()
    assert hours
    assert clock.cpu_time() == 0


def test_a_process_waits_for_the_kernel_that_another_is_compiling(start, tmp_path, monkeypatch):
    """The other saves it just before this one gets the lock."""
    start()
    (index,) = tmp_path.rglob("*.nbi")
    saved, lock = index.read_bytes(), policy.file_lock
    index.unlink()
    monkeypatch.setattr(policy, "file_lock", lambda path: index.write_bytes(saved) and lock(path))
    assert start()


LOADED = """
import sys, numba, sweep
table = {"type": "python", "function": lambda x: (x * x).sum(axis=1), "d": 2}
assert sweep.integrate({"model": {"f": table}}, 0.01).converged.all()
print(*{
    name
    for name, module in list(sys.modules.items()) if name.startswith("sweep.kernels.")
    for own in vars(module).values()
    if isinstance(own, numba.core.dispatcher.Dispatcher) and own.signatures
    if own.__module__ == name
})
"""


def test_a_users_function_loads_no_financial_kernel():
    done = subprocess.run([sys.executable, "-c", LOADED], capture_output=True, text=True)
    loaded = {name.rpartition(".")[2] for name in done.stdout.split()}
    assert "sums" in loaded, done.stderr
    assert not loaded & {"black", "conditional", "heston", "lines", "remainder"}
