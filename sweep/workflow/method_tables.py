"""Checking `[method.NAME]` tables and the names that refer to methods."""

from dataclasses import replace
from typing import Any

from sweep.base.values import Invalid, Key, choice, listed, nearest, number, spelling
from sweep.integrands.chain import BUILT_IN, Chain
from sweep.methods.constructions import CONSTRUCTIONS
from sweep.methods.proposals import PUBLIC_PROPOSALS
from sweep.points import POINT_SETS
from sweep.workflow.findings import Findings

_KEYS = {
    "points": Key(choice(POINT_SETS), "the point set", Chain.points),
    "construction": Key(choice(CONSTRUCTIONS), "the order of coordinates", Chain.construction),
    "preintegration": Key(choice(["none", "first", "active"]), "the direction", "none"),
    "importance": Key(choice(PUBLIC_PROPOSALS), "the proposal", Chain.importance),
    "df": Key(number(0.5, 1e6), "Student's degrees of freedom", None),
}


class Methods:
    """The built-in methods and the workflow's own."""

    def __init__(self, tables: Any, findings: Findings) -> None:
        self.chains = dict(BUILT_IN)
        for label, table in findings.table("method", tables).items():
            findings.label("method", label)
            if spelling(label) in BUILT_IN:
                findings.add(f"method.{label}", "is a built-in method; give yours another name")
                continue
            values = findings.section(f"method.{label}", table, _KEYS)
            chain = Chain(**values)
            if chain.importance == "student_t":
                chain = replace(chain, df=chain.df or 3.0)
            elif chain.df and "importance" in values:
                text = 'applies only with importance = "student_t"; set that, or drop df'
                findings.add(f"method.{label}.df", text, chain.df)
            self.chains[label] = chain

    def name(self, value: Any) -> str:
        typed = str(value)
        alike = [name for name in self.chains if name.strip() == typed.strip()]
        for name in (typed, *alike, spelling(typed)):
            if name in self.chains:
                return name
        guess = nearest(typed, self.chains)
        hint = f"did you mean {guess}? " if guess else ""
        known = ", ".join(self.chains)
        raise Invalid(f"unknown method; {hint}Use one of {known}, or define it under [method.NAME]")

    def names(self, value: Any) -> list[str]:
        if isinstance(value, str) and "," in value and value not in self.chains:
            value = value.split(",")
        return listed(self.name)(value)

    def most_points(self, name: str) -> int:
        return POINT_SETS[(self.chains[name] or Chain()).points].max_points
