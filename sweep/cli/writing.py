"""The commands that change a store without simulating."""

from argparse import Namespace

from sweep.analysis import reduce as reduction
from sweep.base.errors import WorkflowError
from sweep.cli.output import flag
from sweep.cli.reading import show_slopes
from sweep.store import merge as merging
from sweep.store.reader import Store, store_path
from sweep.store.writer import Writer, locked
from sweep.workflow.sizes import REDUCE_KEYS


def reduce(options: Namespace) -> None:
    typed = {name: getattr(options, name) for name in REDUCE_KEYS}
    settings = {
        name: flag(f"--{name.replace('_', '-')}", value, REDUCE_KEYS[name].read)
        for name, value in typed.items()
        if value is not None
    }
    path, largest = (found := Store(options.store)).path, found.layout.n[-1]
    if settings.get("fit_from", 1) > largest:
        raise WorkflowError(f"--fit-from {options.fit_from}: the largest n is {largest}; lower it")
    with locked(path) as lock:
        store = Writer(path, Store(path).manifest, lock)
        store.update(**settings, reduced=False)
        reduction.tell(reduction.reduce(store))
    show_slopes(store)


def merge(options: Namespace) -> None:
    sources, path = [Store(source) for source in options.sources], store_path(options.store)
    with locked(path) as lock:
        store = merging.merge(sources, path, lock)
        reduction.tell(reduction.reduce(store))
    show_slopes(store)
