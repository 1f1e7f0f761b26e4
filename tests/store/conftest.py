import shutil

import pytest

from tests.studies import run_here, tiny


@pytest.fixture(scope="session")
def tiny_store(tmp_path_factory):
    """Strikes 100 and 115. To change it, take `store`."""
    return run_here(tiny(), tmp_path_factory.mktemp("tiny") / "tiny.zarr")


@pytest.fixture(scope="session")
def grown_store(tmp_path_factory):
    """A fresh run with a lower strike besides."""
    return run_here(tiny([85, 100, 115]), tmp_path_factory.mktemp("grown") / "grown.zarr")


@pytest.fixture
def store(tiny_store, tmp_path):
    return shutil.copytree(tiny_store, tmp_path / "a.zarr")
