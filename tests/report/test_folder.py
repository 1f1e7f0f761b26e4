import pytest

from sweep.base.errors import WorkflowError
from sweep.report.folder import Folder


def test_rewriting_removes_our_stale_files_and_no_others(tmp_path):
    Folder(tmp_path).replace({"index.html": b"1", "figures/old.png": b"1"})
    (tmp_path / "figures/mine.png").write_bytes(b"mine")
    Folder(tmp_path).replace({"index.html": b"2", "figures/new.png": b"2"})
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {"mine.png", "new.png"}
    assert (tmp_path / "index.html").read_bytes() == b"2"


@pytest.mark.parametrize("name", ["index.html", "workflow.toml"])
def test_a_users_file_of_the_same_name_is_not_overwritten(tmp_path, name):
    (tmp_path / name).write_bytes(b"mine")
    with pytest.raises(WorkflowError, match=f"already has {name}.*another --output"):
        Folder(tmp_path).replace({"index.html": b"", "workflow.toml": b""})
    assert (tmp_path / name).read_bytes() == b"mine"


def test_the_inventory_cannot_name_a_file_elsewhere(tmp_path):
    (tmp_path / "outside.csv").touch()
    (tmp_path / "report").mkdir()
    (tmp_path / "report/.sweep-report").write_text(f"../outside.csv\n{tmp_path}/outside.csv\n")
    Folder(tmp_path / "report").replace({})
    assert (tmp_path / "outside.csv").exists()


@pytest.mark.parametrize(
    ("output", "cause"), [("file", "is a file, not a folder"), ("file/below", "Not a directory")]
)
def test_an_unwritable_output_gets_its_cause_and_cure(tmp_path, output, cause):
    (tmp_path / "file").touch()
    with pytest.raises(WorkflowError, match=f"{cause}; give --output a folder"):
        Folder(tmp_path / output)
