"""Readers for the keys that name a function, and for its keywords."""

import json
from collections.abc import Mapping
from typing import Any

from sweep.base.values import Invalid, text
from sweep.user_code.code import Held, code_of


def function_reference(value: Any) -> str:
    """Text for `find_code`, and for a record: a function's name as typed, or a callable's."""
    if isinstance(value, Held):
        return value
    return Held(code_of(value)) if callable(value) else text(value)


def names_a_function(value: Any) -> bool:
    """For keys that take something else too."""
    return callable(value) or (isinstance(value, str) and ":" in value)


def read_params(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise Invalid("must be a table, such as params = { scale = 2.0 }")
    try:
        written = json.dumps(dict(value), allow_nan=False, default=lambda v: v.tolist())
        return dict(json.loads(written))
    except (AttributeError, TypeError, ValueError, RecursionError):
        raise Invalid("may hold only finite numbers, text, booleans, lists and tables") from None
