"""Checking `[model.NAME]` tables, and expanding `vary`."""

import itertools
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweep.base.values import Invalid, compact, is_list, listed
from sweep.problems import MODEL_TYPES
from sweep.problems.problem import MAX_DIMENSION, Problem
from sweep.workflow.findings import Findings
from sweep.workflow.study import Model

MAX_MODELS = 100_000
_TOP_LEVEL = ("seed", "repetitions", "n", "methods", "share_points")


def problem_of(model: Model, K: float, d: int) -> Problem:
    return MODEL_TYPES[model.type](model.parameters, K, d, model.attachments)


class ModelTable:
    """One table: read at once, and expanded only when its size is known to be within the limits."""

    def __init__(self, label: str, value: Any, findings: Findings) -> None:
        self.label, self.findings, self.prefix = label, findings, f"model.{label}."
        self.values: dict[str, Any] = {}
        self.varied: dict[str, list[Any]] = {}
        findings.label("model", label)
        table = findings.table(f"model.{label}", value)
        if table and all(isinstance(inner, dict) and "type" in inner for inner in table.values()):
            whole = f"{label}.{next(iter(table))}"
            findings.add(f"model.{whole}", f'a label with a dot needs quotes: [model."{whole}"]')
        self.type = findings.type_of(self.prefix, table, MODEL_TYPES)
        if self.type is None:
            return
        kind = MODEL_TYPES[self.type]
        if "params" in kind.KEYS:
            table.pop("code", None)  # a stored workflow has the digests; they are taken afresh
        hints = {key: f"{key} at the top of the file, above every [table]" for key in _TOP_LEVEL}
        self.table = findings.spell(
            self.prefix, table, ["type", "vary", *kind.KEYS], hints | kind.HINTS
        )
        named = self._read_vary(kind)
        keys = {k: key for k, key in kind.KEYS.items() if k in self.table or k not in named}
        self.values = findings.read(self.prefix, self.table, keys)

    def _read_vary(self, kind: type[Problem]) -> set[str]:
        where = f"{self.prefix}vary"
        table = self.findings.table(where, self.table.get("vary", {}))
        table = self.findings.spell(f"{where}.", table, kind.KEYS, kind.HINTS)
        for name, values in table.items():
            read = kind.KEYS[name].read
            try:
                if name in ("K", "d"):
                    raise Invalid(f"{name} is an axis of its own; give the model a list of {name}")
                if name == "params" and isinstance(values, dict):
                    for key, items in read(values).items():
                        self.varied[f"params.{key}"] = listed(lambda item: item)(items)
                else:
                    self.varied[name] = listed(read)(values if is_list(values) else [values])
            except Invalid as fault:
                self.findings.add(f"{where}.{name}", str(fault), values)
        for name, values in self.varied.items():
            self.varied[name] = list({compact(value): value for value in values}.values())
        return {name for name in table if f"{name}." not in "".join(self.varied)}

    @property
    def models(self) -> int:
        return math.prod(map(len, self.varied.values()))

    @property
    def problems(self) -> int:
        return self.models * math.prod(len(self.values.get(key) or [0]) for key in ("K", "d"))

    def expand(self, folder: Path) -> dict[str, Model]:
        models = {}
        for combination in itertools.product(*self.varied.values()) if self.type else ():
            chosen = dict(zip(self.varied, combination, strict=True))
            suffix = ",".join(f"{key}={compact(value)}" for key, value in chosen.items())
            if model := self._model(chosen, folder):
                models[f"{self.label}[{suffix}]" if chosen else self.label] = model
        return models

    def _model(self, chosen: dict[str, Any], folder: Path) -> Model | None:
        kind, values = MODEL_TYPES[str(self.type)], dict(self.values)
        for key, value in chosen.items():
            if key.startswith("params."):
                values["params"] = {**values.get("params", {}), key.removeprefix("params."): value}
            else:
                values[key] = value
        remarks = list(kind.check(values))
        for remark in remarks:
            typed = chosen.get(remark.key, self.table.get(remark.key))
            self.findings.add(self.prefix + remark.key, remark.text, typed, remark.fatal)
        if any(remark.fatal for remark in remarks) or not kind.KEYS.keys() <= values.keys():
            return None
        try:
            attachments = kind.complete(values, folder)
        except Invalid as fault:
            self.findings.add(self.prefix.removesuffix("."), str(fault))
            return None
        K, d = tuple(values.pop("K") or [0.0]), tuple(values.pop("d"))
        model = replace(Model(str(self.type), values, K, d), attachments=attachments)
        if (dimension := problem_of(model, K[0], d[-1]).dimension) > MAX_DIMENSION:
            text = f"makes a nominal dimension of {dimension}, past the limit of {MAX_DIMENSION}"
            self.findings.add(f"{self.prefix}d", f"{text}; use fewer fixings or steps", d[-1])
        return model
