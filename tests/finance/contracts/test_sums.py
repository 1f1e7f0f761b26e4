"""Each closed form against numerical quadrature of the raw payoff."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from sweep.core.chain import Chain
from sweep.core.integrand import orthonormal_basis
from tests import plain
from tests.cases import ASIAN, BASKET, HESTON, OPTIONS, PAYOFFS, problem

HEDGED = BASKET | {"sigma": [0.5, 0.45], "weights": [0.55, 0.45], "rho": -0.97, "d": 2, "K": 96}


def along(raw, point, direction):
    """E raw(point + T direction), with the quadrature split at each root of the boundary."""

    def at(t):
        return (point + t * direction)[:, None]

    def level(t):
        return raw.form.boundary(raw.arguments(at(t)))[0]

    grid = np.linspace(-12, 12, 241)
    signs = np.sign([level(t) for t in grid])
    roots = [optimize.brentq(level, *grid[i : i + 2]) for i in np.flatnonzero(np.diff(signs))]
    pieces = itertools.pairwise([-12, *roots, 12])
    height = lambda t: raw(at(t))[0] * stats.norm.pdf(t)  # noqa: E731
    return sum(integrate.quad(height, a, b, epsabs=1e-12)[0] for a, b in pieces), len(roots)


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("preintegration", ["none", "first"])
def test_integrands_equal_the_plain_version(name, preintegration):
    table = OPTIONS[name] | {"q": 0.03, "d": 6} | ({"xi": 1.5} if name == "heston" else {})
    ours = problem(table).integrand(Chain(preintegration=preintegration))
    build = plain.heston if name == "heston" else plain.lognormal
    theirs = build(table, table["K"], 6, preintegration == "first")
    z = np.random.default_rng(0).normal(size=(ours.dimension, 500))
    np.testing.assert_allclose(ours(z), theirs(z.T), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize("terms", [{}, {"average": "geometric"}, {"include_spot": True, "q": 0.02}])
def test_first_equals_quadrature(name, payoff, terms):
    option = problem(OPTIONS[name], payoff=payoff, **terms)
    raw, smooth = (option.integrand(Chain(preintegration=way)) for way in ("none", "first"))
    for z in np.random.default_rng(1).normal(size=(2, smooth.dimension)):
        expected, _ = along(raw, np.r_[0, z], np.eye(raw.dimension)[0])
        assert smooth(z[:, None])[0] == pytest.approx(expected, abs=1e-9)


def test_first_has_no_root_when_the_second_asset_alone_exceeds_the_strike():
    option = problem(BASKET, K=20)
    raw, smooth = (option.integrand(Chain(preintegration=way)) for way in ("none", "first"))
    expected, roots = along(raw, np.zeros(6), np.eye(6)[0])
    assert roots == 0 and smooth(np.zeros((5, 1)))[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("table", [ASIAN, ASIAN | {"sigma": 1.5}, BASKET, HEDGED])
@pytest.mark.parametrize("payoff", PAYOFFS)
def test_active_equals_quadrature(table, payoff):
    option = problem(table, payoff=payoff)
    raw, smooth = (option.integrand(Chain(preintegration=way)) for way in ("none", "active"))
    direction, others = (
        np.linalg.solve(raw.matrix, v) for v in (smooth.form.slopes, smooth.matrix)
    )
    basis = np.column_stack([direction, others])
    np.testing.assert_allclose(basis.T @ basis, np.eye(len(basis)), atol=1e-9)
    most_roots = 0
    for z in np.random.default_rng(2).normal(size=(6, smooth.dimension)):
        expected, roots = along(raw, others @ z, direction)
        most_roots = max(most_roots, roots)
        assert smooth(z[:, None])[0] == pytest.approx(expected, abs=1e-9)
    assert most_roots == (2 if table is HEDGED else 1)


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_hestons_active_equals_quadrature_given_the_variance(payoff):
    option, d = problem(HESTON, payoff=payoff), HESTON["d"]
    raw, smooth = (option.integrand(Chain(preintegration=way)) for way in ("none", "active"))
    for shared, own in np.random.default_rng(3).normal(size=(3, 2, d)):
        logs, variances = (v[:, 0] for v in option.dynamics.paths(shared[:, None].copy(), 1))
        forwards = smooth.form.average.weights * np.exp(logs)
        v = orthonormal_basis((np.sqrt(variances) * np.cumsum(forwards[::-1])[::-1])[None])[:, 0]
        point = np.column_stack([own - (own @ v) * v, shared]).ravel()
        expected, _ = along(raw, point, np.column_stack([v, 0 * v]).ravel())
        assert smooth(np.r_[shared, own][:, None])[0] == pytest.approx(expected, abs=1e-9)
