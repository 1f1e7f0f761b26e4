"""The Jinja environment of both pages. It escapes everything, so that labels stay text."""

from typing import Any

import jinja2

from sweep.base.terminal import counted
from sweep.report import words

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("sweep.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.globals.update(words=words, counted=counted)


def render(template: str, **context: Any) -> bytes:
    """A path or a traceback can hold bytes that are not text; they come out escaped."""
    return _ENVIRONMENT.get_template(template).render(context).encode("utf-8", "backslashreplace")
