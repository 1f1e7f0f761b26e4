"""Ctrl-C, SIGTERM and a hang-up, put off until the results are saved and the workers are gone."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from sweep.base.system import stop_signals

_SIGNALS_TO_STOP_AT_ONCE = 3


def deferred_interruption() -> AbstractContextManager[Callable[[], None]]:
    """Yields a function that raises KeyboardInterrupt if a signal has come, as leaving does."""
    return _noted(stop_signals(), _SIGNALS_TO_STOP_AT_ONCE)


def remembered_interruption() -> AbstractContextManager[Callable[[], None]]:
    """Likewise for the signals that raise KeyboardInterrupt already, which still do so at once.

    One that is raised as a compiled kernel returns may be lost, or be turned into a SystemError.
    """
    raising = [n for n in stop_signals() if signal.getsignal(n) is signal.default_int_handler]
    return _noted(raising, 1)


@contextlib.contextmanager
def _noted(signals: list[int], to_stop_at_once: int) -> Iterator[Callable[[], None]]:
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        received.append(number)
        if len(received) >= to_stop_at_once:
            raise KeyboardInterrupt

    def check() -> None:
        if received:
            raise KeyboardInterrupt

    main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in signals if main}
    try:
        yield check
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
    check()
