"""Tables as LaTeX, with every label set as it was typed."""

import re
from collections.abc import Iterable, Sequence

_PREAMBLE = r"""% Needs \usepackage[T1]{fontenc} and \usepackage{booktabs,longtable}.
% Labels outside the Latin script need LuaLaTeX or XeLaTeX, and a font that has them."""

_TEXT = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After a row's \\, LaTeX would take [ or * for its argument. Braces also stop ligatures.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {character: f"{character}{{}}" for character in "-,"}
    | {
        character: f"\\text{name}{{}}"
        for character, name in {
            "\\": "backslash",
            "~": "asciitilde",
            "^": "asciicircum",
            "<": "less",
            ">": "greater",
            "|": "bar",
            '"': "quotedbl",
            "'": "quotesingle",
            "`": "asciigrave",
        }.items()
    }
)
_NUMBER = str.maketrans({"−": "-", "×": r"\times", "–": r"\mbox{--}"})
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def text(words: str) -> str:
    return re.sub(r"(?<= ) ", r"\\ ", words.translate(_TEXT))


def number(shown: str) -> str:
    """A number as `words` writes it, in mathematics mode."""
    digits = re.sub("[⁻⁰¹²³⁴-⁹]+", lambda m: f"^{{{m[0].translate(_RAISED)}}}", shown)
    digits = re.sub(r",(?=\d)", "{,}", digits.translate(_NUMBER))
    return f"${digits}$"


def table(
    caption: str, headings: Sequence[str], numeric: Sequence[bool], rows: Iterable[Sequence[str]]
) -> str:
    def line(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    setters = [number if is_number else text for is_number in numeric]
    head = [r"\toprule", line(map(text, headings)), r"\midrule"]
    lines = [
        _PREAMBLE,
        rf"\begin{{longtable}}{{{''.join('r' if is_number else 'l' for is_number in numeric)}}}",
        rf"\caption{{{text(caption)}}} \\",
        *[*head, r"\endfirsthead", *head, r"\endhead", r"\bottomrule", r"\endfoot"],
        *(line(set_(cell) for set_, cell in zip(setters, row, strict=True)) for row in rows),
        r"\end{longtable}",
    ]
    return "\n".join(lines) + "\n"
