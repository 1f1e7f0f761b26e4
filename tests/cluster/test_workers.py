"""Workers that stay listed but do no work: paused for memory, or cut off by the network."""

import contextlib
import os
import shutil
import subprocess

import pytest

from tests.cluster.hungry import hungry_study
from tests.processes import done_in, scheduler, sweep_run, wait_until, worker
from tests.studies import SMALL, assert_same_results, python_model, write

pytestmark = pytest.mark.slow


@pytest.fixture
def study(tmp_path):
    """On a worker with MARK set, the integrand is slow, and leaves a file of that name."""
    slow = "(m := os.environ.get('MARK')) and (open(m, 'w').close() or time.sleep(0.02))"
    model = python_model(tmp_path, f"{slow}; return z[:, 0]")
    return SMALL | {"n": 128, "repetitions": 200, "methods": ["mc"], "model": {"m": model}}


def test_a_paused_workers_tasks_move_to_another(tmp_path, run_sweep):
    study, store = hungry_study(tmp_path), tmp_path / "a.zarr"
    with (
        scheduler(tmp_path) as file,
        worker(file, "hungry", "--memory-limit=1GB", env={"HOARD_ONCE": str(tmp_path / "full")}),
        sweep_run(write(tmp_path / "a.toml", study), store, "--scheduler-file", file) as run,
    ):
        wait_until(lambda: "Pausing worker" in (tmp_path / "hungry.log").read_text())
        with worker(file, "sound"):
            assert run.wait(60) == 0 and "is paused for want of memory" in run.text
    assert_same_results(store, run_sweep(study))


@contextlib.contextmanager
def two_hosts():
    """Yields the names of two new network namespaces, joined by a cable and to nothing else."""

    def ip(words):
        subprocess.run(["ip", *words.split()], check=True)

    with contextlib.ExitStack() as stack:
        near, far = hosts = [f"sweep-{os.getpid()}-{name}" for name in ("near", "far")]
        for host in hosts:
            ip(f"netns add {host}")
            stack.callback(ip, f"netns delete {host}")
        ip(f"-n {near} link add name cable type veth peer name cable netns {far}")
        for number, host in enumerate(hosts, 1):
            ip(f"-n {host} address add 10.0.0.{number}/30 dev cable")
            ip(f"-n {host} link set lo up")
            ip(f"-n {host} link set cable up")
        yield hosts


@pytest.mark.skipif(os.getuid() or not shutil.which("ip"), reason="needs root and iproute2")
def test_cutting_a_workers_link_loses_nothing_and_the_run_ends(tmp_path, study, run_sweep):
    workflow, store, mark = write(tmp_path / "a.toml", study), tmp_path / "a.zarr", tmp_path / "far"
    with (
        two_hosts() as (near, far),
        scheduler(tmp_path, host="10.0.0.1", netns=near) as file,
        worker(file, "far", host="10.0.0.2", netns=far, env={"MARK": str(mark)}),
        sweep_run(workflow, store, "--scheduler-file", file, netns=near) as run,
    ):
        wait_until(lambda: mark.exists() and done_in(store))
        subprocess.run(["ip", "-n", far, "link", "set", "cable", "down"], check=True)
        assert done_in(store) < 200
        with worker(file, "near", host="10.0.0.1", netns=near):
            assert run.wait() == 0
    assert_same_results(store, run_sweep(study))
