"""A checked workflow, and its cells."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

from sweep.base.steps import KNOWN
from sweep.base.values import compact
from sweep.core.chain import BUILT_IN, RESERVED, Chain

if TYPE_CHECKING:
    from sweep.user_code.code import UserCode

MAX_ESTIMATES = 10**8
SPREAD = "spread"  # the reference that is not simulated
# The keys of a user's function that no value or sum depends on.
_NOT_IN_IDENTITY = ("timeout", "norm", "norm_code", "levels", "level_cost", "limit")
_FEWEST_SIZES = 4  # that a level takes, however dear it is: enough for a slope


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
        """For messages. A model with no strike lies at K = 0, which is left out."""
        strike = f" K={compact(self.K)}," if self.K else ""
        return f"{self.model},{strike} d={self.d}, {self.method or 'reference'}"


class ShippedType(Protocol):
    """A model's type, with the user's classes that it may look up, by key and name."""

    @property
    def codes(self) -> "dict[tuple[str, str], UserCode]": ...

    def load(self) -> Any: ...

    def pickled(self, value: Any, /) -> bytes: ...


@dataclass(frozen=True)
class Model:
    type: str
    parameters: dict[str, Any]
    K: tuple[float, ...]
    d: tuple[int, ...]
    attachments: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    label: str | None = None  # for figures and tables
    # If it needs classes that the user registered, which workers cannot look up.
    kind: ShippedType | None = field(default=None, compare=False, repr=False)

    @property
    def identity(self) -> dict[str, Any]:
        """All that estimates depend on. A function counts by its code, not by where it is kept."""
        where = ("function", "boundary", *self.parameters.get("code", ()))
        where += _NOT_IN_IDENTITY if self.type == "python" else ()
        given = {k: v for k, v in self.parameters.items() if v is not None and k not in where}
        if self.type == "python" and "outputs" in given:  # as a list, since their order counts
            given["outputs"] = [list(pair) for pair in given["outputs"].items()]
        return {"type": self.type, **given}

    @property
    def source(self) -> dict[str, Any]:
        """All that its function's values depend on. The outputs of one function have the same."""
        is_output = self.type == "python"
        return {k: v for k, v in self.identity.items() if not (is_output and k == "output")}

    @property
    def watched(self) -> dict[str, dict[str, str]]:
        """The digests of the files that its code reads, which are no part of its identity."""
        codes: dict[Any, Any] = dict(self.attachments)
        codes.update(self.kind.codes if self.kind else {})
        return {
            str(key): getattr(code, "watched", {}) for key, code in codes.items() if key != "norm"
        }

    @property
    def is_costly(self) -> bool:
        return self.type == "python" and bool(self.parameters.get("costly"))

    @property
    def has_parts(self) -> bool:
        """Whether its function has `outputs`, `levels` or a `statistic`."""
        keys = ("outputs", "levels", "statistic") if self.type == "python" else ()
        return any(self.parameters.get(key) is not None for key in keys)

    @property
    def size(self) -> int:
        """How many numbers its estimate has: more than 1 if its output is a field."""
        sizes = self.parameters.get("outputs") if self.type == "python" else None
        return int((sizes or {}).get(self.parameters.get("output"), 1))

    @property
    def level(self) -> int | None:
        """Its level, if it is one of the models that the key `levels` makes."""
        return self.parameters.get("level") if self.type == "python" else None

    @property
    def cost(self) -> float:
        """What one point of a level costs: an evaluation of that level, and of the one below."""
        costs = self.parameters["level_cost"]
        return float(costs["fine"] + costs["coarse"])

    @property
    def defaults_to_spread(self) -> bool:
        """Whether a reference would cost too much to be simulated without being asked for.

        With `levels`, `exact` is the limit of the levels' means, and so no level's reference. With
        `outputs` it may leave some out; those that it gives keep their closed forms.
        """
        given = self.parameters if self.type == "python" else {}
        costly = self.is_costly and (given.get("exact") is None or "output" in given)
        return costly or given.get("levels") is not None

    @property
    def norm_name(self) -> str:
        """What tells a field's norm from any other: "rms", "max", or the digest of its function."""
        given = self.parameters
        return str(given["norm_code"][0] if given.get("norm_code") else given.get("norm") or "rms")

    def applied(self, chain: Chain, is_unstated: bool) -> Chain:
        """The chain on this model. A costly one gets no construction that the method left out."""
        return replace(chain, construction="none") if is_unstated and self.is_costly else chain

    def record(self) -> dict[str, Any]:
        given = {key: value for key, value in self.parameters.items() if value is not None}
        strikes = {"K": list(self.K)} if given.get("code", {}).get("gets_K", True) else {}
        label = {"label": self.label} if self.label else {}
        return {"type": self.type, **given, **strikes, "d": list(self.d), **label}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        parameters = {k: v for k, v in record.items() if k not in ("type", "K", "d", "label")}
        K, d = tuple(record.get("K", [0.0])), tuple(record["d"])
        return cls(record["type"], parameters, K, d, label=record.get("label"))


@dataclass(frozen=True)
class Entry:
    """What a table of results says of one model beside its values. No store records it."""

    label: str  # its key in `Workflow.models`, which lacks it if it is at fault
    name: str  # the column `model`; the entries that `outputs` makes of one trade share it
    columns: dict[str, Any]  # its keys of `vary`, its `output`, and its kept cells
    axes: tuple[tuple[float | None, int | None], ...]  # each (K, d), as far as they could be read
    row: str | None = None  # where it stands, if it is a row of a table
    warnings: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()  # with the key `levels`, their labels; the first is `label`


@dataclass(frozen=True)
class Reference:
    method: str
    chain: Chain | None
    n: int
    repetitions: int
    # The workflow names no method, and has models for which that means `spread`.
    by_model: bool = False

    @property
    def is_spread(self) -> bool:
        """A workflow's own method of that name has a chain."""
        return self.method == SPREAD and self.chain is None

    def record(self) -> dict[str, Any]:
        method = {} if self.by_model else {"method": self.method}
        return method | {"n": self.n, "repetitions": self.repetitions}

    @classmethod
    def from_record(cls, record: dict[str, Any], chains: dict[str, Chain | None]) -> Self:
        method = record.get("method", "best")
        chain = chains.get(method) if method == SPREAD else chains[method]
        return cls(method, chain, record["n"], record["repetitions"], "method" not in record)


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
    # By method, where given. No estimate depends on them.
    labels: dict[str, str] = field(default_factory=dict)
    rates: dict[str, float] = field(default_factory=dict)
    # If some model is costly: the methods that name no construction, which then is `none` for it.
    unstated: frozenset[str] = frozenset()
    # What a table of results needs, and no store records.
    entries: tuple[Entry, ...] = field(default=(), compare=False, repr=False)  # in the order given
    columns: tuple[str, ...] = field(default=(), compare=False)  # the names of the entries' columns
    kept: tuple[str, ...] = field(default=(), compare=False)  # those of them that `keep` names
    table: Path | None = field(default=None, compare=False)  # the file of its table of models

    def reference_of(self, model: Model) -> Reference:
        """How the model's reference is found, where no closed form gives it."""
        if (self.reference.by_model and model.defaults_to_spread) or model.level is not None:
            return replace(self.reference, method=SPREAD, chain=None, by_model=False)
        return self.reference

    def chain_of(self, method: str, model: Model) -> Chain | None:
        """The chain of one of its methods or of its reference's, as it applies to this model."""
        chain = self.methods.get(method, self.reference.chain)
        return chain and model.applied(chain, method in self.unstated)

    def problems(self) -> Iterator[Cell]:
        for label, model in self.models.items():
            yield from (Cell(label, K, d) for K in model.K for d in model.d)

    def cells(self) -> Iterator[Cell]:
        for label, K, d, _ in self.problems():
            yield from (Cell(label, K, d, method) for method in self.methods)

    @property
    def estimates(self) -> int:
        return sum(map(self.estimates_of, self.models.values()))

    def estimates_of(self, model: Model) -> int:
        each = len(self.sizes_of(model)) * sum(map(self.repetitions_of, self.methods))
        return len(model.K) * len(model.d) * each

    def sizes_of(self, model: Model) -> tuple[int, ...]:
        """Its n. A level takes those at which it costs no more than level 0 does at the largest."""
        if model.level is None or not self.n:
            return self.n
        budget = self.n[-1] * model.parameters["level_cost"]["first"] * (1 + 1e-12)
        return self.n[: max(sum(n * model.cost <= budget for n in self.n), _FEWEST_SIZES)]

    def repetitions_of(self, method: str) -> int:
        """A deterministic rule is computed once, however many repetitions the others have."""
        chain = self.methods[method]
        return self.repetitions if chain is None or chain.is_randomized else 1

    def user_code(self) -> "list[UserCode]":
        """Every function and class of the user's that the workers will run."""
        models, chains = self.models.values(), [*self.methods.values(), self.reference.chain]
        codes = [code for model in models for code in model.attachments.values()]
        codes += [code for model in models if model.kind for code in model.kind.codes.values()]
        steps = [step for chain in chains if chain for step in chain.attachments.values()]
        codes += [getattr(step, "code", step) for step in steps]
        return list({(c.reference, c.digest): c for c in codes if hasattr(c, "digest")}.values())

    def covers(self, other: "Workflow") -> bool:
        """Whether it asks for every estimate that the other does."""
        return (
            self.repetitions >= other.repetitions
            and set(self.n) >= set(other.n)
            and self.methods.keys() >= other.methods.keys()
            and set(self.problems()) >= set(other.problems())
            and all(
                set(self.sizes_of(self.models[label])) >= set(other.sizes_of(model))
                for label, model in other.models.items()
                if model.level is not None
            )
        )

    def record(self) -> dict[str, Any]:
        """With every default filled in, and itself a valid workflow."""
        reference = self.reference
        chains = {**self.methods, reference.method: reference.chain}
        tables = {name: self._method_table(name, chain) for name, chain in chains.items()}
        return {
            "seed": self.seed,
            "repetitions": self.repetitions,
            "n": list(self.n),
            "methods": list(self.methods),
            "share_points": self.share_points,
            "reference": reference.record(),
            "reduce": self.reduce,
            "method": {name: table for name, table in tables.items() if table},
            "model": {label: model.record() for label, model in self.models.items()},
        }

    def _method_table(self, name: str, chain: Chain | None) -> dict[str, Any]:
        table = {"label": self.labels.get(name), "rate": self.rates.get(name)}
        if chain and name not in RESERVED:
            table = chain.record() | {"controls": chain.controls or None} | table
            table[KNOWN] = chain.attachments.get(KNOWN)
        if name in self.unstated:
            del table["construction"]
        return {key: value for key, value in table.items() if value is not None}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Nothing that the record names is imported or run."""
        tables = {name: dict(table) for name, table in record["method"].items()}
        labels, rates = (
            {name: table.pop(key) for name, table in tables.items() if key in table}
            for key in ("label", "rate")
        )
        chains = BUILT_IN | {
            name: _recorded_chain(table) for name, table in tables.items() if table
        }
        return cls(
            record["seed"],
            record["repetitions"],
            tuple(record["n"]),
            record["share_points"],
            {name: chains[name] for name in record["methods"]},
            Reference.from_record(record["reference"], chains),
            record["reduce"],
            {label: Model.from_record(model) for label, model in record["model"].items()},
            labels=labels,
            rates=rates,
            unstated=frozenset(
                k for k, table in tables.items() if table and "construction" not in table
            ),
        )


def _recorded_chain(table: dict[str, Any]) -> Chain:
    attachments = {KNOWN: table.pop(KNOWN)} if KNOWN in table else {}
    return Chain(**table, attachments=attachments)
