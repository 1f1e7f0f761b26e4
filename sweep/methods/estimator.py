"""A chain applied to a problem, folded into one matrix."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.integrands.chain import Chain
from sweep.integrands.integrand import Form, Integrand
from sweep.kernels.sums import weigh
from sweep.methods.constructions import CONSTRUCTIONS
from sweep.methods.proposals import PROPOSALS, Proposal
from sweep.problems.problem import Problem, Promise

_SMALL_PRODUCT, _NARROWEST_TILE = 10**6, 64  # in multiplications, and in points


@dataclass(frozen=True)
class Estimator:
    """A function of standard normals whose mean, plus `constant`, is the problem's.

    A block of normals comes under a row of ones, so the matrix's first column is the offset.
    With importance sampling, its last row gives the log weight.
    """

    chain: Chain
    matrix: Array
    form: Form
    constant: float
    proposal: Proposal | None
    shortcut: Callable[[Array, Array], None] | None
    in_logs: bool
    strike_free: bool
    nominal_dimension: int
    promise: Promise

    @property
    def dimension(self) -> int:
        return self.matrix.shape[1] - 1

    def state(self, block: Array, x: Array) -> tuple[Array, Array | None]:
        """The form's state and the log weights. x is scratch, with as many rows as the matrix."""
        if self.shortcut:
            self.shortcut(block[1:], x)
            return self.form.state(x), None
        if self.proposal is None:
            return self.form.state(_product(self.matrix, block, x)), None
        normals = block[1:]
        y, extra = self.proposal.draw(normals)
        _product(self.matrix, block if y is normals else np.vstack([block[:1], y]), x)
        return self.form.state(x[:-1]), x[-1] if extra is None else x[-1] + extra

    def values(self, state: Array, log_weights: Array | None) -> Array:
        values = self.form.value(state)
        if self.in_logs:
            return np.exp(values if log_weights is None else values + log_weights)
        if log_weights is not None:
            weigh(values, log_weights)
        return values

    def __call__(self, normals: Array) -> Array:
        block = np.vstack([np.ones(normals.shape[1]), normals])
        scratch = np.empty((len(self.matrix), normals.shape[1]))
        return self.constant + self.values(*self.state(block, scratch))


def _product(matrix: Array, block: Array, out: Array) -> Array:
    """In tiles that keep to OpenBLAS's path for small matrices, which copies nothing."""
    tile = 1 << (_SMALL_PRODUCT // matrix.size).bit_length() >> 1
    if tile < _NARROWEST_TILE or block.shape[1] % tile or block.shape[1] == tile:
        return np.dot(matrix, block, out=out)
    tiles = (a.reshape(len(a), -1, tile).swapaxes(0, 1) for a in (block, out))
    np.matmul(matrix, *tiles)
    return out


def compose(problem: Problem, chain: Chain) -> Estimator:
    """Preintegrate, fit the proposal, rotate: each step sees the integrand that the last left."""
    integrand = problem.integrand(chain)
    proposal = _fitted_and_rotated(integrand, chain)
    drift, basis = proposal.drift, proposal.basis
    matrix = np.column_stack([integrand.arguments(drift[:, None]), integrand.matrix @ basis])
    if proposal.weighted:
        matrix = np.vstack([matrix, [-drift @ drift / 2, *(-drift @ basis)]])
    return Estimator(
        chain,
        np.ascontiguousarray(matrix),
        integrand.form,
        integrand.constant,
        proposal if proposal.weighted else None,
        integrand.shortcut if chain.construction == "cholesky" and not proposal.weighted else None,
        integrand.in_logs,
        integrand.strike_free and chain.construction != "gpca" and not proposal.weighted,
        problem.dimension,
        _promise(problem.promise(chain, integrand), chain),
    )


def _fitted_and_rotated(integrand: Integrand, chain: Chain) -> Proposal:
    if integrand.dimension == 0:
        return Proposal.fit(integrand, chain)
    proposal = PROPOSALS[chain.importance].fit(integrand, chain)
    rotation = CONSTRUCTIONS[chain.construction](integrand, proposal)
    return replace(proposal, basis=proposal.basis @ rotation)


def _promise(for_sobol: Promise, chain: Chain) -> Promise:
    if not for_sobol.finite_variance or chain.points.startswith("sobol"):
        return for_sobol
    if chain.points == "random":
        return Promise(True, "independent points with finite variance")
    return Promise(False, f"the theorem is for scrambled nets, not {chain.points} points")
