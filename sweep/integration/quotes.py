"""A workflow's rows of results: what is asked of each, and what has been answered."""

from __future__ import annotations

import contextlib
import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.base.errors import IncompleteSweep, WorkflowError
from sweep.base.faults import Fault
from sweep.base.terminal import say
from sweep.base.values import Invalid, number, shown
from sweep.integration.answers import Answer
from sweep.integration.driver import Driver
from sweep.integration.rows import Slot, columns, slots
from sweep.integration.tolerance import Tolerances
from sweep.integration.trades import Trade, admit
from sweep.workflow.study import Workflow
from sweep.workflow.trial import try_functions
from sweep.workflow.vary import without_parts

if TYPE_CHECKING:
    from sweep.cluster.connection import Launch
    from sweep.plan.memory import Room

_MOST_NOTES = 50  # on the terminal; each row has its own in `warnings`


class Quotes:
    """The rows of one call of `price` or `integrate`. Making it checks the arguments.

    `value` is the name of the column that holds the values, and `columns` has all the names.
    """

    def __init__(
        self, workflow: Workflow, tolerance: Any, max_seconds: Any, value: str = "price"
    ) -> None:
        self.workflow, self.columns = workflow, columns(workflow, value)
        self._slots = list(slots(workflow))
        self._trades = self._trades_for(Tolerances.read(tolerance), _seconds(max_seconds))
        self._answers: dict[int, Answer] = {}

    def _trades_for(self, tolerances: Tolerances, seconds: float) -> list[Trade]:
        together: dict[tuple[str, float, int], list[int]] = defaultdict(list)
        for row, (entry, K, d) in enumerate(self._slots):
            if not entry.faults and K is not None and d is not None:
                function = without_parts(entry.name, self.workflow.models[entry.label], ("output",))
                together[function, K, d].append(row)
        trades, workflow = [], self.workflow
        for (_, K, d), rows in together.items():
            entries = [self._slots[row].entry for row in rows]
            models = tuple(workflow.models[entry.label] for entry in entries)
            asked = tuple(tolerances.of(entry.columns.get("output")) for entry in entries)
            names = entries[0].label, str(self._slots[rows[0]])
            trade = Trade(*names, tuple(rows), models, asked, K, d, workflow.seed, seconds)
            levels = (tuple(workflow.models[label] for label in e.levels) for e in entries)
            trades.append(replace(trade, levels=tuple(filter(None, levels))))
        return trades

    def compute(
        self, store: Any = None, launch: Launch | None = None, room: Room | None = None
    ) -> None:
        """Answer every row; without `launch`, in this process.

        A table's row that fails says so in its `warnings`. The failures of other models are raised
        as IncompleteSweep at the end. Whatever is raised, `records` has the rows that are finished.
        """
        named = (trade for trade in self._trades if not self._slots[trade.rows[0]].entry.row)
        admit((need for trade in named for need in trade.needs()), room)
        self._try_functions(
            has_cluster=launch is not None,
            resumes=isinstance(store, str | os.PathLike) and Path(store).expanduser().exists(),
        )
        with contextlib.ExitStack() as stack:
            folder = None
            if store is not None:
                from sweep.integration.folder import opened  # zarr's codecs are slow to import

                folder = stack.enter_context(opened(store))
            driver = Driver(self._receive, folder, len(self._slots))
            driver.compute(self._trades, launch, self.workflow.user_code())
        self._report()

    def _try_functions(self, has_cluster: bool, resumes: bool) -> None:
        """In this process a wrong shape shows at the first point, so no point need be spent."""
        named = [entry for entry in self.workflow.entries if not entry.row]
        labels = [label for entry in named for label in entry.levels or [entry.label]]
        workflow = replace(
            self.workflow,
            models={k: self.workflow.models[k] for k in labels if k in self.workflow.models},
        )
        try_functions(workflow, workflow.models if has_cluster and not resumes else ())

    def _receive(self, trade: Trade, answers: list[Answer]) -> None:
        self._answers.update(zip(trade.rows, answers, strict=True))

    def records(self) -> list[dict[str, Any]]:
        """A record for each row that is finished or is at fault, in the workflow's order."""
        records = []
        for row, slot in enumerate(self._slots):
            answer = self._answers.get(row)
            if slot.entry.faults:
                records.append(slot.record({}, self.columns))
            elif answer and (slot.entry.row or not answer.fault):
                records.append(slot.record(self._values(slot, answer), self.columns))
        return records

    def _values(self, slot: Slot, answer: Answer) -> dict[str, Any]:
        quote, doubt = answer.quote, answer.quote.doubt
        if answer.fault:
            doubt = f"{slot.entry.row}: {self._column_of(slot, answer.fault)}{doubt}"
        return {
            "price": quote.price,
            "se": quote.se,
            "low": quote.price - quote.half,
            "high": quote.price + quote.half,
            "n": quote.n,
            "repetitions": quote.repetitions,
            "converged": doubt is None,
            "chain": answer.chain,
            "warnings": "; ".join(filter(None, [doubt, answer.caveat])),
            "evaluations": answer.evaluations,
            **answer.columns,
        }

    def _column_of(self, slot: Slot, fault: Fault) -> str:
        """The column of a table's row that names the function which has failed, if one has."""
        codes = self.workflow.models[slot.entry.label].attachments
        keys = [key for key in ("function", "boundary", "log_likelihood") if key in codes]
        names = {key: (codes[key].reference, f" in {codes[key].name}\n") for key in keys}
        blamed = [key for key in keys if any(name in f"{fault}\n" for name in names[key])]
        return f"column {' or '.join(blamed or keys)}: " if keys else ""

    def _report(self) -> None:
        notes = {f"Warning: {warning}": None for warning in self.workflow.warnings}
        failures, misshapen = [], []
        for row, answer in sorted(self._answers.items()):
            slot = self._slots[row]
            if answer.fault and not slot.entry.row:
                failures.append(f"{slot} failed: {answer.fault}")
                has_parts = self.workflow.models[slot.entry.label].has_parts
                misshapen.append(has_parts and answer.fault.error.startswith("BadResult"))
            elif answer.fault:
                notes[f"{slot} failed: {answer.fault}"] = None
            elif answer.quote.doubt:
                notes[f"{slot}: {answer.quote.doubt}."] = None
            if answer.caveat:
                notes[f"{slot.label}: {answer.caveat}."] = None
        for note in list(notes)[:_MOST_NOTES]:
            say(note)
        if len(notes) > _MOST_NOTES:
            say(f"... and {len(notes) - _MOST_NOTES:,} more, in the column `warnings`.")
        if failures:
            raise (WorkflowError if all(misshapen) else IncompleteSweep)("\n".join(failures))


def quotes(workflow: Workflow, tolerance: Any, max_seconds: Any) -> Iterator[dict[str, Any]]:
    """The record of each row, computed in this process."""
    found = Quotes(workflow, tolerance, max_seconds)
    found.compute()
    return iter(found.records())


def _seconds(value: Any) -> float:
    try:
        return float(number(above=0)(value))
    except Invalid as fault:
        raise WorkflowError(f"max_seconds = {shown(value)}: {fault}") from None
