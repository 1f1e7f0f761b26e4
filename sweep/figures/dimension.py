"""The report's figures of RMSE against the dimension, one for each model that has several."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sweep.analysis.sampling import across_models, grouped, spread
from sweep.analysis.summary import Summary
from sweep.figures.canvas import COLUMN
from sweep.figures.curves import Line, Panel, draw_curves
from sweep.figures.selection import MOST_FIGURES, Drawing, Selection
from sweep.figures.words import size, slug
from sweep.workflow.study import Cell

_LEAST_DIMENSIONS = 4
_MOST_STRIKES = 3


def against_d(shown: Selection) -> Iterator[Drawing]:
    """Each at the largest n for which the model has errors."""
    models = grouped(filter(shown.has_errors, shown.results.problems), lambda p: p.model)
    wide = [name for name, own in models.items() if len({p.d for p in own}) >= _LEAST_DIMENSIONS]
    for model in across_models(wide, MOST_FIGURES, str):
        cells = (s for p in models[model] for s in shown.results.problems[p].values())
        place = int(np.flatnonzero(sum(summary.curve.repetitions for summary in cells))[-1])
        strikes = spread(sorted(grouped(models[model], lambda p: p.K).items()), _MOST_STRIKES)
        panels = [_panel(shown, problems, place) for _, problems in strikes]
        title = f"{shown.labels.model(model)}, n = {size(shown.results.store.layout.n[place])}"
        draw = partial(draw_curves, title, panels, shown.styles, shown.labels, "d")
        yield Drawing(f"dimension-{slug(model)}", title, draw(), partial(draw, COLUMN))


def _panel(shown: Selection, problems: list[Cell], place: int) -> Panel:
    results = shown.results
    panel = Panel(shown.labels.strike(problems[0]), 1 in map(results.suspect, problems))
    panel.spread = any(results.reference(problem).spread for problem in problems)
    for name in shown.methods:
        if own := [results.problems[p][name] for p in problems if name in results.problems[p]]:
            inexact = [summary for summary in own if not summary.curve.exact]
            panel.add(_line(name, inexact or own, place), "" if inexact else "exact")
    return panel


def _line(method: str, summaries: list[Summary], place: int) -> Line:
    points = [
        (s.cell.d, s.curve.rmse[place], s.curve.rmse_low[place], s.curve.rmse_high[place])
        for s in summaries
    ]
    d, rmse, low, high = np.array(points).T
    return Line(method, d, rmse, low, high, np.ones(len(d), dtype=bool))
