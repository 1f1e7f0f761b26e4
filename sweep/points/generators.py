"""Generating vectors that are made for each n, and generating matrices that come from a file.

These are too bulky to be part of a method's identity, which only names what they are made from. So
they travel beside the method, and a store records them with its workflow.
"""

import hashlib
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from sweep.base.arrays import Bits, mask_fault
from sweep.base.values import Invalid, integer, is_list, listed, number
from sweep.kernels.bits import DEPTH, INDEX_BITS
from sweep.points import cbc
from sweep.user_code.code import Held
from sweep.user_code.keys import function_reference, names_a_function

CBC = "cbc"

Weights = list[float] | Callable[[int], Any] | None


@dataclass(frozen=True, repr=False)
class Generators:
    """One method's vectors or matrices: those that are known, and how to make more.

    `source` is a digest of all that they are made from. The names in `known` begin with it, so an
    entry is never taken up by a method that would have made another.
    """

    source: str
    known: dict[str, Any] = field(default_factory=dict)
    function: Callable[[int, int], Any] | None = None  # the user's f(n, dim), in place of CBC
    product: Weights = None
    order: Weights = None

    def __repr__(self) -> str:
        return f"Generators({self.source})"

    @property
    def matrices(self) -> list[list[int]]:
        """For each coordinate, the columns of its matrix, as `read_matrices` returns them."""
        matrices: list[list[int]] = self.known[self.source]
        return matrices

    def directions(self, dimension: int) -> Bits:
        """The first matrices in the shape (dimension, INDEX_BITS), padded with zero columns."""
        columns = np.array(self.matrices[:dimension], np.uint64)
        return np.pad(columns, ((0, 0), (0, INDEX_BITS - columns.shape[1])))

    @property
    def max_dimension(self) -> int | None:
        """The most components that a vector can have, or None if there is no limit."""
        return len(self.product) if isinstance(self.product, list) else None

    def name(self, n: int, dimension: int) -> str:
        """A vector's name in `known`. One from CBC serves any smaller dimension too."""
        return f"{self.source} n={n}" + (f" dim={dimension}" if self.function else "")

    def vector(self, n: int, dimension: int) -> list[int]:
        """The vector for n points, made now unless it is known. Raises Invalid if it cannot be."""
        known: list[int] = self.known.get(self.name(n, dimension), [])
        if len(known) >= dimension:
            return known[:dimension]
        if self.function:
            return _called(self.function, n, dimension)
        product = _product_weights(self.product, dimension)
        return list(cbc.build(n, product, _order_weights(self.order, product), tuple(known)))


class Net(str):
    """The name by which a method knows a net, a digest of its matrices, with those matrices."""

    matrices: list[list[int]]

    @classmethod
    def of(cls, matrices: list[list[int]]) -> Self:
        net = cls(f"dnet#{hashlib.sha256(repr(matrices).encode()).hexdigest()[:12]}")
        net.matrices = matrices
        return net

    @staticmethod
    def is_name(text: str) -> bool:
        return bool(re.fullmatch("dnet#[0-9a-f]{12}", text))


def is_function(value: Any) -> bool:
    """Whether a key's value names a function, which a path with a drive's letter does not."""
    return isinstance(value, Held) or (
        isinstance(value, str) and bool(re.search(r":\s*\w+(#[0-9a-f]{6})?$", value))
    )


def read_vector_key(value: Any) -> list[int] | str:
    """The reader of `generating_vector`. Text may be "cbc", a file's name or a function's."""
    if callable(value) or isinstance(value, Held):
        return function_reference(value)
    if isinstance(value, str | os.PathLike):
        return str(value).strip()
    if not is_list(value):
        kinds = 'the name of a file, "cbc", or a function f(n, dim)'
        raise Invalid(f"must be a list of integers such as [1, 377], {kinds}")
    return list(listed(integer(1, 2**62))(value))


def read_weights(value: Any) -> Any:
    """The reader of `weights`. It returns product weights, or a table with order weights too."""
    if not isinstance(value, Mapping):
        return _read_sequence(value, number(above=0))
    table = {str(key).strip().lower(): item for key, item in value.items() if item is not None}
    if not table or table.keys() - {"product", "order"}:
        raise Invalid("as a table, it takes the keys product and order, each a list or a function")
    if "order" not in table:
        return _read_sequence(table["product"], number(above=0))
    readers = {"product": number(above=0), "order": _read_order_weight}
    return {key: _read_sequence(table[key], read) for key, read in readers.items() if key in table}


def read_known(value: Any) -> dict[str, Any]:
    """The reader of what a store recorded, which a report's workflow.toml has too."""

    def are_words(items: Any) -> bool:
        return isinstance(items, list) and all(type(z) is int and 0 <= z < 2**DEPTH for z in items)

    def is_sound(name: str, entry: Any) -> bool:
        if not Net.is_name(name):
            return are_words(entry)
        if not isinstance(entry, list) or not all(map(are_words, entry)):
            return False
        return len({len(matrix) for matrix in entry}) == 1 and len(entry[0]) <= INDEX_BITS

    if not isinstance(value, Mapping) or not all(is_sound(*item) for item in value.items()):
        raise Invalid("is written by a store, and has been altered; restore it, or drop it")
    return dict(value)


def _read_sequence(value: Any, read_item: Callable[[Any], float]) -> list[float] | str:
    if names_a_function(value):
        return function_reference(value)
    if not is_list(value):
        raise Invalid('must be a list such as [1, 0.25, 0.1], or a function as "file.py:name"')
    return list(listed(read_item)(value))


def _read_order_weight(value: Any) -> float:
    """Powers of factorials pass the limit that `number` sets, so any float is taken."""
    if isinstance(value, int | float) and 1 < value < 1e308:
        return float(value)
    return float(number(0)(value))


def _called(function: Callable[[int, int], Any], n: int, dimension: int) -> list[int]:
    """The first `dimension` entries of the user's vector, modulo n."""
    call = f"generating_vector, called with n = {n} and dim = {dimension},"
    try:
        result = function(n, dimension)
    except Exception as error:
        raise Invalid(f"{call} raised {type(error).__name__}: {error}") from error
    if fault := mask_fault(result):
        raise Invalid(f"{call} returned {fault}")
    if not is_list(result) or len(result) < dimension:
        raise Invalid(f"{call} returned {result!s:.60}; it must return {dimension} integers")
    try:
        return [z % n for z in listed(integer(-(2**4096), 2**4096))(result[:dimension])]
    except Invalid as fault:
        raise Invalid(f"{call} must return integers, and returned {fault}") from None


def _product_weights(weights: Weights, dimension: int) -> tuple[float, ...]:
    if weights is None:
        return tuple(1 / j**2 for j in range(1, dimension + 1))
    if isinstance(weights, list):
        return tuple(weights[:dimension])
    values = tuple(_weight(weights, j, "product") for j in range(1, dimension + 1))
    if values[0] == 0 or math.inf in values:
        raise Invalid("the product weights must be finite, and the first of them above 0")
    return values


def _order_weights(weights: Weights, product: tuple[float, ...]) -> tuple[float, ...] | None:
    """Γ_1, Γ_2, ... up to the dimension, or as far as floats can hold them if that is enough."""
    if weights is None or isinstance(weights, list):
        values = weights
    else:
        values = []
        for order in range(1, len(product) + 1):
            values.append(_weight(weights, order, "order"))
            if values[-1] == math.inf:
                values.pop()
                if order < 3 or cbc.orders_that_count(product, tuple(values)) == len(values):
                    cure = "let the product weights fall faster, or the order weights rise slower"
                    raise Invalid(f"the weight of order {order} overflows and still counts; {cure}")
                break
    if values and len(product) > 1 and not any(values[1:]):
        raise Invalid("with weight on order 1 alone, all lattices tie; give order 2 a weight")
    return None if values is None else tuple(values)


def _weight(function: Callable[[int], Any], index: int, kind: str) -> float:
    """One weight from the user's function, or infinity if it is too large for a float."""
    call = f"the function of the {kind} weights, called with {index},"
    try:
        with np.errstate(over="ignore"):
            weight = float(function(index))
    except OverflowError:
        return math.inf
    except Exception as error:
        raise Invalid(f"{call} failed with {type(error).__name__}: {error}") from error
    if not weight >= 0:
        raise Invalid(f"{call} returned {weight}; a weight is a number that is not negative")
    return weight
