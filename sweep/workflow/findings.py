"""Reading tables against their keys, and collecting every fault on the way."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from sweep.base.errors import WorkflowError
from sweep.base.tables import as_table, by_values
from sweep.base.values import REQUIRED, Invalid, Key, choice, nearest, shown

_MOST_SHOWN = 50


@dataclass
class Findings:
    source: str
    errors: dict[str, None] = field(default_factory=dict)  # ordered sets
    warnings: dict[str, None] = field(default_factory=dict)

    def add(self, where: str, text: str, value: Any = None, fatal: bool = True) -> None:
        subject = where if value is None else f"{where} = {shown(value)}"
        (self.errors if fatal else self.warnings)[f"{self.source}: {subject}: {text}"] = None

    def raise_errors(self) -> None:
        lines = list(self.errors)
        if len(lines) > _MOST_SHOWN:
            lines[_MOST_SHOWN:] = [f"... and {len(lines) - _MOST_SHOWN} more"]
        if lines:
            raise WorkflowError("\n".join(lines))

    def table(self, where: str, value: Any) -> dict[str, Any]:
        if (table := as_table(value)) is not None:
            return {str(key): item for key, item in table.items()}
        self.add(where, f"must be a table, under a header such as [{where}]", value)
        return {}

    def spell(
        self, prefix: str, table: dict[str, Any], known: Collection[str], hints: Mapping[str, str]
    ) -> dict[str, Any]:
        """The table under its keys' proper spellings, without the unknown ones."""
        proper, spelled = {name.lower(): name for name in known}, {}
        for typed, value in table.items():
            word = typed.strip().lower()
            if word not in proper:
                guess = hints.get(word) or nearest(word, known)
                cure = f"did you mean {guess}?" if guess else f"the keys are {', '.join(known)}"
                self.add(prefix + typed, f"unknown key; {cure}", value)
            elif proper[word] in spelled:
                self.add(prefix + typed, f"gives {proper[word]} a second time; keep one", value)
            elif value is not None:
                spelled[proper[word]] = value
        return spelled

    def read(self, prefix: str, table: dict[str, Any], keys: Mapping[str, Key]) -> dict[str, Any]:
        """Canonical values and defaults of a spelled table. A key at fault is left out."""
        values = {}
        for name, key in keys.items():
            if name not in table and key.default is REQUIRED:
                self.add(prefix + name, f"is missing; give {key.meaning}")
                continue
            try:
                values[name] = by_values(key.read, table[name]) if name in table else key.default
            except Invalid as fault:
                self.add(prefix + name, str(fault), table[name])
        return values

    def type_of(self, prefix: str, table: dict[str, Any], types: Collection[str]) -> str | None:
        """The `type`, which decides what the table's other keys may be."""
        typed = self.spell(
            prefix, {k: v for k, v in table.items() if k.strip().lower() == "type"}, ["type"], {}
        )
        key = Key(choice(types), f"one of {', '.join(types)}")
        return self.read(prefix, typed, {"type": key}).get("type")

    def section(self, where: str, value: Any, keys: Mapping[str, Key]) -> dict[str, Any]:
        table = self.spell(f"{where}.", self.table(where, value), keys, {})
        return self.read(f"{where}.", table, keys)

    def label(self, where: str, label: str) -> None:
        unprintable = any(
            c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" for c in label
        )
        if not label.strip() or len(label) > 200 or unprintable:
            self.add(
                f"{where}.{label[:40]!r}", "a label is 1 to 200 printable characters; rename it"
            )
