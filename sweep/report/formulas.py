"""Labels as HTML. A formula becomes a drawing, so the page needs neither scripts nor fonts."""

import re

from markupsafe import Markup

from sweep.figures.formulas import EM, outline, parts_of

_SVG = Markup(
    '<svg class="formula" role="img" aria-label="{}" viewBox="0 {:.0f} {:.0f} {:.0f}" '
    'style="width:{:.2f}em;height:{:.2f}em;vertical-align:{:.2f}em">'
    '<path transform="scale(1 -1)" d="{}"/></svg>'
)
_SCALE = 0.95 / EM  # DejaVu is larger than most faces of its size
# Where a line may break besides at a space: within `asian[K=90]` and `first+gpca`, but no number.
_JOINT = re.compile(r"(?<=\w)(?=\[)|(?<=[a-z)][+=])|(?<=\S,)(?=[a-z])")


def typeset(text: str) -> Markup:
    """A Label with its formulas drawn, or any other text as it is."""
    return Markup().join(_drawn(piece) if formula else piece for piece, formula in parts_of(text))


def breakable(text: str) -> Markup:
    """Like `typeset`, with places at which a long name can be broken."""
    return Markup().join(
        _drawn(piece) if formula else Markup("<wbr>").join(_JOINT.split(piece))
        for piece, formula in parts_of(text)
    )


def longest_piece(text: str) -> int:
    """The most characters that `breakable` keeps on one line. A formula counts by its source."""
    return max(
        (
            len(word)
            for piece, formula in parts_of(text)
            for word in ([piece] if formula else " ".join(_JOINT.split(piece)).split())
        ),
        default=0,
    )


def _drawn(formula: str) -> Markup:
    path, width, height, descent = outline(formula)
    ems = (_SCALE * length for length in (width, height, -descent))
    return _SVG.format(formula, descent - height, width, height, *ems, path)
