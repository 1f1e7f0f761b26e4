import numpy as np
import pytest
from scipy.optimize import approx_fprime

from sweep.core.chain import BUILT_IN, Chain
from sweep.methods.compose import compose
from sweep.methods.constructions import CONSTRUCTIONS
from sweep.methods.drift import modes
from tests import plain
from tests.cases import ASIAN, BASKET, HESTON, OPTIONS, problem

FIXINGS = [0.1, 0.15, 0.5, 0.7, 1.0]


def loadings(table, **choices):
    return compose(problem(table), Chain(**choices)).matrix[:, 1:]


@pytest.mark.parametrize("construction", CONSTRUCTIONS)
@pytest.mark.parametrize("rho", [0.5, -1, 1])
def test_log_prices_have_the_right_covariance(construction, rho):
    table = BASKET | {"rho": rho, "fixings": FIXINGS, "d": 5}
    assets = np.outer(table["sigma"], table["sigma"]) * [[1, rho], [rho, 1]]
    matrix = loadings(table, construction=construction)
    expected = np.kron(np.minimum.outer(FIXINGS, FIXINGS), assets)
    np.testing.assert_allclose(matrix @ matrix.T, expected, atol=1e-14)


@pytest.mark.parametrize("construction", CONSTRUCTIONS)
def test_hestons_steps_stay_independent(construction):
    matrix = loadings(HESTON | {"substeps": 2}, construction=construction)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(16), atol=1e-13)


def test_cholesky_is_triangular():
    assert not np.triu(loadings(ASIAN, construction="cholesky"), 1).any()


def test_the_bridge_fixes_the_end_and_then_the_middle():
    matrix = loadings(ASIAN | {"sigma": 1, "d": 8}, construction="bridge")
    np.testing.assert_allclose(matrix[:, 0], np.arange(1, 9) / 8)
    np.testing.assert_allclose(matrix[:, 1], np.array([1, 2, 3, 4, 3, 2, 1, 0]) / 8, atol=1e-15)


def test_pca_has_brownian_motions_known_eigenvalues():
    matrix = loadings(ASIAN | {"sigma": 1, "d": 8}, construction="pca")
    expected = 1 / (32 * np.sin((2 * np.arange(8) + 1) * np.pi / 34) ** 2)
    np.testing.assert_allclose(matrix.T @ matrix, np.diag(expected), atol=1e-13)


def test_gradient_pca_puts_a_geometric_average_in_one_coordinate():
    row = loadings(BASKET | {"average": "geometric"})[0]
    assert np.abs(row[1:]).max() < 1e-9 * abs(row[0])


@pytest.mark.parametrize("name", OPTIONS)
def test_the_drift_is_the_plain_versions_and_a_stationary_point(name):
    table = OPTIONS[name]
    integrand = problem(table).integrand(BUILT_IN["cqmc_is"])
    (drift,) = modes(integrand).T
    build = plain.heston if name == "heston" else plain.lognormal
    expected = plain.optimal_drift(build(table, table["K"], table["d"], True))
    np.testing.assert_allclose(drift, expected, atol=1e-4)
    slope = approx_fprime(drift, lambda z: np.log(integrand(z[:, None])[0]))
    np.testing.assert_allclose(slope, drift, atol=1e-4)


def test_student_t_warns_where_its_weights_degrade():
    chain = Chain(importance="student_t", df=3.0)
    small, large = (compose(problem(ASIAN, d=d), chain).proposal.warning() for d in (4, 80))
    assert small is None and "10^2.9 in dimension 80" in large
