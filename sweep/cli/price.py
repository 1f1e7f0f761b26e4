"""`sweep price`."""

from argparse import Namespace
from typing import Any

from sweep.analysis.export import destination, export
from sweep.base.errors import IncompleteSweep
from sweep.cli.output import show
from sweep.cli.workflows import load_named
from sweep.integration.quotes import quotes
from sweep.integration.rows import columns


def price(options: Namespace) -> int:
    workflow = load_named(options, sweeping=False)
    names = columns(workflow)
    file = None if options.output is None else destination(options.output, workflow.table)
    records: list[dict[str, Any]] = []

    def hand_over() -> None:
        """Neither a closed pipe nor a file that is locked may cost the other copy."""
        try:
            if file and records:
                export(records, names, file)
        finally:
            # On a terminal, one long warning would push the later columns out of sight.
            last = "warnings" if options.format == "table" else None
            show(records, sorted(names, key=lambda name: name == last), options.format)

    try:
        for record in quotes(workflow, options.tolerance, options.max_seconds):
            records.append(record)
    except (IncompleteSweep, KeyboardInterrupt):
        hand_over()
        raise
    hand_over()
    return 0 if all(record["converged"] for record in records) else 1
