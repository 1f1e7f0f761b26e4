"""On a real SLURM: the one-node cluster that .ci/slurm starts, never a site's own."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time

import pandas as pd
import pytest

import sweep
from tests import books
from tests.cluster.batch.sites import BANNER, ask, real_cluster_file, stand_ins, sweep_through
from tests.cluster.hungry import hungry_study
from tests.processes import Process, done_in, wait_until
from tests.studies import LONG, SMALL, assert_same_results, python_model

NAME = f"sweep-test-{os.getpid()}"


def queue(*flags):
    return ask("squeue", "--noheader", "--format=%i", f"--name={NAME}", *flags).split()


def slurm_is_this_machine():
    if not shutil.which("sinfo") or not os.environ.get("SLURM_CONF"):
        return False
    return ask("sinfo", "--noheader", "--format=%N").split() == [socket.gethostname().split(".")[0]]


pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not slurm_is_this_machine(),
        reason="needs a one-node SLURM: as root, `.ci/slurm make test-slow` starts one",
    ),
]


def on_slurm(folder, study, **keys):
    return sweep_through("slurm", folder, study, job_name=NAME, **keys)


def logs(folder):
    return [path.read_text() for path in folder.glob("logs/*.err")]


def test_two_jobs_over_tls_survive_scancel_and_leave_the_queue_empty(folder, long_store):
    with on_slurm(folder, LONG) as run:
        wait_until(lambda: sum("Registered to" in log for log in logs(folder)) == 2)
        wait_until(lambda: done_in(folder / "a.zarr"))
        subprocess.run(["scancel", queue("--states=RUNNING")[0]], check=True)
        assert run.wait() == 0
    assert queue() == [] and not list(folder.glob(".sweep-tls-*"))
    assert all("tcp://" not in log for log in logs(folder)) and "tls://" in "".join(logs(folder))
    assert_same_results(folder / "a.zarr", long_store)


def test_a_book_is_priced_on_a_job_as_it_is_here(folder):
    book, prices = folder / "book.csv", folder / "prices.json"
    pd.DataFrame(books.book(8, seed=0).values()).to_csv(book)
    here = sweep.price(book, 1e-2, outputs="price,delta")
    file = real_cluster_file("slurm", folder, job_name=NAME, jobs=1)
    asked = "price", book, "--tolerance=1e-2", "--outputs=price,delta", "--output", prices
    flags = "--cluster", file, "--dashboard=0"
    with Process(folder / "log", "-m", "sweep", *asked, *flags, cwd=folder) as run:
        assert run.wait() == 0
    assert queue() == [] and "Registered to" in "".join(logs(folder))
    assert [row["price"] for row in json.loads(prices.read_text())] == list(here.price)


def test_jobs_are_replaced_as_their_walltime_ends_and_ctrl_c_cancels_them(folder):
    slow = python_model(folder, "return time.sleep(0.2) or z[:, 0]")
    study = SMALL | {"n": 128, "repetitions": 5000, "methods": ["mc"], "model": {"m": slow}}
    with on_slurm(folder, study, jobs=1, walltime="00:00:20") as run:
        wait_until(lambda: "another takes its place" in run.text)
        done = done_in(folder / "a.zarr")
        wait_until(lambda: done_in(folder / "a.zarr") > done > 0)
        os.killpg(run.popen.pid, signal.SIGINT)
        assert run.wait() == 130
    assert queue() == []


def test_jobs_end_by_themselves_when_the_driver_is_killed(folder):
    with on_slurm(folder, LONG, death_timeout=10) as run:
        wait_until(lambda: done_in(folder / "a.zarr"))
        run.popen.kill()
    wait_until(lambda: not queue(), seconds=180)


def test_a_refused_job_is_bad_input(folder):
    with on_slurm(folder, SMALL, queue="nowhere") as run:
        assert run.wait() == 2 and "nvalid partition" in run.text


def test_jobs_that_never_join_end_the_run(folder):
    with on_slurm(folder, SMALL, jobs=1, job_script_prologue=["exit 1"]) as run:
        assert run.wait() == 1 and "before any worker joined" in run.text
    assert queue() == []


def test_a_banner_and_the_users_filters_neither_hide_jobs_nor_leave_them(folder, monkeypatch):
    """The job waits for longer than the run takes to look at the queue."""
    stand_ins(folder, monkeypatch, sbatch=f'echo "{BANNER}"; exec {shutil.which("sbatch")} "$@"')
    env = {"SQUEUE_STATES": "RUNNING", "SCANCEL_PARTITION": "other"}
    with on_slurm(folder, SMALL, env=env, jobs=1, job_extra_directives=["--hold"]) as run:
        wait_until(lambda: "no workers" in run.text)
        time.sleep(2)
        assert len(queue()) == 1
        run.popen.terminate()
        assert run.wait() == 130 and "another takes its place" not in run.text
    assert queue() == []


def test_the_job_of_a_paused_worker_is_replaced(folder, run_sweep):
    study, env = hungry_study(folder), {"HOARD_ONCE": str(folder / "full")}
    with on_slurm(folder, study, env=env, jobs=1, memory="1 GB") as run:
        assert run.wait(90) == 0 and "is short of memory; another takes its place" in run.text
    assert queue() == []
    assert_same_results(folder / "a.zarr", run_sweep(study))
