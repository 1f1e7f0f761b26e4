"""A step that breaks its contract is refused by name, before any cluster starts."""

import sys

import numpy as np
import pytest
from scipy.stats import qmc

from sweep import WorkflowError
from sweep.workflow.load import load
from tests.cases import ASIAN
from tests.methods.own.steps import shifted, study, uniform


def transforming(transform):
    return lambda integrand, rng: transform


@pytest.mark.parametrize(
    ("kind", "function", "message"),
    [
        ("points", lambda n, dim, rng: rng.random((dim, n)), r"must be \(128, 4\)"),
        ("points", lambda n, dim, rng: rng.normal(size=(n, dim)), "outside the cube"),
        ("points", lambda n, dim, rng: np.full((n, dim), np.nan), "returned NaN"),
        ("points", lambda n, dim, rng: None, "returned NoneType"),
        ("points", lambda n, dim: None, r"cannot be called as f\(n, dim, rng"),
        ("points", lambda n, dim, rng: 1 / 0, "ZeroDivisionError"),
        ("points", lambda n, dim, rng: sys.exit(3), r"called exit\(3\)"),
        ("construction", lambda f, rng: 1.001 * np.eye(f.dim), "not orthogonal"),
        ("construction", lambda f, rng: np.eye(f.dim)[:2], r"must be \(4, 4\)"),
        ("construction", lambda f, rng: np.eye(f.dim) * np.nan, "NaN"),
        ("construction", lambda f, rng, scale: None, "scale"),
        ("importance", lambda f, rng: np.zeros(f.dim), "must return a function"),
        ("importance", transforming(lambda u: u), "not a pair"),
        ("importance", transforming(lambda u: (u, u)), r"log_weight of shape \(128, 4\)"),
        ("importance", transforming(lambda u: (u, u[:, 0] * np.nan)), "log_weight of NaN"),
        ("importance", transforming(lambda u: (u * np.inf, u[:, 0])), "z of NaN or infinity"),
        ("estimator", lambda f, n, rng: np.ones(n), r"shape \(128,\)"),
        ("estimator", lambda f, n, rng: np.nan, "NaN"),
    ],
)
def test_refused_by_name(kind, function, message):
    with pytest.raises(WorkflowError, match=rf'method\.m.*{kind} = ".*lambda.*{message}'):
        load(study(ASIAN, {kind: function}))


def test_each_function_gets_the_params_that_it_takes():
    method = {"points": qmc.Halton, "importance": shifted, "params": {"shift": 1, "scramble": True}}
    functions = load(study(ASIAN, method)).methods["m"].attachments
    assert functions["points"].keywords == {"scramble": True}
    assert functions["importance"].keywords == {"shift": 1}
    with pytest.raises(WorkflowError, match=r"params\.shfit = 1: none of the method's"):
        load(study(ASIAN, method | {"params": {"shfit": 1}}))


def test_random_numbers_from_elsewhere_earn_a_warning():
    (warning,) = load(study(ASIAN, {"points": lambda n, d, rng: np.random.rand(n, d)})).warnings
    assert "draw every random number from `rng`" in warning
    assert not load(study(ASIAN, {"points": uniform})).warnings


def test_a_faulty_model_is_not_blamed_on_the_step():
    table = {"type": "python", "function": lambda z: 1 / 0, "d": 2}
    assert load(study(table, {"points": uniform})).methods["m"].own == ("points",)
