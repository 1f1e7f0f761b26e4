"""Putting a new store in an old one's place, so that a crash at any moment leaves one whole."""

import contextlib
import ctypes
import os
import shutil
from pathlib import Path

_LIBC = ctypes.CDLL(None)
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def beside(store: Path, role: str) -> Path:
    return store.with_name(f".{store.name}.sweep-{role}")


def swap_in(store: Path) -> None:
    """Replace `store`, which may be absent or empty, by the finished folder beside it."""
    new = beside(store, "new")
    if not store.exists() or not any(store.iterdir()):
        new.rename(store)
        return
    _flush_to_disk(new)
    if not _exchange(new, store):
        store.rename(beside(store, "old"))
        finish_swap(store)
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


def _exchange(first: Path, second: Path) -> bool:
    """In one step, where the kernel and the file system can."""
    if not hasattr(_LIBC, "renameat2"):
        return False
    paths = _AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second)
    return bool(_LIBC.renameat2(*paths, _RENAME_EXCHANGE) == 0)


def _flush_to_disk(folder: Path) -> None:
    """The old copy is about to go, so the new one must outlast a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if not hasattr(_LIBC, "syncfs") or _LIBC.syncfs(descriptor) != 0:
            os.sync()
    finally:
        os.close(descriptor)
