"""The chart of slopes against theory: a row for each problem, and a column for each method."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sweep.analysis.sampling import grouped
from sweep.analysis.summary import Summary
from sweep.figures import canvas
from sweep.figures.lettering import NORMAL, height_of, lettering, width_of
from sweep.figures.rows import Rows
from sweep.figures.selection import Drawing, Selection
from sweep.figures.styles import Style

_COLUMNS = 5
_ALLOWANCE = "#dddddd"
_DOUBTFUL = (0, (1, 1))  # the dashes of an interval that heavy tails make too narrow


def slopes(shown: Selection) -> Iterator[Drawing]:
    """One chart, all on one scale. A slope measured from a disputed reference is left out."""
    cells = {m: [s for s in shown.results.methods[m] if not s.disputed] for m in shown.methods}
    drawn = [s for own in cells.values() for s in own if math.isfinite(s.curve.slope)]
    if drawn:
        draw = partial(_chart, shown, cells, drawn)
        yield Drawing("slopes", "Slopes against theory", draw(), partial(draw, narrow=True))


def _chart(
    shown: Selection, cells: dict[str, list[Summary]], drawn: list[Summary], narrow: bool = False
) -> Figure:
    results, methods = shown.results, shown.methods
    rows, allowance = Rows(results, narrow), results.store.manifest.allowance
    tiers = math.ceil(len(methods) / (1 if narrow else _COLUMNS))
    columns = math.ceil(len(methods) / tiers)
    names = max(map(width_of, rows.names), default=0.5) + 0.2
    width = canvas.COLUMN if narrow or names + 1.3 * columns < canvas.COLUMN else canvas.WIDTH
    figure = canvas.sheet(width, tiers * (rows.height + 0.45))
    limits, room = _limits(drawn, allowance), (width - names) / columns
    headings = [lettering(shown.labels.method(name), NORMAL, room - 0.15) for name in methods]
    for place, name in enumerate(methods):
        axes = figure.add_subplot(tiers, columns, place + 1, xlim=limits)
        canvas.head(axes, headings[place])
        rows.label(axes, first_column=place % columns == 0)
        ticks = MaxNLocator(max(2, int(room / 0.4)), steps=[1, 2, 2.5, 5, 10])
        axes.xaxis.set_major_locator(ticks)
        axes.set_xlabel("slope", fontsize=NORMAL, labelpad=2)
        _draw_theory(axes, cells[name], allowance)
        _draw_intervals(axes, rows, cells[name], shown.styles[name])
    for first in range(0, len(methods), columns):
        canvas.grow(figure, max(map(height_of, headings[first : first + columns])))
    canvas.add_legend(figure, list(_legend(drawn, allowance)))
    return figure


def _limits(summaries: list[Summary], allowance: float) -> tuple[float, float]:
    """Limits that hold every slope and rate. A very wide interval is cut."""
    points = [(s.curve.slope, s.theory_slope, s.theory_slope + allowance) for s in summaries]
    held = np.append(points, [-1, -0.5 + allowance])
    ends = [(s.curve.slope_low, s.curve.slope_high) for s in summaries]
    shown = np.append(held, np.clip(ends, np.nanmin(held) - 0.3, np.nanmax(held) + 0.3))
    return float(np.nanmin(shown)) - 0.04, float(np.nanmax(shown)) + 0.04


def _draw_theory(axes: Axes, summaries: list[Summary], allowance: float) -> None:
    for theory in {s.theory_slope for s in summaries if math.isfinite(s.theory_slope)}:
        axes.axvspan(theory, theory + allowance, color=_ALLOWANCE, linewidth=0, zorder=0.4)
        axes.axvline(theory, color=canvas.GREY, linewidth=0.8, zorder=1)


def _draw_intervals(axes: Axes, rows: Rows, summaries: list[Summary], style: Style) -> None:
    for heavy, own in grouped(summaries, lambda summary: summary.curve.heavy_tails).items():
        y = np.array([rows.place[s.cell.problem] for s in own])
        low, high = np.array([(s.curve.slope_low, s.curve.slope_high) for s in own]).T
        rows.intervals(axes, y, low, high, style, _DOUBTFUL if heavy else "-")
    for covered, own in grouped(summaries, lambda summary: summary.covered == 1).items():
        places = [rows.place[s.cell.problem] for s in own]
        rows.mark(axes, [s.curve.slope for s in own], places, style, hollow=not covered)


def _legend(summaries: list[Summary], allowance: float) -> Iterator[tuple[str, Artist]]:
    yield "theory", Line2D([], [], color=canvas.GREY, linewidth=0.8)
    yield f"allowance of {allowance:g}", Patch(color=_ALLOWANCE)
    if any(summary.covered != 1 for summary in summaries):
        yield "rate not promised by theory", canvas.hollow_marker()
    if any(summary.curve.heavy_tails for summary in summaries):
        yield "heavy tails", Line2D([], [], color=canvas.GREY, linewidth=1.1, linestyle=_DOUBTFUL)
