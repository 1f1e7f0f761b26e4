"""Putting a new store in an old one's place, so that a crash at any moment leaves one whole."""

import contextlib
import os
import shutil
from pathlib import Path

import psutil

from sweep.base import system
from sweep.base.errors import WorkflowError
from sweep.store.remote import Url


def beside(store: Path, role: str) -> Path:
    return store.with_name(f".{store.name}.sweep-{role}")


def confirm_movable(store: Path | Url) -> None:
    """A mount point cannot be renamed. `ismount` alone would miss a bind mount."""
    if isinstance(store, Url):  # a plan is being made for a copy of it
        return
    mounts = (part.mountpoint for part in psutil.disk_partitions(all=True))
    if store.exists() and (os.path.ismount(store) or str(store) in mounts):
        raise WorkflowError(
            f"{store} is a mount point, where a store cannot be made or grown, and has been left "
            f"as it is. Keep the store in a folder inside it, such as {store / 'study.zarr'}, "
            "or mount the folder above."
        )


def swap_in(store: Path) -> None:
    """Replace `store`, which may be absent or empty, by the finished folder beside it."""
    new = beside(store, "new")
    if not store.exists() or not any(store.iterdir()):
        with contextlib.suppress(FileNotFoundError):
            store.rmdir()
        system.replace(new, store)
    else:
        system.sync_tree(new)  # the old copy is about to go
        if not system.exchange(new, store):
            system.replace(store, beside(store, "old"))
            finish_swap(store)
    system.sync_folder(store.parent)
    clear_leftovers(store)


def finish_swap(store: Path) -> None:
    """The old store is moved aside only once the new one is whole."""
    if beside(store, "old").exists() and not store.exists():
        with contextlib.suppress(FileNotFoundError):  # someone else has just finished it
            beside(store, "new").rename(store)
        if not store.exists():
            beside(store, "old").rename(store)


def clear_leftovers(store: Path) -> None:
    for role in ("old", "new"):
        shutil.rmtree(beside(store, role), ignore_errors=True)
