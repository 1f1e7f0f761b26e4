"""Which figures a report has, and each of them as files."""

import base64
import hashlib
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from sweep.analysis.efficiency import Gain, cpu_seconds
from sweep.analysis.results import FAILED, PENDING, Results, outcome
from sweep.analysis.sampling import across_models, grouped, spread
from sweep.base.values import compact
from sweep.figures import canvas
from sweep.figures.charts import MOST_NAMED_ROWS, draw_gains, draw_slopes
from sweep.figures.curves import Against, Line, Panel, draw_curves
from sweep.figures.styles import styles_of
from sweep.figures.words import listing
from sweep.workflow.study import Cell

MOST_FIGURES = 12  # of each kind
MOST_PANELS = 36  # over those figures
MOST_STRIKES = 12  # in one figure
MOST_METHODS = 10
_PNG_DPI = 300
# Journals refuse Type 3 fonts. With a fixed salt and no dates, the same store gives the same bytes.
_SETTINGS = {"pdf.fonttype": 42, "svg.hashsalt": "rqmc-sweep"}
_METADATA: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    inches: float
    images: dict[str, bytes]

    @property
    def uri(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.images['svg']).decode()}"

    def files(self) -> dict[str, bytes]:
        return {f"figures/{self.name}.{kind}": self.images[kind] for kind in ("pdf", "png")}


@dataclass(frozen=True)
class Gallery:
    pictures: dict[str, list[Picture]]  # rmse, time, slopes and gains
    left_out: list[str]


def draw_gallery(results: Results, gains: list[Gain]) -> Gallery:
    methods = list(results.methods)[:MOST_METHODS]
    every = grouped(results.problems, lambda problem: (problem.model, problem.d))
    measured = [group for group in every.values() if _has_errors(results, group, methods)]
    groups = across_models(measured, MOST_FIGURES, lambda group: group[0].model)
    strikes = _strikes_that_fit(groups)
    pictures: dict[str, list[Picture]] = {kind: [] for kind in ("rmse", "time", "slopes", "gains")}
    # matplotlib takes the font type only from its settings, which are put back on leaving.
    with matplotlib.style.context(["default", _SETTINGS]):
        for group in groups:
            pictures["rmse"].append(_curves(results, spread(group, strikes), methods, "n"))
            pictures["time"].append(_curves(results, spread(group, strikes), methods, "time"))
        if any(math.isfinite(s.curve.slope) for name in methods for s in results.methods[name]):
            figure = draw_slopes(results, methods)
            pictures["slopes"].append(_picture("slopes", "Slopes against theory", figure))
        if drawn := [gain for gain in gains if gain.cell.method in methods]:
            figure = draw_gains(results, drawn)
            pictures["gains"].append(_picture("error-reduction", "Error reduction", figure))
    return Gallery(pictures, list(_left_out(results, len(every), len(measured), groups, strikes)))


def _has_errors(results: Results, problems: list[Cell], methods: list[str]) -> bool:
    summaries = (s for p in problems for name, s in results.problems[p].items() if name in methods)
    return any(outcome(summary) not in (FAILED, PENDING) for summary in summaries)


def _strikes_that_fit(groups: list[list[Cell]]) -> int:
    limits = range(MOST_STRIKES, 0, -1)
    return next(k for k in limits if sum(min(len(group), k) for group in groups) <= MOST_PANELS)


def _left_out(
    results: Results, every: int, measured: int, groups: list[list[Cell]], strikes: int
) -> Iterator[str]:
    if measured < every:
        yield f"There are no errors to draw for {every - measured:,} of {every:,} pairs (model, d)."
    if len(groups) < measured:
        yield f"Curves are drawn for {len(groups)} of {measured:,} pairs (model, d), evenly picked."
    if (most := max(map(len, groups), default=0)) > strikes:
        yield f"A figure shows at most {strikes} strikes, evenly picked from up to {most:,}."
    if others := list(results.methods)[MOST_METHODS:]:
        yield f"Figures show the first {MOST_METHODS} methods, and leave out {listing(others)}."
    if measured and len(results.problems) > MOST_NAMED_ROWS:
        yield f"The charts number their {len(results.problems):,} problems instead of naming them."


def _curves(
    results: Results, problems: list[Cell], methods: list[str], against: Against
) -> Picture:
    model, d = problems[0].model, problems[0].d
    title = f"{model}, d = {d}"
    panels = [_panel(results, problem, methods, against) for problem in problems]
    name = f"{'rmse' if against == 'n' else 'time'}-{_slug(model)}-d{d}"
    return _picture(name, title, draw_curves(title, panels, styles_of(results.methods), against))


def _panel(results: Results, problem: Cell, methods: list[str], against: Against) -> Panel:
    panel = Panel(f"K = {compact(problem.K)}")
    for name, summary in results.problems[problem].items():
        if name in methods:
            curve = summary.curve
            x = summary.n.astype(float) if against == "n" else cpu_seconds(summary)
            fitted = curve.fitted if against == "n" else np.ones_like(curve.fitted)
            line = Line(name, x, curve.rmse, curve.rmse_low, curve.rmse_high, fitted)
            panel.add(line, outcome(summary))
    return panel


def _slug(label: str) -> str:
    """Safe in a file name anywhere. A label that had to change gains a digest, to stay distinct."""
    letters = unicodedata.normalize("NFKD", label.casefold()).encode("ascii", "ignore").decode()
    slug = "-".join(re.findall(r"[a-z0-9_]+", letters))[:40]
    digest = hashlib.sha256(label.encode()).hexdigest()[:8]
    return slug if slug == label else f"{slug}-{digest}".strip("-")


def _picture(name: str, title: str, figure: Figure) -> Picture:
    canvas.settle(figure, _PNG_DPI)
    images = {}
    for kind, metadata in _METADATA.items():
        image = io.BytesIO()
        figure.savefig(image, format=kind, dpi=_PNG_DPI, metadata=metadata)
        images[kind] = image.getvalue()
    return Picture(name, title, figure.get_figwidth(), images)
