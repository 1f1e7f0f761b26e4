"""A chain applied to a problem: what a repetition averages."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Finish, Form, Integrand
from sweep.core.problem import Problem, Promise
from sweep.core.proposal import Proposal
from sweep.kernels.product import thin_product
from sweep.kernels.sums import weigh

_SMALL_PRODUCT, _NARROWEST_TILE = 10**6, 64  # in multiplications, and in points
SMALL_MATRIX = 96  # rows, up to which `thin_product` keeps ahead of BLAS on a square matrix


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """A function of standard normals whose mean, plus `constant`, is the problem's.

    With a `finish` it has several outputs, and the estimate is that function of their means.
    """

    chain: Chain
    form: Form
    constant: float
    proposal: Proposal | None
    in_logs: bool
    finish: Finish | None
    nominal_dimension: int
    promise: Promise
    doubt: str | None = None  # why an interval from its estimates cannot be trusted
    strike_free: bool = False  # other strikes have the same `state`
    uniform: bool = False  # `state` takes the uniform points themselves, and not normals
    shift: float = 0.0  # with a `finish`, a user's step sees exp(l - shift)

    @classmethod
    def of(
        cls, problem: Problem, chain: Chain, integrand: Integrand, proposal: Proposal, /, **own: Any
    ) -> Self:
        """The estimator with the fields that follow from these four, and with its `own`."""
        fields: dict[str, Any] = {
            "chain": chain,
            "form": integrand.form,
            "constant": integrand.constant,
            "proposal": proposal if proposal.weighted else None,
            "in_logs": integrand.in_logs,
            "finish": integrand.finish,
            "nominal_dimension": problem.dimension,
            "promise": _promise(problem.promise(chain, integrand), chain),
            "doubt": problem.doubt() or proposal.doubt,
        }
        return cls(**fields | own)

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of coordinates of a point."""

    @property
    @abstractmethod
    def scratch_rows(self) -> int:
        """The rows of the scratch that `state` needs."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """Roughly the memory that it holds."""

    @property
    def block_points(self) -> int:
        """A power of two, at least 128: as many points as stay in cache. Rounding depends on it."""
        return 1024 if self.nominal_dimension <= 128 else 256

    @abstractmethod
    def state(self, block: Array, x: Array) -> tuple[Array, Array | None]:
        """The form's state and the log weights. x is scratch.

        The block has a column for each point, under a row of ones, and must be left as it was.
        """

    def values(self, state: Array, log_weights: Array | None) -> Array:
        """A new array of a value for each point; with a `finish`, the rows of `Form.outputs`."""
        if self.finish:
            outputs = self.form.outputs(state)
            outputs[0] += 0.0 if log_weights is None else log_weights
            return outputs
        values = self.form.value(state)
        if self.in_logs:
            return np.exp(values if log_weights is None else values + log_weights)
        if log_weights is not None:
            weigh(values, log_weights)
        return values

    def at(self, normals: Array, log_weights: Array | None = None) -> Array:
        """`values` at the columns of `normals`, with these further log weights."""
        if self.uniform:
            from scipy.special import ndtr

            normals = np.clip(ndtr(normals), 2.0**-53, 1 - 2.0**-53)
        block = np.empty((len(normals) + 1, normals.shape[1]))
        block[0], block[1:] = 1.0, normals
        state, own = self.state(block, np.empty((self.scratch_rows, block.shape[1])))
        if own is None or log_weights is None:
            return self.values(state, log_weights if own is None else own)
        return self.values(state, own + log_weights)

    def __call__(self, normals: Array) -> Array:
        values = self.at(normals)
        return np.exp(values[0]) if self.finish else self.constant + values


@dataclass(frozen=True, kw_only=True)
class Dense(Estimator):
    """The drift and the rotation folded into one matrix, so that a point costs one product.

    The matrix's first column is the offset. With importance sampling, its last row gives the log
    weight.
    """

    matrix: Array
    shortcut: Callable[[Array, Array], None] | None = None

    @property
    def dimension(self) -> int:
        return self.matrix.shape[1] - 1

    @property
    def scratch_rows(self) -> int:
        return len(self.matrix)

    @property
    def nbytes(self) -> int:
        return self.matrix.nbytes

    def state(self, block: Array, x: Array) -> tuple[Array, Array | None]:
        if self.shortcut:
            self.shortcut(block[1:], x)
            return self.form.state(x), None
        if self.proposal is None:
            self._multiply(block, x)
            return self.form.state(x), None
        normals = block[1:]
        y, extra = self.proposal.draw(normals)
        self._multiply(block if y is normals else np.vstack([block[:1], y]), x)
        return self.form.state(x[:-1]), x[-1] if extra is None else x[-1] + extra

    def _multiply(self, block: Array, out: Array) -> None:
        """Without a `rank`, by BLAS: stores hold the paper's methods as it rounds them.

        The tiles keep to OpenBLAS's path for small matrices, which copies nothing.
        """
        tile = 1 << (_SMALL_PRODUCT // self.matrix.size).bit_length() >> 1
        if self.chain.rank and len(out) <= SMALL_MATRIX:
            thin_product(np.ascontiguousarray(self.matrix), np.ascontiguousarray(block), out)
        elif tile < _NARROWEST_TILE or block.shape[1] % tile or block.shape[1] == tile:
            np.dot(self.matrix, block, out=out)
        else:
            tiles = (a.reshape(len(a), -1, tile).swapaxes(0, 1) for a in (block, out))
            np.matmul(self.matrix, *tiles)


def _promise(for_sobol: Promise, chain: Chain) -> Promise:
    if not for_sobol.finite_variance:
        return for_sobol
    if chain.points == "random":
        return Promise(True, "independent points with finite variance")
    if chain.points not in ("sobol", "sobol_owen"):
        return Promise(False, f"the theorem is for scrambled nets, not {chain.points} points")
    if chain.settings.keys() & {"tent", "interlacing"}:
        return Promise(False, "the theorem is for scrambled nets, neither folded nor interlaced")
    return for_sobol
