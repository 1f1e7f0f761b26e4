"""From starting points to normal densities that stand for the target's peaks.

`climb` goes up to a peak, and `laplace` fits a `Component` there. Where the target ends at a cliff,
as an event's does, there is no smooth top to reach. Then `walk` spreads points over the region, and
`clusters` fits components to those.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans, vq

from sweep.base.arrays import Array
from sweep.core.integrand import Function
from sweep.methods.target import Pilot, Target, squares

LARGEST_FULL = 128  # past this dimension a covariance is diagonal, so that its cost stays linear
FARTHEST = 1e4  # an ascent that gets this far from the origin has no top to reach

_DIFFERENCE = 1e-4  # the step of a climb's slopes: large beside rounding, small beside a peak
_MEMORY = 30  # L-BFGS's past steps: enough to learn all the curvature in a few dozen dimensions
_LEAST_GAIN = 1e-6  # in height; a climb that gains less is about 0.001 widths from its top
_NUMBERS_AT_ONCE = 2**18  # bounds the memory of the differences at 2 MB
_STENCIL = 0.5  # the step of `laplace`'s differences, in the peak's own standard deviations
_WIDEST = 20.0  # the standard deviation of a component along a direction in which it is flat
_WALK_STEPS, _CULL_EVERY = 240, 60  # four rounds, each long enough to tune the step
_CLUSTER_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)


@dataclass(frozen=True)
class Component:
    """A normal density in d dimensions, times the mass exp(log_mass).

    A point's *whitened* coordinates are those in which this density is the standard normal.
    """

    centre: Array  # (d,)
    scales: Array  # (d,): the standard deviation along each axis
    axes: Array | None = None  # (d, d), as orthonormal columns; None for the coordinates' own
    log_mass: float = 0.0

    @classmethod
    def standard(cls, dimension: int, log_mass: float = 0.0) -> "Component":
        return cls(np.zeros(dimension), np.ones(dimension), None, log_mass)

    def along_axes(self, z: Array) -> Array:
        """Each point's offset from the centre along each axis."""
        offsets = z - self.centre[:, None]
        return offsets if self.axes is None else self.axes.T @ offsets

    def from_axes(self, offsets: Array) -> Array:
        """The inverse of `along_axes`."""
        return self.centre[:, None] + (offsets if self.axes is None else self.axes @ offsets)

    def whiten(self, z: Array) -> Array:
        return self.along_axes(z) / self.scales[:, None]

    def unwhiten(self, y: Array) -> Array:
        return self.from_axes(self.scales[:, None] * y)

    @property
    def top(self) -> float:
        """The height at the centre."""
        return self.log_mass - float(np.log(self.scales).sum())

    def height(self, z: Array) -> Array:
        """The log of mass times density at each point, on the scale of a target's height."""
        return self.top - squares(self.whiten(z)) / 2

    def reshaped(self, shift: Array, stretch: Array, turn: Array | None) -> "Component":
        """The component moved by `shift`, and made `stretch` times as wide along the columns of
        `turn`, or along its own axes for None. All three are in whitened coordinates."""
        centre = self.unwhiten(shift[:, None])[:, 0]
        if turn is None:
            return Component(centre, self.scales * stretch, self.axes, self.log_mass)
        axes, scales, _ = np.linalg.svd(self.scales[:, None] * turn * stretch)
        axes = axes if self.axes is None else self.axes @ axes
        return Component(centre, scales, axes, self.log_mass)


def climb(height: Function, starts: Array) -> tuple[Array, Array]:
    """Where L-BFGS ends from each column of `starts`, and the heights there.

    All the ascents go in step, so that each call of the function serves them all; SciPy's optimiser
    would make a call for each. A step costs 2d values for each ascent. A height of minus infinity
    is a cliff, which a step backs away from, so an ascent that meets one squarely ends there.
    """
    z, tops = starts.copy(), height(starts)
    live = np.flatnonzero(np.isfinite(tops))
    slopes, history = np.zeros_like(z), deque[tuple[Array, Array]](maxlen=_MEMORY)
    slopes[:, live] = _slopes(height, z[:, live], tops[live])
    scale = 0.1 / np.sqrt(squares(slopes) + 1e-2)  # a first step of 0.1 stays in a narrow basin
    for _ in range(150 if len(z) <= 64 else 40):  # in many dimensions a step is dear
        if live.size == 0:
            break
        past = [(moved[:, live], bent[:, live]) for moved, bent in history]
        direction = _quasi_newton(slopes[:, live], scale[live], past)
        step, gain = _backtrack(height, z[:, live], tops[live], slopes[:, live], direction)
        z[:, live] += step
        tops[live] += gain
        going = (gain > _LEAST_GAIN) & (squares(z[:, live]) < FARTHEST**2)
        live, moved, bent = live[going], np.zeros_like(z), np.zeros_like(z)
        fresh = _slopes(height, z[:, live], tops[live])
        moved[:, live], bent[:, live] = step[:, going], slopes[:, live] - fresh
        slopes[:, live] = fresh
        # Where the height did not curve down, the step teaches nothing, and the next is longer.
        curving = _dot(moved, bent)
        concave = curving > 1e-8 * np.sqrt(squares(moved) * squares(bent))
        scale = np.where(concave, curving / squares(bent), 4 * scale)
        norm = np.where(concave, 1 / np.sqrt(curving), 0.0)
        history.append((moved * norm, bent * norm))
    return z, tops


def _dot(a: Array, b: Array) -> Array:
    """The inner product of each column of a with the same column of b."""
    return np.einsum("ij,ij->j", a, b)


def _slopes(height: Function, z: Array, here: Array) -> Array:
    """The gradient at each column of z, whose heights are `here`, by central differences.

    Beside a cliff it is the one-sided difference if that leads up and away, and otherwise 0.
    """
    dimension, count = z.shape
    rises = np.empty((dimension, 2, count))
    group = max(1, _NUMBERS_AT_ONCE // max(1, 2 * z.size))
    for start in range(0, dimension if count else 0, group):
        rows = np.arange(start, min(start + group, dimension))
        around = np.tile(z[:, None, None, :], (1, rows.size, 2, 1))
        around[rows, rows - start] += [[_DIFFERENCE], [-_DIFFERENCE]]
        rises[rows] = height(around.reshape(dimension, -1)).reshape(-1, 2, count) - here
    ahead, behind = rises[:, 0], rises[:, 1]
    one_sided = np.maximum(ahead, 0) - np.maximum(behind, 0)
    return np.where(np.isfinite(ahead + behind), (ahead - behind) / 2, one_sided) / _DIFFERENCE


def _quasi_newton(slopes: Array, scale: Array, history: list[tuple[Array, Array]]) -> Array:
    """Each ascent's next step, by L-BFGS's two-loop recursion.

    `history` holds each past step with the fall in the gradient along it, both scaled so that their
    inner product is 1. `scale` is the inverse curvature that is assumed in all other directions.
    """
    direction, parts = slopes.copy(), []
    for moved, bent in reversed(history):
        parts.append(_dot(moved, direction))
        direction -= parts[-1] * bent
    direction *= scale
    for moved, bent in history:
        direction += (parts.pop() - _dot(bent, direction)) * moved
    return direction


def _backtrack(
    height: Function, z: Array, here: Array, slopes: Array, direction: Array
) -> tuple[Array, Array]:
    """Steps along the directions that meet Armijo's condition, and the height that each gains.

    A step starts no longer than 2 + |z|, so that it cannot leap to where the function overflows.
    If it still fails when it has shrunk 10⁸ times, it is 0.
    """
    longest = 2 + np.sqrt(squares(z))
    step = np.nan_to_num(direction * np.minimum(1, longest / np.sqrt(squares(direction))))
    gain, waiting = np.zeros_like(here), np.arange(here.size)
    for _ in range(16):
        rise = height(z[:, waiting] + step[:, waiting]) - here[waiting]
        enough = rise >= 1e-4 * np.abs(_dot(slopes[:, waiting], step[:, waiting]))
        gain[waiting[enough]], waiting = rise[enough], waiting[~enough]
        if waiting.size == 0:
            break
        step[:, waiting] *= 0.3
    step[:, waiting] = 0.0
    return step, gain


def laplace(height: Function, mode: Array) -> Component | None:
    """Laplace's approximation about a mode; None beside a cliff, or if the point is no mode.

    Each round measures the curvature in the last fit's whitened coordinates, at a cost of 2d²
    values, and takes a Newton step. The differences span half a standard deviation, so a kink or a
    flat top gets a fitting width too.
    """
    dimension = mode.size
    fit = Component(mode, _widths(height, mode))
    for _ in range(6):
        slope, bend = _differences(height, fit)
        if not np.isfinite(bend).all():
            return None
        bends, turn = np.linalg.eigh(bend) if bend.ndim == 2 else (bend, None)
        bends = np.maximum(np.abs(bends), 1e-2)  # so a round widens the fit at most tenfold
        newton = slope / bends if turn is None else turn @ (turn.T @ slope / bends)
        ends = height(fit.unwhiten(np.column_stack([np.zeros(dimension), newton])))
        rises = ends[1] > ends[0]
        if not rises and slope @ newton > 2 + dimension / 4:
            return None  # a parabola promised a large gain, and there is none
        fit = fit.reshaped(newton * rises, bends**-0.5, turn)
        fit = Component(fit.centre, np.minimum(fit.scales, _WIDEST), fit.axes)
        if np.abs(np.log(bends)).max() < 0.5 and ends.max() - ends[0] < 0.1:
            break  # no width changed by 30%, and the top hardly rose
    return Component(fit.centre, fit.scales, fit.axes, ends.max() + np.log(fit.scales).sum())


def _widths(height: Function, mode: Array) -> Array:
    """For each coordinate, the standard deviation that matches the fall on both sides of a mode.

    It starts narrow, so as to stay on this peak, and ends once it is right to about a fifth.
    """
    widths, top = np.full(mode.size, 0.01), height(mode[:, None])[0]
    for _ in range(12):
        falls = 2 * top - _either_side(height, Component(mode, widths)).sum(axis=0)
        factors = np.clip(_STENCIL / np.sqrt(np.maximum(falls, 1e-12)), 0.2, 10)
        widths = np.minimum(widths * factors, _WIDEST)
        if np.abs(np.log(factors)).max() < 0.2 or np.isinf(falls).any():
            break
    return widths


def _either_side(height: Function, fit: Component, base: Array | float = 0.0) -> Array:
    """(2, d): the heights at the whitened points ±_STENCIL (base + e), for each unit vector e."""
    dimension, rows = fit.centre.size, []
    for start in range(0, dimension, LARGEST_FULL):
        steps = _STENCIL * (np.eye(dimension, min(LARGEST_FULL, dimension - start), -start) + base)
        rows.append(height(fit.unwhiten(np.hstack([steps, -steps]))).reshape(2, -1))
    return np.hstack(rows)


def _differences(height: Function, fit: Component) -> tuple[Array, Array]:
    """The gradient and minus the Hessian at the fit's centre, in its whitened coordinates.

    Past `LARGEST_FULL` dimensions, or beside a cliff, only the Hessian's diagonal is returned.
    """
    top, sides = height(fit.centre[:, None])[0], _either_side(height, fit)
    slope, bend = (sides[0] - sides[1]) / (2 * _STENCIL), (2 * top - sides.sum(0)) / _STENCIL**2
    if slope.size > LARGEST_FULL or not np.isfinite(bend).all():
        return slope, bend
    # The mixed terms come from diagonal steps, shrunk to be as long as those along the axes.
    shrunk = Component(fit.centre, fit.scales / np.sqrt(2), fit.axes)
    pairs = [_either_side(height, shrunk, unit[:, None]).sum(0) for unit in np.eye(slope.size)]
    matrix = (2 * top - np.array(pairs)) / _STENCIL**2 - (bend + bend[:, None]) / 2
    np.fill_diagonal(matrix, bend)
    return slope, matrix


def walk(target: Target, starts: Array, pilot: Pilot) -> Array:
    """Where Metropolis chains end, one from each column, less those stranded far below the rest.

    A chain proposes √(1 - β²) z + β ξ for a standard normal ξ. That keeps the normal density, so
    it does not slow down with the dimension. Each chain tunes its own β.
    """
    z, logs, beta = starts.copy(), target.log_size(starts), np.full(starts.shape[1], 0.1)
    for step in range(1, _WALK_STEPS + 1):
        noise = pilot.independent(len(z) + 2, z.shape[1])
        proposed = np.sqrt(1 - beta**2) * z + beta * noise[2:]
        theirs = target.log_size(proposed)
        taken = theirs - logs > -squares(noise[:2]) / 2  # the right side is the log of a uniform
        z[:, taken], logs[taken] = proposed[:, taken], theirs[taken]
        beta = np.minimum(beta * np.where(taken, 1.3, 0.9), 1.0)  # steady when 29% are taken
        if step % _CULL_EVERY == 0:
            # Heights within one region scatter by about √d. Chains far below start again.
            heights = logs - squares(z) / 2
            kept = np.flatnonzero(heights >= heights.max() - 20 - 4 * np.sqrt(len(z)))
            again = np.resize(kept, logs.size)
            z, logs, beta = z[:, again], logs[again], beta[again]
    return z[:, : kept.size]


def clusters(target: Target, z: Array) -> list[Component]:
    """Round components about the k-means of the columns, with k chosen by penalised likelihood."""
    dimension, count = z.shape
    # Each first guess is the point farthest from the earlier ones, so no far region is left out.
    seeds, distances = [0], squares(z - z[:, :1])
    while len(seeds) < min(_CLUSTER_COUNTS[-1], count // 8):
        seeds.append(int(distances.argmax()))
        distances = np.minimum(distances, squares(z - z[:, seeds[-1], None]))
    best, chosen = np.inf, np.zeros(count, int)
    for k in (k for k in _CLUSTER_COUNTS if k <= len(seeds)):
        # SciPy would read a first guess of one number as the number of clusters.
        means = z.mean(axis=1)[None] if k == 1 else kmeans(z.T, z.T[seeds[:k]], thresh=1e-3)[0]
        labels, gaps = vq(z.T, means)
        sizes = np.bincount(labels)
        misfit = count * dimension / 2 * np.log((gaps**2).mean()) - np.log(sizes[labels]).sum()
        # The first charge is half of Schwarz's. The second stops a flat sheet from being cut into
        # ever smaller patches.
        score = misfit + k * dimension / 4 * np.log(count) + 0.4 * count * np.log(k)
        if score < best:
            best, chosen = score, labels
    return [_round(target, z[:, chosen == label], z) for label in np.unique(chosen)]


def _round(target: Target, members: Array, everyone: Array) -> Component:
    """A component of one width in all directions, for the points of one cluster.

    A few members tell no width, so they take that of all the points. A width near the normal's own
    is taken to be it, as it is in every direction that an event leaves free. The mass is a first
    guess, from the mean of the members' log weights.
    """
    variance = (members if members.shape[1] > 4 else everyone).var(axis=1).mean()
    scale = 1.0 if 0.5 < variance < 1.3 else np.sqrt(max(variance, 1e-16))
    shape = Component(members.mean(axis=1), np.full(len(members), scale))
    log_mass = float((target.height(members) - shape.height(members)).mean())
    return Component(shape.centre, shape.scales, None, log_mass)
