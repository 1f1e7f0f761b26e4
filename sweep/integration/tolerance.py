"""How narrow an interval must be: absolutely, relative to its value, or for each output."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from sweep.base.errors import WorkflowError
from sweep.base.values import Invalid, number, shown

_LONE_OUTPUT = ("estimate", "price")  # what a table may call the value of a model with no outputs


@dataclass(frozen=True)
class Tolerance:
    """A bound on the half-width of an interval. It is met when either of its parts is."""

    absolute: float = 0.0
    relative: float = 0.0

    def at(self, value: float) -> float:
        """The largest half-width that it allows beside this value, or beside a field's norm."""
        return max(self.absolute, self.relative * abs(value))  # for NaN, the absolute part

    def __str__(self) -> str:
        absolute = [f"±{self.absolute:g}"] if self.absolute else []
        relative = [f"±{100 * self.relative:g}%"] if self.relative else []
        return " or ".join(absolute + relative)


@dataclass(frozen=True)
class Tolerances:
    """What the argument `tolerance` asks: the same of every output, or else of each by its name."""

    every: Tolerance | None
    by_output: dict[str, Tolerance]

    @classmethod
    def read(cls, given: Any) -> Self:
        """From a number, a text, a list or a table. Raises WorkflowError."""
        try:
            table = _table_in(given) if isinstance(given, str) and "=" in given else given
            if not isinstance(table, Mapping):
                return cls(_tolerance(table), {})
            if not table:
                raise Invalid("is an empty table; give each output its tolerance")
            return cls(None, {str(name): _named(name, own) for name, own in table.items()})
        except Invalid as fault:
            raise WorkflowError(f"tolerance = {shown(given)}: {fault}") from None

    def of(self, output: str | None) -> Tolerance:
        """The tolerance of an output, or with None, of a model that has no outputs."""
        if self.every:
            return self.every
        names = _LONE_OUTPUT if output is None else (output,)
        lowered = {name.lower(): own for name, own in self.by_output.items()}
        for name in names:
            if found := self.by_output.get(name) or lowered.get(name.lower()):
                return found
        raise WorkflowError(
            f"tolerance: it is given for {', '.join(self.by_output)}, and not for {names[0]}; add "
            f"{names[0]}=..., or give one tolerance for every output"
        )


def _table_in(text: str) -> dict[str, str]:
    """The table in a text such as "price=0.1%,1e-3,gamma=1e-4"."""
    before, *rest = re.split(r"(?:^|[,;])\s*([^\s,;=]+)\s*=", text.strip().strip("{}"))
    names = rest[::2]
    if before.strip():
        raise Invalid("names only some outputs; write it as price=0.1%,gamma=1e-4")
    if twice := [name for name in names if names.count(name) > 1]:
        raise Invalid(f"names {twice[0]} twice; for two bounds write {twice[0]}=0.1%,1e-4")
    return dict(zip(names, rest[1::2], strict=True))


def _named(name: Any, given: Any) -> Tolerance:
    try:
        return _tolerance(given)
    except Invalid as fault:
        raise Invalid(f"that of {name} {fault}") from None


def _tolerance(given: Any) -> Tolerance:
    parts = [given]
    if isinstance(given, list | tuple):
        parts = list(given)
    elif isinstance(given, str):
        text = given.strip()
        if re.fullmatch(r"\d*,\d+\s*%?", text):
            cure = f"write {text.replace(',', '.')}, or a list in square brackets"
            raise Invalid(f"may have a decimal comma; {cure}")
        parts = [part.strip(" '\"") for part in re.split("[,;]", text.strip("[]"))]
    relative = [part for part in parts if isinstance(part, str) and part.strip().endswith("%")]
    absolute = [part for part in parts if not any(part is other for other in relative)]
    if not parts or len(relative) > 1 or len(absolute) > 1:
        raise Invalid('must be one number, one percentage, or one of each, as in [1e-4, "0.1%"]')
    bounds = [number(above=0)(own[0]) if own else 0.0 for own in (absolute, relative)]
    if bounds[1] >= 1:
        raise Invalid("must be below 100%")
    return Tolerance(*bounds)
