"""Clusters that the user started."""

import shutil

import pytest
from distributed import Client, Security

from sweep.cluster import existing
from tests.cases import ROOT
from tests.processes import Process, address_in, done_in, scheduler, sweep_run, wait_until, worker
from tests.studies import LONG, SMALL, assert_same_results, python_model, write


@pytest.mark.parametrize("flag", ["--scheduler", "--scheduler-file"])
def test_it_is_left_running_and_empty(cli, scheduler_file, small_store, tmp_path, flag):
    where = address_in(scheduler_file) if flag == "--scheduler" else scheduler_file
    result = cli("run", write(tmp_path / "a.toml", SMALL), "--store", tmp_path / "a", flag, where)
    assert result.code == 0 and "verdict" in result.out
    assert_same_results(tmp_path / "a", small_store)
    with Client(scheduler_file=str(scheduler_file), set_as_default=False) as client:
        wait_until(lambda: not client.who_has())
        assert client.submit(abs, -1).result() == 1


def test_a_users_file_travels_to_the_workers(cli, scheduler_file, tmp_path):
    """The driver deletes the files as it loads them, so no worker can read them."""
    (tmp_path / "helper.py").write_text("def first(z):\n    return z[:, 0]\n")
    (tmp_path / "mine.py").write_text(
        "import pathlib\nfrom helper import first\n"
        "for path in pathlib.Path(__file__).parent.glob('*.py'):\n    path.unlink()\n"
        "def f(z):\n    return first(z)\n"
    )
    model = {"type": "python", "function": "mine.py:f", "d": 2}
    workflow = write(tmp_path / "a.toml", SMALL | {"methods": ["qmc"], "model": {"m": model}})
    result = cli("run", workflow, "--store", tmp_path / "a", "--scheduler-file", scheduler_file)
    assert result.code == 0 and done_in(tmp_path / "a") == 60


def test_a_notebooks_function_travels_too(scheduler_file, tmp_path):
    model = {"type": "python", "function": "__main__:f", "d": 2}
    script = f"""
import distributed, sweep
def f(z):
    return z[:, 0] ** 2
client = distributed.Client(scheduler_file={str(scheduler_file)!r})
ds = sweep.run({SMALL | {"methods": ["qmc"], "model": {"m": model}}}, "a.zarr", client)
assert abs(ds.reference.item() - 1) < 0.01
"""
    with Process(tmp_path / "log", "-c", script, cwd=tmp_path) as process:
        assert process.wait() == 0


def test_a_scheduler_that_is_not_there_is_bad_input(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(existing, "_FILE_SECONDS", 0)
    result = cli("run", "quick", "--store", tmp_path / "a", "--scheduler-file", tmp_path / "none")
    assert result.code == 2 and "not a scheduler file" in result.err


@pytest.mark.slow
def test_dasks_own_tls_settings_apply(tmp_path, small_store):
    security = Security.temporary()
    (cert := tmp_path / "cert.pem").write_text(security.tls_client_cert)
    (key := tmp_path / "key.pem").write_text(security.tls_client_key)
    flags = "--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key
    settings = {"CA_FILE": cert, "CLIENT__CERT": cert, "CLIENT__KEY": key}
    env = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": str(path) for name, path in settings.items()}
    workflow, store = write(tmp_path / "a.toml", SMALL), tmp_path / "a.zarr"
    with scheduler(tmp_path, *flags) as file, worker(file, "worker", *flags):
        with sweep_run(workflow, store, "--scheduler", address_in(file)) as run:
            assert run.wait() == 2 and "distributed.comm.tls" in run.text
        with sweep_run(workflow, store, "--scheduler", address_in(file), env=env) as run:
            assert run.wait() == 0
    assert_same_results(store, small_store)


@pytest.mark.slow
def test_workers_with_other_code_are_turned_away(tmp_path, small_store):
    for name in ("sweep", "workflows"):
        shutil.copytree(ROOT / name, tmp_path / "other" / name)
    with (tmp_path / "other/sweep/problems/growth.py").open("a") as source:
        source.write("# changed\n")
    workflow, store = write(tmp_path / "a.toml", SMALL), tmp_path / "a.zarr"
    with scheduler(tmp_path) as file, worker(file, "other", cwd=tmp_path / "other"):
        with sweep_run(workflow, store, "--scheduler-file", file) as run:
            assert run.wait() == 1 and "Every worker has other code" in run.text
        assert done_in(store) == 0
        with worker(file, "same"), Client(address_in(file), set_as_default=False) as client:
            client.wait_for_workers(2)
            with sweep_run(workflow, store, "--scheduler-file", file) as run:
                assert run.wait() == 0 and "is turned away" in run.text
    assert_same_results(store, small_store)


@pytest.mark.slow
def test_a_run_says_when_it_has_no_workers_and_goes_on_when_one_comes(tmp_path, long_store):
    workflow, store = write(tmp_path / "a.toml", LONG), tmp_path / "a.zarr"
    with scheduler(tmp_path) as file, sweep_run(workflow, store, "--scheduler-file", file) as run:
        with worker(file, "first"):
            wait_until(lambda: done_in(store))
            said = run.text.count("no workers")
        wait_until(lambda: run.text.count("no workers") > said)
        with worker(file, "second"):
            assert run.wait() == 0
    assert_same_results(store, long_store)


@pytest.mark.slow
def test_slow_points_go_on_when_the_only_worker_leaves_and_another_comes(tmp_path):
    """Their tasks are each meant for one worker, and Dask would keep them for it."""
    slow = python_model(tmp_path, "return time.sleep(0.3) or z[:, 0]", costly=True)
    study = {"n": 2, "repetitions": 20, "methods": ["rqmc"], "model": {"m": slow}}
    store = tmp_path / "a.zarr"
    with (
        scheduler(tmp_path) as file,
        sweep_run(write(tmp_path / "a.toml", study), store, "--scheduler-file", file) as run,
    ):
        with worker(file, "first"):
            wait_until(lambda: done_in(store))
        assert done_in(store) < 20
        with worker(file, "second"):
            assert run.wait(90) == 0, run.text
    assert done_in(store) == 20


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_run_with_its_work_stored(tmp_path):
    slow = python_model(tmp_path, "return time.sleep(0.05) or z[:, 0]")
    study = LONG | {"n": 128, "methods": ["mc"], "model": {"m": slow}}
    store, file = tmp_path / "a.zarr", tmp_path / "scheduler.json"
    with sweep_run(write(tmp_path / "a.toml", study), store, "--scheduler-file", file) as run:
        with scheduler(tmp_path), worker(file, "worker"):
            done = wait_until(lambda: done_in(store))
        assert run.wait() == 1 and "scheduler is lost" in run.text
    assert done_in(store) >= done
