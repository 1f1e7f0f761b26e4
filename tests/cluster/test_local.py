import asyncio
import contextlib
import os
import socket
import ssl

import psutil
import pytest
from distributed import Client, LocalCluster, Security

import sweep
from tests.processes import Process, wait_until
from tests.studies import IN_A_WORKER, SMALL, assert_same_results


def test_every_port_is_on_loopback_and_dasks_are_tls(client):
    addresses = [client.scheduler.address, *client.nthreads()]
    assert all(address.startswith("tls://127.0.0.1:") for address in addresses)
    workers = client.run(lambda: psutil.Process().pid).values()
    sockets = [c for pid in (None, *workers) for c in psutil.Process(pid).net_connections()]
    assert {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


@pytest.mark.parametrize("stranger", ["no TLS", "another certificate"])
def test_a_client_without_the_certificate_is_refused(client, stranger):
    address, security = client.scheduler.address, Security.temporary()
    if stranger == "no TLS":
        address, security = address.replace("tls", "tcp"), None
    with pytest.raises((OSError, ssl.SSLError, asyncio.TimeoutError)):
        Client(address, security=security, timeout=1, set_as_default=False)


def test_the_scheduler_itself_demands_the_certificate(client):
    """Even of a client that trusts any server."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    port = int(client.scheduler.address.rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port), timeout=30) as raw:
        try:
            greeting = context.wrap_socket(raw).recv(1)
        except (ssl.SSLError, ConnectionError):
            greeting = b""
    assert greeting == b""


def test_task_names_say_the_stage_and_the_model(client, run_sweep):
    run_sweep(SMALL)
    names = set(client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes)))
    assert {"prepare_asian", "reference_heston", "simulate_heston"} <= names


def test_a_script_needs_no_main_guard_and_slurms_one_core_equals_two(tmp_path, small_store):
    script = tmp_path / "study.py"
    script.write_text(f"import sweep\nsweep.run({SMALL}, store='a.zarr')\nprint('the end')\n")
    env = {"SLURM_CPUS_PER_TASK": "1"}
    with Process(tmp_path / "log", script, cwd=tmp_path, env=env) as process:
        workers = set()
        with contextlib.suppress(psutil.NoSuchProcess):
            wait_until(
                lambda: workers.update(process.workers()) or process.popen.poll() is not None
            )
        assert process.wait() == 0 and len(workers) == 1
    assert process.text.count("the end") == 1
    assert_same_results(tmp_path / "a.zarr", small_store)


def test_a_worker_of_a_multiprocessing_pool_can_run_a_sweep(tmp_path, small_store):
    script = f"""
import multiprocessing, sweep
with multiprocessing.Pool(1) as pool:
    assert pool.apply(sweep.run, ({SMALL}, "a.zarr")).rmse.count() == 75
"""
    with Process(tmp_path / "log", "-c", script, cwd=tmp_path) as process:
        assert process.wait(60) == 0
    assert_same_results(tmp_path / "a.zarr", small_store)


def test_workers_keep_apples_blas_to_one_thread_too(client):
    assert set(client.run(os.getenv, "VECLIB_MAXIMUM_THREADS").values()) == {"1"}


def test_threads_and_a_running_event_loop_as_in_a_notebook(tmp_path, small_store):
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

    async def cell():
        with (
            LocalCluster(n_workers=1, threads_per_worker=3, protocol="tcp", **options) as cluster,
            Client(cluster, set_as_default=False) as own,
        ):
            sweep.run(SMALL, store=tmp_path / "a.zarr", client=own)

    asyncio.run(cell())
    assert_same_results(tmp_path / "a.zarr", small_store)


@pytest.mark.slow
def test_two_runs_at_once_leave_their_caller_as_it_was(tmp_path):
    """The first to start ends first, and the second has a call that holds the GIL for longer than
    the `worker-ttl` that the user has set."""
    (tmp_path / "own.py").write_text(f"""
import ctypes, os, pathlib
def f(z):
    assert os.environ["OMP_NUM_THREADS"] == "1"
    return z[:, 0]
def held(z):
    if not {IN_A_WORKER}:
        return z[:, 0]
    with open("calls", "a") as calls:
        calls.write(f"{{os.getpid()}} ")
    if len(pathlib.Path("calls").read_text().split()) == 1:
        ctypes.PyDLL(None).sleep(8)
    return z[:, 0]
""")
    script = """
import copy, logging, os, sys, time
from concurrent.futures import ThreadPoolExecutor
import dask, distributed, sweep, sweep.runner.run, sweep.store.dataset, bokeh.server.server

def state():
    loggers = [logging.getLogger(name) for name in sorted(logging.root.manager.loggerDict)]
    kept = [(log.name, h.level) for log in loggers for h in log.handlers if "distr" in log.name]
    return dict(os.environ), copy.deepcopy(dask.config.config), kept, __spec__

def run(name):
    model = {"type": "python", "function": f"own.py:{name}", "d": 1, "exact": 0}
    study = {"n": 8, "repetitions": 2, "methods": ["mc"], "model": {"m": model}}
    sweep.run(study, name, workers=1)

os.environ.pop("OMP_NUM_THREADS", None)
dask.config.set({"distributed.scheduler.worker-ttl": "1s"})
before = state()
with ThreadPoolExecutor(2) as threads:
    list(threads.map(run, ["f", "held"]))
for was, now in zip(before, state()):
    assert was == now, [k for k in now if now[k] != was.get(k)] if type(was) is dict else now
"""
    with Process(tmp_path / "log", "-c", script, cwd=tmp_path) as process:
        assert process.wait() == 0
    assert len(set((tmp_path / "calls").read_text().split())) == 1  # no worker was replaced


def test_workers_get_the_settings_that_keep_them_idle_between_tasks(client):
    """Dask's profiler and its quick ticks would take 4% of each core."""
    found = client.run(lambda dask_worker: dict.fromkeys(dask_worker.periodic_callbacks))
    assert len(found) == 2 and not any("profile" in names for names in found.values())
