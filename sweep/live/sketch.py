"""The geometry of a small log-log chart, for the live page to set as SVG."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep.base.arrays import Array, Integers

Point = tuple[float, float]

_LEFT, _RIGHT, _TOP, _BOTTOM = 42, 262, 8, 168
_MARKERS = {
    "o": "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "s": "m-2.6-2.6h5.2v5.2h-5.2z",
    "^": "m0-3.5 3.3 6h-6.6z",
    "D": "m0-3.6 3.6 3.6-3.6 3.6-3.6-3.6z",
    "v": "m0 3.5 3.3-6h-6.6z",
    "P": "m-1.2-3.5h2.4v2.3h2.3v2.4h-2.3v2.3h-2.4v-2.3h-2.3v-2.4h2.3z",
    "<": "m-3.5 0 6 3.3v-6.6z",
    "X": "m-2-3.5 5.5 5.5-1.5 1.5-5.5-5.5zm4 0 1.5 1.5-5.5 5.5-1.5-1.5z",
    ">": "m3.5 0-6 3.3v-6.6z",
    "*": "m0-4.2 2.5 7.6-6.5-4.7h8l-6.5 4.7z",
}


@dataclass(frozen=True)
class Sketch:
    lines: dict[str, list[Point]]
    guides: dict[str, list[Point]]  # by exponent
    x_ticks: dict[int, float]  # a power of 2, and where it is
    y_ticks: dict[int, float]  # a power of 10, and where it is
    frame: tuple[int, int, int, int] = (_LEFT, _RIGHT, _TOP, _BOTTOM)


def marker_path(marker: str, points: list[Point]) -> str:
    return "".join(f"M{x} {y}{_MARKERS[marker]}" for x, y in points)


def sketch(n: Integers, errors: Mapping[str, Array]) -> Sketch | None:
    """None if there is no positive error to draw."""
    drawable = {name: np.isfinite(error) & (error > 0) for name, error in errors.items()}
    logs = {
        name: np.array([np.log2(n[kept]), np.log10(errors[name][kept])])
        for name, kept in drawable.items()
        if kept.any()
    }
    if not logs:
        return None
    ends = np.log2(n[[0, -1]])
    guides = _guides(ends, np.hstack(list(logs.values()))) if len(n) > 1 else {}
    heights = np.hstack([*logs.values(), *guides.values()])[1]
    across = ends[0] - 0.3, ends[1] + 0.3
    up = math.floor(heights.min()), math.floor(heights.max()) + 1

    def x(value: float) -> float:
        return round(float(np.interp(value, across, (_LEFT, _RIGHT))), 1)

    def y(value: float) -> float:
        return round(float(np.interp(value, up, (_BOTTOM, _TOP))), 1)

    return Sketch(
        {name: [(x(a), y(b)) for a, b in line.T] for name, line in logs.items()},
        {name: [(x(a), y(b)) for a, b in line.T] for name, line in guides.items()},
        {k: x(k) for k in _thinned(math.ceil(across[0]), math.floor(across[1]))},
        {k: y(k) for k in _thinned(*up)},
    )


def _guides(ends: Array, points: Array) -> dict[str, Array]:
    """n^(-1/2) a little above every point, and n^(-1) a little below."""
    decades, (x, y) = math.log10(2), points
    upper = (y + decades * x / 2).max() + 0.3 - decades * ends / 2
    lower = (y + decades * x).min() - 0.3 - decades * ends
    return {"−1/2": np.array([ends, upper]), "−1": np.array([ends, lower])}


def _thinned(first: int, last: int) -> range:
    return range(first, last + 1, (last - first) // 6 + 1)
