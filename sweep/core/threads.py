"""One BLAS thread: workers already fill the cores, and rounding depends on the number."""

import contextlib
import functools
import importlib
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_guard = threading.Lock()
_limits: list[Any] = []  # one for each block under way; the first knows the earlier setting


@functools.cache
def _controller() -> ThreadpoolController:
    if sys.platform == "darwin":  # Accelerate has no such control, and reads this when first used
        os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    importlib.import_module("scipy.linalg")  # it brings a BLAS of its own
    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. That holds for the process, so the last to leave restores it."""
    with _guard:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _guard:
            if first := _limits.pop():
                first.restore_original_limits()
