"""`--set KEY=VALUE`."""

import re
from collections.abc import Sequence
from typing import Any

from sweep.base.errors import WorkflowError
from sweep.base.values import nearest
from sweep.workflow.text import parse_value

_PART = r"""\s*(?:"([^"]*)"|'([^']*)'|([^.="']+?))\s*"""
_SETTING = re.compile(rf"((?:{_PART}\.)*{_PART})=(?P<value>.*)", re.S)


def apply_overrides(table: dict[str, Any], settings: Sequence[str]) -> None:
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
            if is_label and key not in place and (guess := _meant(path, settings, place)):
                raise WorkflowError(
                    f"--set {setting}: there is no model {key}; did you mean {guess}?"
                )
            if depth == len(path) - 1:
                _set(place, key, parse_value(match["value"]), in_a_model=depth == 2)
            elif not isinstance(place := place.setdefault(key, {}), dict):
                raise WorkflowError(f"--set {setting}: {part} is not a table; set {part} itself")


def _meant(path: list[str], settings: Sequence[str], models: dict[str, Any]) -> str | None:
    """The model that a label is a slip for, unless the settings define a new one."""
    defines = len(path) == 2 or any(f"{path[1]}.type" in s.replace('"', "") for s in settings)
    return nearest(path[1], models) if path[0].lower() == "model" and not defines else None


def _set(table: dict[str, Any], key: str, value: Any, in_a_model: bool) -> None:
    """A key that is varied keeps its place in the labels, with this one value."""
    varied = table.get(_same_key(table, "vary")) if in_a_model else None
    if isinstance(varied, dict) and _same_key(varied, key) in varied:
        varied[_same_key(varied, key)] = [value]
    else:
        table[key] = value


def _same_key(table: dict[str, Any], key: str) -> str:
    return next((own for own in table if own.strip().lower() == key.lower()), key)
