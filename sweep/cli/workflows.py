"""The workflow that a command line names."""

from argparse import Namespace

from sweep.workflow.load import load
from sweep.workflow.study import Workflow


def load_named(options: Namespace, sweeping: bool = True) -> Workflow:
    table = {name: getattr(options, name) for name in ("id", "keep", "outputs")}
    return load(options.workflow, options.set, sweeping=sweeping, **table)
