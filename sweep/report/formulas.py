"""Labels as HTML. A formula becomes a drawing, so the page needs neither scripts nor fonts."""

from markupsafe import Markup

from sweep.figures.formulas import EM, outline, parts_of

_SVG = Markup(
    '<svg class="formula" role="img" aria-label="{}" viewBox="0 {:.0f} {:.0f} {:.0f}" '
    'style="width:{:.2f}em;height:{:.2f}em;vertical-align:{:.2f}em">'
    '<path transform="scale(1 -1)" d="{}"/></svg>'
)
_SCALE = 0.95 / EM  # DejaVu is larger than most faces of its size


def typeset(text: str) -> Markup:
    """A Label with its formulas drawn, or any other text as it is."""
    return Markup().join(_drawn(piece) if formula else piece for piece, formula in parts_of(text))


def _drawn(formula: str) -> Markup:
    path, width, height, descent = outline(formula)
    ems = (_SCALE * length for length in (width, height, -descent))
    return _SVG.format(formula, descent - height, width, height, *ems, path)
