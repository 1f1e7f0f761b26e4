"""Gradient PCA of the leading directions alone, at a cost that is linear in the dimension.

Paths are built by the Brownian bridge, and k reflections turn the leading eigenvectors of
E ∇f ∇fᵀ into the first k coordinates (after Irrgeher and Leobacher, 2012). A point costs about
4k operations a coordinate more than the bridge. The proposal and the gradients are fitted on a few
dozen slow waves, so they miss what a payoff sees of single steps. A function that is not of paths
is fitted on all its coordinates.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.bridge import Bridge
from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.integrand import Form, Integrand
from sweep.core.paths import Dense, PathIntegrand
from sweep.core.problem import Problem
from sweep.methods.full_rank import folded, in_full
from sweep.methods.leading import leading_directions, reflections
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
    arguments: Dense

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

    With "auto" and no proposal, all strikes take the rotation of the one at the money, and so can
    share their paths.
    """
    in_few = chain.rank == "auto" and problem.dimension <= _FEW and not chain.widening

    def smoothed(of: Problem) -> Any:
        return of.integrand(chain) if in_few else of.path_integrand(chain)

    fit, own = in_full if in_few else of_paths, smoothed(problem)
    shareable = chain.rank == "auto" and chain.importance == "none" and own and own.strike_free
    if (
        shareable
        and (middle := problem.at_the_money())
        and (theirs := smoothed(middle)).strike_free
    ):
        return replace(fit(problem, chain, theirs), form=own.form, strike_free=True)
    return fit(problem, chain, own)


def of_paths(problem: Problem, chain: Chain, paths: PathIntegrand | None) -> Estimator:
    """The same, from what the problem's `path_integrand` returned."""
    auto = _AUTO if paths and len(paths.noise.motions()) == 1 else 2 * _AUTO
    rank = chain.rank if isinstance(chain.rank, int) else auto
    if paths and paths.dimension:
        integrand, waves = _on_waves(paths, rank)
    elif (integrand := paths.dense() if paths else problem.integrand(chain)).dimension == 0:
        return in_full(problem, chain, integrand)
    proposal: Proposal = chain.step("importance").fit(integrand, chain)
    if reshapes := not _only_shifts(proposal):
        rank = integrand.dimension
    directions = leading_directions(integrand, proposal, rank)
    if reshapes and not paths:
        return folded(problem, chain, integrand, proposal.rotated(directions))
    bridge, turned = None, np.column_stack([directions, proposal.drift])
    if paths:
        turned = (bridge := Bridge.of(paths.noise, paths.direction)).coordinates(waves @ turned)
    (left, right, signs), drift = reflections(turned[:, :-1]), turned[:, -1]
    tilt = (drift @ left) @ right - drift
    left = np.column_stack([-left, drift])
    if bridge:
        left, right = bridge.carrying(left, right)
    if reshapes:
        proposal = proposal.rotated(directions * signs)
    transform = integrand.shortcut or Dense(integrand.matrix, integrand.offset)
    estimator = Reflected.of(
        *(problem, chain, integrand, proposal),
        form=paths.form if paths else integrand.form,
        left=np.ascontiguousarray(left),
        right=np.ascontiguousarray(np.vstack([right, tilt]) if proposal.weighted else right),
        bridge=bridge,
        transform=paths.transform if paths else transform,
        rows=paths.rows if paths else len(integrand.matrix),
        log_weight=-drift @ drift / 2,
        reshapes=(directions * signs).T @ proposal.basis if reshapes else None,
    ).at_its_quickest()
    return _widened(estimator, chain.widening) if chain.widening else estimator


def _on_waves(paths: PathIntegrand, rank: int) -> tuple[Integrand, Array]:
    """The integrand of the sizes of some orthonormal slow waves, and the waves."""
    count = max(_WAVES * min(len(paths.noise.motions()), 2), rank + rank // 2)
    removed = [] if paths.direction is None else [paths.direction]
    waves = np.linalg.qr(np.column_stack([*removed, paths.noise.slow_waves(count)]))[0]
    waves = waves[:, len(removed) :]
    offset, size = paths.arguments(np.zeros((len(waves), 1))), waves.shape[1]
    integrand = Integrand(
        np.eye(size),
        np.zeros(size),
        _OnWaves(paths.form, Dense(paths.arguments(waves) - offset, offset[:, 0])),
        np.eye(size),
        constant=paths.constant,
        jumps=paths.jumps,
        smooth=paths.smooth,
        regions=None if paths.regions is None else waves.T @ paths.regions,
    )
    return integrand, waves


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
