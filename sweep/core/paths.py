"""The affine maps from standard normals to the arguments of an integrand's form.

A `Matrix` holds the map in full, which lets a method rotate all D coordinates, at a cost of D²
operations a point. `Paths` holds it as a function of Brownian steps, which costs D operations a
point and lets a method rotate a few leading directions. Daily fixings need the second, and the
paper's methods the first; docs/performance.md compares them under "Daily fixings".

Throughout, a block of points is an array with a row for each coordinate and a column for each
point.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.kernels.linear import bridge, bridge_coordinates

# An affine map that reads a block of normals, and writes its image into the second array.
Transform = Callable[[Array, Array], None]


def copy_normals(z: Array, out: Array) -> None:
    """The identity, as a `Transform`."""
    out[:] = z


@dataclass(frozen=True)
class Matrix:
    """The map x = matrix z + offset, from D normals to m arguments. It is also a `Transform`."""

    matrix: Array  # (m, D)
    offset: Array  # (m,)
    # The constructions `bridge` and `pca` order the coordinates by the paths that they build. This
    # is the map from z to those paths, (dates × drivers, D), with its rows date by date.
    paths: Array = field(default_factory=lambda: np.zeros((0, 0)))
    drivers: int = 1
    shortcut: Transform | None = None  # gives the same x sooner than the product does

    @property
    def dimension(self) -> int:
        return self.matrix.shape[1]

    @property
    def as_matrix(self) -> Self:
        return self

    def arguments(self, z: Array) -> Array:
        """A new (m, points) array of x, for z of shape (D, points)."""
        return self.matrix @ z + self.offset[:, None]

    def __call__(self, z: Array, out: Array) -> None:
        np.dot(self.matrix, z, out=out)
        out += self.offset[:, None]


@dataclass(frozen=True)
class Identity:
    """The map x = z, whose matrix is formed only if a method asks for it."""

    dimension: int

    @cached_property
    def as_matrix(self) -> Matrix:
        size = self.dimension
        paths = brownian_paths(np.ones(size), np.ones((1, 1)))
        return Matrix(np.eye(size), np.zeros(size), paths, 1, copy_normals)


@dataclass(frozen=True)
class Noise:
    """What the normals stand for: the standardised steps of independent Brownian motions.

    The first normals drive several motions on one grid of time, step by step: all the motions'
    first steps, then all their second steps, and so on. Any later normals drive one more motion,
    on a grid of its own. Methods use this only to guess which coordinates matter most, so a rough
    description costs accuracy and adds no bias.
    """

    steps: Array  # the lengths of the steps on the first grid
    sizes: Array  # for each motion on that grid, how much it matters beside the others
    later_steps: Array = field(default_factory=lambda: np.zeros(0))
    later_size: float = 1.0

    @property
    def dimension(self) -> int:
        return self.steps.size * self.sizes.size + self.later_steps.size

    def motions(self) -> list[tuple[Array, Integers, float]]:
        """For each motion: the lengths of its steps, the rows of z that drive it, and its size."""
        rows, drivers = np.arange(self.dimension), self.sizes.size
        first, later = np.split(rows, [self.steps.size * drivers])
        found: list[tuple[Array, Integers, float]] = [
            (self.steps, first[k::drivers], size) for k, size in enumerate(self.sizes)
        ]
        if later.size:
            found.append((self.later_steps, later, self.later_size))
        return found

    def slow_waves(self, count: int) -> Array:
        """The `count` vectors of normals that move the paths most smoothly, as columns.

        Each is a cosine in the step's number, for one motion. The gradient of a function of paths
        is nearly smooth in time, and so lies nearly in their span. The k-th wave of a motion moves
        its path by about size / (k + 1/2), which gives their order.
        """
        kinds = [(motion, k) for motion in self.motions() for k in range(len(motion[1]))[:count]]
        kinds.sort(key=lambda kind: (kind[1] + 0.5) / kind[0][2])
        waves = np.zeros((self.dimension, min(count, self.dimension)))
        for column, ((steps, rows, _), k) in enumerate(kinds[:count]):
            phase = np.pi * k * (np.arange(rows.size) + 0.5) / rows.size
            waves[rows, column] = np.sqrt(steps) * np.cos(phase)
        return waves


@dataclass(frozen=True)
class Paths:
    """The map x = transform(z), where z holds the normals of `noise`.

    Without a `transform`, x is z itself. If a `direction` has been integrated out, z keeps all its
    rows but is perpendicular to that unit vector, so it has one degree of freedom less.
    """

    noise: Noise
    transform: Transform | None = None
    rows: int = 0  # of x, if there is a transform
    direction: Array | None = None

    @property
    def dimension(self) -> int:
        return self.noise.dimension - (self.direction is not None)

    def arguments(self, z: Array) -> Array:
        """A new array of x, for z of shape (noise.dimension, points)."""
        if self.transform is None:
            return z.copy()
        x = np.empty((self.rows, z.shape[1]))
        self.transform(np.ascontiguousarray(z), x)
        return x

    def perpendicular(self, z: Array) -> Array:
        """The columns of z, less their parts along the direction."""
        if self.direction is None:
            return z
        return z - np.outer(self.direction, self.direction @ z)

    @cached_property
    def as_matrix(self) -> Matrix:
        """The same map, on `dimension` normals that are as near to the steps as can be."""
        noise, basis = self.noise, np.eye(self.noise.dimension)
        paths = brownian_paths(noise.steps, np.diag(noise.sizes))
        paths = np.pad(paths, [(0, 0), (0, noise.later_steps.size)])
        if self.direction is not None:
            mirror, pivot = reflection(self.direction)
            basis = np.delete(basis - 2 * np.outer(mirror, mirror), pivot, axis=1)
            paths = np.delete(paths - 2 * np.outer(paths @ mirror, mirror), pivot, axis=1)
        offset = self.arguments(np.zeros((noise.dimension, 1)))
        shortcut = (self.transform or copy_normals) if self.direction is None else None
        matrix = self.arguments(basis) - offset
        return Matrix(matrix, offset[:, 0], paths, noise.sizes.size, shortcut)


@dataclass(frozen=True)
class Bisection:
    """The Brownian bridge as an orthogonal map, from normals y to the steps z of all the noise.

    The first coordinates of y give the motions' end points, and each later one the middle of a gap,
    in the order of the variance that they add. A coordinate costs one plane rotation. If a
    direction has been integrated out, y has one coordinate less, and a reflection makes z
    perpendicular to that direction.
    """

    plan: Integers  # with `turns`, as `kernels.linear.bridge` takes them
    turns: Array
    mirror: Array  # the unit normal of that reflection, or zeros
    places: Integers  # the row of z at which each coordinate of y enters

    @classmethod
    def of(cls, noise: Noise, direction: Array | None) -> Self:
        rows, turns, sizes = [], [], []
        for steps, own, size in noise.motions():
            splits, turn, variances = _splits(steps)
            rows.append(np.where(splits < 0, -1, own[splits]))
            turns.append(turn)
            sizes.append(variances * size**2)
        plan = np.column_stack([np.full(noise.dimension, -1), np.vstack(rows)])
        order, mirror = np.argsort(-np.concatenate(sizes), kind="stable"), np.zeros(len(plan))
        if direction is not None:
            along = direction[:, None].copy()
            bridge_coordinates(plan, np.vstack(turns), along)
            mirror, pivot = reflection(along[:, 0])
            order = order[plan[order, 2] != pivot]
        plan[order, 0] = np.arange(order.size)
        return cls(plan, np.vstack(turns), mirror, plan[order, 2])

    def coordinates(self, z: Array) -> Array:
        """The inverse map: y for each column of z, which must be perpendicular to the direction."""
        placed = np.array(z, order="C")
        bridge_coordinates(self.plan, self.turns, placed)
        return self._reflected(placed)[self.places]

    def carrying(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Fold the reflection into an update y + left right y of low rank, which comes before it.

        `left` is (dimension, k) and `right` is (k, dimension). The results L and R have the rank
        k + 1. If z holds L R y when this map is called on y, it ends as the steps of the updated y.
        """
        placed = np.zeros((len(self.plan), left.shape[1]))
        placed[self.places] = left
        left = np.column_stack([-2 * self.mirror, self._reflected(placed)])
        return left, np.vstack([self.mirror[self.places], right])

    def __call__(self, lead: Array, y: Array, z: Array) -> None:
        """Write the steps into z, for the block y with `lead` in place of its first rows.

        What z holds beforehand is added to the coordinates: zeros, or what `carrying` describes.
        """
        bridge(lead, y, self.plan, self.turns, z)

    def _reflected(self, placed: Array) -> Array:
        return placed - 2 * np.outer(self.mirror, self.mirror @ placed)


def _splits(steps: Array) -> tuple[Integers, Array, Array]:
    """The bisections of one motion, breadth first, with a row for each in all three results.

    The first has the first step of each half, the second the cosine and sine of the rotation that
    shares a gap's increment between its halves, and the third the variance that the bisection adds
    to the path, summed over the dates. Row 0 stands for the end point, and splits nothing.
    """
    times, start, stop = np.append(0.0, np.cumsum(steps)), np.array([0]), np.array([steps.size])
    rows, turns, sizes = [np.array([[-1, 0]])], [np.zeros((1, 2))], [times[-1:] * steps.size]
    while (wide := stop - start > 1).any():
        start, stop = start[wide], stop[wide]
        middle = (start + stop) // 2
        lengths = np.column_stack([times[middle] - times[start], times[stop] - times[middle]])
        shares = np.maximum(lengths, 1e-300) / np.maximum(lengths, 1e-300).sum(1, keepdims=True)
        rows.append(np.column_stack([start, middle]))
        turns.append(np.sqrt(shares))
        sizes.append(lengths[:, 0] * shares[:, 1] * (stop - start))
        start, stop = np.append(start, middle), np.append(middle, stop)
    return np.vstack(rows), np.vstack(turns), np.concatenate(sizes)


def brownian_paths(steps: Array, loadings: Array) -> Array:
    """The matrix from normals to `loadings` times Brownian motions, both ordered date by date."""
    return np.kron(np.tri(steps.size) * np.sqrt(steps), loadings).astype(float, copy=False)


def reflection(direction: Array) -> tuple[Array, int]:
    """The mirror that exchanges a unit vector with its nearest axis, up to sign; and that axis.

    The mirror is given by its unit normal. The images of the other axes are an orthonormal basis of
    what is perpendicular to the vector, and with the nearest axis they move least.
    """
    pivot, mirror = int(np.abs(direction).argmax()), direction.copy()
    mirror[pivot] += np.sign(direction[pivot])
    return mirror / np.linalg.norm(mirror), pivot


def unit(vector: Array) -> Array | None:
    """The vector scaled to length 1, or None if it is 0. No square under- or overflows."""
    scaled = vector / (np.abs(vector).max(initial=0.0) or 1.0)
    return scaled / np.linalg.norm(scaled) if scaled.any() else None
