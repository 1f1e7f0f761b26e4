"""Tables as LaTeX: a label's formulas as mathematics, and all else as it was typed."""

import re
from collections.abc import Iterable, Sequence

from sweep.figures.formulas import parts_of

_PREAMBLE = r"""% Needs \usepackage[T1]{fontenc} and \usepackage{booktabs,longtable}.
% Formulas in labels may need amsmath and amssymb.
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
            "†": "dagger",
            "‡": "daggerdbl",
            "§": "section",
            "±": "pm",
        }.items()
    }
    | {"α": r"$\alpha$", "β": r"$\beta$", "γ": r"$\gamma$"}
)
_NUMBER = str.maketrans(
    {"†": r"\rlap{$^\dagger$}", "‡": r"\rlap{$^\ddagger$}", "§": r"\;{}^{\S}"}
    | {"−": "-", "×": r"\times", "–": r"\mbox{--}", "±": r"\pm"}
)
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def text(words: str) -> str:
    """A Label, or any other text, in text mode."""
    return "".join(_formula(p) if formula else _literal(p) for p, formula in parts_of(words))


def _literal(words: str) -> str:
    escaped = re.sub(r"(?<= ) ", r"\\ ", words.translate(_TEXT))
    return _raised(escaped, r"\textsuperscript{{{}}}")


def _formula(source: str) -> str:
    return "$" + re.sub(r"(?<!\\)[&#%]", r"\\\g<0>", source) + "$"


def _raised(shown: str, form: str) -> str:
    return re.sub("[⁻⁰¹²³⁴-⁹]+", lambda match: form.format(match[0].translate(_RAISED)), shown)


def number(shown: str) -> str:
    """A number as `words` writes it, in mathematics mode."""
    digits = _raised(shown, "^{{{}}}")
    digits = re.sub(r",(?=\d)", "{,}", digits.translate(_NUMBER))
    return shown if shown.isalpha() else f"${digits}$"


def table(
    caption: str, headings: Sequence[str], numeric: Sequence[bool], rows: Iterable[Sequence[str]]
) -> str:
    """A longtable, which breaks across pages."""
    columns, head, body = _parts(headings, numeric, rows)
    lines = [
        _PREAMBLE,
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\caption{{{text(caption)}}} \\",
        *[*head, r"\endfirsthead", *head, r"\endhead", r"\bottomrule", r"\endfoot"],
        *body,
        r"\end{longtable}",
    ]
    return "\n".join(lines) + "\n"


def floating_table(
    caption: str, headings: Sequence[str], numeric: Sequence[bool], rows: Iterable[Sequence[str]]
) -> str:
    """A table that floats, which unlike a longtable may stand in a paper of two columns."""
    columns, head, body = _parts(headings, numeric, rows)
    lines = [
        _PREAMBLE.replace(",longtable", ""),
        *[r"\begin{table}", r"\centering", rf"\caption{{{text(caption)}}}", r"\smallskip"],
        *[rf"\begin{{tabular}}{{{columns}}}", *head, *body, r"\bottomrule", r"\end{tabular}"],
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _parts(
    headings: Sequence[str], numeric: Sequence[bool], rows: Iterable[Sequence[str]]
) -> tuple[str, list[str], list[str]]:
    """The columns' alignment, the lines of the head, and those of the body."""

    def line(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    setters = [number if is_number else text for is_number in numeric]
    return (
        "".join("r" if is_number else "l" for is_number in numeric),
        [r"\toprule", line(map(text, headings)), r"\midrule"],
        [line(set_(cell) for set_, cell in zip(setters, row, strict=True)) for row in rows],
    )
