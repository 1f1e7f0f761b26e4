import subprocess
import sys

import pytest

from sweep.base import system
from sweep.store import swap
from tests.studies import assert_same_results, contents, run_here, tiny, write


def test_a_swap_cut_between_its_two_renames_is_finished(store, tiny_store):
    store.rename(swap.beside(store, "new"))
    swap.beside(store, "old").mkdir()
    assert_same_results(store, tiny_store)


def test_a_store_grows_where_folders_cannot_be_exchanged(store, grown_store, monkeypatch):
    monkeypatch.setattr(system, "exchange", lambda first, second: False)
    assert_same_results(run_here(tiny([85, 100, 115]), store), grown_store)


@pytest.mark.slow
def test_a_mount_point_is_refused_before_any_work(store, tmp_path):
    """The store is mounted on itself, in a namespace that ends with the command."""
    script = 'mount --bind "$0" "$0" && exec "$@"'
    mounted = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, store]
    if sys.platform != "linux" or subprocess.run([*mounted, "true"]).returncode:
        pytest.skip("needs mount namespaces")
    workflow, before = write(tmp_path / "a.toml", tiny([85])), contents(store)
    command = [*mounted, sys.executable, "-m", "sweep", "run", workflow, "--store", store]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "is a mount point" in done.stderr
    assert contents(store) == before
