"""Clocks that stand still while kernels are compiled or loaded.

That is done once, at a kernel's first use, and is no part of the cost of whatever came first. So
time limits, stored `seconds` and measured paces all go by these clocks. Each thread has its own,
and a reading means nothing to another thread.
"""

import contextlib
import threading
import time
from collections.abc import Iterator


class _LeftOut(threading.local):
    wall = cpu = 0.0


_left_out = _LeftOut()


def wall_time() -> float:
    """Seconds by the clock on the wall, from an arbitrary start."""
    return time.perf_counter() - _left_out.wall


def cpu_time() -> float:
    """Seconds of this thread's CPU time."""
    return time.thread_time() - _left_out.cpu


@contextlib.contextmanager
def stopped() -> Iterator[None]:
    """Afterwards, both clocks go on from where they were before."""
    wall, busy = wall_time(), cpu_time()
    try:
        yield
    finally:
        _left_out.wall, _left_out.cpu = time.perf_counter() - wall, time.thread_time() - busy
