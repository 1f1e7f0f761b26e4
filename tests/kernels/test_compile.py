"""The cache of machine code, with one small kernel in place of the package's."""

import errno
import importlib.util
import sys

import pytest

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
