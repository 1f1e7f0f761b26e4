"""What all figures share: the sheet, its lettering, its axes and its legend."""

import functools
import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FixedFormatter, FixedLocator, NullLocator

from sweep.figures.styles import Style
from sweep.figures.words import significant

WIDTH = 7.0  # inches: a journal's two columns
SMALL, NORMAL, LARGE = 7.5, 8.5, 10.0  # points
GREY = "#666666"
_FONT = "DejaVu Sans"  # matplotlib ships it, so figures are the same everywhere


class Sheet(Figure):
    """A figure that a notebook can show although pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


def sheet(width: float, height: float) -> Sheet:
    return Sheet(figsize=(width, height), layout="constrained")


def settle(figure: Figure, dpi: int) -> None:
    """Lay it out once for all formats, and finely: coarse pixels make text narrower than it is."""
    figure.set_dpi(dpi)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def as_typed(text: str, size: float = NORMAL, inches: float = math.inf) -> dict[str, Any]:
    """Properties of a Text that shows the user's own words, wrapped to a width."""
    fonts = {character: _font_with(character) for character in text}
    text = "".join(c if fonts[c] else f"<U+{ord(c):04X}>" for c in text)
    family = list(dict.fromkeys([_FONT, *filter(None, fonts.values())]))
    lines = [piece for line in text.split("\n") for piece in _wrapped(line, family, size, inches)]
    literal = {"parse_math": False, "usetex": False}
    return {"text": "\n".join(lines), "fontfamily": family, "fontsize": size, **literal}


def _wrapped(line: str, family: list[str], size: float, inches: float) -> list[str]:
    lines, characters = [line], len(line)
    while characters > 1 and (widest := max(_inches(s, family, size) for s in lines)) > inches:
        characters = max(1, min(characters - 1, int(characters * inches / widest)))
        lines = textwrap.wrap(line, characters, break_on_hyphens=False)
    return lines


def _inches(line: str, family: list[str], size: float) -> float:
    font = font_manager.FontProperties(family=family, size=size)
    return float(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]) / 72


def width_of(properties: dict[str, Any]) -> float:
    lines = properties["text"].split("\n")
    return max(_inches(line, properties["fontfamily"], properties["fontsize"]) for line in lines)


def height_of(properties: dict[str, Any]) -> float:
    return float((properties["text"].count("\n") + 1) * properties["fontsize"] * 1.25 / 72)


@functools.cache
def _font_with(character: str) -> str | None:
    """The first installed family that has this character."""
    if character.isascii():
        return _FONT
    upright = (f for f in font_manager.fontManager.ttflist if f.style == "normal")
    names = {f.name for f in upright if f.weight == 400 and not f.name.startswith("Last Resort")}
    for name in [_FONT, *sorted(names)]:
        path = font_manager.findfont(font_manager.FontProperties(family=[name]))
        if font_manager.get_font(path).get_char_index(ord(character)):
            return name
    return None


def grow(figure: Figure, inches: float) -> None:
    """Lettering gets room of its own, so that long labels do not squeeze the axes."""
    figure.set_figheight(figure.get_figheight() + inches)


def entitle(figure: Figure, title: str) -> None:
    lettering = as_typed(title, LARGE, figure.get_figwidth() - 0.3)
    figure.suptitle("").set(**lettering)
    grow(figure, height_of(lettering) + 0.1)


def head(axes: Axes, lettering: dict[str, Any]) -> None:
    axes.set_title("", y=1, pad=4).set(**lettering)  # a fixed y saves a search at every drawing


def line_properties(style: Style) -> dict[str, Any]:
    return {
        "color": style.colour,
        "linestyle": (0, style.dashes) if style.dashes else "-",
        "linewidth": 1.1,
        "marker": style.marker,
        "markersize": {"D": 3.2, "s": 3.4, "*": 5.5}.get(style.marker, 4.0),
        "markeredgewidth": 0.7,
    }


def marker_properties(style: Style, hollow: bool = False) -> dict[str, Any]:
    face = "white" if hollow else style.colour
    return line_properties(style) | {"linestyle": "none", "markerfacecolor": face}


def hollow_marker() -> Line2D:
    """For a legend, to say what hollow markers mean."""
    return Line2D([], [], **marker_properties(Style(GREY, "o", ()), hollow=True))


def add_legend(figure: Figure, entries: Sequence[tuple[str, Artist]]) -> None:
    """Below the axes, in as few rows as fit."""
    if not entries:
        return
    room, handle = figure.get_figwidth() - 0.2, 0.62
    labels = [as_typed(label, NORMAL, room - handle) for label, _ in entries]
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


def padded(low: float, high: float, share: float = 0.05) -> tuple[float, float]:
    """Limits for a logarithmic axis, wide enough to hold two ticks."""
    span = math.log(high) - math.log(low)
    margin = math.exp(max(share * span, (1.9 - span) / 2))
    return max(low / margin, 5e-324), min(high * margin, 1e308)
