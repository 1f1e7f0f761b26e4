"""Checking `[model.NAME]` tables and the rows of a table of models, and expanding `vary`."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from sweep.base.errors import WorkflowError
from sweep.base.values import Invalid, Key, Remark, compact, listed, shown, text
from sweep.core.problem import MAX_DIMENSION, Problem
from sweep.problems import MODEL_TYPES
from sweep.workflow.asset_labels import check_asset_labels
from sweep.workflow.book import Row, names
from sweep.workflow.findings import Findings
from sweep.workflow.study import Entry, Model
from sweep.workflow.vary import Vary, suffix_of, with_chosen, with_parts

MAX_MODELS = 100_000
_SHOWN = {"label": Key(text, "the text in figures and tables", None)}
_TOP_LEVEL = ("seed", "repetitions", "n", "methods", "share_points")


def problem_of(model: Model, K: float, d: int) -> Problem:
    kind = model.kind.load() if model.kind else MODEL_TYPES[model.type]
    return kind(model.parameters, K, d, model.attachments)


def read_outputs(value: Any) -> list[str]:
    """The keyword `outputs`, as values of the options' key `output`."""
    read = MODEL_TYPES["black_scholes"].KEYS["output"].read
    try:
        return [] if value is None else list(dict.fromkeys(listed(read)(names(value))))
    except Invalid as fault:
        raise WorkflowError(f"outputs = {shown(value)}: {fault}") from None


class Expanded(NamedTuple):
    """One of the entries that a table stands for."""

    entry: Entry
    models: dict[str, Model]  # by label: one, or one for each level, or none if it is at fault
    findings: Findings  # those that its table does not have already
    excused: bool  # whether its faults need not keep the other models from being priced


class ModelTable:
    """One table: read at once, and expanded only when its size is known to be within the limits.

    `findings` are this table's alone. Any `outputs` replace an option's own `output`.
    """

    def __init__(
        self,
        label: str,
        value: Any,
        outputs: list[str],
        folder: Path,
        findings: Findings,
        row: Row | None = None,
    ) -> None:
        self.label, self.folder, self.findings, self.row = label, folder, findings, row
        self.prefix = "column " if row else f"model.{label}."
        self.values: dict[str, Any] = {}
        self.table: dict[str, Any] = {}
        self.recorded: dict[str, Any] = {}  # which output or level a stored model is
        self.vary: Vary | None = None
        findings.label("model", label)
        table = findings.table(f"model.{label}", value)
        if table and all(isinstance(inner, dict) and "type" in inner for inner in table.values()):
            whole = f"{label}.{next(iter(table))}"
            findings.add(f"model.{whole}", f'a label with a dot needs quotes: [model."{whole}"]')
        self.type = findings.type_of(self.prefix, table, MODEL_TYPES)
        self.has_output = self.type is not None and "output" in MODEL_TYPES[self.type].KEYS
        self.outputs = outputs if self.has_output or self.type is None else []
        if self.type is not None:
            self._read(table, MODEL_TYPES[self.type])

    @classmethod
    def of_row(cls, row: Row, outputs: list[str], folder: Path) -> Self:
        table = cls(row.name, row.keys, outputs, folder, row.findings, row)
        stated = {*table.table, *(table.vary.typed if table.vary else ())}
        # Elsewhere the default is Euler's scheme, whose bias an empty cell should not bring in.
        if table.type and "scheme" in MODEL_TYPES[table.type].KEYS.keys() - stated:
            cure = "write continuous for the model's own price, or qe or euler for time steps"
            row.findings.add("column scheme", f"is missing; {cure}")
        return table

    def _read(self, table: dict[str, Any], kind: type[Problem]) -> None:
        findings = self.findings
        if "code" in table:
            self.recorded = {key: table.pop(key) for key in kind.RECORDED if key in table}
        if "code" not in kind.KEYS:
            table.pop("code", None)  # a stored workflow has the digests; they are taken afresh
        known = ["type", "vary", *_SHOWN, *kind.KEYS]
        for key in [key for key in table if key not in known and self.row]:
            if key.lower() not in map(str.lower, known):
                cause = f"is not a key of {self.type}; empty the cell, or check the row's type"
                findings.add(self.prefix + key, cause, table.pop(key))
        hints = {key: f"{key} at the top of the file, above every [table]" for key in _TOP_LEVEL}
        self.table = findings.spell(self.prefix, table, known, hints | kind.HINTS)
        where, typed = f"{self.prefix}vary", self.table.get("vary", {})
        self.vary = Vary(where, typed, kind.KEYS, kind.HINTS, findings)
        varied = self.vary.whole_keys
        if self.outputs:
            self.vary.lists.pop("output", None)
        keys = {k: key for k, key in kind.KEYS.items() if k in self.table or k not in varied}
        self.values = findings.read(self.prefix, self.table, keys)
        self.text = findings.read(self.prefix, self.table, _SHOWN).get("label")
        if "weights" in kind.KEYS:
            for remark in check_asset_labels(self.table, self.vary.typed):
                findings.add(self.prefix + remark.key, remark.text)

    @property
    def states_output(self) -> bool:
        varied = self.vary.lists if self.vary else ()
        is_split = self._outputs_of_function > 0
        return bool(self.outputs) or "output" in self.table or "output" in varied or is_split

    @property
    def _outputs_of_function(self) -> int:
        """How many models the `outputs` of a user's function make, or 0."""
        is_split = self.type == "python" and not self.values.get("statistic")
        return len(self.values.get("outputs") or ()) if is_split else 0

    @property
    def models(self) -> int:
        levels = (self.values.get("levels") or 0) + 1 if self.type == "python" else 1
        parts = 1 if self.recorded else levels * (self._outputs_of_function or 1)
        return (self.vary.count if self.vary else 1) * (len(self.outputs) or 1) * parts

    @property
    def problems(self) -> int:
        axes = (self.values.get(key) for key in ("K", "d"))
        return self.models * math.prod(len(axis) for axis in axes if isinstance(axis, list))

    def expand(self) -> Iterator[Expanded]:
        """An entry for each combination of `vary`, and within it for each of `outputs`."""
        for suffix, varied in self.vary.combinations() if self.vary else [("", {})]:
            for output in [{"output": output} for output in self.outputs] or [{}]:
                yield from self._expanded(self.label + suffix, varied | output)

    def _expanded(self, name: str, chosen: dict[str, Any]) -> Iterator[Expanded]:
        """One entry, or one for each of the outputs of a user's function."""
        found, suffix = Findings(self.findings.source), suffix_of(chosen)
        values = with_chosen(self.values, chosen)
        remarks, parts = [], []
        if self.type and self.vary:
            remarks = list(MODEL_TYPES[self.type].check(values | {"vary": self.vary.lists}))
            parts = self._models(values | self.recorded, chosen, remarks, found)
        faults = self._lines(self.findings.errors | found.errors)
        # A list of outputs is asked of a whole book, in which some trade may lack one of them.
        lacks_output = self.outputs and {r.key for r in remarks if r.fatal} == {"output"}
        columns = {key: _as_cell(value) for key, value in chosen.items()}
        if self.has_output:
            columns["output"] = values.get("output") or "price"
        for output, models in self._labelled(parts, suffix).items():
            first = next(iter(models.values()), None)
            strikes, sizes = (first.K, first.d) if first else (values.get("K"), values.get("d"))
            sizes = None if isinstance(sizes, str) else sizes
            has_levels = first is not None and first.level is not None and not self.recorded
            entry = Entry(
                next(iter(models), self.label + suffix),
                with_parts(name, {"output": output}),
                (self.row.kept if self.row else {})
                | columns
                | ({"output": output} if output else {}),
                tuple(itertools.product(strikes or [None], sizes or [None])),
                self.findings.source if self.row else None,
                self._lines(self.findings.warnings | found.warnings),
                faults,
                tuple(models) if has_levels else (),
            )
            sound = {} if self.row and faults else models
            yield Expanded(entry, sound, found, excused=bool(self.row or lacks_output))

    def _labelled(self, parts: list[Model], suffix: str) -> dict[str | None, dict[str, Model]]:
        """The models by label, for each output of a user's function, or else under None."""
        groups: dict[str | None, dict[str, Model]] = {}
        for model in parts:
            is_split = self.type == "python" and not self.recorded
            which = {key: model.parameters.get(key) for key in ("level", "output") if is_split}
            if self.text:
                model = replace(model, label=f"{self.text} {with_parts(suffix, which)}".rstrip())
            label = with_parts(self.label + suffix, which)
            groups.setdefault(which.get("output"), {})[label] = model
        return groups or {None: {}}

    def _lines(self, findings: Iterable[str]) -> tuple[str, ...]:
        """As they stand beside the model's name in a result. A row's keep their place."""
        start = "" if self.row else f"{self.findings.source}: {self.prefix}"
        return tuple(line.removeprefix(start) for line in findings)

    def _models(
        self, values: dict[str, Any], chosen: dict[str, Any], remarks: list[Remark], found: Findings
    ) -> list[Model]:
        kind = MODEL_TYPES[str(self.type)]
        for remark in remarks:
            typed = chosen.get(remark.key, self.table.get(remark.key))
            found.add(self.prefix + remark.key, remark.text, typed, remark.fatal)
        if any(remark.fatal for remark in remarks) or not kind.KEYS.keys() <= values.keys():
            return []
        try:
            attachments = kind.complete(values, self.folder)
            parts = kind.parts(values, attachments)
        except Invalid as fault:
            found.add("the model" if self.row else f"model.{self.label}", str(fault))
            return []
        models = []
        for own in parts:
            K, d = tuple(own.pop("K") or [0.0]), tuple(own.pop("d"))
            needed = attachments
            if self.type == "python":  # only a field has the norm
                needed = {key: code for key, code in attachments.items() if own[key] is not None}
            models.append(Model(str(self.type), own, K, d, needed))
        if (dimension := problem_of(models[-1], K[0], d[-1]).dimension) > MAX_DIMENSION:
            cause = f"makes a nominal dimension of {dimension}, past the limit of {MAX_DIMENSION}"
            found.add(f"{self.prefix}d", f"{cause}; use fewer fixings or steps", d[-1])
        return models


def _as_cell(value: Any) -> Any:
    """A value of `vary` for a table of results: a number as it is, the rest as in a label."""
    return value if value is None or isinstance(value, int | float) else str(compact(value))
