"""The chart of error reduction over Monte Carlo, at the same n and in the same CPU time."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep.analysis import efficiency
from sweep.analysis.sampling import grouped
from sweep.figures import canvas
from sweep.figures.lettering import NORMAL
from sweep.figures.rows import Rows
from sweep.figures.selection import Drawing, Selection


def gains(shown: Selection) -> Iterator[Drawing]:
    drawn = [gain for gain in efficiency.gains(shown.results) if gain.cell.method in shown.methods]
    if drawn:
        draw = partial(_chart, shown, drawn)
        yield Drawing("error-reduction", "Error reduction", draw(), partial(draw, narrow=True))


def _chart(shown: Selection, drawn: list[efficiency.Gain], narrow: bool = False) -> Figure:
    rows = Rows(shown.results, narrow)
    tiers, width = (2, canvas.COLUMN) if narrow else (1, canvas.WIDTH)
    figure = canvas.sheet(width, tiers * (1.15 * rows.height + 0.65))
    methods = grouped(drawn, lambda gain: str(gain.cell.method))
    ratios = [r for gain in drawn for r in (gain.same_n, gain.same_time) if 0 < r < math.inf]
    limits = canvas.padded(min(1, *ratios), max(1, *ratios), 0.08)
    for place, title in enumerate(["at the same $n$", "in the same CPU time"]):
        axes = figure.add_subplot(tiers, 2 // tiers, place + 1, xscale="log", xlim=limits)
        axes.set_title(title, fontsize=NORMAL, pad=4)
        axes.set_xlabel(
            "gain in RMSE" if narrow else "Monte Carlo RMSE / RMSE", fontsize=NORMAL, labelpad=2
        )
        axes.axvline(1, color=canvas.GREY, linewidth=0.8)
        canvas.mark_powers(axes.xaxis, 10, limits, 4 if narrow else 6)
        rows.label(axes, first_column=narrow or place == 0)
        for i, (name, own) in enumerate(methods.items()):
            nudge = 0.6 * ((i + 0.5) / len(methods) - 0.5)  # so that equal gains both show
            x = [(gain.same_n, gain.same_time)[place] for gain in own]
            y = [rows.place[gain.cell.problem] + nudge for gain in own]
            low, high = np.array([g.interval(ratio) for g, ratio in zip(own, x, strict=True)]).T
            rows.intervals(axes, np.array(y), low, high, shown.styles[name])
            rows.mark(axes, x, y, shown.styles[name])
    marks = {
        name: Line2D([], [], **canvas.marker_properties(shown.styles[name])) for name in methods
    }
    canvas.add_legend(figure, [(shown.labels.method(name), mark) for name, mark in marks.items()])
    return figure
