"""Labels as matplotlib Text: in fonts that have their characters, and wrapped to a width."""

import functools
import math
import re
import textwrap
from typing import Any

from matplotlib import font_manager
from matplotlib.textpath import text_to_path

from sweep.analysis.labels import Label
from sweep.figures.formulas import parts_of

SMALL, NORMAL, LARGE = 7.5, 8.5, 10.0  # points
_FONT = "DejaVu Sans"  # matplotlib ships it, so figures are the same everywhere
_WORD = re.compile(r"(?:\\\$|\$(?:\\.|[^$\\])*\$|[^ ])+")  # a formula is never broken

Lettering = dict[str, Any]


def lettering(label: str, size: float = NORMAL, inches: float = math.inf) -> Lettering:
    """The properties of a Text that shows a label, formulas and all, wrapped to a width."""
    parts = parts_of(Label(label))
    if has_math := any(formula for _, formula in parts):
        text = "".join(f"${piece}$" if formula else _beside_math(piece) for piece, formula in parts)
        family, wrap = [_FONT], _wrapped_between_words
    else:
        text = "".join(piece for piece, _ in parts)
        fonts = {character: _font_with(character) for character in text}
        text = "".join(c if fonts[c] else _code_point(c) for c in text)
        family, wrap = list(dict.fromkeys([_FONT, *filter(None, fonts.values())])), _wrapped
    lines = [piece for line in text.split("\n") for piece in wrap(line, family, size, inches)]
    font = {"fontfamily": family, "fontsize": size}
    return {"text": "\n".join(lines), **font, "parse_math": has_math, "usetex": False}


def width_of(text: Lettering) -> float:
    """In inches."""
    font = text["fontfamily"], text["fontsize"], text["parse_math"]
    return max(_inches(line, *font) for line in text["text"].split("\n"))


def height_of(text: Lettering) -> float:
    """In inches."""
    leading = 1.45 if text["parse_math"] else 1.25
    return float((text["text"].count("\n") + 1) * text["fontsize"] * leading / 72)


def _beside_math(text: str) -> str:
    """The text as mathtext needs it: in one font, and with no backslash before a formula."""
    text = "".join(c if _font_with(c) == _FONT else _code_point(c) for c in text)
    return Label.literal(text) + " " * text.endswith("\\")


def _code_point(character: str) -> str:
    return f"<U+{ord(character):04X}>"


class _Wrapper(textwrap.TextWrapper):
    """Breaks at spaces, and at the joints of a name such as `genz[family=gaussian]`."""

    wordsep_re = re.compile(r"( +|(?<=\w=)|(?<=\w)(?=\[))")


def _wrapped(line: str, family: list[str], size: float, inches: float) -> list[str]:
    lines, characters = [line], len(line)
    while characters > 1 and (widest := max(_inches(s, family, size) for s in lines)) > inches:
        characters = max(1, min(characters - 1, int(characters * inches / widest)))
        lines = _Wrapper(characters).wrap(line)
    return lines


def _wrapped_between_words(line: str, family: list[str], size: float, inches: float) -> list[str]:
    lines: list[str] = []
    for word in _WORD.findall(line):
        if lines and _inches(f"{lines[-1]} {word}", family, size, True) <= inches:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def _inches(line: str, family: list[str], size: float, has_math: bool = False) -> float:
    font = font_manager.FontProperties(family=family, size=size)
    return float(text_to_path.get_text_width_height_descent(line, font, has_math)[0]) / 72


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
