"""One writer at a time, by exclusive creation of a file: `flock` fails on NFS and Lustre."""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import Any, Self

import psutil

from sweep.base.errors import IncompleteSweep, WorkflowError
from sweep.store.swap import beside

HEARTBEAT_SECONDS = 5.0
STALE_SECONDS = 60.0


def holder(store: Path) -> dict[str, Any] | None:
    """The living process that writes to this store, if there is one."""
    return _living(beside(store, "lock"))


def _place() -> str:
    """Process ids mean the same thing wherever this is the same."""
    with contextlib.suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _living(path: Path) -> dict[str, Any] | None:
    for _ in range(20):  # a new lock is empty for an instant
        try:
            silence, owner = time.time() - path.stat().st_mtime, json.loads(path.read_bytes())
            place, pid, started = owner["place"], owner["pid"], owner["started"]
            break
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            time.sleep(0.05)
    else:
        return None
    if place != _place():
        return dict(owner) if silence < STALE_SECONDS else None
    try:
        process = psutil.Process(pid)
        same = abs(process.create_time() - started) < 2 or silence < 2 * HEARTBEAT_SECONDS
        return dict(owner) if same and process.status() != psutil.STATUS_ZOMBIE else None
    except psutil.NoSuchProcess:
        return None


class Lock:
    def __init__(self, store: Path) -> None:
        self.store, self.path = store, beside(store, "lock")
        owner = {"host": socket.gethostname(), "place": _place(), "pid": os.getpid()}
        owner |= {"started": psutil.Process().create_time(), "token": uuid.uuid4().hex}
        self._text = json.dumps(owner).encode()
        self._released = threading.Event()

    def __enter__(self) -> Self:
        while not self._create():
            seen = self._read()
            if owner := _living(self.path):
                raise WorkflowError(
                    f"{self.store} is being written by process {owner['pid']} on {owner['host']}. "
                    "Wait for it, stop it, or use another --store. If it has died on another "
                    f"machine, its lock clears within {STALE_SECONDS:.0f} seconds."
                )
            if self._read() == seen:
                self.path.unlink(missing_ok=True)
        threading.Thread(target=self._beat, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._released.set()
        if self._read() == self._text:
            self.path.unlink(missing_ok=True)

    def confirm(self) -> None:
        """Call before writing: a writer that slept too long may have been taken for dead."""
        if self._read() != self._text:
            raise IncompleteSweep(
                f"{self.store} is no longer locked by this run, so it has stopped writing. "
                "When no other run is using the store, run the same command again."
            )

    def _create(self) -> bool:
        try:
            file = self.path.open("xb")
        except FileExistsError:
            return False
        try:
            with file:
                file.write(self._text)
        except OSError:
            self.path.unlink()
            raise
        return True

    def _read(self) -> bytes | None:
        with contextlib.suppress(FileNotFoundError):
            return self.path.read_bytes()
        return None

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(self.path)
