"""Whenever the driver stops, the store opens and a rerun gives an undisturbed run's results."""

import os
import random
import shutil
import signal
import time
from pathlib import Path

import pytest

import sweep
from sweep.store.reader import is_vacant
from tests.processes import Process, done_in, living, sweep_run, wait_until
from tests.studies import LONG, SMALL, assert_same_results, write

MISHAP = Path(__file__).with_name("mishap.py")
SEEDS = [pytest.param(i, marks=pytest.mark.slow if i else ()) for i in range(12)]


@pytest.fixture(scope="module")
def smaller_store(run_sweep):
    return run_sweep(SMALL | {"repetitions": 5, "n": "2^6..2^8", "methods": ["mc"]})


@pytest.fixture(scope="module")
def run_until(tmp_path_factory, scheduler_file, smaller_store):
    def run(kind, moment, growing):
        folder = tmp_path_factory.mktemp("mishap")
        store = folder / "stores/a.zarr"
        if growing:
            shutil.copytree(smaller_store, store)
        command = "run", write(folder / "a.toml", SMALL), "--store", store
        where = "--scheduler-file", scheduler_file
        with Process(folder / "log", MISHAP, kind, moment, store.parent, *command, *where) as child:
            return child.wait(), child.text, store

    return run


@pytest.fixture(scope="module")
def changes_in_a_run(run_until):
    return int(run_until("kill", 10**9, growing=False)[1].split()[-1])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("growing", [False, True], ids=["creating", "growing"])
@pytest.mark.parametrize("kind", ["kill", "full disk"])
def test_a_mishap_at_any_write(
    run_until, changes_in_a_run, run_sweep, small_store, kind, growing, seed
):
    share = ((seed + 7) % 12 + random.Random(f"{kind}{growing}{seed}").random()) / 12
    for moment in range(1 + int(share * changes_in_a_run), 0, -20):
        code, text, store = run_until(kind, moment, growing)
        if code:  # a faster run flushes less often, and may have ended before the moment
            break
    assert code == (-signal.SIGKILL if kind == "kill" else 1), text
    assert kind == "kill" or "free some disk space" in text
    if growing or not is_vacant(store):
        assert sweep.open_results(store).load().estimate.count() >= 75 * growing
    assert_same_results(run_sweep(SMALL, store), small_store)
    assert os.listdir(store.parent) == [store.name]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "code"),
    [
        (signal.SIGINT, 130),
        (signal.SIGTERM, 130),
        (signal.SIGHUP, 130),
        (signal.SIGKILL, -signal.SIGKILL),
    ],
)
def test_a_signal_keeps_the_work_and_leaves_no_worker(tmp_path, long_store, number, code):
    """The next test resumes such a store."""
    store = tmp_path / "a.zarr"
    with sweep_run(write(tmp_path / "a.toml", LONG), store, "--workers=2") as run:
        done, others = wait_until(lambda: done_in(store)), run.descendants()
        (os.killpg if number == signal.SIGINT else os.kill)(run.popen.pid, number)
        assert run.wait() == code
        wait_until(lambda: not living(others), seconds=60)
    assert code < 0 or "run the same command again" in run.text
    assert done <= done_in(store) < done_in(long_store)
    kept, whole = (sweep.open_results(path).estimate for path in (store, long_store))
    assert kept.fillna(whole).equals(whole)


@pytest.mark.slow
def test_one_store_outlasts_a_dozen_signals_at_seeded_times(tmp_path, run_sweep, long_store):
    store, workflow, rng = tmp_path / "a.zarr", write(tmp_path / "a.toml", LONG), random.Random(0)
    for number in 4 * [signal.SIGINT, signal.SIGKILL, signal.SIGTERM]:
        before = done_in(store)
        with sweep_run(workflow, store, "--workers=1") as run:
            time.sleep(rng.uniform(0.5, 8))
            if run.popen.poll() is None:
                others = run.descendants()
                run.popen.send_signal(number)
                assert run.wait() in (0, 130, -number)
                wait_until(lambda others=others: not living(others), seconds=90)
        assert done_in(store) >= before
    assert_same_results(run_sweep(LONG, store), long_store)
