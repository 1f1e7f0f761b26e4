"""Charts with a row for each problem: slopes against theory, and gains over Monte Carlo."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sweep.analysis.efficiency import Gain
from sweep.analysis.results import Results
from sweep.analysis.sampling import grouped
from sweep.analysis.summary import Summary
from sweep.figures import canvas
from sweep.figures.styles import Style, styles_of
from sweep.figures.words import problem_name
from sweep.workflow.study import Cell

MOST_NAMED_ROWS = 48
_COLUMNS = 5
_NAME_WIDTH, _ROW_HEIGHT = 2.3, 0.19  # inches
_ALLOWANCE = "#dddddd"


class _Rows:
    """Problems down the side, by name, or if there are too many, by number."""

    def __init__(self, problems: Sequence[Cell]) -> None:
        self.crowded = len(problems) > MOST_NAMED_ROWS
        named = [] if self.crowded else problems
        self.names = [canvas.as_typed(problem_name(p), canvas.SMALL, _NAME_WIDTH) for p in named]
        lines = [name["text"].count("\n") + 1 for name in self.names] or [1] * len(problems)
        self.edges = 0.5 + np.cumsum([0, *lines])
        self.place = dict(zip(problems, (self.edges[:-1] + self.edges[1:]) / 2, strict=True))
        self.height = 3.5 if self.crowded else max(0.6, _ROW_HEIGHT * sum(lines))

    def label(self, axes: Axes, first_column: bool = True) -> None:
        canvas.tidy(axes)
        axes.grid(visible=False, axis="y")
        axes.set_ylim(self.edges[-1], self.edges[0])
        if not first_column:
            axes.set_yticks([])
        elif self.crowded:
            axes.set_ylabel("problem, in the order of the tables", fontsize=canvas.NORMAL)
        else:
            axes.set_yticks(list(self.place.values()), [name["text"] for name in self.names])
            for text, name in zip(axes.get_yticklabels(), self.names, strict=True):
                text.set(**name)
        if not self.crowded:
            self._rule_off_figures(axes)

    def _rule_off_figures(self, axes: Axes) -> None:
        for edge, (above, below) in zip(self.edges[1:], pairwise(self.place), strict=False):
            if (above.model, above.d) != (below.model, below.d):
                axes.axhline(edge, color="#bbbbbb", linewidth=0.4)

    def mark(
        self, axes: Axes, x: Sequence[float], y: Sequence[float], style: Style, hollow: bool = False
    ) -> None:
        properties = canvas.marker_properties(style, hollow)
        if self.crowded:
            properties |= {"markersize": 2, "markeredgewidth": 0.4}
        axes.plot(x, y, rasterized=self.crowded, **properties)


def draw_slopes(results: Results, methods: Sequence[str]) -> Figure:
    """A column for each method, all on one scale."""
    rows, allowance = _Rows(list(results.problems)), results.store.manifest.allowance
    tiers = math.ceil(len(methods) / _COLUMNS)
    columns = math.ceil(len(methods) / tiers)
    figure = canvas.sheet(canvas.WIDTH, tiers * (rows.height + 0.45))
    limits = _slope_limits([s for name in methods for s in results.methods[name]], allowance)
    room = (canvas.WIDTH - max(map(canvas.width_of, rows.names), default=0.5) - 0.2) / columns
    headings = [canvas.as_typed(name, canvas.NORMAL, room - 0.15) for name in methods]
    for place, name in enumerate(methods):
        axes = figure.add_subplot(tiers, columns, place + 1)
        canvas.head(axes, headings[place])
        rows.label(axes, first_column=place % columns == 0)
        axes.set_xlim(limits)
        axes.xaxis.set_major_locator(
            MaxNLocator(max(2, int(room / 0.36)), steps=[1, 2, 2.5, 5, 10])
        )
        axes.set_xlabel("slope", fontsize=canvas.NORMAL, labelpad=2)
        _draw_theory(axes, results.methods[name], allowance)
        _draw_intervals(axes, rows, results.methods[name], styles_of(results.methods)[name])
    for first in range(0, len(methods), columns):
        canvas.grow(figure, max(map(canvas.height_of, headings[first : first + columns])))
    key: list[tuple[str, Artist]] = [
        ("theory", Line2D([], [], color=canvas.GREY, linewidth=0.8)),
        (f"allowance of {allowance:g}", Patch(color=_ALLOWANCE)),
        ("rate not promised by theory", canvas.hollow_marker()),
    ]
    canvas.add_legend(figure, key)
    return figure


def _slope_limits(summaries: list[Summary], allowance: float) -> tuple[float, float]:
    """Every slope is inside; a very wide interval runs off the edge."""
    slopes = np.array([summary.curve.slope for summary in summaries] + [-1, -0.5 + allowance])
    ends = np.array([(s.curve.slope_low, s.curve.slope_high) for s in summaries]).ravel()
    shown = np.append(slopes, np.clip(ends, np.nanmin(slopes) - 0.3, np.nanmax(slopes) + 0.3))
    return float(np.nanmin(shown)) - 0.04, float(np.nanmax(shown)) + 0.04


def _draw_theory(axes: Axes, summaries: list[Summary], allowance: float) -> None:
    for theory in {s.theory_slope for s in summaries if math.isfinite(s.theory_slope)}:
        axes.axvspan(theory, theory + allowance, color=_ALLOWANCE, linewidth=0, zorder=0.4)
        axes.axvline(theory, color=canvas.GREY, linewidth=0.8, zorder=1)


def _draw_intervals(axes: Axes, rows: _Rows, summaries: list[Summary], style: Style) -> None:
    axes.hlines(
        [rows.place[s.cell.problem] for s in summaries],
        [s.curve.slope_low for s in summaries],
        [s.curve.slope_high for s in summaries],
        color=style.colour,
        linewidth=0.3 if rows.crowded else 1.1,
        alpha=0.4 if rows.crowded else 1,
        rasterized=rows.crowded,
    )
    for covered, own in grouped(summaries, lambda summary: summary.covered == 1).items():
        x, y = [s.curve.slope for s in own], [rows.place[s.cell.problem] for s in own]
        rows.mark(axes, x, y, style, hollow=not covered)


def draw_gains(results: Results, gains: Sequence[Gain]) -> Figure:
    """Side by side: at the same n, and in the same CPU time."""
    rows = _Rows(list(results.problems))
    figure = canvas.sheet(canvas.WIDTH, 1.15 * rows.height + 0.65)
    methods = grouped(gains, lambda gain: str(gain.cell.method))
    ratios = [r for gain in gains for r in (gain.same_n, gain.same_time) if 0 < r < math.inf]
    limits = canvas.padded(min(1, *ratios), max(1, *ratios))
    for place, title in enumerate(["at the same $n$", "in the same CPU time"]):
        axes = figure.add_subplot(1, 2, place + 1, xscale="log", xlim=limits)
        axes.set_title(title, fontsize=canvas.NORMAL, pad=4)
        axes.set_xlabel("Monte Carlo RMSE / RMSE", fontsize=canvas.NORMAL, labelpad=2)
        axes.axvline(1, color=canvas.GREY, linewidth=0.8)
        canvas.mark_powers(axes.xaxis, 10, limits, 6)
        rows.label(axes, first_column=place == 0)
        for i, (name, own) in enumerate(methods.items()):
            nudge = 0.6 * ((i + 0.5) / len(methods) - 0.5)  # so that equal gains both show
            x = [(gain.same_n, gain.same_time)[place] for gain in own]
            y = [rows.place[gain.cell.problem] + nudge for gain in own]
            rows.mark(axes, x, y, styles_of(results.methods)[name])
    marks = {name: canvas.marker_properties(styles_of(results.methods)[name]) for name in methods}
    key = [(name, Line2D([], [], **mark)) for name, mark in marks.items()]
    canvas.add_legend(figure, key)
    return figure
