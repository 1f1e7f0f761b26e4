"""A checked workflow, and its cells."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from sweep.base.values import compact
from sweep.integrands.chain import BUILT_IN, Chain

MAX_ESTIMATES = 10**8


class Cell(NamedTuple):
    """One curve of error against n. With no method, the problem itself, or its reference."""

    model: str
    K: float
    d: int
    method: str | None = None

    @property
    def problem(self) -> "Cell":
        return Cell(self.model, self.K, self.d)

    def __str__(self) -> str:
        return f"{self.model}, K={compact(self.K)}, d={self.d}, {self.method or 'reference'}"


@dataclass(frozen=True)
class Model:
    type: str
    parameters: dict[str, Any]
    K: tuple[float, ...]
    d: tuple[int, ...]
    attachments: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def identity(self) -> dict[str, Any]:
        """All that estimates depend on. A function counts by its code, not by where it is kept."""
        where = ("function", "boundary")
        given = {k: v for k, v in self.parameters.items() if v is not None and k not in where}
        return {"type": self.type, **given}

    def record(self) -> dict[str, Any]:
        given = {key: value for key, value in self.parameters.items() if value is not None}
        strikes = {"K": list(self.K)} if given.get("code", {}).get("gets_K", True) else {}
        return {"type": self.type, **given, **strikes, "d": list(self.d)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        parameters = {k: v for k, v in record.items() if k not in ("type", "K", "d")}
        return cls(record["type"], parameters, tuple(record.get("K", [0.0])), tuple(record["d"]))


@dataclass(frozen=True)
class Reference:
    method: str
    chain: Chain | None
    n: int
    repetitions: int


@dataclass(frozen=True)
class Workflow:
    seed: int
    repetitions: int
    n: tuple[int, ...]
    share_points: bool
    methods: dict[str, Chain | None]
    reference: Reference
    reduce: dict[str, Any]  # only the keys that were given
    models: dict[str, Model]
    name: str | None = field(default=None, compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)

    def problems(self) -> Iterator[Cell]:
        for label, model in self.models.items():
            yield from (Cell(label, K, d) for K in model.K for d in model.d)

    def cells(self) -> Iterator[Cell]:
        for label, K, d, _ in self.problems():
            yield from (Cell(label, K, d, method) for method in self.methods)

    @property
    def estimates(self) -> int:
        problems = sum(len(model.K) * len(model.d) for model in self.models.values())
        return problems * len(self.methods) * len(self.n) * self.repetitions

    def covers(self, other: "Workflow") -> bool:
        """Whether it asks for every estimate that the other does."""
        return (
            self.repetitions >= other.repetitions
            and set(self.n) >= set(other.n)
            and self.methods.keys() >= other.methods.keys()
            and set(self.problems()) >= set(other.problems())
        )

    def record(self) -> dict[str, Any]:
        """With every default filled in, and itself a valid workflow."""
        reference = self.reference
        chains = {**self.methods, reference.method: reference.chain}
        return {
            "seed": self.seed,
            "repetitions": self.repetitions,
            "n": list(self.n),
            "methods": list(self.methods),
            "share_points": self.share_points,
            "reference": {k: getattr(reference, k) for k in ("method", "n", "repetitions")},
            "reduce": self.reduce,
            "method": {
                name: {key: value for key, value in chain.record().items() if value}
                for name, chain in chains.items()
                if chain and name not in BUILT_IN
            },
            "model": {label: model.record() for label, model in self.models.items()},
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Nothing that the record names is imported or run."""
        chains = BUILT_IN | {name: Chain(**keys) for name, keys in record["method"].items()}
        return cls(
            record["seed"],
            record["repetitions"],
            tuple(record["n"]),
            record["share_points"],
            {name: chains[name] for name in record["methods"]},
            Reference(chain=chains[record["reference"]["method"]], **record["reference"]),
            record["reduce"],
            {label: Model.from_record(model) for label, model in record["model"].items()},
        )
