import tracemalloc
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest

from sweep.core.chain import BUILT_IN, Chain
from sweep.core.repetition import Repetition
from sweep.methods.compose import compose
from sweep.methods.reflected import reflections
from tests.cases import ASIAN, BASKET, HESTON, assert_agree, estimates, mean_and_se, problem
from tests.plain_contracts import by_simulation

CQMC_IS = BUILT_IN["cqmc_is"]
TABLES = {
    "asian": ASIAN | {"d": 40},
    "basket": BASKET | {"d": 20, "payoff": "digital_put"},
    "heston": HESTON | {"d": 20},
    "barrier": ASIAN | {"d": 40, "average": "last", "lower": 80},
}


def test_reflections_put_the_directions_first():
    directions = np.linalg.qr(np.random.default_rng(0).standard_normal((30, 5)))[0]
    left, right, signs = reflections(directions)
    rotation = np.eye(30) - left @ right
    np.testing.assert_allclose(rotation.T @ rotation, np.eye(30), atol=1e-13)
    np.testing.assert_allclose(rotation[:, :5], directions * signs, atol=1e-13)


@pytest.mark.parametrize("name", TABLES)
def test_any_rank_is_unbiased_with_any_step(name):
    option, truth = problem(TABLES[name]), by_simulation(TABLES[name], n=2**10)
    for rank, preintegration, importance in [
        (1, "none", "none"),
        ("auto", "first", "odis"),
        (3, "active", "odis"),
        (1000, "active", "none"),
    ]:
        chain = Chain(preintegration=preintegration, importance=importance, rank=rank)
        assert_agree(mean_and_se(option, chain, n=256), truth)


@pytest.mark.parametrize("importance", ["none", "odis", "laplace", "student_t"])
def test_a_function_that_is_not_of_paths(importance):
    growth = problem({"type": "growth", "A": -0.01, "B": 1, "d": 6})
    chain = Chain(importance=importance, rank=2)
    assert_agree(mean_and_se(growth, chain), (growth.exact(), 0))


def test_auto_loses_little_to_the_full_rotation():
    """The ratio is about 1.2, with a standard error of 0.07; without any rotation it is over 5."""
    option, sizes = problem(ASIAN, d=80), [2**8, 2**10, 2**12]
    full, auto = (
        estimates(option, chain, sizes, 100).std(axis=1)
        for chain in (CQMC_IS, replace(CQMC_IS, rank="auto"))
    )
    assert np.mean(auto / full) < 1.7


@pytest.mark.parametrize("table", [ASIAN, BASKET, HESTON], ids=lambda table: table["type"])
def test_the_estimator_grows_linearly(table):
    """By what is sent to a worker, and by what Python sees allocated to prepare and to use it."""
    chain = replace(CQMC_IS, rank="auto")

    def sent_and_peak(d):
        tracemalloc.start()
        try:
            estimator = compose(problem(table, d=d), chain)
            estimates(problem(table, d=d), chain, [64], repetitions=1)
            return len(cloudpickle.dumps(estimator)), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    estimates(problem(table, d=100), chain, [64], repetitions=1)  # compiling allocates too
    small, large = np.array([sent_and_peak(d) for d in (200, 2000)])
    assert (large < 11 * small).all()


@pytest.mark.parametrize("name", ["asian", "basket", "heston"])
@pytest.mark.parametrize("d", [4, 40])
def test_strikes_share_their_paths_and_no_bit_changes(name, d):
    table, chain = TABLES[name] | {"d": d}, Chain(preintegration="first", rank="auto")
    options = [problem(table, K=share * table["K"]) for share in (0.8, 1.3)]
    low, high = (compose(option, chain) for option in options)
    assert low.shares_state and high.shares_state
    alone = [Repetition([estimator], 1).means(256)[0] for estimator in (low, high)]
    assert Repetition([low, high], 1).means(256).tolist() == alone
    assert_agree(mean_and_se(options[1], chain), mean_and_se(options[1], "cqmc_is", seed=1))
