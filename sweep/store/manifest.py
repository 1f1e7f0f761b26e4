"""The store's attributes: what was asked for, by whom, and how it is reduced."""

import contextlib
import importlib.metadata
import json
import platform
import socket
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from sweep import legacy
from sweep.base.errors import WorkflowError
from sweep.store.layout import Contents, Layout
from sweep.store.remote import Url
from sweep.workflow.study import MAX_ESTIMATES, Cell, Workflow

FORMAT_VERSION = 3
_PACKAGES = ("rqmc-sweep", "numpy", "scipy", "numba", "distributed", "xarray", "zarr")


@dataclass(frozen=True)
class Manifest(Contents):
    runs: list[dict[str, Any]] = field(default_factory=list)
    fit_from: int = 1
    allowance: float = 0.1
    reduced: bool = False  # whether the summaries reflect every estimate
    best_announced: int = 1  # the newest version of `best` that its owner has been told of
    format_version: int = FORMAT_VERSION
    as_read: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)  # from disk

    @property
    def is_old(self) -> bool:
        """Whether the store has an earlier format, and has not been migrated."""
        return self.format_version < FORMAT_VERSION

    @property
    def variables(self) -> list[str]:
        """The names of the variables on disk. In an old store the others may be the user's."""
        absent = legacy.absent_variables(self.format_version) if self.is_old else ()
        return [name for name in self.layout.variables if name not in absent]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self)

    def but(self, **changes: Any) -> Self:
        """With changes that do not bear on the layout, which is slow to work out again."""
        changed = replace(self, **changes)
        vars(changed)["layout"] = self.layout
        return changed

    def including(self, workflow: Workflow) -> Self:
        """`[reduce]` keys apply when they are new, so a rerun does not undo `sweep reduce`."""
        before = self.workflows[-1].reduce if self.workflows else {}
        changed: dict[str, Any] = {k: v for k, v in workflow.reduce.items() if before.get(k) != v}
        return replace(
            self,
            workflows=[*(old for old in self.workflows if not workflow.covers(old)), workflow],
            models=list(dict.fromkeys([*self.models, *workflow.models])),
            methods=list(dict.fromkeys([*self.methods, *workflow.methods])),
            reduced=False,
            **changed,
        )

    def without(self, models: set[str], methods: set[str]) -> Self:
        """Without these labels, which must have no estimates."""
        if not (models or methods):
            return self

        def cut(workflow: Workflow) -> Workflow:
            return replace(
                workflow,
                models={k: v for k, v in workflow.models.items() if k not in models},
                methods={k: v for k, v in workflow.methods.items() if k not in methods},
            )

        gone = {cell for cell in self.kept if cell.model in models or cell.method in methods}
        return replace(
            self,
            workflows=list(map(cut, self.workflows)),
            withdrawn=list(map(cut, self.withdrawn)),
            models=[label for label in self.models if label not in models],
            methods=[name for name in self.methods if name not in methods],
            kept={cell: spans for cell, spans in self.kept.items() if cell not in gone},
        )

    def with_this_run(self) -> Self:
        run = {
            "time": datetime.now(UTC).isoformat(timespec="seconds"),
            "host": socket.gethostname(),
            "versions": {"python": platform.python_version(), **package_versions()},
        }
        return self.but(runs=[*self.runs, run])

    def within_limit(self, path: Path | Url) -> Self:
        if (total := self.layout.total) > MAX_ESTIMATES:
            raise WorkflowError(
                f"{path} would hold {total:,} estimates, past the limit of {MAX_ESTIMATES:,}; "
                "use another --store, or `sweep prune` this one"
            )
        return self

    def attributes(self) -> dict[str, Any]:
        """Numbers and text alone, so that netCDF takes them too."""
        *earlier, latest = (workflow.record() for workflow in self.workflows)
        attributes = {
            "format_version": self.format_version,
            "workflow": json.dumps(latest),
            "earlier_workflows": json.dumps(earlier),
            "label_order": json.dumps([self.models, self.methods]),
            "runs": json.dumps(self.runs),
            "fit_from": self.fit_from,
            "allowance": self.allowance,
            "reduced": int(self.reduced),
        }
        return attributes | {
            "best_version": self.best_version,
            "best_announced": self.best_announced,
            "other_best_versions": json.dumps(list(self.other_best_versions.items())),
            "withdrawn_workflows": json.dumps([w.record() for w in self.withdrawn]),
            "kept": json.dumps([[cell, list(spans.items())] for cell, spans in self.kept.items()]),
        }

    @classmethod
    def from_attributes(cls, attributes: dict[str, Any]) -> Self | None:
        """None if they are not a manifest of any format."""
        a = attributes
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
            if a["format_version"] < FORMAT_VERSION:
                a = legacy.completed_manifest(a)
            records = [*json.loads(a["earlier_workflows"]), json.loads(a["workflow"])]
            models, methods = json.loads(a["label_order"])
            manifest = cls(
                workflows=list(map(Workflow.from_record, records)),
                models=models,
                methods=methods,
                kept={Cell(*cell): dict(spans) for cell, spans in json.loads(a["kept"])},
                withdrawn=list(map(Workflow.from_record, json.loads(a["withdrawn_workflows"]))),
                best_version=a["best_version"],
                other_best_versions={Cell(*c): v for c, v in json.loads(a["other_best_versions"])},
                runs=json.loads(a["runs"]),
                as_read=attributes,
                reduced=bool(a["reduced"]),
                **{k: a[k] for k in ("fit_from", "allowance", "best_announced", "format_version")},
            )
            if manifest.layout.wanted:
                return manifest
        return None


def package_versions() -> dict[str, str]:
    versions = {}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
