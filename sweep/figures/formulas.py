"""The formulas in labels, as matplotlib's mathtext reads them."""

import functools
from typing import NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from sweep.analysis.labels import Label, Labels

EM = text_to_path.FONT_SCALE
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}


@functools.lru_cache(maxsize=1024)
def is_valid(formula: str) -> bool:
    try:
        text_to_path.get_text_width_height_descent(f"${formula}$", FontProperties(), ismath=True)
    except (ValueError, RecursionError):
        return False
    return True


def parts_of(text: str) -> list[tuple[str, bool]]:
    """The pieces of a Label, each with whether it is a formula. Any other text is one piece.

    A formula that mathtext cannot read counts as text, with its dollar signs.
    """
    if not isinstance(text, Label):
        return [(text, False)]
    return [
        (f"${piece}$", False) if formula and not is_valid(piece) else (piece, formula)
        for piece, formula in text.parts()
    ]


def complaints(labels: Labels) -> list[str]:
    """A sentence for each formula that cannot be read."""
    every = [*labels.models.values(), *labels.methods.values()]
    formulas = (piece for label in every for piece, formula in Label(label).parts() if formula)
    return [
        f"The formula ${formula}$ is not valid mathtext, so it is shown as typed. "
        "Correct its `label` and run the workflow again; nothing will be recomputed."
        for formula in dict.fromkeys(formulas)
        if not is_valid(formula)
    ]


class Outline(NamedTuple):
    """A formula as an SVG path, with y upwards from the baseline, in units of 1/EM em."""

    path: str
    width: float
    height: float
    descent: float


@functools.lru_cache(maxsize=1024)
def outline(formula: str) -> Outline:
    font = FontProperties(family="DejaVu Sans", math_fontfamily="dejavusans", size=EM)
    width, height, descent = text_to_path.get_text_width_height_descent(f"${formula}$", font, True)
    vertices, codes = text_to_path.get_text_path(font, f"${formula}$", ismath=True)
    segments = Path(vertices, codes).iter_segments() if len(vertices) else ()
    data = "".join(
        _COMMANDS[code] + " ".join(f"{value:.0f}" for value in points)
        for points, code in segments
        if code in _COMMANDS
    )
    return Outline(data, width, height, descent)
