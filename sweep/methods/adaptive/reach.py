"""How much of a mean lies where floating-point numbers cannot go.

No point comes nearer than 2⁻⁵³ to an upper face of the cube, or than 1e-300 to a lower one, and a
formula such as 1 / (1 - cos πu) rounds to 1/0 much sooner. An estimator that samples past such an
edge converges, but to the mean of another function. So the part of the mean that lies at each
distance from a face is followed as far as floats allow, and is extrapolated from there.

Distances are measured as *depths*. A coordinate at depth t is as far out as a share e^-|t| of all
values are, and t has the sign of z. A power singularity's part of the mean then falls exponentially
with depth, and a singular corner is a straight ridge whose width is about 1.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from sweep.base.arrays import Array, Integers
from sweep.methods.adaptive.mixture import Draws
from sweep.methods.target import Pilot, Target, log_sum

# The last depths at which a function can be read. The cube ends at depths 36.04 and -690.1, and
# 1 - u has too few digits left in the last two units. Normal weights underflow past depth 700.
_UPPER_FACE, _DEEPEST = 34.0, 688.0
_STRIDE = 1.25  # from one depth to the next: so short that particles on a ridge stay on it
_PARTICLES, _MOVES = 128, 2  # with these a stride's ratio of masses is good to about a tenth
_MOST_FACES = 8  # that are followed; any others are taken to be like these
_NEGLIGIBLE = math.log(1e-13)  # as a share of the mean, this is lost in rounding
# A mass that falls as depth^-p has a finite sum for p > 1. The measured p is good to about 0.4.
_SLOWEST_FALL = 1.5
_SAFETY = 2.0  # for the noise in a mass after a dozen strides

_REWRITE = "write the function so that it stays finite there, as with log1p, expm1 or isf"
_LEAVE_THE_CUBE = (
    'write it as a function of normals z (domain = "normal"), with z for norm.ppf(u) and '
    "scipy.special.ndtr(-z) for 1 - u"
)
_USE_LOGS = "give the function's log as `log_likelihood`"


@dataclass(frozen=True)
class Reach:
    """What is out of reach of a target's points.

    `share` bounds that part of E |f|, as a fraction of the part within reach. It is infinite if
    that part does not fall off. `place` says where most of it lies, and `cure` what to do about it.
    `has_wall` is true if the function is NaN or infinite where a widened normal may come.
    """

    share: float = 0.0
    place: str = ""
    cure: str = ""
    has_wall: bool = False

    def __add__(self, other: "Reach") -> "Reach":
        worse = self if self.share >= other.share else other
        has_wall = self.has_wall or other.has_wall
        return replace(worse, share=self.share + other.share, has_wall=has_wall)


def reach(target: Target, draws: Draws, pilot: Pilot, on_cube: bool) -> Reach:
    """Follow every face towards which the target may grow, and add up what lies beyond them.

    For a function that grows towards none, this costs 16 values for each dimension. Each face
    that is followed costs from 4,000 to 10,000.
    """
    if not np.isfinite(draws.log_mean):
        return Reach()
    edges = _Edges(target, draws, pilot, on_cube)
    # The mixture's draws follow the target, so if many fail, the function fails in its bulk.
    if edges.failed.mean() > 0.005:
        return Reach(math.inf, "where the function is NaN or infinite", _REWRITE, has_wall=True)
    faces = edges.suspect_faces()
    total = sum((edges.follow(*face) for face in faces[:_MOST_FACES]), Reach())
    return replace(total, share=total.share * max(1, len(faces) / _MOST_FACES))


def depths(z: Array) -> Array:
    """The signed depth of each standard normal."""
    return np.copysign(log_ndtr(-np.abs(z)) + math.log(2), z)


def normals(t: Array) -> Array:
    """The inverse of `depths`."""
    return np.copysign(ndtri_exp(-np.abs(t) - math.log(2)), t)


class _Edges:
    """A target and its weighted draws, in depths. A face is a coordinate and a side, ±1."""

    def __init__(self, target: Target, draws: Draws, pilot: Pilot, on_cube: bool) -> None:
        self.target, self.pilot, self.on_cube = target, pilot, on_cube
        self.z = draws.z
        self.weights = np.exp(draws.log_weights - log_sum(draws.log_weights))
        self.failed = np.zeros(self.weights.size, bool)  # draws where f is NaN or infinite
        empty = np.flatnonzero(draws.heights == -np.inf)
        self.failed[empty] = np.isnan(target.log_size_or_nan(draws.z[:, empty]))

    def _last_depth(self, side: int) -> float:
        return _UPPER_FACE if self.on_cube and side > 0 else _DEEPEST

    def _height(self, t: Array) -> Array:
        """The log of the mean's density in depths, at each column; NaN where f fails."""
        return self.target.log_size_or_nan(normals(t)) - np.abs(t).sum(axis=0)

    def suspect_faces(self) -> list[tuple[int, int]]:
        """The faces that are worth following, the likeliest to matter first.

        Moving a few typical points to a face shows growth towards the whole of it. Growth towards
        a corner shows in the draws instead, which then crowd towards each of the corner's faces.
        """
        typical = depths(self.z[:, _resampled(self.weights, 8)])
        here, scores = self._height(typical), {}
        has_edge = self.on_cube or self.failed.any()
        for side in (-1, 1):
            # Past z = 2.36, which is depth 4, plain points have a share of 0.009.
            crowding = (side * self.z > 2.36) @ self.weights
            for axis, rises in enumerate(self._rises(typical, here, side)):
                rise = np.nan_to_num(rises, nan=_NEGLIGIBLE + 1, neginf=-np.inf).max()
                if has_edge and crowding[axis] > 0.018:
                    rise = max(rise, _NEGLIGIBLE + 1) + crowding[axis]
                if rise > _NEGLIGIBLE:
                    scores[axis, side] = rise
        return sorted(scores, key=lambda face: -scores[face])

    def _rises(self, t: Array, here: Array, side: int) -> Array:
        """(d, points): the change in height when each coordinate in turn is moved to the face."""
        z, last = normals(t), self._last_depth(side)
        at_face, rises = normals(np.array(side * last)), np.empty_like(t)
        for start in range(0, len(t), 64):
            axes = np.arange(start, min(start + 64, len(t)))
            moved = np.tile(z[:, None], (1, axes.size, 1))
            moved[axes, axes - start] = at_face
            logs = self.target.log_size_or_nan(moved.reshape(len(t), -1)).reshape(axes.size, -1)
            rises[axes] = logs - (np.abs(t).sum(axis=0) - np.abs(t[axes]) + last) - here
        return rises

    def follow(self, axis: int, side: int) -> Reach:
        """The mean's share in ever deeper slabs of width 1, by sequential Monte Carlo.

        The draws give the first slab's share, and particles that fill it. Each stride carries them
        to the next slab, and their mean weight is the ratio of the two shares.
        """
        last, along = self._last_depth(side), side * depths(self.z[axis])
        if self.on_cube and self.weights[along > last].sum() > 0.1:
            return self._at_the_face(math.inf, axis, side)
        order = np.argsort(along)
        bulk_ends = along[order[np.searchsorted(self.weights[order].cumsum(), 0.95)]]
        depth = min(max(bulk_ends + 0.5, 4.0), last / _STRIDE**2)  # of the slab's far side
        in_slab = self.weights * ((along > depth - 1) & (along <= depth))
        if not in_slab.any():
            return Reach()
        t = depths(self.z[:, _resampled(in_slab, _PARTICLES)])
        heights, log_share, fall = self._height(t), math.log(in_slab.sum()), -math.inf
        # The strides are equal, and the last ends at the face.
        strides = math.ceil(math.log(last / depth) / math.log(_STRIDE))
        stride = (last / depth) ** (1 / strides)
        for _ in range(strides):
            t, heights = self._shaken(t, heights, axis)
            moved, log_volume = _deepened(t, axis, side * depth * (stride - 1), stride)
            there = self._height(moved)
            if np.isnan(there).mean() > 0.05:
                wall = f"where the function is NaN or infinite, {self._past(axis, side, depth)}"
                # A normal widened by half passes depth 60 in one coordinate in 10¹².
                return Reach(_beyond(log_share, depth, fall), wall, _REWRITE, has_wall=depth < 60)
            gains = np.where(np.isnan(there), -np.inf, there - heights + log_volume)
            gain = float(log_sum(gains)) - math.log(_PARTICLES)
            depth, log_share, fall = depth * stride, log_share + gain, -gain / math.log(stride)
            is_over = depth > _UPPER_FACE and log_share < 2 * _NEGLIGIBLE and fall > _SLOWEST_FALL
            if gain == -math.inf or is_over:
                return Reach()
            kept = _resampled(np.exp(gains - gains.max()), _PARTICLES)
            t, heights = moved[:, kept], there[kept]
        if self.target.in_logs and not self.on_cube:
            return Reach()  # a log-likelihood of normals can be read at any depth
        return self._at_the_face(_beyond(log_share, depth, fall), axis, side)

    def _shaken(self, t: Array, heights: Array, axis: int) -> tuple[Array, Array]:
        """The particles and their heights after Metropolis steps in the other coordinates.

        A step moves the deep coordinates, and about two of the rest, by a ridge's width.
        """
        dimension = len(t)
        for _ in range(_MOVES if dimension > 1 else 0):
            noise = self.pilot.independent(dimension + 1, 2 * _PARTICLES)
            steps, uniforms = noise[1:, :_PARTICLES], ndtr(noise[:, _PARTICLES:])
            moves = _is_deep(t)[:, None] | (uniforms[1:] < 2 / dimension)
            moves[axis] = False
            there = self._height(t + steps * moves)
            taken = there - heights > np.log(uniforms[0])
            t, heights = t + steps * moves * taken, np.where(taken, there, heights)
        return t, heights

    def _at_the_face(self, share: float, axis: int, side: int) -> Reach:
        if self.on_cube:
            place = f"nearer to u[:, {axis}] = {max(side, 0)} than floating-point numbers reach"
            return Reach(share, place, _LEAVE_THE_CUBE)
        place = f"{self._past(axis, side, _DEEPEST)}, where the normal density underflows"
        return Reach(share, place, _USE_LOGS)

    def _past(self, axis: int, side: int, depth: float) -> str:
        if self.on_cube:
            return f"within {math.exp(-depth) / 2:.0e} of u[:, {axis}] = {max(side, 0)}"
        return f"past z[:, {axis}] = {normals(np.array(side * depth)):.1f}"


def _is_deep(t: Array) -> Array:
    """For each coordinate, whether the particles lie twice as deep as plain points do."""
    return np.abs(t).mean(axis=1) > 2


def _deepened(t: Array, axis: int, shift: float, stride: float) -> tuple[Array, float]:
    """The particles with one coordinate shifted and the other deep ones stretched, as a ridge into
    a corner requires; and the log of the factor by which that enlarges volumes."""
    stretched = _is_deep(t)
    stretched[axis] = False
    moved = t * np.where(stretched, stride, 1.0)[:, None]
    moved[axis] += shift
    return moved, stretched.sum() * math.log(stride)


def _beyond(log_share: float, depth: float, fall: float) -> float:
    """A bound on the share past a slab, if the slabs' shares go on falling as depth^-fall.

    That overstates a power singularity's, which fall exponentially. It is at least the slab's own
    share, since an estimator that is held at the edge counts about that much for what lies beyond.
    """
    if fall < _SLOWEST_FALL:
        return math.inf if log_share > _NEGLIGIBLE else 0.0
    return _SAFETY * float(np.exp(log_share)) * max(1.0, depth / (fall - 1))


def _resampled(weights: Array, count: int) -> Integers:
    """The indices of so many draws, each about as often as its weight says."""
    totals = weights.cumsum()
    return np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])
