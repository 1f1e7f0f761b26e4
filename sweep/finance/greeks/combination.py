"""A weighted sum of several options' integrands, as one integrand on the same normals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.chain import Chain
from sweep.core.integrand import Form, Integrand, known
from sweep.core.paths import Paths
from sweep.finance.priced import Priced


def combined(
    weights: Sequence[float],
    options: Sequence[Priced],
    centre: Priced,
    chain: Chain,
    direction: Array | None,
) -> Integrand | None:
    """The weighted sum of the options' integrands; None unless they can share their normals.

    The normals are those of `centre`, the option with nothing moved, where it has the same shape.
    """
    parts = [option.on_paths(chain, direction) for option in options]
    constant = math.fsum(w * part.constant for w, part in zip(weights, parts, strict=True))
    random = [_Part(w, p, p.brownian) for w, p in zip(weights, parts, strict=True) if p.brownian]
    if not random:
        return known(constant)
    if len({part.shape for part in random}) > 1:
        return None
    own = (p for p, option in zip(parts, options, strict=True) if option is centre)
    central = next(own, None) or centre.on_paths(chain, direction)
    middle = _Part(0.0, central, central.brownian) if central.brownian else None
    if middle is None or middle.shape != random[0].shape:
        middle = random[len(random) // 2]
    return Integrand(
        Paths(middle.paths.noise, direction=middle.paths.direction),
        Combination(random, middle),
        constant,
        middle.integrand.applied,
        smooth=all(part.integrand.smooth for part in random),
        mild=all(part.integrand.mild for part in random),
        regions=middle.integrand.regions,
    )


@dataclass(frozen=True)
class _Part:
    """One option's integrand, with its weight and its affine map."""

    weight: float
    integrand: Integrand
    paths: Paths

    @property
    def shape(self) -> tuple[int, int]:
        return self.paths.noise.dimension, self.paths.dimension

    def values(self, z: Array, middle: "_Part") -> Array:
        """Without the weight, at normals that are perpendicular to the middle part's direction."""
        check_deadline()
        z = _turned(z, middle.paths.direction, self.paths.direction)
        return self.integrand.form_values(self.paths.arguments(z))


@dataclass(frozen=True)
class Combination(Form):
    """The weighted sum of the parts, at normals perpendicular to the middle one's direction."""

    parts: list[_Part]
    middle: _Part

    def value(self, state: Array) -> Array:
        total = np.zeros(state.shape[1])
        for part in self.parts:
            total += part.weight * part.values(state, self.middle)
        return total

    def boundary(self, x: Array) -> Array | None:
        return self.middle.integrand.form.boundary(self.middle.paths.arguments(x))


@dataclass(frozen=True)
class _OfNodes(Form):
    """A `Combination`, from a state that has a row of values for each of the `nodes`."""

    nodes: list[_Part]
    middle: _Part
    terms: list[tuple[float, int]]  # each a weight and a row

    def state(self, x: Array) -> Array:
        return np.array([node.values(x, self.middle) for node in self.nodes])

    def value(self, state: Array) -> Array:
        total = np.zeros(state.shape[1])
        for weight, row in self.terms:
            total += weight * state[row]
        return total


def sharing_nodes(forms: Sequence[Any]) -> list[Form]:
    """`Combination`s about one middle, as forms with one state, which has each option once."""
    nodes = {id(part.integrand): part for form in forms for part in form.parts}
    rows, parts = {key: row for row, key in enumerate(nodes)}, list(nodes.values())
    return [
        _OfNodes(parts, form.middle, [(p.weight, rows[id(p.integrand)]) for p in form.parts])
        for form in forms
    ]


def _turned(z: Array, old: Array | None, new: Array | None) -> Array:
    """The columns of z, under the least rotation that takes the old direction to the new.

    They are perpendicular to the old one. Each option has a direction of its own, and this keeps a
    point's values smooth from one option to the next.
    """
    if old is None or new is None or (old == new).all():
        return z
    new = new if old @ new >= 0 else -new
    return z - np.outer((old + new) / (1 + old @ new), new @ z)
