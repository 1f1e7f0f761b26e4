"""The Jinja environment of both pages. It escapes everything, so that labels stay text."""

import functools
from typing import Any

import jinja2

from sweep.base.terminal import counted
from sweep.figures import words


@functools.cache
def _environment(package: str) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(p) for p in (package, "sweep.report")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(words=words, counted=counted)
    return environment


def render(package: str, template: str, /, **context: Any) -> bytes:
    """A page from a package's template, which may include the report's styles and macros.

    A path or a traceback can hold bytes that are not text; they come out escaped.
    """
    page = _environment(package).get_template(template).render(context)
    return page.encode("utf-8", "backslashreplace")
