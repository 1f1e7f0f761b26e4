"""Error curves on logarithmic axes, a panel per strike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep.base.arrays import Array, Mask
from sweep.figures import canvas
from sweep.figures.styles import Style
from sweep.figures.words import listing

Against = Literal["n", "time"]

_COLUMNS = 3
_PANEL_HEIGHT = 2.35
_GUIDE_GAP = 2.0


@dataclass(frozen=True)
class Line:
    method: str
    x: Array
    rmse: Array
    low: Array
    high: Array
    fitted: Mask

    def drawable(self) -> "Line":
        """Without the points that logarithmic axes have no place for."""
        kept = np.isfinite(self.x) & np.isfinite(self.rmse) & (self.x > 0) & (self.rmse > 0)
        arrays = self.x, self.rmse, self.low, self.high
        x, rmse, low, high = (values[kept] for values in arrays)
        return Line(self.method, x, rmse, low, high, self.fitted[kept])


@dataclass
class Panel:
    title: str
    lines: list[Line] = field(default_factory=list)
    absent: dict[str, list[str]] = field(default_factory=dict)  # why, and which methods

    def add(self, line: Line, outcome: str) -> None:
        """Errors at rounding level would flatten every other curve, so they are named instead."""
        drawable = line.drawable()
        if outcome != "exact" and len(drawable.x):
            self.lines.append(drawable)
        else:
            why = outcome if outcome in ("exact", "failed") else "no data"
            self.absent.setdefault(why, []).append(line.method)


def draw_curves(
    title: str, panels: Sequence[Panel], styles: Mapping[str, Style], against: Against = "n"
) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    width = canvas.WIDTH if columns > 1 else 0.62 * canvas.WIDTH
    figure = canvas.sheet(width, rows * (_PANEL_HEIGHT if columns == _COLUMNS else 2.8))
    tallest = 0.0
    for place, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, place + 1)
        heading = canvas.as_typed(_heading(panel), canvas.NORMAL, width / columns - 0.75)
        canvas.head(axes, heading)
        tallest = max(tallest, canvas.height_of(heading))
        _draw_panel(axes, panel.lines, styles, against)
        if place % columns == 0:
            axes.set_ylabel("RMSE", fontsize=canvas.NORMAL)
    canvas.grow(figure, rows * tallest)
    canvas.entitle(figure, title)
    canvas.add_legend(figure, _legend([line for p in panels for line in p.lines], styles))
    return figure


def _heading(panel: Panel) -> str:
    notes = [f"{why}: {listing(methods, 4)}" for why, methods in panel.absent.items()]
    return "\n".join(filter(None, [panel.title, *notes]))


def _draw_panel(
    axes: Axes, lines: list[Line], styles: Mapping[str, Style], against: Against
) -> None:
    canvas.tidy(axes)
    axes.set_xlabel("$n$" if against == "n" else "CPU time (s)", fontsize=canvas.NORMAL, labelpad=2)
    if not lines:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no error to draw", ha="center", color=canvas.GREY, size=canvas.NORMAL)
        return
    axes.set(xscale="log", yscale="log", autoscale_on=False)
    x = np.concatenate([line.x for line in lines])
    y = np.concatenate([line.rmse for line in lines])
    if against == "n" and x.min() < x.max():
        y = np.concatenate([y, *_draw_guides(axes, x, y)])
    # The limits ignore the bands, which with few repetitions can span many decades.
    across, up = canvas.padded(x.min(), x.max()), canvas.padded(y[y > 0].min(), y.max(), 0.07)
    axes.set(xlim=across, ylim=up)
    canvas.mark_powers(axes.xaxis, 2 if against == "n" else 10, across, 5)
    canvas.mark_powers(axes.yaxis, 10, up, 8)
    for line in lines:
        _draw_line(axes, line, styles[line.method], up)


def _draw_line(axes: Axes, line: Line, style: Style, limits: tuple[float, float]) -> None:
    low, high = np.clip(line.low, *limits), np.clip(line.high, *limits)
    if len(line.x) > 1:
        axes.fill_between(line.x, low, high, color=style.colour, alpha=0.18, linewidth=0)
    else:
        axes.vlines(line.x, low, high, color=style.colour, alpha=0.3, linewidth=4)
    axes.plot(line.x, line.rmse, label=line.method, **canvas.line_properties(style))
    if not line.fitted.all():
        hollow = canvas.marker_properties(style, hollow=True)
        axes.plot(line.x[~line.fitted], line.rmse[~line.fitted], **hollow)


def _draw_guides(axes: Axes, n: Array, rmse: Array) -> tuple[Array, Array]:
    """n^(-1/2) above every point and n^(-1) below, each labelled on its empty side."""
    ends = np.array([n.min(), n.max()])
    upper = (rmse * np.sqrt(n)).max() * _GUIDE_GAP / np.sqrt(ends)
    lower = (rmse * n).min() / _GUIDE_GAP / ends
    for y, label, ha, va, offset in [
        (upper, "$n^{-1/2}$", "left", "bottom", (1, 1)),
        (lower, "$n^{-1}$", "right", "top", (-3, -1)),
    ]:
        axes.plot(ends, y, color=canvas.GREY, linewidth=0.6, linestyle="-", marker="")
        axes.annotate(
            label,
            (float(np.sqrt(ends).prod()), float(np.sqrt(y).prod())),
            xytext=offset,
            textcoords="offset points",
            ha=ha,
            va=va,
            color=canvas.GREY,
            fontsize=canvas.NORMAL,
        )
    return upper, lower


def _legend(lines: list[Line], styles: Mapping[str, Style]) -> list[tuple[str, Artist]]:
    entries: list[tuple[str, Artist]] = [
        (method, Line2D([], [], **canvas.line_properties(styles[method])))
        for method in dict.fromkeys(line.method for line in lines)
    ]
    if not all(line.fitted.all() for line in lines):
        entries.append(("left out of the fit", canvas.hollow_marker()))
    return entries
