import ast
import shutil

import pytest

from sweep.cluster.fingerprint import is_driver_only, source_digest
from sweep.user_code.digest import imported_names
from tests.cases import ROOT


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "sweep", tmp_path_factory.mktemp("copy") / "sweep", ignore=ignore)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("integrands/chain.py", True),
        ("workflow/study.py", True),
        ("legacy/best_1.py", True),
        ("points/joe_kuo.npy", True),
        ("a/new/package.py", True),
        ("report/page.py", False),
        ("methods/.ipynb_checkpoints/drift-checkpoint.py", False),
    ],
)
def test_it_changes_with_whatever_a_task_may_run(package, name, counts):
    before = source_digest(package)
    (package / name).parent.mkdir(parents=True, exist_ok=True)
    with (package / name).open("ab") as file:
        file.write(b"# changed\n")
    assert (source_digest(package) != before) == counts


def test_windows_line_ends_change_nothing(package):
    before, source = source_digest(package), package / "cluster/tasks.py"
    source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n"))
    assert source_digest(package) == before


def test_no_covered_package_imports_one_that_is_left_out():
    for source in ROOT.glob("sweep/*/**/*.py"):
        if not is_driver_only(".".join(source.relative_to(ROOT).parts[1:])):
            names = imported_names(ast.parse(source.read_text()))
            assert not [n for n in names if n.startswith("sweep.") and is_driver_only(n[6:])]
