"""A chain applied to a problem: what a repetition averages."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Finish, Form, Integrand
from sweep.core.proposal import NO_BIAS, Bias, Proposal
from sweep.core.sums import Mean, MeanInLogs, Reduction
from sweep.kernels.product import thin_product
from sweep.kernels.sums import weigh

_SMALL_PRODUCT, _NARROWEST_TILE = 10**6, 64  # in multiplications, and in points
SMALL_MATRIX = 96  # rows, up to which `thin_product` keeps ahead of BLAS on a square matrix


State = tuple[Array, Array | None]  # a form's state at some points, and their log weights


@dataclass(frozen=True)
class Promise:
    """What theory says of a chain on a problem.

    `covered` is whether a theorem promises the rate, and `reason` says why or why not. If nothing
    is `known` of the function, not even Monte Carlo's rate is promised: its variance may be
    infinite.
    """

    covered: bool
    reason: str
    finite_variance: bool = True
    known: bool = True

    def with_points(self, chain: Chain) -> "Promise":
        """The promise for the chain's own points, from this one, which is for Sobol' points."""
        if not (self.finite_variance and self.known):
            return self
        if not chain.is_randomized or chain.takes_median:
            return Promise(False, "the theorem is for means over randomised points")
        if chain.points == "random":
            return Promise(True, "independent points with finite variance")
        if chain.points not in ("sobol", "sobol_owen"):
            return Promise(False, f"the theorem is for scrambled nets, not {chain.points} points")
        if "generating_matrices" in chain.settings:
            return Promise(False, "the theorem is for Sobol' nets, and this net is from a file")
        if chain.settings.keys() & {"tent", "interlacing"}:
            reason = "the theorem is for scrambled nets, neither folded nor interlaced"
            return Promise(False, reason)
        return self


class Source(Protocol):
    """What an estimator needs to know of the problem that it is made for."""

    @property
    def dimension(self) -> int: ...

    def promise(self, chain: Chain, integrand: Integrand) -> Promise: ...

    def doubt(self) -> str | None: ...


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """A function of standard normals whose mean, plus `constant`, is the problem's answer.

    It is computed in two stages. `state` applies all that is linear (the drift, the rotation and
    the paths), and `values` applies the form and the importance weights.

    Attributes
    ----------
    chain : the steps that it was made by
    form : the part of the integrand that is not linear
    proposal : the fitted proposal, or None if the values are not weighted
    in_logs : whether the form gives the log of the integrand
    finish : for a likelihood, the function that makes the estimate from the means of its outputs
    nominal_dimension : the problem's number of normals, before any was integrated out
    doubt : why an interval from its estimates cannot be trusted, if it cannot
    bias : what may separate its mean from the answer, as far as fitting it has shown
    of_outputs : the doubt and the bias of each output, if it was fitted to them all
    shares_state : whether the other problems of its model, with this chain, have the same `state`
    uniform : whether `state` takes the uniform points themselves, and not their normal quantiles
    shift : a user's own step sees a likelihood exp(l) as exp(l - shift), which is within range
    """

    chain: Chain
    form: Form
    constant: float
    proposal: Proposal | None
    in_logs: bool
    finish: Finish | None
    nominal_dimension: int
    promise: Promise
    doubt: str | None = None
    bias: Bias = NO_BIAS
    of_outputs: dict[str, tuple[str | None, Bias]] = field(default_factory=dict)
    shares_state: bool = False
    uniform: bool = False
    shift: float = 0.0

    @classmethod
    def of(
        cls, problem: Source, chain: Chain, integrand: Integrand, proposal: Proposal, /, **own: Any
    ) -> Self:
        """The estimator with the fields that follow from these four, and with its `own` fields."""
        fields: dict[str, Any] = {
            "chain": chain,
            "form": integrand.form,
            "constant": integrand.constant,
            "proposal": proposal if proposal.weighted else None,
            "in_logs": integrand.in_logs,
            "finish": integrand.finish,
            "nominal_dimension": problem.dimension,
            "promise": problem.promise(chain, integrand).with_points(chain),
            "doubt": problem.doubt() or proposal.doubt,
            "bias": proposal.bias,
            "of_outputs": proposal.of_outputs,
        }
        return cls(**fields | own)

    @property
    def reduction(self) -> Reduction:
        """How its values are summed, and how the sums become an estimate."""
        plain = MeanInLogs(self.finish) if self.finish else Mean(self.constant)
        return self.form.reduction or plain

    def for_output(self, name: str) -> Self:
        """The same, with the `doubt` and the `bias` of one output."""
        doubt, bias = self.of_outputs.get(name, (self.doubt, self.bias))
        return replace(self, doubt=doubt, bias=bias)

    def whole(self, only: str | None = None) -> Self:
        """The same steps, applied to every row of the form (see `Form.whole`)."""
        form = self.form.whole(only)
        return self if form is self.form else replace(self, form=form)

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
        """How many points a full block has: about as many as stay in the second-level cache.

        It is a power of two, and at least 128. The rounding of a matrix product depends on it, so
        it must depend on the problem alone.
        """
        return 1024 if self.nominal_dimension <= 128 else 256

    @abstractmethod
    def state(self, block: Array, x: Array) -> State:
        """The form's state at a block of points, and their log weights if they are weighted.

        `block` has the shape (1 + dimension, points), with ones in its first row, and must be left
        as it was. `x` is scratch, of shape (scratch_rows, points); the state may be a view of it.
        """

    def some_of(self, state: State, columns: slice) -> State:
        """The part of a block's state that belongs to some of its points."""
        arguments, log_weights = state
        return arguments[:, columns], None if log_weights is None else log_weights[..., columns]

    def values(self, state: Array, log_weights: Array | None) -> Array:
        """A new array of the weighted values, of shape (points,) or (outputs, points).

        With a `finish` the rows are those of `Form.outputs`, and the weights are in the first.
        """
        if self.finish:
            outputs = self.form.outputs(state)
            outputs[0] += 0.0 if log_weights is None else log_weights
            return outputs
        values = self.form.value(state)
        if self.in_logs:
            return np.exp(values if log_weights is None else values + log_weights)
        if log_weights is not None and values.ndim == 1:
            weigh(values, log_weights)
        elif log_weights is not None:
            weigh(weights := np.ones(len(log_weights)), log_weights)
            values[:, weights == 0] = 0.0
            values *= weights
        return values

    def at(self, normals: Array, log_weights: Array | None = None) -> Array:
        """`values` at any points, of shape (dimension, points), with any further log weights."""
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
        """The whole estimator at these points, with its constant; for a likelihood, exp(l)."""
        values = self.at(normals)
        return np.exp(values[0]) if self.finish else self.constant + values


@dataclass(frozen=True, kw_only=True)
class Unmoved(Estimator):
    """The form at the points as they are, which takes no matrix."""

    @property
    def dimension(self) -> int:
        return self.nominal_dimension

    @property
    def scratch_rows(self) -> int:
        return self.dimension

    @property
    def nbytes(self) -> int:
        return 0

    def state(self, block: Array, x: Array) -> State:
        x[:] = block[1:]
        return self.form.state(x), None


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

    def state(self, block: Array, x: Array) -> State:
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
        """Write the product of the matrix and the block into `out`.

        A wide block is cut into tiles that keep to OpenBLAS's path for small matrices, which is
        the quickest as it copies nothing.
        """
        tile = 1 << (_SMALL_PRODUCT // self.matrix.size).bit_length() >> 1
        if self.chain.rank and len(out) <= SMALL_MATRIX:
            thin_product(np.ascontiguousarray(self.matrix), np.ascontiguousarray(block), out)
        elif tile < _NARROWEST_TILE or block.shape[1] % tile or block.shape[1] == tile:
            np.dot(self.matrix, block, out=out)
        else:
            tiles = (a.reshape(len(a), -1, tile).swapaxes(0, 1) for a in (block, out))
            np.matmul(self.matrix, *tiles)
