"""What figures and tables call a study's models, methods and problems."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from sweep.base.values import compact
from sweep.store.reader import Store
from sweep.workflow.study import Cell
from sweep.workflow.vary import without_pair

_DOLLAR = re.compile(r"(?<!\\)\$")


class Label(str):
    r"""Text with formulas between dollar signs, in which \$ is a dollar sign."""

    __slots__ = ()

    @classmethod
    def literal(cls, text: str) -> Self:
        """The label that reads as this text does."""
        return cls(text.replace("$", r"\$"))

    @property
    def plain(self) -> str:
        """The text, with any formula as its source."""
        return "".join(piece for piece, _ in self.parts())

    def parts(self) -> list[tuple[str, bool]]:
        """Its pieces in order, each with whether it is a formula."""
        pieces = _DOLLAR.split(self)
        if len(pieces) % 2 == 0:  # a lone dollar sign is money
            pieces = ["$".join(pieces)]
        return [
            (piece, True) if place % 2 else (piece.replace(r"\$", "$"), False)
            for place, piece in enumerate(pieces)
            if piece
        ]


@dataclass(frozen=True)
class Labels:
    """The `label` of each model and method that has one. Any other goes by its name, as typed."""

    models: dict[str, str] = field(default_factory=dict)
    methods: dict[str, str] = field(default_factory=dict)
    strikeless: set[str] = field(default_factory=set)  # models whose K only fills the axis

    @classmethod
    def of(cls, workflows: Iterable[Mapping[str, Any]]) -> Self:
        """From a store's workflows as records. The latest to name a model or method holds."""
        models: dict[str, Any] = {}
        methods: dict[str, Any] = {}
        struck: set[str] = set()
        for workflow in workflows:
            struck |= {name for name, table in workflow["model"].items() if _has_strike(table)}
            models |= workflow["model"]
            methods |= {name: workflow["method"].get(name, {}) for name in workflow["methods"]}
        given = (
            {name: _balanced(table["label"]) for name, table in tables.items() if "label" in table}
            for tables in (models, methods)
        )
        return cls(next(given), next(given), models.keys() - struck)

    @classmethod
    def in_store(cls, store: Store) -> Self:
        manifest = store.manifest
        return cls.of(workflow.record() for workflow in [*manifest.withdrawn, *manifest.workflows])

    def model(self, name: str) -> Label:
        return Label(self.models.get(name) or Label.literal(name))

    def hierarchy(self, name: str, level: int) -> Label:
        """What all the levels of a model are called, from the name of one of them."""
        return Label(without_pair(self.model(name), "level", level).rstrip())

    def method(self, name: str | None) -> Label:
        return Label(self.methods.get(str(name)) or Label.literal(str(name)))

    def strike(self, problem: Cell) -> str:
        """`K = 100`, or nothing for a model with no strike."""
        return "" if problem.model in self.strikeless else f"K = {compact(problem.K)}"

    def names(self, cells: Iterable[Cell]) -> list[str]:
        """Cells by their names in the store, as a warning needs them, with no idle K = 0."""
        return [
            ", ".join(
                filter(None, [c.model, f"d = {c.d}", self.strike(c), c.method or "reference"])
            )
            for c in cells
        ]

    def problem(self, problem: Cell) -> Label:
        parts = self.model(problem.model), f"d = {problem.d}", self.strike(problem)
        return Label(", ".join(filter(None, parts)))


def _has_strike(model: Mapping[str, Any]) -> bool:
    """A floating strike's K multiplies the average, and says nothing if it is 1."""
    if model.get("floating"):
        return bool(model["K"] != [1])
    return "S0" in model or model.get("K", [0]) != [0]


def _balanced(label: str) -> str:
    """The label with a lone dollar sign escaped, so that it can be joined to others."""
    return _DOLLAR.sub(r"\\$", label) if len(_DOLLAR.findall(label)) % 2 else label
