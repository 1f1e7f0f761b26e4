import numpy as np
import pytest

from sweep import WorkflowError
from sweep.workflow.load import load
from tests.cases import ASIAN
from tests.points.drawing import draw

FILE = "# lattice\n# by hand\n3 # dimensions\n610 # points\n# the vector:\n1\n377\n233\n"


def chain(vector, n=610, d=3, **more):
    method = {"points": "lattice", "generating_vector": vector, **more}
    study = {"n": n, "methods": ["m"], "method": {"m": method}, "model": {"a": ASIAN | {"d": d}}}
    return load(study).methods["m"]


def test_the_points_are_the_lattice_shifted():
    u = draw("lattice", 2, 610, generating_vector=[1, 377 + 610 * 2**40])
    gaps = u - u[:, :1] - np.outer([1, 377], np.arange(610)) / 610
    assert abs(gaps - gaps.round()).max() < 1e-12


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", " \r"])
def test_a_file_is_its_integers(tmp_path, encoding, end):
    (path := tmp_path / "z.txt").write_bytes(FILE.replace("\n", end).encode(encoding))
    assert chain(path) == chain([1, 377, 233]) != chain([1, 377, 234])


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (FILE.removesuffix("233\n"), {}, "announces 3 entries and has 2"),
        (FILE.replace("377", "3.77"), {}, "line 7: '3.77' is not a positive integer"),
        (FILE.replace("lattice", "dnet"), {}, "is a `dnet` file"),
        ("", {}, "has no vector"),
        ("1 1\n3 377\n", {}, "line 2: the first column has 3 in place of 2"),
        ("1 1\n2 182,667\n", {}, "line 2: has 3 numbers, not 2"),
        ("1 1\n2 1.83E+05\n", {}, "line 2: '1.83E.05' is not a positive integer"),
        (FILE, {"weights": [1, 1, 1]}, 'weights apply only with generating_vector = "cbc"'),
        (FILE, {"n": 1024}, "built for at most 610 points"),
        (FILE, {"d": 4}, "have 3 coordinates, and d = 4 needs 4"),
        (FILE, {"points": "halton"}, 'applies only with points = "lattice"'),
    ],
)
def test_refusals(tmp_path, text, changes, message):
    (path := tmp_path / "z.txt").write_text(text)
    with pytest.raises(WorkflowError, match=message):
        chain(str(path), **changes)


@pytest.mark.parametrize(
    "text",
    [
        "   1        1\n   2      377\n   3      233\n",
        "1\t1\r\n2\t377\r\n3\t233",
        "1,1\n2,377\n3,233\n\n",
        "1.0000000e+00 1.0000000e+00\n2.0000000e+00 3.7700000e+02\n3.0000000e+00 2.3300000e+02\n",
    ],
)
def test_kuos_two_columns(tmp_path, text):
    (path := tmp_path / "z").write_text(text)
    assert chain(path) == chain([1, 377, 233])


@pytest.mark.parametrize("name", ["lattice-39102-64-512.3", "lattice-29102-512.3.txt"])
def test_the_name_of_kuos_file_gives_its_largest_n(tmp_path, name):
    (path := tmp_path / name).write_text("1 1\n2 377\n3 233\n")
    assert chain(path, n=512)
    with pytest.raises(WorkflowError, match="built for at most 512 points"):
        chain(path, n=1024)


def test_a_file_named_cbc_is_still_that_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cbc").write_text(FILE)
    assert chain("cbc") == chain([1, 377, 233])


def test_preintegration_spares_a_coordinate():
    assert chain([1, 377, 233], d=4, preintegration="first").points == "lattice"
