"""Calling a user's function. Every call of a model's function or of a step comes through here.

A function may keep a work array, or wrap a solver with global state. Workers are usually processes
of one thread, but inside a `multiprocessing.Pool` or on a user's own cluster they have several. So
only one thread of a process is in the models' functions at a time. Each step has a lock of its own
instead, because a step may call the integrand from threads that it waits for.
"""

import contextlib
import copy
import functools
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep.user_code.sources import Space

_MOST_PARTS = 64  # a longer list holds a number for each point, and no arrays


class _Locks:
    def __init__(self) -> None:
        self.renew()

    def renew(self) -> None:
        self.functions = threading.RLock()
        self.steps: dict[str, threading.RLock] = {}


locks = _Locks()
if hasattr(os, "register_at_fork"):  # a child lacks the threads that would release them
    os.register_at_fork(after_in_child=locks.renew)


class Caller:
    """Calls what belongs to one function or class: under its lock, and with its own modules."""

    def __init__(self, space: Space, step: str | None) -> None:
        """`step` names the lock of a step, and is None for a model's function."""
        self.space, self.step = space, step

    def __call__(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        lock = locks.functions
        if self.step:
            lock = locks.steps.setdefault(self.step, threading.RLock())
        with lock, self.space.active():
            return _detached(function(*arguments, **keywords))

    def around(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function, with the same signature. A class is left as it is."""
        if isinstance(function, type):
            return function

        @functools.wraps(function, updated=())
        def call(*arguments: Any, **keywords: Any) -> Any:
            return self(function, *arguments, **keywords)

        return call


def _detached(result: Any) -> Any:
    """With its arrays copied: they may be work arrays, which the next call will overwrite."""
    if isinstance(result, np.ndarray):
        return result.copy(order="K")
    if type(result) is dict:
        return {name: _detached(part) for name, part in result.items()}
    if type(result) in (tuple, list):
        return type(result)(map(_detached, result) if len(result) <= _MOST_PARTS else result)
    if hasattr(result, "__array__") and not isinstance(result, np.generic):
        with contextlib.suppress(Exception):  # a tensor that needs gradients, for one
            return copy.deepcopy(result)
    return result
