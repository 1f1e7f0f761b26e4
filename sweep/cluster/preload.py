"""What a worker process on this machine does as it starts. Dask imports this by its name."""

import os
import signal
from typing import Any

from sweep.base.system import guard_group

_guards: list[Any] = []


def dask_setup(worker: object) -> None:
    """Lead a process group, so that whatever a user's function starts ends with this worker.

    Ctrl-C at the terminal then no longer reaches the worker or those processes, so the signal need
    not stay blocked, as it was while the worker started. They would inherit the block.
    """
    if not hasattr(os, "killpg"):
        return
    os.setpgid(0, 0)
    _guards.append(guard_group(os.getpid()))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # which drops one that came in the meantime
    signal.signal(signal.SIGINT, lambda number, frame: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
