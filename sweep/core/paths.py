"""An integrand of Brownian paths, whose linear part is a function rather than a dense matrix."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.core.integrand import Form, Integrand, brownian_paths, copy_normals, known

Transform = Callable[[Array, Array], None]  # reads a block of normals, and writes the second array


@dataclass(frozen=True)
class Noise:
    """What the normals stand for: the standardised steps of independent Brownian motions.

    First come `steps`, with one normal for each of `sizes` at every step; then `later_steps`, of
    one more motion. A size says how much its motion matters.
    """

    steps: Array
    sizes: Array
    later_steps: Array = field(default_factory=lambda: np.zeros(0))
    later_size: float = 1.0

    @property
    def dimension(self) -> int:
        return self.steps.size * self.sizes.size + self.later_steps.size

    def motions(self) -> list[tuple[Array, Integers, float]]:
        """For each motion: its steps, the normals that drive them, and its size."""
        rows, drivers = np.arange(self.dimension), self.sizes.size
        first, later = np.split(rows, [self.steps.size * drivers])
        found = [(self.steps, first[k::drivers], size) for k, size in enumerate(self.sizes)]
        return [*found, *[(self.later_steps, later, self.later_size)] * (later.size > 0)]

    def slow_waves(self, count: int) -> Array:
        """As columns, the normals that move the paths most smoothly: cosines in the step's number.

        A payoff's gradient is nearly a smooth function of time, and so nearly in their span.
        """
        kinds = [(motion, k) for motion in self.motions() for k in range(len(motion[1]))[:count]]
        kinds.sort(key=lambda kind: (kind[1] + 0.5) / kind[0][2])
        waves = np.zeros((self.dimension, min(count, self.dimension)))
        for column, ((steps, own, _), k) in enumerate(kinds[:count]):
            phase = np.pi * k * (np.arange(own.size) + 0.5) / own.size
            waves[own, column] = np.sqrt(steps) * np.cos(phase)
        return waves

    def paths(self) -> Array:
        """The matrix from the normals to the values of the first motions, date by date."""
        paths = brownian_paths(self.steps, np.diag(self.sizes))
        return np.pad(paths, [(0, 0), (0, self.later_steps.size)])


@dataclass(frozen=True)
class Dense:
    matrix: Array
    offset: Array

    def __call__(self, z: Array, out: Array) -> None:
        np.dot(self.matrix, z, out=out)
        out += self.offset[:, None]


@dataclass(frozen=True)
class PathIntegrand:
    """f(z) = constant + form(transform z), for standard normals z with no part along `direction`.

    That unit vector has been integrated out. The transform is affine and writes `rows` rows;
    without one, the form takes z itself. The flags are those of `Integrand`.
    """

    form: Form
    noise: Noise
    transform: Transform | None = None
    rows: int = 0
    direction: Array | None = None
    constant: float = 0.0
    strike_free: bool = False
    jumps: bool = False
    smooth: bool = False
    mild: bool = False  # it is all but a low polynomial, so no mode need be sought
    regions: Array | None = None  # as columns: points near which a part of the mean may lie

    @classmethod
    def known(cls, value: float) -> Self:
        nothing = Noise(np.zeros(0), np.ones(1))
        return cls(known(value).form, nothing, Dense(np.zeros((1, 0)), np.zeros(1)), 1, None, value)

    @property
    def dimension(self) -> int:
        return self.noise.dimension - (self.direction is not None)

    def arguments(self, z: Array) -> Array:
        """A new array of the form's arguments, with a column for each of z's."""
        if self.transform is None:
            return z.copy()
        x = np.empty((self.rows, z.shape[1]))
        self.transform(np.ascontiguousarray(z), x)
        return x

    def form_values(self, z: Array) -> Array:
        return self.form.value(self.form.state(self.arguments(z)))

    def dense(self) -> Integrand:
        """The same on the normals that are left, still in order of time, as a matrix."""
        size = self.noise.dimension
        if self.dimension == 0:
            return known(self.constant + float(self.form_values(np.zeros((size, 1)))[0]))
        basis, paths = np.eye(size), self.noise.paths()
        if self.direction is not None:
            mirror, pivot = reflection(self.direction)
            basis = np.delete(basis - 2 * np.outer(mirror, mirror), pivot, axis=1)
            paths = np.delete(paths - 2 * np.outer(paths @ mirror, mirror), pivot, axis=1)
        offset = self.arguments(np.zeros((size, 1)))
        return Integrand(
            self.arguments(basis) - offset,
            offset[:, 0],
            self.form,
            paths,
            self.noise.sizes.size,
            self.constant,
            (self.transform or copy_normals) if self.direction is None else None,
            self.strike_free,
            self.jumps,
            self.smooth,
        )


def reflection(direction: Array) -> tuple[Array, int]:
    """The unit normal of the mirror that exchanges a unit vector with its nearest axis, up to sign,
    and that axis. The other axes' images are a basis of what is left, and move least."""
    pivot, mirror = int(np.abs(direction).argmax()), direction.copy()
    mirror[pivot] += np.sign(direction[pivot])
    return mirror / np.linalg.norm(mirror), pivot


def unit(vector: Array) -> Array | None:
    """The vector scaled to length 1, unless it is 0."""
    scaled = vector / (np.abs(vector).max(initial=0.0) or 1.0)
    return scaled / np.linalg.norm(scaled) if scaled.any() else None
