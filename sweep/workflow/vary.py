"""A `vary` table: lists of values, and a label for each of their combinations."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweep.base.tables import by_values, is_array
from sweep.base.values import Invalid, Key, Reader, compact, is_list, listed
from sweep.workflow.findings import Findings
from sweep.workflow.study import Model

_AXES = ("K", "d")


class Vary:
    """The `vary` of a model's or a method's table. Keys of `params` may be varied one by one."""

    def __init__(
        self,
        where: str,
        value: Any,
        keys: Mapping[str, Key],
        hints: Mapping[str, str],
        findings: Findings,
    ) -> None:
        if is_array(value) and np.ndim(value) == 2 and np.shape(value)[1] > 1:
            cure = 'for every combination give its .to_dict("list"), or else a table for each row'
            findings.add(where, f"could mean its rows, or all combinations of its columns; {cure}")
            value = {}
        self.typed = findings.spell(f"{where}.", findings.table(where, value), keys, hints)
        lists: dict[str, list[Any]] = {}
        for name, values in self.typed.items():
            try:
                lists |= _read(name, keys[name].read, values)
            except Invalid as fault:
                findings.add(f"{where}.{name}", str(fault), values)
        self.lists = {
            name: list({compact(v): v for v in own}.values()) for name, own in lists.items()
        }

    @property
    def whole_keys(self) -> set[str]:
        """The keys that the table itself may leave out."""
        return {name for name in self.typed if f"{name}." not in "".join(self.lists)}

    @property
    def count(self) -> int:
        return math.prod(map(len, self.lists.values()))

    def combinations(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each combination's suffix, such as `[sigma=0.2]`, and its values."""
        for combination in itertools.product(*self.lists.values()):
            chosen = dict(zip(self.lists, combination, strict=True))
            yield suffix_of(chosen), chosen


def suffix_of(chosen: Mapping[str, Any]) -> str:
    pairs = ",".join(f"{key}={compact(value)}" for key, value in chosen.items())
    return f"[{pairs}]" if chosen else ""


def with_parts(label: str, parts: Mapping[str, Any]) -> str:
    """The label of a level or an output, such as `pde[level=3, output=flux]`."""
    pairs = ", ".join(f"{key}={value}" for key, value in parts.items() if value is not None)
    if not pairs:
        return label
    return f"{label[:-1]}, {pairs}]" if label.endswith("]") else f"{label}[{pairs}]"


def without_parts(label: str, model: Model, keys: tuple[str, ...] = ("level", "output")) -> str:
    """The label that the model shares with those which differ from it only in these keys."""
    for key in keys if model.type == "python" else ():
        if model.parameters.get(key) is not None:
            label = without_pair(label, key, model.parameters[key])
    return label


def without_pair(label: str, key: str, value: Any) -> str:
    """`pde[output=flux]` from `pde[level=3, output=flux]`, and `pde` from `pde[level=3]`."""
    pair = re.escape(f"{key}={value}")
    return re.sub(rf"\[{pair}\]$|, {pair}(?=[,\]])|(?<=\[){pair}, ", "", label)


def with_chosen(values: Mapping[str, Any], chosen: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a table's values with one combination put in."""
    merged = dict(values)
    for key, value in chosen.items():
        if key.startswith("params."):
            merged["params"] = {**(merged.get("params") or {}), key.removeprefix("params."): value}
        else:
            merged[key] = value
    return merged


def _read(name: str, read: Reader, values: Any) -> dict[str, list[Any]]:
    if name in _AXES:
        raise Invalid(f"{name} is an axis of its own; give the model a list of {name}")
    if name == "params" and isinstance(values, Mapping):
        flat = {key: by_values(lambda items: items, items) for key, items in values.items()}
        return {
            f"params.{k}": listed(lambda item: item)(v) for k, v in by_values(read, flat).items()
        }
    if isinstance(values, list | tuple):  # its items may be arrays, each to be read as one value
        return {name: listed(lambda item: by_values(read, item))(values)}
    return {name: by_values(lambda v: listed(read)(v if is_list(v) else [v]), values)}
