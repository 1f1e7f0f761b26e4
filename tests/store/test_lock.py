import json
import os
import time

import pytest

from sweep import IncompleteSweep, WorkflowError
from sweep.store.lock import Lock
from tests.processes import Process, wait_until
from tests.studies import SMALL

HOLD = """
import pathlib, sys, time
from sweep.store.lock import Lock
with Lock(pathlib.Path(sys.argv[1])):
    print("locked", flush=True)
    time.sleep(600)
"""


def test_a_second_writer_is_refused_until_the_first_dies(small_copy, run_sweep, cli, tmp_path):
    with Process(tmp_path / "log", "-c", HOLD, small_copy) as first:
        wait_until(lambda: "locked" in first.text)
        with pytest.raises(WorkflowError, match=f"being written by process {first.popen.pid}"):
            run_sweep(SMALL, small_copy)
        assert cli("reduce", small_copy).code == 2
        assert json.loads(cli("status", small_copy, "--format=json").out)["running"]
    assert cli("reduce", small_copy).code == 0


def test_a_lock_from_another_machine_clears_when_its_heartbeat_stops(tmp_path):
    lock = Lock(tmp_path / "a.zarr")
    lock.path.write_text(json.dumps({"host": "far", "place": "far", "pid": 1, "started": 0}))
    with pytest.raises(WorkflowError, match="on far"):
        lock.__enter__()
    os.utime(lock.path, (time.time() - 61,) * 2)
    with lock:
        lock.confirm()
    assert not lock.path.exists()


def test_a_writer_that_lost_its_lock_stops(tmp_path):
    with Lock(tmp_path / "a.zarr") as lock:
        lock.path.write_text("another's")
        with pytest.raises(IncompleteSweep, match="no longer locked"):
            lock.confirm()
    assert lock.path.read_text() == "another's"
