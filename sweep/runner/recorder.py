"""Putting what the workers return into the store."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.faults import Fault
from sweep.core.meter import FailedPoint, PointError
from sweep.core.outputs import Outputs, rms
from sweep.core.problem import Solution
from sweep.plan.bundles import Batch
from sweep.plan.simulation import Outcome
from sweep.problems.python_call import norm_of
from sweep.problems.python_sums import moments_in
from sweep.runner.progress import Progress
from sweep.store.fields import exact_entry, keep_field
from sweep.store.gaps import draft_of
from sweep.store.growth import SUMS
from sweep.store.journal import FolderJournal
from sweep.store.ledger import Entry, finished, solved
from sweep.store.moments import put_moments
from sweep.store.writer import Writer
from sweep.workflow.study import Cell, Workflow


class Recorder:
    """Nothing reaches the disk until `flush`."""

    def __init__(self, store: Writer, workflow: Workflow, progress: Progress) -> None:
        self.store, self.workflow, self.progress = store, workflow, progress
        self.journal = FolderJournal(store.folder / SUMS)
        self.warned: set[str] = set()  # the tables of models whose functions have proved slow

    def flush(self) -> None:
        self.store.lock.confirm()
        self.journal.flush()
        self.store.flush()

    def take_outcome(self, batch: Batch, outcome: Outcome) -> None:
        repetitions = batch.repetitions[: outcome.repetitions].tolist()
        for cell, value in outcome.closed_forms.items():
            if isinstance(value, Solution):
                self._finish_reference(cell, solved(value))
            else:
                self._finish_reference(cell, exact_entry(self.store.folder, value))
        for cell, values in outcome.estimates.items():
            record, seconds = outcome.records[cell], outcome.seconds[cell].tolist()
            self.put_estimates(cell, record, batch.n, repetitions, values, seconds)
        for cell, (study, pilots) in outcome.evaluations.items():
            counted = self.store.ledger.get("evaluations", cell) or {}
            self.count([cell], study, "study")
            self.count([cell], 0 if counted.get("pilots") else pilots, "pilots")
        for cell, fault in outcome.faults.items():
            self.put_failure(cell, fault)
            self.progress.note_failure(f"{cell} failed, and will be tried again", fault.error)

    def put_estimates(
        self,
        cell: Cell,
        record: dict[str, Any],
        sizes: Sequence[int],
        repetitions: Sequence[int],
        values: Array,
        seconds: Sequence[float],
    ) -> None:
        """`values` is n by repetition, and `seconds` has their total time at each n."""
        if cell.method is None:
            return self._put_reference(cell, record, repetitions, values[0].tolist())
        ledger = self.store.ledger
        if not ledger.get("preparation", cell):
            ledger.put("preparation", cell, record)
        timing = dict(ledger.get("timing", cell) or {})
        for n, spent in zip(map(str, sizes), seconds, strict=True):
            before, count = timing.get(n, (0.0, 0))
            timing[n] = [before + spent, count + len(repetitions)]
        ledger.put("timing", cell, timing)
        self.store.add(cell, sizes, repetitions, values)
        self.progress.done += values.size

    def put_field(
        self,
        cell: Cell,
        record: dict[str, Any],
        n: int,
        repetition: int,
        field: Array,
        seconds: float,
    ) -> None:
        """Keep one repetition's estimate of a field, with its norm as the cell's estimate."""
        if cell.method is None:
            name = keep_field(self.store.folder, field)
            return self._put_reference(cell, record, [repetition], [name])
        model = self.workflow.models[cell.model]
        norm = norm_of(model.parameters, model.attachments)(field)
        self.store.add_field(cell, n, repetition, field)
        self.put_estimates(cell, record, [n], [repetition], np.reshape(norm, (1, 1)), [seconds])

    def put_moments(self, cell: Cell, n: int, repetition: int, estimates: Array) -> None:
        """Keep the moments of one of a level's outputs, from the level's whole vector."""
        model = self.workflow.models[cell.model]
        outputs, name = Outputs.of(model.parameters), model.parameters.get("output", "")
        if moments := moments_in(estimates, outputs, name):
            own = estimates[outputs.rows(name)]
            size = float(rms(own) if own.size > 1 else own[0])
            put_moments(self.store.ledger, cell, n, repetition, [*moments, size])

    def _put_reference(
        self, problem: Cell, record: dict[str, Any], repetitions: Sequence[int], values: list[Any]
    ) -> None:
        draft = draft_of(self.store, problem, self.workflow.reference)
        draft |= {key: record[key] for key in ("chain", "version", "bias") if key in record}
        if "best" in draft and record["warning"]:
            draft["warning"] = record["warning"]
        for number, value in zip(repetitions, values, strict=True):
            draft["estimates"][number] = value
        self.store.ledger.put("draft", problem, draft)
        if None not in draft["estimates"]:
            self._finish_reference(problem, finished(draft))

    def _finish_reference(self, problem: Cell, entry: Entry) -> None:
        self.store.ledger.put("reference", problem, entry)
        self.store.ledger.put("draft", problem, None)

    def count(self, cells: Sequence[Cell], evaluations: int, purpose: str) -> None:
        """Add evaluations, for the "study" or for "pilots", that served each of these cells."""
        self.progress.evaluations += evaluations
        for cell in cells:
            entry = self.store.ledger.get("evaluations", cell) or {"study": 0, "pilots": 0}
            self.store.ledger.put(
                "evaluations", cell, entry | {purpose: entry[purpose] + evaluations}
            )

    def put_failure(self, cell: Cell, fault: Fault) -> None:
        self.store.ledger.put("failure", cell, {"error": fault.error, "traceback": fault.traceback})

    def put_failed_point(self, cell: Cell, repetition: int, failed: FailedPoint) -> None:
        """The cell's failure is that of its first failed point."""
        points = (self.store.ledger.get("failed_points", cell) or {}).get("points", [])
        if not points:
            self.put_failure(cell, PointError(failed).fault)
        point = {"rep": repetition, "index": failed.index, "point": failed.point}
        points = [*points, point | {"cause": failed.fault.error}]
        self.store.ledger.put("failed_points", cell, {"points": points})
