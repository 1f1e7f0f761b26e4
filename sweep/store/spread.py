"""The ledger's entry for a problem whose reference is `spread`, so that none is simulated.

The entry holds no value: that is pooled from the estimates whenever they are read. A simulated
reference that it replaces is set aside within it, so that asking for that again costs nothing.
"""

from pathlib import Path

import numpy as np

from sweep.base.faults import Fault
from sweep.store.fields import exact_entry
from sweep.store.ledger import Entry, Ledger, is_solved
from sweep.workflow.study import SPREAD, Cell, Model, Workflow

SPREAD_NOTE = (
    "where the reference is `spread`, the RMSE is the standard deviation over repetitions, so a "
    "bias cannot be seen"
)


def is_spread(entry: Entry | None) -> bool:
    """The method's name does not tell, as a workflow may have a method called `spread`."""
    return entry is not None and "set_aside" in entry


def computed(entry: Entry | None) -> Entry | None:
    """The closed form or simulated reference that an entry is, or that it has set aside."""
    return entry.get("set_aside", entry) if entry else None


def settle_references(ledger: Ledger, workflow: Workflow, folder: Path) -> None:
    """Give the workflow's problems the references that need no simulation.

    Under `spread` that is a closed form, or failing one the entry for `spread`. Otherwise it is the
    reference that was set aside, if any was.
    """
    for problem in workflow.problems():
        model, entry = workflow.models[problem.model], ledger.get("reference", problem)
        if not workflow.reference_of(model).is_spread:
            if is_spread(entry):
                ledger.put("reference", problem, computed(entry))
            continue
        ledger.put("failure", problem, None)
        if entry is None:
            _settle_afresh(ledger, model, problem, folder)
        elif not is_spread(entry) and not is_solved(entry):
            ledger.put("reference", problem, {"method": SPREAD, "set_aside": entry})


def _settle_afresh(ledger: Ledger, model: Model, problem: Cell, folder: Path) -> None:
    from sweep.workflow.model_tables import problem_of  # slow to import, and no reader needs it

    try:
        value = problem_of(model, problem.K, problem.d).exact()
        if value is not None and not np.isfinite(value).all():
            raise OverflowError("the closed form is not finite; use smaller parameters")
    except Exception as error:  # `exact` may be a user's function
        fault = Fault.of(error)
        ledger.put("failure", problem, {"error": fault.error, "traceback": fault.traceback})
        return
    entry = {"method": SPREAD, "set_aside": None} if value is None else exact_entry(folder, value)
    ledger.put("reference", problem, entry)
