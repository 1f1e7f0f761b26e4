"""A user's steps keep the mean, beside any built-in step, and show the rates of theory."""

import itertools

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

from tests import cases
from tests.cases import ASIAN, OPTIONS, assert_agree, problem
from tests.methods.own import steps
from tests.methods.own.steps import estimates, mean_and_se

OWN = [
    {"points": steps.uniform, "tent": True},
    {"points": "scipy.stats.qmc:Halton"},
    {"construction": steps.random_rotation},
    {"importance": steps.shifted},
    {"importance": steps.mixture, "construction": steps.random_rotation, "points": qmc.Sobol},
    {"estimator": steps.antithetic},
]
BUILT_IN = [
    {},
    {"preintegration": "first", "importance": "odis"},
    {"preintegration": "active", "importance": "student_t", "df": 8},
    {"construction": "none", "points": "latin_hypercube"},
    {"rank": 2, "importance": "odis"},
]


@pytest.mark.parametrize("name", ["asian", pytest.param("heston", marks=pytest.mark.slow)])
def test_unbiased_with_built_in_steps(name):
    table = OPTIONS[name] | {"payoff": "put"}
    truth = cases.mean_and_se(problem(table), "cqmc_is", 4096)
    for own, built_in in itertools.product(OWN, BUILT_IN):
        method = built_in | own
        for key, kind in (("df", "importance"), ("rank", "construction")):
            if kind in own:
                method.pop(key, None)
        assert_agree(mean_and_se(table, method), truth)


@pytest.mark.parametrize("own", OWN, ids=range(len(OWN)))
def test_evidence_and_a_posterior_mean_far_below_the_range_of_floats(own):
    """The posterior is normal, with mean 1/2 and variance 1/2."""
    table = {"type": "python", "log_likelihood": lambda z: -((z[:, 0] - 1) ** 2) / 2 - 3000, "d": 2}
    assert_agree(mean_and_se(table, own), (-3000.25 - np.log(2) / 2, 0))
    assert_agree(mean_and_se(table | {"function": lambda z: z[:, 0] ** 2}, own), (0.75, 0))


def test_on_the_cube_a_function_gets_the_users_own_points():
    table = {"type": "python", "domain": "cube", "function": lambda u: u[:, 0] == 0.3, "d": 1}
    method = {"points": lambda n, dim, rng: np.full((n, dim), 0.3), "construction": "none"}
    assert estimates(table, method, [7], 1) == 1


def test_a_weight_of_zero_skips_its_point():
    def positive(integrand, rng):
        return lambda u: (np.where(u > 0.5, ndtri(u), np.nan), np.where(u[:, 0] > 0.5, 0, -np.inf))

    def root(z):
        if not (z > 0).all():
            raise ValueError
        return z[:, 0]

    table = {"type": "python", "function": root, "d": 1}
    method = {"importance": positive, "construction": "none"}
    assert_agree(mean_and_se(table, method), (1 / np.sqrt(2 * np.pi), 0))


def test_a_perfect_proposal_has_no_error():
    table = {"type": "python", "function": lambda z: np.exp(0.3 * z.sum(axis=1)), "d": 3}
    values = estimates(table, {"importance": steps.shifted, "construction": "none"}, [128], 3)
    assert values == pytest.approx(np.exp(3 * 0.3**2 / 2), rel=1e-13)


@pytest.mark.parametrize("importance", ["none", "odis", "laplace", "student_t"])
def test_a_construction_gives_the_value_at_z_times_q_transposed(importance):
    rotation = steps.random_rotation(type("", (), {"dim": 4}), np.random.default_rng(1))
    plain, rotated = (
        steps.estimator_of(ASIAN, {"importance": importance, "construction": construction})
        for construction in ("none", lambda integrand, rng: rotation)
    )
    z = np.random.default_rng(2).standard_normal((50, 4))
    assert rotated(z.T) == pytest.approx(plain((z @ rotation.T).T), rel=1e-9, abs=1e-9)


def test_a_rewritten_step_has_the_built_in_ones_rmse():
    ours, theirs = (estimates(ASIAN, {"points": p}, [128], 800) for p in ("random", steps.uniform))
    assert np.log(ours.std() / theirs.std()) == pytest.approx(0, abs=5 / np.sqrt(800))


FIBONACCI = [55, 89, 144, 233, 377, 610, 987, 1597, 2584]
POWERS = [2**k for k in range(4, 12)]


def fibonacci(n, dim, rng):
    vector = np.array([1, FIBONACCI[FIBONACCI.index(n) - 1]])
    return (np.arange(n)[:, None] * vector / n + rng.random(2)) % 1


@pytest.mark.parametrize(
    ("method", "d", "sizes", "rate"),
    [
        ({"points": "sobol_owen"}, 1, POWERS, -1.5),
        ({"points": "sobol_shift"}, 1, POWERS, -1),
        ({"points": "sobol_owen", "interlacing": 2}, 1, POWERS, -2.4),
        ({"points": "sobol_owen", "interlacing": 3}, 1, POWERS, -3.3),
        ({"points": fibonacci}, 2, FIBONACCI[1:], -1),
        ({"points": fibonacci, "tent": True}, 2, FIBONACCI[1:], -2),
        ({"points": "latin_hypercube"}, 1, [10, 30, 100, 300, 1000, 3000], -1.5),
        ({"estimator": steps.antithetic}, 2, POWERS, -0.5),
    ],
)
def test_known_rates(method, d, sizes, rate):
    """The slope's standard error is about 0.015; the rest allows for small n. Interlacing's rates
    are -2.5 and -3.5, less what their powers of log n take at these n."""
    table = {
        "type": "python",
        "domain": "cube",
        "function": lambda u: np.exp(u.sum(axis=1)),
        "d": d,
    }
    values = estimates(table, method | {"construction": "none"}, sizes, 200)
    rmse = np.sqrt(np.mean((values - (np.e - 1) ** d) ** 2, axis=1))
    assert np.polyfit(np.log(sizes), np.log(rmse), 1)[0] == pytest.approx(rate, abs=0.15)


def test_a_function_that_writes_to_its_points_leaves_an_estimators_own_alone():
    def doubling(z):
        z *= 2
        return z[:, 0]

    def antithetic(integrand, n, rng):
        z = rng.standard_normal((n, integrand.dim))
        return (integrand.value(z) + integrand.value(-z)).mean()

    table = {"type": "python", "function": doubling, "d": 3}
    assert estimates(table, {"estimator": antithetic, "construction": "none"}, [64], 1) == 0
