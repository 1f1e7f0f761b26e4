"""Fixtures shared by all tests. The clusters, stores and browser are real."""

import itertools
import os
import shutil
import signal
from types import SimpleNamespace

import locket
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


# The files whose slow tests take longest. They start first, so that no core is idle at the end.
_LONGEST = (
    "test_study",
    "test_docs",
    "test_installation",
    "test_release",
    "test_slurm",
    "test_sge",
    "test_walltime",
    "test_resume",
    "test_digests",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The smoke suite is the tests marked so, and the first quick test of every file."""
    firsts = {item.path: item for item in reversed(items) if not item.get_closest_marker("slow")}
    for item in firsts.values():
        item.add_marker("smoke")
    items.sort(key=lambda item: item.path.stem not in _LONGEST)


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """Idle BLAS threads spin, and would take the cores from the workers."""
    with one_blas_thread():
        yield


@pytest.fixture(scope="session", autouse=True)
def _children_hear_a_hang_up():
    """Under `nohup` they would inherit its deafness, but they do not inherit a handler."""
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: None)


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
def computed_once(run_sweep, tmp_path_factory):
    """Gives a copy of a workflow's store, which the first process of the tests to ask computes."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def store_of(name, workflow, lent=None):
        path = shared / f"{name}.zarr"
        with locket.lock_file(shared / f"{name}.lock"):
            if lent and not path.exists():
                shutil.copytree(lent, path)
            run_sweep(workflow, path)
            return shutil.copytree(path, tmp_path_factory.mktemp(name) / path.name)

    return store_of


@pytest.fixture(scope="session")
def paper_store(computed_once):
    """The paper's study. CI lends the one that `make run` has computed."""
    return computed_once("paper", "paper", os.environ.get("SWEEP_PAPER_STORE"))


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
def long_store(computed_once):
    return computed_once("long", LONG)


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
