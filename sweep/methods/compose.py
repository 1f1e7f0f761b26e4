"""From a problem and a chain to an estimator.

The problem does any preintegration, and gives an integrand. The proposal is fitted to that, and the
construction to both. All that is linear in them is then folded together, in one of two ways:

- *In full*, into one matrix, which costs D² operations a point in D dimensions.
- With a `rank`, into the Brownian bridge and a few reflections, whose cost is linear in D.

A user's own steps come last, and act on the estimator of the built-in ones. Where a function has
several outputs, every step is fitted to the first, and then applied to them all.
"""

from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.chain import Chain
from sweep.core.estimator import Dense, Estimator, Unmoved
from sweep.core.integrand import Form, Integrand
from sweep.core.paths import Bisection, Identity, Matrix, Paths, copy_normals
from sweep.core.problem import Problem
from sweep.core.proposal import Proposal, Transport
from sweep.methods import own
from sweep.methods.constructions import leading_directions
from sweep.methods.preintegration import as_applied
from sweep.methods.reflected import Reflected, reflections
from sweep.methods.transported import Transported
from sweep.points.normals import pilot_normals

# The rank "auto", and the number of waves to fit on, for one Brownian motion. Several motions, or a
# function that is not of paths, get twice as many. After the first few directions the bridge's own
# order does about as well as a fitted one; docs/performance.md has the errors and times by rank.
_AUTO_RANK, _WAVES = 4, 16
_FEW = 32  # up to this dimension, "auto" is the full rotation, which costs no more


def compose(problem: Problem, chain: Chain) -> Estimator:
    """The chain's estimator for a problem. Each step sees the integrand that the last left."""
    first = own.before_own_steps(chain) if chain.own else chain
    if first.rank is None:
        integrand = problem.integrand(first)
        is_unmoved = isinstance(integrand.affine, Identity) and moves_no_point(chain)
        estimator = (_unmoved if is_unmoved else in_full)(problem, first, integrand)
    else:
        estimator = _with_rank(problem, first)
    return (own.applied(estimator, chain) if chain.own else estimator).whole()


def moves_no_point(chain: Chain) -> bool:
    """Whether the integrand gets the chain's points as they are, so that nothing is fitted."""
    steps = chain.construction, chain.importance, chain.preintegration, chain.rank
    return steps == ("cholesky", "none", "none", None) and "estimator" not in chain.own


def _unmoved(problem: Problem, chain: Chain, integrand: Integrand) -> Estimator:
    cube = {"form": integrand.on_cube, "uniform": True} if integrand.on_cube else {}
    return Unmoved.of(problem, chain, integrand, Proposal(np.zeros(0), np.eye(0)), **cube)


def in_full(problem: Problem, chain: Chain, integrand: Integrand) -> Estimator:
    """The estimator whose proposal and construction are fitted in all of the coordinates."""
    chain = as_applied(chain, integrand, problem.dimension)
    if integrand.dimension == 0:
        return folded(problem, chain, integrand, Proposal.fit(integrand, chain))
    proposal: Proposal = chain.step("importance").fit(integrand, chain)
    rotation = chain.step("construction").fit(integrand, proposal, chain)
    return folded(problem, chain, integrand, proposal.rotated(rotation))


def folded(problem: Problem, chain: Chain, integrand: Integrand, proposal: Proposal) -> Estimator:
    """The estimator of a proposal that is already fitted and rotated, with one dense matrix."""
    given = problem, chain, integrand, proposal
    if isinstance(proposal, Transport):  # which is not linear, and so cannot be folded in
        matrix = np.column_stack([integrand.offset, integrand.matrix])
        inner = Dense.of(
            *given, matrix=matrix, shortcut=integrand.shortcut, proposal=None, constant=0.0
        )
        return Transported.around(
            inner,
            proposal=proposal,
            constant=integrand.constant,
            transport=proposal.transport,
            extra_coordinates=proposal.extra_coordinates,
            remote=proposal.remote,
        )
    drift, basis = proposal.drift, proposal.basis
    matrix = np.column_stack([integrand.arguments(drift[:, None]), integrand.matrix @ basis])
    if proposal.weighted:
        log_weights = [-drift @ drift / 2, *(-drift @ basis)]
        return Dense.of(*given, matrix=np.ascontiguousarray(np.vstack([matrix, log_weights])))
    matrix, is_unrotated = np.ascontiguousarray(matrix), chain.construction == "cholesky"
    if is_unrotated and integrand.on_cube:  # the function gets the uniform points themselves
        form = integrand.on_cube
        return Dense.of(*given, matrix=matrix, form=form, shortcut=copy_normals, uniform=True)
    return Dense.of(
        *given,
        matrix=matrix,
        shortcut=integrand.shortcut if is_unrotated else None,
        shares_state=integrand.shares_state and chain.step("construction").of_paths_alone,
    )


def _with_rank(problem: Problem, chain: Chain) -> Estimator:
    """The estimator of a chain that has a `rank`.

    With "auto" and no proposal, every K takes the rotation of the problem's `representative`, so
    that they can all share their paths.
    """
    in_few = chain.rank == "auto" and problem.dimension <= _FEW and not chain.widening
    fit, asked = (in_full, replace(chain, rank=None)) if in_few else (in_low_rank, chain)
    integrand = problem.integrand(asked)
    may_share = chain.rank == "auto" and chain.importance == "none" and integrand.shares_state
    representative = problem.representative() if may_share else None
    shared = representative.integrand(asked) if representative else None
    if shared and shared.shares_state:
        return replace(fit(problem, chain, shared), form=integrand.form, shares_state=True)
    return fit(problem, chain, integrand)


def in_low_rank(problem: Problem, chain: Chain, whole: Integrand) -> Estimator:
    """The estimator that rotates only the leading directions of the integrand `whole`.

    For paths, the proposal and the gradients are fitted on a few dozen slow waves, so they miss
    what the function sees of single steps. Any other function is fitted on all its coordinates.
    """
    if whole.dimension == 0:
        return in_full(problem, chain, whole)
    chain, paths, integrand = as_applied(chain, whole, problem.dimension), whole.brownian, whole
    auto = _AUTO_RANK if paths and len(paths.noise.motions()) == 1 else 2 * _AUTO_RANK
    rank = chain.rank if isinstance(chain.rank, int) else auto
    if paths:
        integrand, waves = _on_waves(whole, paths, rank)
    proposal: Proposal = chain.step("importance").fit(integrand, chain)
    # A proposal that changes the normal's shape acts on every coordinate that it was fitted on.
    reshapes = not _only_shifts(proposal)
    directions = leading_directions(integrand, proposal, integrand.dimension if reshapes else rank)
    if reshapes and not paths:
        return folded(problem, chain, integrand, proposal.rotated(directions))
    # The directions and the drift, as columns, in the coordinates that the bridge takes.
    bridge, vectors = None, np.column_stack([directions, proposal.drift])
    if paths:
        bridge = Bisection.of(paths.noise, paths.direction)
        vectors = bridge.coordinates(waves @ vectors)
    (left, right, signs), drift = reflections(vectors[:, :-1]), vectors[:, -1]
    tilt = (drift @ left) @ right - drift  # times y, it is -drift · (the reflected y)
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
    return estimator.widened(chain.widening) if chain.widening else estimator


def _only_shifts(proposal: Proposal) -> bool:
    """Whether a proposal, which may be a user's, is a standard normal about its drift."""
    size = proposal.drift.size
    if isinstance(proposal, Transport) or not np.array_equal(proposal.basis, np.eye(size)):
        return False
    normals = pilot_normals(size, 4)
    drawn, log_weights = proposal.draw(normals)
    return drawn is normals and (log_weights is None or not log_weights.any())


def _on_waves(whole: Integrand, paths: Paths, rank: int) -> tuple[Integrand, Array]:
    """The integrand as a function of the sizes of some slow waves; and the waves, (steps, waves).

    The waves are orthonormal, and perpendicular to any direction that was integrated out. There are
    at least half as many again as the rank, so that the directions have room to be chosen.
    """
    count = max(_WAVES * min(len(paths.noise.motions()), 2), rank + rank // 2)
    removed = [] if paths.direction is None else [paths.direction]
    waves = np.linalg.qr(np.column_stack([*removed, paths.noise.slow_waves(count)]))[0]
    waves = waves[:, len(removed) :]
    offset, size = paths.arguments(np.zeros((len(waves), 1))), waves.shape[1]
    form = _OnWaves(whole.form, Matrix(paths.arguments(waves) - offset, offset[:, 0]))
    regions = None if whole.regions is None else waves.T @ whole.regions
    sizes = Matrix(np.eye(size), np.zeros(size), np.eye(size))
    return replace(whole, affine=sizes, form=form, regions=regions), waves


@dataclass(frozen=True)
class _OnWaves(Form):
    """A form as a function of the sizes of a few waves, with nothing else in the paths."""

    form: Form
    arguments: Matrix  # from the waves' sizes to the form's arguments

    def _at(self, sizes: Array) -> Array:
        check_deadline()
        x = np.empty((len(self.arguments.matrix), sizes.shape[1]))
        self.arguments(sizes, x)
        return x

    def value(self, state: Array) -> Array:
        size = max(32, 2**16 // len(self.arguments.matrix))  # points whose paths stay in cache
        parts = (self._at(state[:, i : i + size]) for i in range(0, state.shape[1], size))
        return np.concatenate([self.form.value(self.form.state(x)) for x in parts])

    def boundary(self, x: Array) -> Array | None:
        return self.form.boundary(self._at(x))
