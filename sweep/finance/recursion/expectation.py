"""The mean of a payoff on a walk's end, with its derivatives and a bound on the error of each.

The last step is taken in closed form, so no quadrature meets the payoff's kinks and jumps. The
bound has three parts: the change from a coarser rule, whose own error is thousands of times that of
the finer one; the mass that lies out of the panels' reach; and rounding.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sweep.base.arrays import Array
from sweep.finance.recursion.walk import REACH, Masses, Walk

ORDERS = 16, 20  # nodes in a panel, of the coarser rule and of the finer
_EPSILON = float(np.finfo(float).eps)
_MOST_VARIANCE = 200.0  # beyond it, the densities that matter to exp(x) come near to underflow


class Piece(NamedTuple):
    """Pays constant + slope × exp(x) where the walk ends at an x between `low` and `high`."""

    low: float
    high: float
    constant: float
    slope: float


Pieces = Sequence[Piece]


class Bounded(NamedTuple):
    """A mean and then its derivatives, with a bound on the error of each."""

    values: Array
    errors: Array


def expectations(
    walk: Walk, payoffs: Sequence[Pieces], if_stopped: Pieces = (), orders: tuple[int, int] = ORDERS
) -> list[Bounded] | None:
    """The mean of each payoff, or None if the walk is beyond this method.

    A path that was stopped goes on with no barriers, and is paid `if_stopped` instead.
    """
    if walk.variances[0].sum() > _MOST_VARIANCE or not walk.is_affordable():
        return None
    coarse, fine = (_sums(walk, payoffs, if_stopped, order) for order in orders)
    found = []
    for pieces, rough, sums in zip(payoffs, coarse, fine, strict=True):
        unseen = _unseen(walk, [*pieces, *if_stopped], net=sums[-2], gross=sums[-1])
        found.append(Bounded(sums[:-2], np.abs(sums - rough)[:-2] + unseen))
    return found


def _sums(walk: Walk, payoffs: Sequence[Pieces], if_stopped: Pieces, order: int) -> list[Array]:
    """For each payoff: its mean, the derivatives, and the two sizes that `_paid` adds."""
    law = list(walk.law(order))
    stopped = _paid(walk, [part for part in law if part.stopped], if_stopped)
    going = [part for part in law if not part.stopped]
    return [stopped + _paid(walk, going, pieces) for pieces in payoffs]


def _paid(walk: Walk, parts: list[Masses], pieces: Pieces) -> Array:
    """What these masses are paid once they have taken their remaining steps freely.

    After the mean and its derivatives come two sizes, for the bound on rounding: the mean of what
    each node is paid without its sign, and that of the terms which cancel in Black's formula.
    """
    total = np.zeros(len(walk.means) + 2)
    means, variances = (x[:, ::-1].cumsum(axis=1)[:, ::-1] for x in (walk.means, walk.variances))
    for first in range(0, len(parts), 64):  # together for speed, but not all, for memory
        some = parts[first : first + 64]
        steps = np.repeat([part.steps for part in some], [part.positions.size for part in some])
        masses = np.concatenate([part.masses for part in some], axis=1)
        centres = np.concatenate([part.positions for part in some]) + means[0, steps]
        value, slope, curvature, gross = _black(pieces, centres, variances[0, steps])
        total[:-2] += masses @ value
        total[1:-2] += means[1:, steps] @ (masses[0] * slope)
        total[1:-2] += variances[1:, steps] @ (masses[0] * curvature) / 2
        total[-2:] += masses[0] @ np.abs(value), masses[0] @ gross
    return total


def _black(pieces: Pieces, means: Array, variances: Array) -> Array:
    """(4, nodes): the mean payoff on a normal x, its first two derivatives with respect to the
    mean of x, and the size of the terms that made it."""
    found, spreads = np.zeros((4, means.size)), np.sqrt(variances)
    for low, high, constant, slope in pieces:
        below, above = (low - means) / spreads, (high - means) / spreads
        if constant:
            chance, terms = _between(below, above)
            found[0] += constant * chance
            found[3] += abs(constant) * terms
        if slope:
            forward = slope * np.exp(means + variances / 2)
            chance, terms = _between(below - spreads, above - spreads)
            found[:3] += forward * chance
            found[3] += np.abs(forward) * terms * (1 + np.abs(means) + variances)
        for edge, z, side in ((low, below, 1), (high, above, -1)):
            if math.isfinite(edge):
                density = side * np.exp(-0.5 * z * z) / (spreads * math.sqrt(2 * math.pi))
                rising = slope * math.exp(edge)
                jump = (constant + rising) * density
                found[1] += jump
                found[2] += rising * density + jump * z / spreads
                found[3] += np.abs(jump) * (1 + abs(edge) + np.abs(means))
    return found


def _between(low: Array, high: Array) -> tuple[Array, Array]:
    """Φ(high) - Φ(low), taken in the tail where it keeps its digits; and the larger term."""
    larger = ndtr(np.minimum(high, -low))
    return larger - ndtr(np.minimum(low, -high)), larger


def _unseen(walk: Walk, pieces: Pieces, net: float, gross: float) -> Array:
    """Bounds on the errors that both rules share: the mass out of reach, and rounding."""
    means, spreads, steps = walk.means[0], walk.spreads, walk.spreads.size
    start = max(walk.start, 0.0) if walk.beyond == "held" else walk.start
    forward = np.exp(start + np.maximum(means + spreads**2 / 2, 0.0).sum())
    size = sum(abs(piece.constant) + abs(piece.slope) * forward for piece in pieces)
    if size == 0:
        return np.zeros(len(walk.means))

    def scores(z: float) -> Array:
        """How much larger each derivative's terms are than the mean's, z deviations out."""
        each = (
            np.abs(walk.means[1:]) * z / spreads + np.abs(walk.variances[1:]) * (z / spreads) ** 2
        )
        return np.append(1.0, each.sum(axis=1))

    # A path can leave at any date, a held one may have set out afresh from any other, and its
    # exp(x) is at most the sum over those fresh starts.
    lost = 4 * steps**3 * ndtr(-REACH) * size
    # A mean that is a small part of the payoff's size comes from about so many deviations out.
    depth = 1 + math.sqrt(2 * math.log(max(size / max(gross, lost), 1.0)))
    # A position is rounded in proportion to its size, and a density feels that in deviations.
    extent = 1 + abs(walk.start) + np.abs(means).sum() + depth * math.sqrt(spreads @ spreads)
    rounding = (4 + depth**2) * gross + (8 * steps + depth * extent / spreads.min()) * net
    return np.asarray(
        lost * scores(2 * REACH) + _EPSILON * rounding * scores(depth + spreads.max())
    )
