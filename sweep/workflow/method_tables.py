"""Checking `[method.NAME]` tables and the names that refer to methods."""

import re
from pathlib import Path
from typing import Any

from sweep.base.steps import KNOWN
from sweep.base.values import Invalid, Key, listed, nearest, number, spelling, text
from sweep.core.chain import BUILT_IN, RESERVED, Chain
from sweep.workflow.findings import Findings
from sweep.workflow.method_keys import ChainReader, chain_keys
from sweep.workflow.study import SPREAD
from sweep.workflow.vary import Vary, with_chosen

MAX_METHODS = 10_000


def _rate(value: Any) -> float:
    if (rate := float(number()(value))) >= 0:
        raise Invalid("is the slope of the error against n, so it must be below 0, such as -1.5")
    return rate


# No estimate depends on these, so a built-in method may have them too.
_SHOWN = {
    "label": Key(text, "the text in figures and tables", None),
    "rate": Key(_rate, "the slope that the verdict is measured against", None),
}


class Methods:
    """The built-in methods and the workflow's own."""

    def __init__(self, tables: Any, folder: Path, seed: int, findings: Findings) -> None:
        self.folder, self.seed, self.findings = folder, seed, findings
        self.chains = dict(BUILT_IN)
        self.labels: dict[str, str] = {}
        self.rates: dict[str, float] = {}
        self.faulty: set[str] = set()  # their faults are reported, and their chains mean nothing
        self.unstated: set[str] = set()  # they name no construction, nor any key of one
        self.points_only: set[str] = set()  # they choose their points, and name no construction
        self._families: dict[str, list[str]] = {}  # what each table's name stands for
        for name, table in findings.table("method", tables).items():
            findings.label("method", name)
            self._read(name, f"method.{name}", findings.table(f"method.{name}", table))

    def _read(self, name: str, where: str, table: dict[str, Any]) -> None:
        keys, findings = chain_keys(), self.findings
        table.pop("code", None)  # a stored workflow has the digests; they are taken afresh
        known = table.pop(KNOWN, None)
        table = findings.spell(f"{where}.", table, [*keys, "vary", *_SHOWN], {})
        shown = findings.read(f"{where}.", table, _SHOWN)
        if spelling(name) in BUILT_IN and table and table.keys() <= _SHOWN.keys():
            return self._show(spelling(name), "", shown)
        if spelling(name) in RESERVED:
            cure = "give yours another name, or set only its label and rate"
            return findings.add(where, f"is a built-in method; {cure}")
        vary = Vary(f"{where}.vary", table.get("vary", {}), keys, {}, findings)
        if vary.count > MAX_METHODS:
            limit = f"past the limit of {MAX_METHODS:,}; vary fewer values"
            return findings.add(f"{where}.vary", f"makes {vary.count:,} methods, {limit}")
        given = {key: table[key] for key in table if key in keys}
        if "params" in given:
            given["params"] = findings.read(f"{where}.", table, {"params": keys["params"]}).get(
                "params", {}
            )
        reader, family = ChainReader(where, self.folder, self.seed, findings, known), []
        for suffix, chosen in vary.combinations():
            family.append(member := name + suffix)
            if any(member in others for others in self._families.values()):
                findings.add(f"method.{member}", "is the name of two methods; rename one")
            own = with_chosen(given, chosen)
            if (chain := reader.chain(own)) is None:
                self.faulty.add(member)
            elif "construction" not in own and own.keys() & {"points", *chain.step("points").keys}:
                self.points_only.add(member)
            if not own.keys() & {"construction", "rank"}:
                self.unstated.add(member)
            if chain and "combine" in chain.settings and "replicates" not in own:
                text = "has no effect on one randomisation; set replicates too, such as 11"
                findings.add(f"{where}.combine", text, "median", fatal=False)
            self.chains[member] = chain or Chain()
            self._show(member, suffix, shown)
        self._families[name] = family

    def _show(self, name: str, suffix: str, shown: dict[str, Any]) -> None:
        if label := shown.get("label"):
            self.labels[name] = f"{label} {suffix}".rstrip()
        if rate := shown.get("rate"):
            self.rates[name] = rate

    def _family(self, value: Any) -> list[str]:
        typed, known = str(value), {name: [name] for name in self.chains} | self._families
        alike = [name for name in known if name.strip() == typed.strip()]
        for name in (typed, *alike, spelling(typed)):
            if name in known:
                return known[name]
        guess = nearest(typed, known)
        hint = f"did you mean {guess}? " if guess else ""
        names = ", ".join(dict.fromkeys([*BUILT_IN, *self._families]))
        raise Invalid(f"unknown method; {hint}Use one of {names}, or define it under [method.NAME]")

    def of_reference(self, value: Any) -> str:
        """One method, or `spread`. A method of the workflow's by that name keeps it."""
        try:
            first, *others = self._family(value)
        except Invalid as fault:
            if spelling(str(value)) == SPREAD:
                return SPREAD
            raise Invalid(f'{fault}; or "{SPREAD}" simulates no reference') from None
        if others:
            raise Invalid(f'stands for several methods; choose one, such as "{first}"')
        return first

    def names(self, value: Any) -> list[str]:
        """The methods named. The name of a table with `vary` stands for all that it makes."""
        if isinstance(value, str) and value not in self.chains and value not in self._families:
            parts = re.split(r",(?![^\[]*\])", value)
            value = parts if parts[1:] else value
        return [name for family in listed(self._family)(value) for name in family]
