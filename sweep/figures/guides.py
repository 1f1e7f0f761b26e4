"""The thin lines that show what a theoretical rate looks like."""

import numpy as np
from matplotlib.axes import Axes

from sweep.base.arrays import Array
from sweep.figures import canvas
from sweep.figures.lettering import NORMAL
from sweep.figures.words import exponent

_GAP = 2.0  # the factor between a guide and the nearest point


def draw_guides(axes: Axes, n: Array, rmse: Array, rates: Array) -> Array:
    """Draw two guides, each labelled on its empty side, and return the heights of their ends.

    The slowest of the points' `rates` lies above every point, and the fastest below. They are
    −1/2 and −1 unless methods have rates of their own.
    """
    known = set(rates[np.isfinite(rates)].tolist())
    slowest, fastest = max(known | {-0.5}), min(known | {-1.0})
    if slowest == -0.5 and fastest < -1 and known != {fastest}:
        slowest = max(known)
    ends = np.array([n.min(), n.max()])
    n, span = n / ends[0], ends / ends[0]
    upper = (rmse * n**-slowest).max() * _GAP * span**slowest
    lower = (rmse * n**-fastest).min() / _GAP * span**fastest
    for y, rate, ha, va, offset in [
        (upper, slowest, "left", "bottom", (1, 1)),
        (lower, fastest, "right", "top", (-3, -1)),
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
