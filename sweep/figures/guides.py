"""The thin lines that show what a theoretical rate looks like."""

import numpy as np
from matplotlib.axes import Axes

from sweep.base.arrays import Array
from sweep.figures import canvas
from sweep.figures.lettering import NORMAL
from sweep.figures.words import exponent

_GAP = 2.0  # the factor between a guide and the nearest point
_DEEPEST = 30.0  # the factor by which a guide may end below the lowest point


def draw_guides(axes: Axes, n: Array, rmse: Array, rates: Array) -> Array:
    """Draw two guides, each labelled on its empty side, and return the heights of their ends.

    The slowest of the points' `rates` lies above every point, and the fastest below. They are
    −1/2 and −1 unless methods have rates of their own.
    """
    known = set(rates[np.isfinite(rates)].tolist())
    slowest, fastest = max(known | {-0.5}), min(known | {-1.0})
    if slowest == -0.5 and fastest < -1 and known != {fastest}:
        slowest = max(known)
    first, last = n.min(), n.max()
    n, span = n / first, last / first
    upper = (rmse * n**-slowest).max() * _GAP * np.array([1, span]) ** slowest
    start = (rmse * n**-fastest).min() / _GAP
    # A rate that no method attains would stretch the axis, so its guide stops early.
    reach = min(span, max((rmse.min() / _DEEPEST / start) ** (1 / fastest), span**0.25))
    lower = start * np.array([1, reach]) ** fastest
    for ends, y, rate, ha, va, offset in [
        ([first, last], upper, slowest, "left", "bottom", (1, 1)),
        ([first, first * reach], lower, fastest, "right", "top", (-3, -1)),
    ]:
        axes.plot(ends, y, color=canvas.GREY, linewidth=0.6, linestyle="-", marker="")
        axes.annotate(
            f"$n^{{{exponent(rate).replace('−', '-')}}}$",
            (float(np.sqrt(ends).prod()), float(np.sqrt(y).prod())),
            xytext=offset,
            textcoords="offset points",
            ha=ha,
            va=va,
            color=canvas.GREY,
            fontsize=NORMAL,
        )
    return np.concatenate([upper, lower])
