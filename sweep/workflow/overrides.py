"""`--set KEY=VALUE`."""

import re
from collections.abc import Iterable
from typing import Any

from sweep.errors import WorkflowError
from sweep.workflow.text import parse_value

_PART = r"""\s*(?:"([^"]*)"|'([^']*)'|([^.="']+?))\s*"""
_SETTING = re.compile(rf"((?:{_PART}\.)*{_PART})=(?P<value>.*)", re.S)


def apply_overrides(table: dict[str, Any], settings: Iterable[str]) -> None:
    for setting in settings:
        match = _SETTING.fullmatch(setting)
        if not match:
            raise WorkflowError(f"--set {setting}: write KEY=VALUE, as in --set model.asian.K=90")
        path = ["".join(part).strip() for part in re.findall(rf"{_PART}(?:\.|$)", match[1])]
        place = table
        for depth, part in enumerate(path):
            is_label = depth == 1 and path[0].lower() in ("model", "method")
            as_typed = is_label or "params" in (above.lower() for above in path[2:depth])
            key = part if as_typed else _same_key(place, part)
            if depth == len(path) - 1:
                place[key] = parse_value(match["value"])
            elif not isinstance(place := place.setdefault(key, {}), dict):
                raise WorkflowError(f"--set {setting}: {part} is not a table; set {part} itself")


def _same_key(table: dict[str, Any], key: str) -> str:
    return next((own for own in table if own.strip().lower() == key.lower()), key)
