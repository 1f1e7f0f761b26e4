import numpy as np
import pytest
from scipy import integrate, stats

from sweep.analysis.fit import fit
from sweep.core.chain import BUILT_IN, Chain
from sweep.methods.compose import compose
from tests.cases import assert_agree, estimates, mean_and_se, problem

GROWTH = {"type": "growth", "A": 0.2, "B": 1, "d": 5}
STUDENT = Chain(construction="cholesky", importance="student_t", df=3.0)


@pytest.mark.parametrize("A", [-0.3, 0, 0.2, 0.4])
def test_the_mean_equals_quadrature(A):
    factor = integrate.quad(
        lambda x: np.exp(A * x * x + x / 5**0.5 + stats.norm.logpdf(x)), -60, 60
    )
    assert problem(GROWTH, A=A).exact() == pytest.approx(factor[0] ** 5, rel=1e-9)


@pytest.mark.parametrize("method", ["mc", "qmc", "best", STUDENT])
def test_methods_are_unbiased(method):
    growth = problem(GROWTH, A=0.05, B=0.5)
    assert_agree(mean_and_se(growth, method, n=4096, repetitions=64), (growth.exact(), 0))


def test_a_heavy_tailed_proposal_wins_back_the_rate():
    growth, n = problem(GROWTH, d=1), 2 ** np.arange(6, 13)
    plain, heavy = (
        fit(n, estimates(growth, m, n, 64), growth.exact(), 0) for m in ("qmc", STUDENT)
    )
    assert np.median(heavy.rmse / plain.rmse) < 1 / 20
    assert heavy.slope < plain.slope - 0.2


@pytest.mark.parametrize(
    ("A", "chain", "covered", "finite"),
    [
        (-0.1, Chain(), True, True),
        (0, Chain(importance="odis"), True, True),
        (0.1, Chain(), False, True),
        (0.1, BUILT_IN["mc"], True, True),
        (0.25, BUILT_IN["mc"], False, False),
        (0.3, STUDENT, True, True),
        (0.3, Chain(importance="student_t", df=2.0), False, True),
        (-0.1, Chain(points="lattice"), False, True),
    ],
)
def test_what_theory_promises(A, chain, covered, finite):
    promise = compose(problem(GROWTH, A=A), chain).promise
    assert (promise.covered, promise.finite_variance) == (covered, finite)
