"""The Brownian bridge as an orthogonal map, with its coordinates in order of importance."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.core.paths import Noise, reflection
from sweep.kernels.linear import bridge, bridge_coordinates


@dataclass(frozen=True)
class Bridge:
    """From standard normals y to the steps z of all the noise, in O(1) operations a coordinate.

    If a direction has been integrated out, y has one coordinate less, and a reflection in `mirror`
    makes z perpendicular to that direction. `places` has the row of z at which each coordinate of y
    enters, and `plan` and `turns` are those of `kernels.linear.bridge`.
    """

    plan: Integers
    turns: Array
    mirror: Array
    places: Integers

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
            bridge_coordinates(plan, np.vstack(turns), along := direction[:, None].copy())
            mirror, pivot = reflection(along[:, 0])
            order = order[plan[order, 2] != pivot]
        plan[order, 0] = np.arange(order.size)
        return cls(plan, np.vstack(turns), mirror, plan[order, 2])

    def coordinates(self, z: Array) -> Array:
        """The y of each column of z, which must be perpendicular to the direction."""
        bridge_coordinates(self.plan, self.turns, placed := np.array(z, order="C"))
        return self._reflected(placed)[self.places]

    def carrying(self, left: Array, right: Array) -> tuple[Array, Array]:
        """For the bridge of y + left right y: the two factors whose product with y, when it is in
        z, makes `__call__` write that. They have one more rank, for the mirror."""
        placed = np.zeros((len(self.plan), left.shape[1]))
        placed[self.places] = left
        left = np.column_stack([-2 * self.mirror, self._reflected(placed)])
        return left, np.vstack([self.mirror[self.places], right])

    def __call__(self, lead: Array, y: Array, z: Array) -> None:
        """Finish z, from y with its first rows replaced by `lead`."""
        bridge(lead, y, self.plan, self.turns, z)

    def _reflected(self, placed: Array) -> Array:
        return placed - 2 * np.outer(self.mirror, self.mirror @ placed)


def _splits(steps: Array) -> tuple[Integers, Array, Array]:
    """For each bisection, breadth first: its two steps, its rotation, and the variance that it
    adds to the path, summed over the dates."""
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
