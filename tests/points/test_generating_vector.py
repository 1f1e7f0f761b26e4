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
        (FILE, {"n": 1024}, "built for at most 610 points"),
        (FILE, {"d": 4}, "have 3 coordinates, and d = 4 needs 4"),
        (FILE, {"points": "halton"}, 'applies only with points = "lattice"'),
    ],
)
def test_refusals(tmp_path, text, changes, message):
    (path := tmp_path / "z.txt").write_text(text)
    with pytest.raises(WorkflowError, match=message):
        chain(str(path), **changes)


def test_preintegration_spares_a_coordinate():
    assert chain([1, 377, 233], d=4, preintegration="first").points == "lattice"
