"""Rank-1 lattices with a random shift."""

import functools
import os
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from sweep.base import clock
from sweep.base.arrays import Array, Bits, Integers
from sweep.base.steps import KNOWN, Settings
from sweep.base.values import Invalid, Key
from sweep.kernels.bits import DEPTH, INDEX_BITS, midpoint, random_digits
from sweep.kernels.compile import kernel
from sweep.points import cbc
from sweep.points.base import EDGE, PointSet
from sweep.points.files import read_vector
from sweep.points.generators import CBC, Generators, is_function, read_vector_key, read_weights

_U = np.uint64


class Lattice(PointSet):
    """A randomly shifted rank-1 lattice.

    By default it is a sequence: point i is frac(φ(i) z + Δ), with φ the radical inverse in base 2
    and Δ uniform. z is Frances Kuo's vector lattice-33002-1024-1048576.9125, built for 2^10 to 2^20
    points. With a `generating_vector` z, it is the rule frac(i z / n + Δ).
    """

    name = "lattice"
    keys: ClassVar[dict[str, Key]] = PointSet.keys | {
        "generating_vector": Key(
            read_vector_key, 'a list, an LDData or Kuo file, "cbc", or a function f(n, dim)', None
        ),
        "weights": Key(
            read_weights, 'for "cbc": a list or a function of j, or {product, order}', None
        ),
    }
    max_points = 2**20
    has_plain_form = True

    def __init__(
        self,
        key: int,
        dimension: int,
        generating_vector: list[int] | Generators | None = None,
        n: int = 1,
        randomize: bool = True,
    ) -> None:
        self.key, self.n, self.randomize, self.vector = key, n, randomize, None
        if isinstance(generating_vector, Generators):
            self.vector = np.array(generating_vector.vector(n, dimension), np.int64)
        elif generating_vector:
            self.vector = np.array(generating_vector[:dimension], np.int64) % n

    def fill(self, start: int, block: Array) -> None:
        if self.vector is None:
            _fill(self.key, self.randomize, _kuo_vector(), start, block)
        else:
            _fill_rule(self.key, self.randomize, self.vector, self.n, start, block)

    @classmethod
    def complete(cls, settings: Settings, folder: Path) -> None:
        name = settings["generating_vector"]
        if isinstance(name, str):
            path = folder / os.path.expanduser(name)
            if os.path.isfile(path) or not (name.lower() == CBC or is_function(name)):
                settings["generating_vector"] = read_vector(path)
            elif name.lower() == CBC:
                settings["generating_vector"] = CBC
        if settings.get("weights") and settings["generating_vector"] != CBC:
            raise Invalid('weights apply only with generating_vector = "cbc"; set it, or drop them')

    @classmethod
    def resolved(cls, settings: Settings, chain: Any) -> Settings:
        weights, given = settings.pop("weights", None), chain.attachments
        if isinstance(settings.get("generating_vector"), str):
            table = weights if isinstance(weights, dict) else {"product": weights}
            settings["generating_vector"] = Generators(
                chain.vector_digest,
                given.get(KNOWN, {}),
                given.get("generating_vector"),
                given.get("weights") or given.get("weights.product", table.get("product")),
                given.get("weights.order", table.get("order")),
            )
        return settings

    @classmethod
    def is_sequence(cls, settings: Settings) -> bool:
        return not settings.get("generating_vector")

    @classmethod
    def max_dimension(cls, settings: Settings) -> int | None:
        vector = settings.get("generating_vector")
        if isinstance(vector, Generators):
            return vector.max_dimension
        return len(vector or _kuo_vector())

    @classmethod
    def refusal(cls, n: int, settings: Settings) -> str | None:
        vector = settings.get("generating_vector")
        if not vector:
            return super().refusal(n, settings)
        if isinstance(vector, Generators):
            return None if vector.function else cbc.refusal(n)
        most = getattr(vector, "built_for", None)
        if most and n > most:
            return f"the generating_vector was built for at most {most} points; lower n"
        return None


@functools.cache
@clock.stopped()
def _kuo_vector() -> Bits:
    return np.load(Path(__file__).with_name("kuo_lattice.npy")).astype(np.uint64)


@kernel
def _fill(key: int, randomize: bool, vector: Bits, start: int, block: Array) -> None:
    """Make the sequence in integers of DEPTH bits, whose overflow takes the fractional part."""
    radical = np.zeros(block.shape[1], np.uint64)
    for bit in range(INDEX_BITS):
        for p in range(radical.size):
            radical[p] |= _U(((start + p) >> bit) & 1) << _U(DEPTH - 1 - bit)
    for j in range(block.shape[0]):
        shift, step, row = random_digits(key, j) if randomize else _U(0), vector[j], block[j]
        for p in range(row.size):
            row[p] = midpoint((radical[p] * step + shift) & _U(2**DEPTH - 1))


@kernel
def _fill_rule(
    key: int, randomize: bool, vector: Integers, n: int, start: int, block: Array
) -> None:
    """Make the rule, keeping i z mod n exactly in `place`. The vector's entries are below n."""
    for j in range(block.shape[0]):
        shift = midpoint(random_digits(key, j)) if randomize else 0.0
        place = start * vector[j] % n
        for p in range(block.shape[1]):
            u = place / n + shift
            block[j, p] = max(u - 1 if u >= 1 else u, EDGE)
            place += vector[j] - n if place + vector[j] >= n else vector[j]
