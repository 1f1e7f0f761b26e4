"""The side of a chart that has a row for each problem."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from sweep.analysis.results import Results
from sweep.figures import canvas
from sweep.figures.lettering import NORMAL, SMALL, lettering
from sweep.figures.styles import Style

MOST_NAMED_ROWS = 48
_NAME_WIDTH, _ROW_HEIGHT = 2.3, 0.19  # inches


class Rows:
    """Problems down the side, by name, or if there are too many, by number."""

    def __init__(self, results: Results) -> None:
        problems = list(results.problems)
        self.crowded = len(problems) > MOST_NAMED_ROWS
        names = (
            results.labels.problem(p)
            + " (suspect reference)" * (results.suspect(p) == 1)
            + " (spread only)" * results.reference(p).spread
            for p in ([] if self.crowded else problems)
        )
        self.names = [lettering(name, SMALL, _NAME_WIDTH) for name in names]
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

    def mark(
        self, axes: Axes, x: Sequence[float], y: Sequence[float], style: Style, hollow: bool = False
    ) -> None:
        properties = canvas.marker_properties(style, hollow)
        if self.crowded:
            properties |= {"markersize": 2, "markeredgewidth": 0.4}
        axes.plot(x, y, rasterized=self.crowded, **properties)
