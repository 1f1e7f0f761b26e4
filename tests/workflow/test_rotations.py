import pytest

from sweep.workflow.load import load
from tests.cases import ASIAN
from tests.studies import python_model


def loaded(tmp_path, method, **keys):
    model = python_model(tmp_path, "return z[:, 0]", **{"domain": "cube"} | keys)
    return load({"methods": ["own", "qmc"], "method": {"own": method}, "model": {"f": model}})


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ({"points": "lattice"}, {}),
        ({"points": "latin_hypercube"}, {}),
        ({"points": "sobol_owen"}, {}),
        ({"points": "halton"}, {}),
        ({"tent": True}, {}),
        ({"interlacing": 2}, {}),
        ({"vary": {"points": ["random", "lattice"]}}, {}),
        ({"points": "lattice", "generating_vector": [1, 19]}, {"domain": "normal"}),
    ],
)
def test_points_that_the_default_rotation_spoils_get_a_warning(tmp_path, method, keys):
    workflow = loaded(tmp_path, method, **keys)
    (warning,) = workflow.warnings
    assert 'construction = "none"' in warning
    assert workflow.methods == loaded(tmp_path, method | {"construction": "gpca"}, **keys).methods


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ({"points": "lattice", "construction": "none"}, {}),
        ({"points": "lattice", "construction": "gpca"}, {}),
        ({"points": "lattice", "vary": {"construction": ["none", "gpca"]}}, {}),
        ({"points": "lattice", "importance": "laplace"}, {}),
        ({"points": "random"}, {}),
        ({"points": "lattice"}, {"d": 1}),
        ({"points": "lattice"}, {"domain": "normal"}),
    ],
)
def test_others_get_none(tmp_path, method, keys):
    assert loaded(tmp_path, method, **keys).warnings == ()


def test_an_option_is_rotated_for_its_own_good():
    method = {"own": {"points": "lattice"}}
    assert load({"methods": ["own"], "method": method, "model": {"a": ASIAN}}).warnings == ()
