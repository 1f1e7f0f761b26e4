"""Error curves on logarithmic axes, a panel per strike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep.analysis.labels import Labels
from sweep.base.arrays import Array, Mask
from sweep.figures import canvas
from sweep.figures.guides import draw_guides
from sweep.figures.lettering import NORMAL, height_of, lettering
from sweep.figures.styles import Style
from sweep.figures.words import listing

Against = Literal["n", "d", "time"]

_AXIS_LABELS = {"n": "$n$", "d": "$d$", "time": "CPU time (s)"}
_LEAST_PANEL_WIDTH = 2.2  # inches
_MOST_COLUMNS = 3


@dataclass(frozen=True)
class Line:
    method: str
    x: Array
    rmse: Array
    low: Array
    high: Array
    fitted: Mask
    rate: float = math.nan  # the theoretical slope against n

    def drawable(self) -> "Line":
        """The line without the points that logarithmic axes have no place for."""
        kept = np.isfinite(self.x) & np.isfinite(self.rmse) & (self.x > 0) & (self.rmse > 0)
        arrays = ("x", "rmse", "low", "high", "fitted")
        return replace(self, **{name: getattr(self, name)[kept] for name in arrays})


@dataclass
class Panel:
    title: str
    suspect: bool = False  # whether errors are measured from a reference that is in doubt
    spread: bool = False  # whether they are standard deviations
    lines: list[Line] = field(default_factory=list)
    absent: dict[str, list[str]] = field(default_factory=dict)  # why, and which methods

    def add(self, line: Line, outcome: str) -> None:
        """Errors at rounding level would flatten every other curve, so they are named instead."""
        drawable = line.drawable()
        if outcome != "exact" and len(drawable.x):
            self.lines.append(drawable)
        else:
            why = outcome if outcome in ("exact", "failed") else "no data"
            why = "no spread" if why == "exact" and self.spread else why
            self.absent.setdefault(why, []).append(line.method)

    def heading(self, labels: Labels) -> str:
        notes = [
            f"{why}: {listing([labels.method(method) for method in methods], 4)}"
            for why, methods in self.absent.items()
        ]
        doubts = ["suspect reference" * self.suspect, "a bias cannot be seen" * self.spread]
        return "\n".join(filter(None, [self.title, *doubts, *notes]))


def draw_curves(
    title: str,
    panels: Sequence[Panel],
    styles: Mapping[str, Style],
    labels: Labels,
    against: Against = "n",
    width: float | None = None,
) -> Figure:
    """A figure one column wide for one panel, and two for more, unless `width` gives the inches."""
    width = width or (canvas.WIDTH if panels[1:] else canvas.COLUMN)
    most = min(max(1, int(width / _LEAST_PANEL_WIDTH)), 2 if len(panels) == 4 else _MOST_COLUMNS)
    columns = min(len(panels), most)
    rows = math.ceil(len(panels) / columns)
    figure = canvas.sheet(width, rows * max(2.35, 0.76 * width / columns))
    headings = [lettering(p.heading(labels), NORMAL, width / columns - 0.75) for p in panels]
    for place, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, place + 1)
        canvas.head(axes, headings[place])
        _draw_panel(axes, panel.lines, styles, against)
        if place % columns == 0 or panel.spread != panels[place - 1].spread:
            axes.set_ylabel("standard deviation" if panel.spread else "RMSE", fontsize=NORMAL)
    canvas.grow(figure, rows * max((height_of(h) for h in headings if h["text"]), default=0))
    canvas.entitle(figure, title)
    lines = [line for panel in panels for line in panel.lines]
    canvas.add_legend(figure, _legend(lines, styles, labels))
    return figure


def _draw_panel(
    axes: Axes, lines: list[Line], styles: Mapping[str, Style], against: Against
) -> None:
    canvas.tidy(axes)
    axes.set_xlabel(_AXIS_LABELS[against], fontsize=NORMAL, labelpad=2)
    if not lines:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no error to draw", ha="center", color=canvas.GREY, size=NORMAL)
        return
    axes.set(xscale="log", yscale="log", autoscale_on=False)
    x = np.concatenate([line.x for line in lines])
    y = np.concatenate([line.rmse for line in lines])
    if against == "n" and x.min() < x.max():
        rates = np.concatenate([np.full(len(line.x), line.rate) for line in lines])
        y = np.concatenate([y, draw_guides(axes, x, y, rates)])
    # The limits ignore the bands, which with few repetitions can span many decades.
    across, up = canvas.padded(x.min(), x.max()), canvas.padded(y[y > 0].min(), y.max(), 0.07)
    axes.set(xlim=across, ylim=up)
    if against == "d":
        canvas.mark_values(axes.xaxis, x.tolist())
    else:
        binary = against == "n" and (np.log2(x) % 1 == 0).all()
        canvas.mark_powers(axes.xaxis, 2 if binary else 10, across, 5)
    canvas.mark_powers(axes.yaxis, 10, up, 8)
    for line in lines:
        _draw_line(axes, line, styles[line.method], up)


def _draw_line(axes: Axes, line: Line, style: Style, limits: tuple[float, float]) -> None:
    low, high = np.clip(line.low, *limits), np.clip(line.high, *limits)
    tint = tuple((np.array(to_rgb(style.colour)) + 2) / 3)  # pale in EPS too, which is opaque
    if len(line.x) > 1:
        axes.fill_between(line.x, low, high, color=tint, alpha=0.5, linewidth=0)
    else:
        axes.vlines(line.x, low, high, color=tint, alpha=0.9, linewidth=4)
    for cut, limit, side in [(line.low < limits[0], 0, "down"), (line.high > limits[1], 1, "up")]:
        canvas.mark_cuts(axes, line.x[cut], np.full(cut.sum(), limits[limit]), side, style.colour)
    axes.plot(line.x, line.rmse, label=line.method, **canvas.line_properties(style))
    if not line.fitted.all():
        hollow = canvas.marker_properties(style, hollow=True)
        axes.plot(line.x[~line.fitted], line.rmse[~line.fitted], **hollow)


def _legend(
    lines: list[Line], styles: Mapping[str, Style], labels: Labels
) -> list[tuple[str, Artist]]:
    entries: list[tuple[str, Artist]] = [
        (labels.method(method), Line2D([], [], **canvas.line_properties(styles[method])))
        for method in dict.fromkeys(line.method for line in lines)
    ]
    if not all(line.fitted.all() for line in lines):
        entries.append(("left out of the fit", canvas.hollow_marker()))
    return entries
