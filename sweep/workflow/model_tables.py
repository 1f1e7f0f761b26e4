"""Checking `[model.NAME]` tables, and expanding `vary`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweep.base.values import Invalid, Key, text
from sweep.core.problem import MAX_DIMENSION, Problem
from sweep.problems import MODEL_TYPES
from sweep.workflow.asset_labels import check_asset_labels
from sweep.workflow.findings import Findings
from sweep.workflow.study import Model
from sweep.workflow.vary import Vary, with_chosen

MAX_MODELS = 100_000
_SHOWN = {"label": Key(text, "the text in figures and tables", None)}
_TOP_LEVEL = ("seed", "repetitions", "n", "methods", "share_points")


def problem_of(model: Model, K: float, d: int) -> Problem:
    kind = model.kind.load() if model.kind else MODEL_TYPES[model.type]
    return kind(model.parameters, K, d, model.attachments)


class ModelTable:
    """One table: read at once, and expanded only when its size is known to be within the limits."""

    def __init__(self, label: str, value: Any, findings: Findings) -> None:
        self.label, self.findings, self.prefix = label, findings, f"model.{label}."
        self.values: dict[str, Any] = {}
        self.vary: Vary | None = None
        findings.label("model", label)
        table = findings.table(f"model.{label}", value)
        if table and all(isinstance(inner, dict) and "type" in inner for inner in table.values()):
            whole = f"{label}.{next(iter(table))}"
            findings.add(f"model.{whole}", f'a label with a dot needs quotes: [model."{whole}"]')
        self.type = findings.type_of(self.prefix, table, MODEL_TYPES)
        if self.type is None:
            return
        kind = MODEL_TYPES[self.type]
        if "code" not in kind.KEYS:
            table.pop("code", None)  # a stored workflow has the digests; they are taken afresh
        hints = {key: f"{key} at the top of the file, above every [table]" for key in _TOP_LEVEL}
        self.table = findings.spell(
            self.prefix, table, ["type", "vary", *_SHOWN, *kind.KEYS], hints | kind.HINTS
        )
        where, typed = f"{self.prefix}vary", self.table.get("vary", {})
        self.vary = Vary(where, typed, kind.KEYS, kind.HINTS, findings)
        varied = self.vary.whole_keys
        keys = {k: key for k, key in kind.KEYS.items() if k in self.table or k not in varied}
        self.values = findings.read(self.prefix, self.table, keys)
        self.text = findings.read(self.prefix, self.table, _SHOWN).get("label")
        if "weights" in kind.KEYS:
            for remark in check_asset_labels(self.table, self.vary.typed):
                findings.add(self.prefix + remark.key, remark.text)

    @property
    def models(self) -> int:
        return self.vary.count if self.vary else 1

    @property
    def problems(self) -> int:
        return self.models * math.prod(len(self.values.get(key) or [0]) for key in ("K", "d"))

    def expand(self, folder: Path) -> dict[str, Model]:
        if self.vary is None:
            return {}
        models = {}
        for suffix, chosen in self.vary.combinations():
            if model := self._model(chosen, self.vary, folder):
                shown = self.text and f"{self.text} {suffix}".rstrip()
                models[self.label + suffix] = replace(model, label=shown)
        return models

    def _model(self, chosen: dict[str, Any], vary: Vary, folder: Path) -> Model | None:
        kind, values = MODEL_TYPES[str(self.type)], with_chosen(self.values, chosen)
        remarks = list(kind.check(values | {"vary": vary.lists}))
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
            cause = f"makes a nominal dimension of {dimension}, past the limit of {MAX_DIMENSION}"
            self.findings.add(f"{self.prefix}d", f"{cause}; use fewer fixings or steps", d[-1])
        return model
