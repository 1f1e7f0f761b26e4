"""The side of a chart that has a row for each problem."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep.analysis.results import Results
from sweep.base.arrays import Array
from sweep.figures import canvas
from sweep.figures.lettering import NORMAL, SMALL, lettering
from sweep.figures.styles import Style

MOST_NAMED_ROWS = 48
_NAME_WIDTH, _NARROW_NAME_WIDTH, _ROW_HEIGHT = 2.3, 1.5, 0.19  # inches
_UNBROKEN_EQUALS = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"


class Rows:
    """Problems down the side, by name, or if there are too many, by number."""

    def __init__(self, results: Results, narrow: bool = False) -> None:
        problems = list(results.problems)
        self.crowded = len(problems) > MOST_NAMED_ROWS
        names = (
            results.labels.problem(p).replace(" = ", _UNBROKEN_EQUALS if narrow else " = ")
            + " (suspect reference)" * (results.suspect(p) == 1)
            + " (spread only)" * results.reference(p).spread
            for p in ([] if self.crowded else problems)
        )
        inches = _NARROW_NAME_WIDTH if narrow else _NAME_WIDTH
        self.names = [lettering(name, SMALL, inches) for name in names]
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
            axes.set_ylabel("problem, in the order of the tables", fontsize=NORMAL)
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

    def intervals(
        self, axes: Axes, y: Array, low: Array, high: Array, style: Style, dashes: Any = "-"
    ) -> None:
        """A line from each `low` to its `high`, with an arrowhead where it leaves the axes."""
        axes.hlines(
            y,
            low,
            high,
            color=style.colour,
            linestyle=dashes,
            linewidth=0.3 if self.crowded else 1.1,
            alpha=0.4 if self.crowded else 1,
            rasterized=self.crowded,
        )
        left, right = axes.get_xlim()
        for cut, edge, side in [(low < left, left, "left"), (high > right, right, "right")]:
            canvas.mark_cuts(axes, np.full(cut.sum(), edge), y[cut], side, style.colour)

    def mark(
        self, axes: Axes, x: Sequence[float], y: Sequence[float], style: Style, hollow: bool = False
    ) -> None:
        properties = canvas.marker_properties(style, hollow)
        if self.crowded:
            properties |= {"markersize": 2, "markeredgewidth": 0.4}
        axes.plot(x, y, rasterized=self.crowded, **properties)
