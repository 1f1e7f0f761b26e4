import tracemalloc

import numpy as np
import pytest

from sweep.core.chain import BUILT_IN, Chain
from sweep.core.repetition import Repetition
from sweep.core.sums import Sums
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


def ripple(z):
    return np.exp(0.3 * z.sum(axis=-1)) * np.cos(z[..., 0])


def narrow(z):
    return -3000 - 40 * ((z - 0.5) ** 2).sum(axis=-1)


OWN = {"type": "python", "d": 3}
CUT = {
    "an option": (ASIAN, BUILT_IN["cqmc_is"]),
    "best under Heston": (OPTIONS["heston"], None),
    "a Greek": (ASIAN | {"output": "gamma"}, BUILT_IN["cqmc"]),
    "a rule": (ASIAN, Chain(points="latin_hypercube")),
    "a function": (OWN | {"function": ripple}, Chain(points="halton", importance="odis")),
    "one point at a time": (OWN | {"function": ripple, "vectorized": False}, BUILT_IN["rqmc"]),
    "a posterior mean": (OWN | {"function": ripple, "log_likelihood": narrow}, BUILT_IN["mc"]),
}


@pytest.mark.parametrize("name", CUT)
def test_ranges_cut_at_random_and_computed_in_any_order_give_the_same_bits(name):
    table, chain = CUT[name]
    estimator, rng = estimator_for(problem(table), chain), np.random.default_rng(0)
    for _ in range(8):
        n = 2 ** rng.integers(12) if rng.random() < 0.5 else rng.integers(1, 2500)
        n = int(n if estimator.chain.step("points").any_n else 2 ** int(np.log2(n)))
        cuts = np.unique([0, n, *rng.integers(n + 1, size=rng.integers(12))]).tolist()
        merged = Sums(estimator.reduction)
        for i in rng.permutation(len(cuts) - 1):
            part = Repetition([estimator], key=5)
            part.add(range(cuts[i], cuts[i + 1]), n)
            merged.nodes |= part.sums[0].nodes
        whole = Repetition([estimator], key=5).means(n)
        assert np.isfinite(whole).all() and merged.estimates(n).tolist() == whole.tolist()


@pytest.mark.parametrize("keys", [{}, {"costly": True}, {"vectorized": False}], ids=str)
def test_a_function_is_evaluated_once_at_each_point_and_at_no_other(keys):
    estimator = estimator_for(problem(OWN | {"function": ripple} | keys), BUILT_IN["rqmc"])
    repetition = Repetition([estimator], key=5)
    for n, so_far in [(8, 8), (512, 512), (2, 512), (64, 512), (2048, 2048)]:
        repetition.means(n)
        assert repetition.evaluations == [so_far]


def raises_far_out(z):
    if (z[..., 0] > 2).any():
        raise ValueError("no convergence")
    return z[..., 1]


def is_nan_far_out(z):
    return np.where(z[..., 0] > 2, np.nan, z[..., 1])


@pytest.mark.parametrize("keys", [{}, {"costly": True}, {"vectorized": False}], ids=str)
@pytest.mark.parametrize("function", [raises_far_out, is_nan_far_out])
def test_a_failure_names_its_point_and_keeps_those_before_it(function, keys):
    estimator = estimator_for(problem(OWN | {"function": function} | keys), BUILT_IN["rqmc"])
    z = np.empty((3, 256))
    POINT_SETS["sobol"](5, 3).fill(0, z)
    normal_quantiles(z)
    first = int((z[0] > 2).argmax())
    repetition = Repetition([estimator], key=5)
    assert first > 4 and np.isnan(repetition.means(256)[0])
    failed = repetition.errors[0].failed
    assert (failed.index, failed.point) == (first, z[:, first].tolist())
    assert repetition.sums[0].missing(256)[0].start == first
    assert repetition.sums[0].estimates(4)[0] == pytest.approx(z[1, :4].mean())
