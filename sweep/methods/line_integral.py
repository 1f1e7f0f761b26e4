"""Preintegration of g·1{φ ≥ 0} along lines, with nothing known of g or φ but their values."""

from collections.abc import Callable

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.core.integrand import Function

# Where φ is looked at on each line. Past 10 standard deviations the normal's mass is 1e-23.
_SCAN = np.linspace(-10.0, 10.0, 81)
# Enough to integrate the normal density over the whole scan to rounding.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_NUMBERS_PER_CALL = 2**20  # bounds the memory of a call's points at 8 MB


def line_integrals(g: Function, phi: Function, x: Array, direction: Array) -> Array:
    """E g(x + T v) 1{φ(x + T v) ≥ 0} for a standard normal T, at each column of x.

    x has the shape (d, points), and v is the unit vector `direction`. A scan brackets the roots of
    φ on each line, and a Gauss-Legendre rule then covers each stretch where φ ≥ 0. That costs about
    100 values of φ a line, and 64 of g a stretch. A line on which φ is NaN gives NaN.
    """

    def on_lines(function: Function, columns: Array, t: Array) -> Array:
        """Values at each t[i, k] on the line through column i."""
        values, size = np.empty(t.shape), max(1, _NUMBERS_PER_CALL // (len(x) * t.shape[1]))
        for start in range(0, len(t), size):
            part = slice(start, start + size)
            points = columns.T[part, None, :] + t[part, :, None] * direction
            values[part] = function(points.reshape(-1, len(x)).T).reshape(-1, t.shape[1])
        return values

    def weighted(columns: Array, t: Array) -> Array:
        """The same for g times the normal density of t."""
        return on_lines(g, columns, t) * np.exp(-t * t / 2) / np.sqrt(2 * np.pi)

    scan = np.tile(_SCAN, (x.shape[1], 1))
    levels = on_lines(phi, x, scan)
    line, node, vertex = _turning_points(levels)
    scan[line, node], levels[line, node] = vertex, on_lines(phi, x[:, line], vertex[:, None])[:, 0]
    # The padding makes a stretch that reaches an end of the scan begin or end there.
    line, node = np.nonzero(np.diff(np.pad(levels >= 0, [(0, 0), (1, 1)]), axis=1))
    before, after = np.maximum(node - 1, 0), np.minimum(node, _SCAN.size - 1)
    ends = _roots(
        lambda which, t: on_lines(phi, x[:, line[which]], t[:, None])[:, 0],
        (scan[line, before], levels[line, before]),
        (scan[line, after], levels[line, after]),
    )
    line, middle, half = line[::2], (ends[::2] + ends[1::2]) / 2, (ends[1::2] - ends[::2]) / 2
    t = middle[:, None] + half[:, None] * _NODES
    parts = half * (weighted(x[:, line], t) @ _WEIGHTS)
    totals = np.bincount(line, parts, minlength=x.shape[1]).astype(float)
    # A g that grows fast has mass past the scan. Where its ends show that, go on from 10 to 30.
    for end in (0, -1):
        line = np.flatnonzero(levels[:, end] >= 0)
        edge = weighted(x[:, line], scan[line, end, None])[:, 0]
        line = line[np.abs(edge) > 1e-13 * np.abs(totals[line])]
        t = np.tile(_SCAN[end] * (2 + _NODES), (line.size, 1))
        heights = np.where(on_lines(phi, x[:, line], t) >= 0, weighted(x[:, line], t), 0.0)
        totals[line] += _SCAN[-1] * (heights @ _WEIGHTS)
    return np.where(np.isnan(levels).any(axis=1), np.nan, totals)


def _turning_points(levels: Array) -> tuple[Integers, Integers, Array]:
    """Where φ, scanned as (lines, nodes), turns back short of 0, and so may cross it between nodes.

    Returns each such line and node, and the vertex of the parabola through the three values there.
    """
    left, middle, right = levels[:, :-2], levels[:, 1:-1], levels[:, 2:]
    with np.errstate(all="ignore"):
        side = np.where(middle >= 0, 1, -1)
        line, node = np.nonzero((side * (left - middle) > 0) & (side * (right - middle) >= 0))
        a, b, c = (values[line, node] for values in (left, middle, right))
        shift = np.nan_to_num((a - c) / (2 * (a - 2 * b + c)))
    return line, node + 1, _SCAN[node + 1] + shift * (_SCAN[1] - _SCAN[0])


def _roots(
    level: Callable[[Integers, Array], Array], left: tuple[Array, Array], right: tuple[Array, Array]
) -> Array:
    """A root in each bracket, whose ends are given as (positions, values), by the Illinois method.

    `level(which, t)` evaluates those brackets' functions. Twelve steps are enough for a smooth one,
    so after that a bracket is halved, which also finds a jump.
    """
    (a, fa), (b, fb) = left, right
    for iteration in range(100):
        live = np.flatnonzero((np.abs(b - a) > 1e-13) & ((fb != 0) | (iteration < 2)))
        if live.size == 0:
            break
        with np.errstate(all="ignore"):
            share = fb[live] / (fb[live] - fa[live])
        share = np.where((share > 0) & (share < 1) & (iteration < 12), share, 0.5)
        t = b[live] - share * (b[live] - a[live])
        ft = level(live, t)
        crossed = (ft >= 0) != (fb[live] >= 0)
        a[live] = np.where(crossed, b[live], a[live])
        fa[live] = np.where(crossed, fb[live], fa[live] / 2)
        b[live], fb[live] = t, ft
    return b
