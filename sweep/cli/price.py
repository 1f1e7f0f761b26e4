"""`sweep price` and `sweep integrate`."""

from argparse import Namespace

from sweep.analysis.export import destination, export
from sweep.base.errors import IncompleteSweep
from sweep.cli.output import show
from sweep.cli.workflows import load_named
from sweep.integration.quotes import Quotes

_CLUSTER_FLAGS = ("workers", "cluster", "scheduler", "scheduler_file", "dashboard")


def price(options: Namespace, value: str = "price") -> int:
    workflow = load_named(options, sweeping=False)
    quotes = Quotes(workflow, options.tolerance, options.max_seconds, value)
    file = None if options.output is None else destination(options.output, workflow.table)
    # Only JSON has room for a field, and it takes whole records whatever the columns.
    columns = [name for name in quotes.columns if name != "field" or name in workflow.kept]
    launch, room = None, None
    if any(getattr(options, name) is not None for name in _CLUSTER_FLAGS):
        from sweep.cli.run import site_of_flags  # Dask is slow to import

        launch, room = site_of_flags(options)

    def hand_over() -> bool:
        """Neither a closed pipe nor a file that is locked may cost the other copy."""
        records = quotes.records()
        try:
            if file and records:
                export(records, columns, file)
        finally:
            # On a terminal, one long warning would push the later columns out of sight.
            last = "warnings" if options.format == "table" else None
            show(records, sorted(columns, key=lambda name: name == last), options.format)
        return all(record["converged"] for record in records)

    try:
        quotes.compute(options.store, launch, room)
    except (IncompleteSweep, KeyboardInterrupt):
        hand_over()
        raise
    return 0 if hand_over() else 1


def integrate(options: Namespace) -> int:
    return price(options, "estimate")
