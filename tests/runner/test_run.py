import multiprocessing

import pytest

import sweep
from sweep.runner import run
from tests.studies import tiny


@pytest.mark.slow
def test_workers_sets_the_number_of_local_processes(tmp_path, monkeypatch):
    before, sizes = set(multiprocessing.active_children()), []

    def count_processes(connection, path):
        connection.client.wait_for_workers(1)
        sizes.append(len(set(multiprocessing.active_children()) - before))

    monkeypatch.setattr(run, "_announce", count_processes)
    assert sweep.run(tiny(), tmp_path / "a.zarr", workers=1).estimate.count() == 48
    assert sizes == [1]


@pytest.mark.parametrize("keys", [{"workers": 0}, {"workers": "few"}, {"workers": 1, "client": 1}])
def test_bad_workers_are_refused_before_the_store_is_made(tmp_path, keys):
    with pytest.raises(sweep.WorkflowError, match="workers="):
        sweep.run(tiny(), tmp_path / "a.zarr", **keys)
    assert not list(tmp_path.iterdir())
