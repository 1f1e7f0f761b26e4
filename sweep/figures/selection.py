"""The part of a study that a report's figures show, and what each of them is given."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

from matplotlib.figure import Figure

from sweep.analysis.results import FAILED, PENDING, Results, outcome
from sweep.analysis.sampling import across_models, grouped, spread
from sweep.figures.rows import MOST_NAMED_ROWS
from sweep.figures.styles import styles_of
from sweep.figures.words import listing
from sweep.workflow.study import Cell

MOST_FIGURES = 12  # of each kind
MOST_PANELS = 36  # over those figures
MOST_STRIKES = 12  # in one figure
MOST_METHODS = 10


class Drawing(NamedTuple):
    name: str  # of its files: lower-case letters, digits, _ and -
    title: str
    figure: Figure
    narrow: Callable[[], Figure] | None = None  # draws it one column wide, for a phone


class Selection:
    """A store's results, with as many of its methods and problems as figures have room for."""

    def __init__(self, results: Results) -> None:
        self.results, self.labels = results, results.labels
        self.styles = styles_of(results.methods)
        self.methods = list(results.methods)[:MOST_METHODS]
        self._pairs = grouped(results.problems, lambda problem: (problem.model, problem.d))
        self._measured = [own for own in self._pairs.values() if any(map(self.has_errors, own))]
        self._chosen = across_models(self._measured, MOST_FIGURES, lambda own: own[0].model)

    def has_errors(self, problem: Cell) -> bool:
        own = (s for name, s in self.results.problems[problem].items() if name in self.methods)
        return any(outcome(summary) not in (FAILED, PENDING) for summary in own)

    @cached_property
    def most_strikes(self) -> int:
        panels = {k: sum(min(len(g), k) for g in self._chosen) for k in range(1, MOST_STRIKES + 1)}
        return max(k for k, count in panels.items() if count <= MOST_PANELS)

    @property
    def groups(self) -> list[list[Cell]]:
        """The problems of each figure of curves: some strikes of one model and d."""
        return [spread(group, self.most_strikes) for group in self._chosen]

    def left_out(self) -> Iterator[str]:
        """A sentence for each way in which the figures show less than the store has."""
        every, measured, drawn = len(self._pairs), len(self._measured), len(self._chosen)
        if none := every - measured:
            yield f"There are no errors to draw for {none:,} of {every:,} pairs (model, d)."
        if drawn < measured:
            yield f"Curves are drawn for {drawn} of {measured:,} pairs (model, d), evenly picked."
        if (most := max(map(len, self._chosen), default=0)) > (strikes := self.most_strikes):
            yield f"A figure shows at most {strikes} strikes, evenly picked from up to {most:,}."
        if others := list(self.results.methods)[MOST_METHODS:]:
            yield f"Figures show the first {MOST_METHODS} methods, and leave out {listing(others)}."
        if measured and (problems := len(self.results.problems)) > MOST_NAMED_ROWS:
            yield f"The charts number their {problems:,} problems instead of naming them."
