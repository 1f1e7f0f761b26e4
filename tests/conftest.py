"""Fixtures shared by all tests. The clusters, stores and browser are real."""

import itertools
import os
import shutil
from types import SimpleNamespace

import pytest
from hypothesis import settings

import sweep
from sweep.cli.main import main
from sweep.cluster.local import on_this_machine
from sweep.core.threads import one_blas_thread
from tests.processes import scheduler, worker
from tests.studies import LONG, SMALL

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_CHROMIUM_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """Idle BLAS threads spin, and would take the cores from the workers."""
    with one_blas_thread():
        yield


@pytest.fixture(scope="session")
def client():
    with on_this_machine(workers=2, dashboard="127.0.0.1:0") as site:
        site.client.wait_for_workers(2)
        yield site.client


@pytest.fixture(scope="session")
def run_sweep(client, tmp_path_factory):
    """Runs a workflow on the shared cluster, and returns the path of its store."""
    folder, numbers = tmp_path_factory.mktemp("stores"), itertools.count()

    def run(workflow, store_path=None):
        path = store_path or folder / f"{next(numbers)}.zarr"
        sweep.run(workflow, store=path, client=client)
        return path

    return run


@pytest.fixture(scope="session")
def paper_store(run_sweep, tmp_path_factory):
    """Each process of the tests would compute it afresh, so CI lends the one from `make run`."""
    path = tmp_path_factory.mktemp("paper") / "paper.zarr"
    if computed := os.environ.get("SWEEP_PAPER_STORE"):
        shutil.copytree(computed, path)
    return run_sweep("paper", path)


@pytest.fixture
def browser_page():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("needs Chromium on the PATH: apt-get install chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_CHROMIUM_FLAGS)
        yield browser.new_page()
        browser.close()


@pytest.fixture(scope="session")
def small_store(run_sweep):
    """An undisturbed run. To change it, take `small_copy`."""
    return run_sweep(SMALL)


@pytest.fixture
def small_copy(small_store, tmp_path):
    return shutil.copytree(small_store, tmp_path / "copy.zarr")


@pytest.fixture(scope="session")
def long_store(run_sweep):
    return run_sweep(LONG)


@pytest.fixture(scope="session")
def scheduler_file(tmp_path_factory):
    """Of a cluster of one worker, started by Dask's own commands."""
    with scheduler(tmp_path_factory.mktemp("dask")) as file, worker(file, "worker"):
        yield file


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run
