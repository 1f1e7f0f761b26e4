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

from sweep.base.errors import WorkflowError
from sweep.store.layout import FORMAT_VERSION, Layout
from sweep.workflow.study import Workflow

_PACKAGES = ("rqmc-sweep", "numpy", "scipy", "numba", "distributed", "xarray", "zarr")


@dataclass(frozen=True)
class Manifest:
    workflows: list[Workflow]  # those that no later one covers; the latest is last
    models: list[str] = field(default_factory=list)  # labels keep their first places
    methods: list[str] = field(default_factory=list)
    runs: list[dict[str, Any]] = field(default_factory=list)
    fit_from: int = 1
    allowance: float = 0.1
    reduced: bool = False  # whether the summaries reflect every estimate

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.workflows, self.models, self.methods)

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

    def without(self, labels: set[str]) -> Self:
        workflows = [
            replace(w, models={k: m for k, m in w.models.items() if k not in labels})
            for w in self.workflows
        ]
        models = [label for label in self.models if label not in labels]
        return replace(self, workflows=workflows, models=models)

    def with_this_run(self) -> Self:
        run = {
            "time": datetime.now(UTC).isoformat(timespec="seconds"),
            "host": socket.gethostname(),
            "versions": {"python": platform.python_version(), **package_versions()},
        }
        return replace(self, runs=[*self.runs, run])

    def attributes(self) -> dict[str, Any]:
        *earlier, latest = (workflow.record() for workflow in self.workflows)
        return {
            "format_version": FORMAT_VERSION,
            "workflow": json.dumps(latest),
            "earlier_workflows": json.dumps(earlier),
            "label_order": json.dumps([self.models, self.methods]),
            "runs": json.dumps(self.runs),
            "fit_from": self.fit_from,
            "allowance": self.allowance,
            "reduced": int(self.reduced),
        }

    @classmethod
    def read(cls, store: Path) -> Self:
        """From the attributes, or if they are damaged, from their consolidated copy."""
        copies = [copy for copy in _attribute_copies(store) if "format_version" in copy]
        for copy in copies:
            if isinstance(version := copy["format_version"], int) and version > FORMAT_VERSION:
                raise WorkflowError(
                    f"{store} has format version {version}, newer than the {FORMAT_VERSION} that "
                    "this release reads; upgrade rqmc-sweep to open it"
                )
        for copy in copies:
            with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
                records = [*json.loads(copy["earlier_workflows"]), json.loads(copy["workflow"])]
                models, methods = json.loads(copy["label_order"])
                workflows, runs = list(map(Workflow.from_record, records)), json.loads(copy["runs"])
                reduced = bool(copy["reduced"]) and (store / "heavy_tails").exists()
                settings = copy["fit_from"], copy["allowance"], reduced
                manifest = cls(workflows, models, methods, runs, *settings)
                if manifest.layout.wanted:
                    return manifest
        raise WorkflowError(
            f"{store} is not an rqmc-sweep store, and has been left as it is; name another path"
        )


def package_versions() -> dict[str, str]:
    versions = {}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def _attribute_copies(store: Path) -> list[dict[str, Any]]:
    copies = []
    for name, keys in [(".zattrs", []), (".zmetadata", ["metadata", ".zattrs"])]:
        try:
            value = json.loads((store / name).read_bytes())
            for key in keys:
                value = value[key]
            copies.append(dict(value))
        except PermissionError:
            raise WorkflowError(f"{store} cannot be read; ask its owner for access") from None
        except (OSError, ValueError, KeyError, TypeError):
            continue
    return copies
