import pytest


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / "mes données").mkdir()
    return path
