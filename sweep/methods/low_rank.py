"""Gradient PCA of the leading directions alone, at a cost that is linear in the dimension.

Paths are built by the Brownian bridge, and k reflections turn the leading eigenvectors of
E ∇f ∇fᵀ into the first k coordinates (after Irrgeher and Leobacher, 2012). A point costs about
4k operations a coordinate more than the bridge. The proposal and the gradients are fitted on a few
dozen slow waves, so they miss what a payoff sees of single steps. A function that is not of paths
is fitted on all its coordinates.
"""

from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.integrand import Form, Integrand
from sweep.core.paths import Bisection, Matrix, Paths
from sweep.core.problem import Problem
from sweep.methods.full_rank import folded, in_full
from sweep.methods.leading import leading_directions, reflections
from sweep.methods.preintegration import as_applied
from sweep.methods.proposals import Proposal, Transport
from sweep.methods.reflected import Reflected
from sweep.methods.widening import Widening
from sweep.points.normals import pilot_normals

_AUTO = 4  # for one motion, and twice as many for several or for a function
_FEW = 32  # up to this dimension, "auto" is the full rotation, which costs no more
_WAVES = 16  # for one motion, and twice as many for several


@dataclass(frozen=True)
class _OnWaves(Form):
    """A form as a function of the sizes of a few waves, with nothing else in the paths."""

    form: Form
    arguments: Matrix

    def _at(self, sizes: Array) -> Array:
        check_deadline()
        self.arguments(sizes, x := np.empty((len(self.arguments.matrix), sizes.shape[1])))
        return x

    def value(self, state: Array) -> Array:
        size = max(32, 2**16 // len(self.arguments.matrix))
        parts = (self._at(state[:, i : i + size]) for i in range(0, state.shape[1], size))
        return np.concatenate([self.form.value(self.form.state(x)) for x in parts])

    def boundary(self, x: Array) -> Array | None:
        return self.form.boundary(self._at(x))


def compose(problem: Problem, chain: Chain) -> Estimator:
    """The estimator of a chain that has a `rank`.

    With "auto" and no proposal, every K takes the rotation of the problem's `representative`, so
    that they can all share their paths.
    """
    in_few = chain.rank == "auto" and problem.dimension <= _FEW and not chain.widening
    fit, asked = (in_full, replace(chain, rank=None)) if in_few else (fitted, chain)
    own = problem.integrand(asked)
    may_share = chain.rank == "auto" and chain.importance == "none" and own.shares_state
    other = problem.representative() if may_share else None
    if other and (theirs := other.integrand(asked)).shares_state:
        return replace(fit(problem, chain, theirs), form=own.form, shares_state=True)
    return fit(problem, chain, own)


def fitted(problem: Problem, chain: Chain, whole: Integrand) -> Estimator:
    """The estimator of a chain that has a `rank`, from the integrand that the problem gave."""
    if whole.dimension == 0:
        return in_full(problem, chain, whole)
    chain, paths, integrand = as_applied(chain, whole, problem.dimension), whole.brownian, whole
    auto = _AUTO if paths and len(paths.noise.motions()) == 1 else 2 * _AUTO
    rank = chain.rank if isinstance(chain.rank, int) else auto
    if paths:
        integrand, waves = _on_waves(whole, paths, rank)
    proposal: Proposal = chain.step("importance").fit(integrand, chain)
    if reshapes := not _only_shifts(proposal):
        rank = integrand.dimension
    directions = leading_directions(integrand, proposal, rank)
    if reshapes and not paths:
        return folded(problem, chain, integrand, proposal.rotated(directions))
    bridge, turned = None, np.column_stack([directions, proposal.drift])
    if paths:
        bridge = Bisection.of(paths.noise, paths.direction)
        turned = bridge.coordinates(waves @ turned)
    (left, right, signs), drift = reflections(turned[:, :-1]), turned[:, -1]
    tilt = (drift @ left) @ right - drift
    left = np.column_stack([-left, drift])
    if bridge:
        left, right = bridge.carrying(left, right)
    if reshapes:
        proposal = proposal.rotated(directions * signs)
    transform = integrand.shortcut or integrand.affine.as_matrix
    estimator = Reflected.of(
        *(problem, chain, integrand, proposal),
        form=whole.form,
        left=np.ascontiguousarray(left),
        right=np.ascontiguousarray(np.vstack([right, tilt]) if proposal.weighted else right),
        bridge=bridge,
        transform=paths.transform if paths else transform,
        rows=paths.rows if paths else len(integrand.matrix),
        log_weight=-drift @ drift / 2,
        reshapes=(directions * signs).T @ proposal.basis if reshapes else None,
    ).at_its_quickest()
    return _widened(estimator, chain.widening) if chain.widening else estimator


def _on_waves(whole: Integrand, paths: Paths, rank: int) -> tuple[Integrand, Array]:
    """The integrand of the sizes of some orthonormal slow waves, and the waves."""
    count = max(_WAVES * min(len(paths.noise.motions()), 2), rank + rank // 2)
    removed = [] if paths.direction is None else [paths.direction]
    waves = np.linalg.qr(np.column_stack([*removed, paths.noise.slow_waves(count)]))[0]
    waves = waves[:, len(removed) :]
    offset, size = paths.arguments(np.zeros((len(waves), 1))), waves.shape[1]
    form = _OnWaves(whole.form, Matrix(paths.arguments(waves) - offset, offset[:, 0]))
    regions = None if whole.regions is None else waves.T @ whole.regions
    sizes = Matrix(np.eye(size), np.zeros(size), np.eye(size))
    return replace(whole, affine=sizes, form=form, regions=regions), waves


def _only_shifts(proposal: Proposal) -> bool:
    size = proposal.drift.size
    if isinstance(proposal, Transport) or not np.array_equal(proposal.basis, np.eye(size)):
        return False
    drawn, log_weights = proposal.draw(normals := pilot_normals(size, 4))
    return drawn is normals and (log_weights is None or not log_weights.any())


def _widened(estimator: Reflected, widening: float) -> Reflected:
    wide = Widening.of(widening, estimator.dimension)
    y = pilot_normals(estimator.dimension, 256)
    total = np.nan_to_num(replace(estimator, widening=wide).at(y)).sum()
    centre = float(total / np.exp(wide.stretched(y, 0)[1]).sum())
    return replace(estimator, widening=replace(wide, centre=centre))
