"""The paper's fast-growing test functions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sweep.base.arrays import Array
from sweep.base.values import Key, Remark, number, sorted_set
from sweep.core.chain import Chain
from sweep.core.integrand import Form, Integrand, of_normals
from sweep.core.problem import DATES, Parameters, Problem, Promise
from sweep.methods.preintegration import preintegration_of


@dataclass(frozen=True)
class _Exponent(Form):
    A: float
    B: float

    def value(self, state: Array) -> Array:
        squares = np.einsum("ij,ij->j", state, state)
        return self.A * squares + self.B / math.sqrt(len(state)) * state.sum(axis=0)


def _log_mean(A: float, B: float, d: int) -> float:
    return -d / 2 * math.log1p(-2 * A) + B * B / (2 * (1 - 2 * A))


class Growth(Problem):
    """f(x) = exp(A|x|² + B Σx/√d). Its mean is finite for A < 1/2, its variance for A < 1/4."""

    KEYS: ClassVar[dict[str, Key]] = {
        "A": Key(number(below=0.5), "the coefficient of |x|^2"),
        "B": Key(number(), "the coefficient of the sum"),
        "d": Key(DATES, "the dimension"),
        "K": Key(sorted_set(number()), "unused", None),
    }

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        if not {"A", "B", "d"} <= given.keys():
            return
        if any(abs(_log_mean(given["A"], given["B"], d)) > 300 for d in given["d"]):
            yield Remark("A", "with this B and d gives a mean beyond e^±300; make one smaller")

    def exact(self) -> float:
        return math.exp(_log_mean(self.parameters["A"], self.parameters["B"], self.d))

    def refusal(self, chain: Chain) -> str | None:
        if not preintegration_of(chain).integrates:
            return None
        return 'a growth function has no kink or jump to preintegrate; use preintegration = "none"'

    def integrand(self, chain: Chain) -> Integrand:
        A, B = self.parameters["A"], self.parameters["B"]
        drift = np.full(self.d, B / math.sqrt(self.d) / (1 - 2 * A))
        peak = drift, (1 - 2 * A) * np.eye(self.d)
        return replace(of_normals(_Exponent(A, B), self.d), in_logs=True, peak=peak)

    def candidates(self) -> list[Chain]:
        return [Chain(importance="laplace")]  # f times the normal density is itself Gaussian

    def promise(self, chain: Chain, integrand: Integrand) -> Promise:
        A = self.parameters["A"]
        if chain.importance == "student_t":
            if chain.df and chain.df > 2:
                return Promise(True, "a Student-t proposal with df > 2: the theorem's case (a)")
            return Promise(False, "the theorem needs df > 2")
        if chain.importance == "laplace":
            return Promise(False, "the proposal is the integrand's own shape, so it is exact")
        if A >= 0.25:
            reason = "the variance is infinite for A >= 1/4 under this Gaussian proposal"
            return Promise(False, reason, finite_variance=False)
        if A > 0:
            return Promise(False, "f grows too fast for a Gaussian proposal: expect -(1 - 2A)")
        return Promise(True, "the theorem's critical case" if A == 0 else "f is bounded")
