import tracemalloc

import numpy as np
import pytest

from sweep.core.chain import BUILT_IN, Chain
from sweep.core.repetition import Repetition
from sweep.kernels.special import normal_quantiles
from sweep.methods.best import estimator_for
from sweep.points import POINT_SETS, randomised
from tests.cases import ASIAN, METHODS, OPTIONS, problem


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("method", METHODS)
def test_blocks_give_the_plain_mean_of_each_prefix(name, method):
    estimator = estimator_for(problem(OPTIONS[name], d=40), BUILT_IN[method])
    z = np.empty((estimator.dimension, 4096))
    POINT_SETS[estimator.chain.points](5, estimator.dimension).fill(0, z)
    normal_quantiles(z)
    values = np.concatenate([estimator(part) for part in np.array_split(z, 41, axis=1)])
    repetition = Repetition([estimator], key=5)
    for n in (1, 2, 64, 128, 512, 4096):
        assert repetition.means(n)[0] == pytest.approx(values[:n].mean(), rel=1e-11)


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("methods", [["mc"], METHODS[1:]])
def test_sharing_changes_no_bit(name, methods):
    options = [problem(OPTIONS[name], K=K, d=35) for K in (45, 50, 100)]
    estimators = [estimator_for(option, BUILT_IN[m]) for option in options for m in methods]
    together = Repetition(estimators, key=5)
    stepwise = [together.means(2**k) for k in range(13)]
    alone = [Repetition([estimator], key=5).means(4096)[0] for estimator in estimators]
    assert stepwise[-1].tolist() == alone


def test_memory_is_under_one_number_a_point():
    """The bound is loose because other threads' allocations are traced too."""
    estimator, n = estimator_for(problem(ASIAN, d=16), BUILT_IN["cqmc_is"]), 2**21
    Repetition([estimator], key=0).means(1)
    tracemalloc.start()
    Repetition([estimator], key=0).means(n)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n


@pytest.mark.parametrize("points", ["random", "halton", "latin_hypercube"])
def test_any_n_gives_the_plain_mean_whatever_came_before(points):
    estimator = estimator_for(problem(ASIAN), Chain(points=points, importance="odis"))
    stepwise = Repetition([estimator], key=5)
    for n in (1, 100, 128, 129, 200, 1024, 1500, 2048, 2100, 5000):
        z = np.empty((4, n))
        randomised(POINT_SETS[points], {}, 5, 4, n).fill(0, z)
        normal_quantiles(z)
        assert stepwise.means(n) == Repetition([estimator], key=5).means(n)
        assert stepwise.means(n)[0] == pytest.approx(estimator(z).mean(), rel=1e-11)
