"""`sweep price`."""

from argparse import Namespace

from sweep.base.errors import IncompleteSweep
from sweep.cli.output import show
from sweep.integration.quotes import COLUMNS, quotes
from sweep.workflow.load import load


def price(options: Namespace) -> int:
    workflow, records = load(options.workflow, options.set, sweeping=False), []
    try:
        for record in quotes(workflow, options.tolerance, options.max_seconds):
            records.append(record)
    except (IncompleteSweep, KeyboardInterrupt):
        show(records, COLUMNS, options.format)
        raise
    show(records, COLUMNS, options.format)
    return 0 if all(record["converged"] for record in records) else 1
