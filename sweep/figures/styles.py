"""How each method is drawn. Marker, dashes and colour all differ, so any one tells lines apart."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Style:
    colour: str
    marker: str  # by matplotlib's name
    dashes: tuple[float, ...]  # on and off, in line widths; empty for a solid line


# Okabe and Ito's palette for colour-blind readers, with two of Tol's in place of its yellow.
_COLOURS = (
    *("#000000", "#E69F00", "#009E73", "#0072B2", "#D55E00"),
    *("#999933", "#882255", "#56B4E9", "#CC79A7"),
)
_MARKERS = "os^DvP<X>*"
_DASHES = ((1, 1.6), (4, 1.8), (5, 1.5, 1, 1.5), (), (8, 1.6), (4, 1.3, 1, 1.3, 1, 1.3), (2.2, 2.2))
_BUILT_IN = ("mc", "qmc", "cqmc", "cqmc_is", "best", "rqmc")


def styles_of(methods: Iterable[str]) -> dict[str, Style]:
    """Built-in methods look the same in every study; others go by their order in the store."""
    names = dict.fromkeys([*_BUILT_IN, *methods])
    return {name: _style(place) for place, name in enumerate(names)}


def _style(place: int) -> Style:
    """The three cycles have coprime lengths, so no style recurs before the 631st."""
    return Style(
        _COLOURS[place % len(_COLOURS)],
        _MARKERS[place % len(_MARKERS)],
        _DASHES[place % len(_DASHES)],
    )
