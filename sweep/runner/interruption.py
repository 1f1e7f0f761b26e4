"""Ctrl-C, SIGTERM and a hang-up, put off until the results are saved and the workers are gone."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

from sweep.base.system import stop_signals

_SIGNALS_TO_STOP_AT_ONCE = 3


@contextlib.contextmanager
def deferred_interruption() -> Iterator[Callable[[], None]]:
    """Yields a function that raises KeyboardInterrupt if a signal has come, as leaving does."""
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        received.append(number)
        if len(received) >= _SIGNALS_TO_STOP_AT_ONCE:
            raise KeyboardInterrupt

    def check() -> None:
        if received:
            raise KeyboardInterrupt

    main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in stop_signals() if main}
    try:
        yield check
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
    check()
