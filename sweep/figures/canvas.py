"""What all figures share: the sheet, its axes and its legend."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import FixedFormatter, FixedLocator, NullLocator

from sweep.base.arrays import Array
from sweep.figures.lettering import LARGE, NORMAL, SMALL, height_of, lettering, width_of
from sweep.figures.styles import Style
from sweep.figures.words import significant

COLUMN, WIDTH = 3.3, 7.0  # inches: one of a journal's columns, and both
GREY = "#666666"
_PARSERS: dict[type, Any] = {}  # by the class that has one
_CUT = "_interval cut"
_CUT_STYLE: dict[str, Any] = {"linestyle": "none", "markersize": 8, "markerfacecolor": "none"}
_ARROWHEADS = {  # open, so that they look like no method's marker, and with the tip on the point
    side: Path([(-x - 0.7 * y, -y - 0.7 * x), (0, 0), (-x + 0.7 * y, -y + 0.7 * x)])
    for side, (x, y) in {"left": (-1, 0), "right": (1, 0), "down": (0, -1), "up": (0, 1)}.items()
}


class Sheet(Figure):
    """A figure that embeds TrueType fonts, and that a notebook shows without pyplot."""

    is_settled = False

    def draw(self, renderer: RendererBase) -> None:
        if self.is_settled:
            _share_parsers(renderer)
        super().draw(renderer)

    def savefig(self, fname: Any, **keywords: Any) -> None:
        # Journals refuse Type 3 fonts, and matplotlib takes the type only from its settings.
        # PdfPages writes its fonts later, under the caller's settings, so it must keep to those.
        own = not isinstance(fname, PdfPages)
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42} if own else None):
            super().savefig(fname, **keywords)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


def sheet(width: float, height: float) -> Sheet:
    return Sheet(figsize=(width, height), layout="constrained")


def settle(figure: Figure, dpi: int) -> None:
    """Lay it out once for all formats, and finely: coarse pixels make text narrower than it is."""
    figure.set_dpi(dpi)
    _share_parsers(FigureCanvasAgg(figure).get_renderer())  # a PNG is drawn by the same one
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    if isinstance(figure, Sheet):
        figure.is_settled = True


def _share_parsers(renderer: RendererBase) -> None:
    """Have it use the first renderer's parsers of formulas, which remember what they have read.

    Otherwise each format of each figure parses its ticks again, in a sixth of a report's time.
    """
    for owner in (renderer, getattr(renderer, "_text2path", None)):
        if owner is not None and hasattr(owner, "mathtext_parser"):
            owner.mathtext_parser = _PARSERS.setdefault(type(owner), owner.mathtext_parser)


def grow(figure: Figure, inches: float) -> None:
    """Lettering gets room of its own, so that long labels do not squeeze the axes."""
    figure.set_figheight(figure.get_figheight() + inches)


def entitle(figure: Figure, title: str) -> None:
    heading = lettering(title, LARGE, figure.get_figwidth() - 0.3)
    figure.suptitle("").set(**heading)
    grow(figure, height_of(heading) + 0.1)


def head(axes: Axes, heading: dict[str, Any]) -> None:
    axes.set_title("", y=1, pad=4).set(**heading)  # a fixed y saves a search at every drawing


def line_properties(style: Style) -> dict[str, Any]:
    return {
        "color": style.colour,
        "linestyle": (0, style.dashes) if style.dashes else "-",
        "linewidth": 1.1,
        "marker": style.marker,
        "markersize": {"D": 3.2, "s": 3.4, "*": 5.5, "P": 4.6, "X": 4.6}.get(style.marker, 4.0),
        "markeredgewidth": 0.7,
    }


def marker_properties(style: Style, hollow: bool = False) -> dict[str, Any]:
    face = "white" if hollow else style.colour
    return line_properties(style) | {"linestyle": "none", "markerfacecolor": face}


def hollow_marker() -> Line2D:
    """For a legend, to say what hollow markers mean."""
    return Line2D([], [], **marker_properties(Style(GREY, "o", ()), hollow=True))


def mark_cuts(axes: Axes, x: Array, y: Array, side: str, colour: str) -> None:
    """Arrowheads at the edge, for intervals that run on beyond it. The legend explains them."""
    if len(x):
        axes.plot(
            x, y, marker=_ARROWHEADS[side], color=colour, clip_on=False, label=_CUT, **_CUT_STYLE
        )


def add_legend(figure: Figure, entries: Sequence[tuple[str, Artist]]) -> None:
    """Below the axes, in as few rows as fit."""
    if any(line.get_label() == _CUT for axes in figure.axes for line in axes.lines):
        arrowhead = Line2D([], [], marker=_ARROWHEADS["right"], color=GREY, **_CUT_STYLE)
        entries = [*entries, ("interval cut at the edge", arrowhead)]
    if not entries:
        return
    room, handle = figure.get_figwidth() - 0.2, 0.62
    labels = [lettering(label, NORMAL, room - handle) for label, _ in entries]
    widths = [width_of(label) + handle for label in labels]
    columns = len(entries)
    if sum(widths) > room:
        columns = max(1, int(room / max(widths)))
    columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))  # evenly filled
    legend = figure.legend(
        [artist for _, artist in entries],
        ["x"] * len(entries),  # given here, a label that starts with _ would be dropped
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=NORMAL,
        handlelength=3.2,
        handletextpad=0.5,
        columnspacing=1.4,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(**label)
    heights = np.array_split([height_of(label) + 0.04 for label in labels], columns)
    grow(figure, max(map(sum, heights)) + 0.1)


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_linewidth(0.6)
    axes.tick_params(labelsize=SMALL, width=0.6, length=2.5, pad=2)
    axes.grid(color="#e6e6e6", linewidth=0.5)
    axes.set_axisbelow(True)


def mark_powers(axis: Axis, base: int, limits: tuple[float, float], most: int) -> None:
    """Ticks for a logarithmic axis: whole powers, or 1, 2 and 5 where there are too few."""
    low, high = (math.log(limit, base) for limit in limits)
    powers = range(math.ceil(low), math.floor(high) + 1)
    powers = powers[:: math.ceil(len(powers) / most) or 1]
    ticks = {float(base) ** k: f"${base}^{{{k}}}$" for k in powers}
    if base == 10 and len(ticks) < 2:
        steps = [m * 10.0**k for k in range(math.floor(low), math.ceil(high)) for m in (1, 2, 5)]
        within = [step for step in steps if limits[0] <= step <= limits[1]]
        ticks = {t: significant(t, 1) for t in within[:: math.ceil(len(within) / most) or 1]}
    axis.set_major_locator(FixedLocator(list(ticks)))
    axis.set_major_formatter(FixedFormatter(list(ticks.values())))
    axis.set_minor_locator(NullLocator())


def mark_values(axis: Axis, values: Sequence[float]) -> None:
    """Ticks for a logarithmic axis at these values, less those that would crowd a larger one."""
    ticks: list[float] = []
    gap = (max(values) / min(values)) ** (1 / 9)
    for value in sorted(set(values), reverse=True):
        if not ticks or value * gap <= ticks[-1]:
            ticks.append(value)
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FixedFormatter([f"{tick:.0f}" for tick in ticks]))
    axis.set_minor_locator(NullLocator())


def padded(low: float, high: float, share: float = 0.05) -> tuple[float, float]:
    """Limits for a logarithmic axis, wide enough to hold two ticks."""
    span = math.log(high) - math.log(low)
    margin = math.exp(max(share * span, (1.9 - span) / 2))
    return max(low / margin, 5e-324), min(high * margin, 1e308)
