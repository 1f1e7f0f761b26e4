"""`domain`, `exact` and `log_likelihood`."""

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.core.chain import Chain
from sweep.workflow.load import load
from tests import peaks
from tests.cases import assert_agree, estimates, mean_and_se, problem

CUBE = {"type": "python", "domain": "cube", "d": 3}
NORMAL = {"type": "python", "function": lambda z, **_: z[:, 0], "d": 2}


@pytest.mark.parametrize("method", ["mc", "rqmc", "qmc", "best", Chain(importance="odis")], ids=str)
def test_a_function_on_the_cube(method):
    cube = problem(CUBE, function=lambda u: np.exp(u.sum(axis=1)))
    assert_agree(mean_and_se(cube, method), ((np.e - 1) ** 3, 0))


@pytest.mark.parametrize("method", ["rqmc", Chain(preintegration="first")], ids=str)
def test_a_boundary_gets_uniform_points_too(method):
    cut = problem(CUBE, function=lambda u: u[:, 1], boundary=lambda u: u[:, 0] - u[:, 1])
    assert_agree(mean_and_se(cut, method, n=128), (1 / 6, 0))


def test_the_cube_gets_the_point_sets_own_coordinates():
    """Each cell of 1/128 holds just one of a net's 128 points, on every axis."""
    cells = problem(CUBE, function=lambda u: (np.floor(128 * u) ** 2).sum(axis=1))
    assert (estimates(cells, "rqmc", [128], 4) == 3 * np.mean(np.arange(128) ** 2)).all()


def test_far_normals_stay_inside_the_cube():
    logs = problem(CUBE, function=lambda u: np.log(u * (1 - u)).sum(axis=1))
    assert np.isfinite(logs.integrand(Chain())(np.outer(np.ones(3), [-50.0, 50.0]))).all()


def test_exact_gets_d_and_k_and_params():
    table = NORMAL | {"exact": lambda d, K, rate: 100 * d + 10 * K + rate, "params": {"rate": 1}}
    assert [problem(table, d=d, K=K).exact() for d, K in [(2, 3), (4, 5)]] == [231, 451]
    assert problem(NORMAL, exact=lambda d: d).exact() == 2


@pytest.mark.parametrize(
    ("exact", "words"),
    [
        (lambda: 0, "called with the keywords d"),
        (lambda d: np.nan, "not one finite number"),
        (lambda d: np.zeros(d), "not one finite number"),
    ],
)
def test_a_faulty_exact_is_refused(exact, words):
    with pytest.raises(sweep.WorkflowError, match=words):
        problem(NORMAL, exact=exact)


@pytest.mark.parametrize(("exact", "warns"), [(0, True), (lambda d: 0, False)])
def test_one_number_for_several_dimensions_earns_a_warning(exact, warns):
    workflow = load({"model": {"m": NORMAL | {"exact": exact, "d": [2, 3]}}}, sweeping=False)
    assert any("one number" in warning for warning in workflow.warnings) == warns


@pytest.mark.parametrize("method", ["rqmc", "qmc", Chain(importance="odis"), "best"], ids=str)
def test_evidence_and_a_posterior_mean_are_taken_in_logs(method):
    params = peaks.even(2, 0.7, 0.5) | {"log_heights": np.array([-3000.0])}
    model, log_evidence = peaks.table(2, params, in_logs=True)
    assert_agree(mean_and_se(problem(model), method), (log_evidence, 0))
    mean = problem(model, function=lambda z, **_: z[:, 1])
    assert_agree(mean_and_se(mean, method), (0.5 / (1 + 0.7**2), 0))


def test_a_likelihood_on_the_cube():
    """30 heads in 100 tosses, under a uniform prior."""
    coin = CUBE | {"d": 1, "log_likelihood": lambda u: stats.binom.logpmf(30, 100, u[:, 0])}
    assert_agree(mean_and_se(problem(coin), "best"), (-np.log(101), 0))
    assert_agree(mean_and_se(problem(coin, function=lambda u: u[:, 0]), "best"), (31 / 102, 0))


def test_the_function_is_not_called_where_the_likelihood_is_0():
    positive = NORMAL | {"log_likelihood": lambda z: np.where(z[:, 0] > 0, 0.0, -np.inf)}
    root = problem(positive, function=lambda z: np.sqrt(z[:, 0]))
    assert_agree(mean_and_se(root, "rqmc"), (stats.halfnorm.expect(np.sqrt), 0))


def test_a_likelihood_cannot_be_preintegrated():
    model = NORMAL | {"log_likelihood": lambda z: z[:, 0]}
    with pytest.raises(sweep.WorkflowError, match="cannot be preintegrated"):
        load({"methods": ["cqmc"], "model": {"m": model}})
