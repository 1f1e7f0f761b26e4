"""Putting outcomes into the store."""

from sweep.base.faults import Fault
from sweep.plan.bundles import Batch
from sweep.plan.simulation import Outcome
from sweep.store.gaps import draft_of
from sweep.store.ledger import Entry, closed_form, finished
from sweep.store.writer import Writer
from sweep.workflow.study import Cell, Reference


def record(store: Writer, reference: Reference, batch: Batch, outcome: Outcome) -> None:
    repetitions = batch.repetitions[: outcome.repetitions].tolist()
    for cell, value in outcome.closed_forms.items():
        _finish_reference(store, cell, closed_form(value))
    for cell, values in outcome.estimates.items():
        if batch.is_reference:
            draft = draft_of(store, cell, reference)
            draft |= {key: outcome.records[cell][key] for key in ("chain", "version")}
            if "best" in draft and (warning := outcome.records[cell]["warning"]):
                draft["warning"] = warning
            for number, value in zip(repetitions, values[0].tolist(), strict=True):
                draft["estimates"][number] = value
            store.ledger.put("draft", cell, draft)
            if None not in draft["estimates"]:
                _finish_reference(store, cell, finished(draft))
            continue
        if not store.ledger.get("preparation", cell):
            store.ledger.put("preparation", cell, outcome.records[cell])
        timing = dict(store.ledger.get("timing", cell) or {})
        for n, seconds in zip(map(str, batch.n), outcome.seconds[cell].tolist(), strict=True):
            spent, count = timing.get(n, (0.0, 0))
            timing[n] = [spent + seconds, count + len(repetitions)]
        store.ledger.put("timing", cell, timing)
        store.add(cell, batch.n, repetitions, values)


def record_failure(store: Writer, cell: Cell, fault: Fault) -> None:
    store.ledger.put("failure", cell, {"error": fault.error, "traceback": fault.traceback})


def _finish_reference(store: Writer, problem: Cell, entry: Entry) -> None:
    store.ledger.put("reference", problem, entry)
    store.ledger.put("draft", problem, None)
