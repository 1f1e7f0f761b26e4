"""The commands that change a store without simulating."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator

from sweep.analysis import reduce as reduction
from sweep.base.errors import WorkflowError
from sweep.base.terminal import counted, say
from sweep.cli.output import flag
from sweep.cli.reading import show_slopes
from sweep.store import merge as merging
from sweep.store import prune as pruning
from sweep.store.growth import open_for_writing
from sweep.store.lock import Lock
from sweep.store.reader import Store, existing, store_path
from sweep.store.writer import locked
from sweep.workflow.sizes import REDUCE_KEYS


def reduce(options: Namespace) -> None:
    typed = {name: getattr(options, name) for name in REDUCE_KEYS}
    settings = {
        name: flag(f"--{name.replace('_', '-')}", value, REDUCE_KEYS[name].read)
        for name, value in typed.items()
        if value is not None
    }
    with _opened(options.store) as (old, lock):
        if settings.get("fit_from", 1) > (largest := old.layout.n[-1]):
            typed_n = options.fit_from
            raise WorkflowError(f"--fit-from {typed_n}: the largest n is {largest}; lower it")
        manifest = old.manifest.but(**settings, reduced=False) if settings else old.manifest
        store = open_for_writing(old.folder, manifest, lock, old)
        reduction.tell(reduction.reduce(store))
    show_slopes(store)


def merge(options: Namespace) -> None:
    sources, path = [Store(source) for source in options.sources], store_path(options.store)
    with locked(path) as lock:
        store = merging.merge(sources, path, lock)
        reduction.tell(reduction.reduce(store))
    show_slopes(store)


def prune(options: Namespace) -> None:
    from sweep.cli.workflows import load_named  # the other commands do without the models

    workflow = load_named(options)
    with _opened(options.store) as (old, lock):
        before, store = old.counts(), pruning.prune(old, workflow, lock)
        reduction.tell(reduction.reduce(store, workflow=workflow))
    after = store.counts()
    say(
        f"{store.path}: withdrew {counted(before.total - after.total, 'missing estimate')}; "
        f"{after.done:,} of {after.total:,} are done."
    )


@contextlib.contextmanager
def _opened(path: str) -> Iterator[tuple[Store, Lock]]:
    with locked(found := existing(path)) as lock:
        yield Store(found), lock
