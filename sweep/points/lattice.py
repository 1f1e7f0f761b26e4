"""A randomly shifted rank-1 lattice."""

import functools
import os
from pathlib import Path
from typing import ClassVar

import numpy as np

from sweep.base.arrays import Array, Bits, Integers
from sweep.base.steps import Settings
from sweep.base.values import Key
from sweep.kernels.bits import DEPTH, INDEX_BITS, midpoint, random_digits
from sweep.kernels.compile import kernel
from sweep.points.base import PointSet
from sweep.points.generating_vector import read_vector, vector_or_path

_U = np.uint64


class Lattice(PointSet):
    """A randomly shifted rank-1 lattice.

    Point i is frac(φ(i) z + Δ), with φ the radical inverse in base 2 and Δ uniform. z is Frances
    Kuo's vector lattice-33002-1024-1048576.9125, built for 2^10 to 2^20 points.
    With a `generating_vector` z, it is the rule frac(i z / n + Δ), for any n.
    """

    name = "lattice"
    keys: ClassVar[dict[str, Key]] = PointSet.keys | {
        "generating_vector": Key(vector_or_path, "a list of integers, or an LDData file", None)
    }
    max_points = 2**20

    def __init__(
        self, key: int, dimension: int, generating_vector: list[int] | None = None, n: int = 1
    ) -> None:
        self.key, self.n, self.vector = key, n, None
        if generating_vector:
            self.vector = np.array(generating_vector[:dimension], np.int64) % n

    def fill(self, start: int, block: Array) -> None:
        if self.vector is None:
            _fill(self.key, _generating_vector(), start, block)
        else:
            _fill_rule(self.key, self.vector, self.n, start, block)

    @classmethod
    def complete(cls, settings: Settings, folder: Path) -> None:
        if isinstance(name := settings["generating_vector"], str):
            settings["generating_vector"] = read_vector(folder / os.path.expanduser(name))

    @classmethod
    def is_sequence(cls, settings: Settings) -> bool:
        return not settings.get("generating_vector")

    @classmethod
    def max_dimension(cls, settings: Settings) -> int:
        return len(settings.get("generating_vector") or _generating_vector())

    @classmethod
    def refusal(cls, n: int, settings: Settings) -> str | None:
        if cls.is_sequence(settings):
            return super().refusal(n, settings)
        if n > (most := getattr(settings["generating_vector"], "built_for", n)):
            return f"the generating_vector was built for at most {most} points; lower n"
        return None


@functools.cache
def _generating_vector() -> Bits:
    return np.load(Path(__file__).with_name("kuo_lattice.npy")).astype(np.uint64)


@kernel
def _fill(key: int, vector: Bits, start: int, block: Array) -> None:
    radical = np.zeros(block.shape[1], np.uint64)
    for bit in range(INDEX_BITS):
        for p in range(radical.size):
            radical[p] |= _U(((start + p) >> bit) & 1) << _U(DEPTH - 1 - bit)
    for j in range(block.shape[0]):
        shift, step, row = random_digits(key, j), vector[j], block[j]
        for p in range(row.size):
            row[p] = midpoint((radical[p] * step + shift) & _U(2**DEPTH - 1))


@kernel
def _fill_rule(key: int, vector: Integers, n: int, start: int, block: Array) -> None:
    for j in range(block.shape[0]):
        shift, place = midpoint(random_digits(key, j)), start * vector[j] % n
        for p in range(block.shape[1]):
            u = place / n + shift
            block[j, p] = max(u - 1 if u >= 1 else u, 2.0**-53)
            place += vector[j] - n if place + vector[j] >= n else vector[j]
