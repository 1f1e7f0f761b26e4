"""The report's figures of RMSE against n and against CPU time, one for each model and d."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sweep.analysis.efficiency import cpu_seconds
from sweep.analysis.results import outcome
from sweep.figures.canvas import COLUMN
from sweep.figures.curves import Against, Line, Panel, draw_curves
from sweep.figures.selection import Drawing, Selection
from sweep.figures.words import slug
from sweep.workflow.study import Cell


def against_n(shown: Selection) -> Iterator[Drawing]:
    return _drawings(shown, "rmse", "n")


def against_time(shown: Selection) -> Iterator[Drawing]:
    return _drawings(shown, "time", "time")


def _drawings(shown: Selection, prefix: str, against: Against) -> Iterator[Drawing]:
    for problems in shown.groups:
        model, d = problems[0].model, problems[0].d
        title = f"{shown.labels.model(model)}, d = {d}"
        panels = [_panel(shown, problem, against) for problem in problems]
        draw = partial(draw_curves, title, panels, shown.styles, shown.labels, against)
        yield Drawing(f"{prefix}-{slug(model)}-d{d}", title, draw(), partial(draw, COLUMN))


def _panel(shown: Selection, problem: Cell, against: Against) -> Panel:
    panel = Panel(shown.labels.strike(problem), shown.results.suspect(problem) == 1)
    panel.spread = shown.results.reference(problem).spread
    for name, summary in shown.results.problems[problem].items():
        if name in shown.methods:
            curve = summary.curve
            x = summary.n.astype(float) if against == "n" else cpu_seconds(summary)
            fitted = curve.fitted if against == "n" else np.ones_like(curve.fitted)
            errors = curve.rmse, curve.rmse_low, curve.rmse_high
            line = Line(name, x, *errors, fitted, summary.theory_slope)
            panel.add(line, "exact" if curve.exact else outcome(summary))
    return panel
