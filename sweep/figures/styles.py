"""How each method is drawn. Marker, dashes and colour all differ, so any one tells lines apart."""

import colorsys
import itertools
from collections.abc import Iterable, Iterator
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
_FURTHER_COLOURS = ("#332288", "#777777", "#663300")  # indigo, grey and brown
_MARKERS = "os^DvP<X>*"
_DASHES = ((1, 1.6), (4, 1.8), (5, 1.5, 1, 1.5), (), (8, 1.6), (4, 1.3, 1, 1.3, 1, 1.3), (2.2, 2.2))
_BUILT_IN = ("mc", "qmc", "cqmc", "cqmc_is", "best", "rqmc")


def styles_of(methods: Iterable[str]) -> dict[str, Style]:
    """Built-in methods look the same in every study; others go by their order in the store.

    No two of these methods share a colour. Markers and dashes cycle with coprime lengths, so no
    pair of them recurs before the 71st.
    """
    names = list(dict.fromkeys(methods))
    built_in = dict(zip(_BUILT_IN, _COLOURS, strict=False))
    unused = [colour for name, colour in built_in.items() if name not in names]
    spare = itertools.chain(_COLOURS[len(_BUILT_IN) :], reversed(unused), _further_colours())
    styles = {}
    for place, name in enumerate(dict.fromkeys([*_BUILT_IN, *names])):
        colour = built_in.get(name) or next(spare)
        styles[name] = Style(colour, _MARKERS[place % len(_MARKERS)], _DASHES[place % len(_DASHES)])
    return {name: styles[name] for name in names}


def _further_colours() -> Iterator[str]:
    """Without end or repetition: hues a golden angle apart, dark enough to show on white."""
    yield from _FURTHER_COLOURS
    seen = {*_COLOURS, *_FURTHER_COLOURS}
    for k in itertools.count():
        hue, saturation, value = (k * step % 1 for step in (0.6180340, 0.4142136, 0.7320508))
        rgb = colorsys.hsv_to_rgb(hue, 1 - 0.5 * saturation, 0.85 - 0.4 * value)
        colour = "#" + "".join(f"{round(255 * part):02X}" for part in rgb)
        if colour not in seen:
            seen.add(colour)
            yield colour
