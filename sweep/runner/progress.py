"""A progress bar with the time left, or where there is no terminal, a line now and then."""

import contextlib
import sys
import time
from collections import deque
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn
from rich.progress import Progress as Bar

from sweep.base.terminal import counted, duration, say

_LINE_SECONDS = 10.0
_MOST_ERRORS = 5
_MEMORY_SECONDS = 120.0  # the pace is that of the recent past, as workers come and go


class Progress:
    def __init__(self, done: int, total: int) -> None:
        self.done, self.total, self.effort = done, total, 0.0
        self._history: deque[tuple[float, float]] = deque()
        self._started = self._last = time.monotonic()
        self._errors: set[str] = set()
        self._bar: Bar | None = None
        if sys.stderr and sys.stderr.isatty():
            columns = BarColumn(16), TaskProgressColumn(), TextColumn("{task.description}")
            console = Console(
                stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True
            )
            self._bar = Bar(*columns, console=console, auto_refresh=False, redirect_stdout=False)
            self._task = self._bar.add_task("starting", total=1.0)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar:
            with contextlib.suppress(OSError):  # the terminal may have hung up
                self._bar.stop()

    def note_failure(self, what: str, error: str) -> None:
        """At once, so that a typo does not wait for the end of a long run."""
        self._history.clear()  # work that was dropped says nothing of the pace
        if error not in self._errors and len(self._errors) < _MOST_ERRORS:
            self._errors.add(error)
            say(f"{what}: {error}")

    def show(self, effort_left: float, workers: int, last: bool = False) -> None:
        now = time.monotonic()
        self.effort = max(self.effort, effort_left, 1.0)
        self._remember(now, effort_left)
        gap = 0.25 if self._bar else max(_LINE_SECONDS, (now - self._started) / 20)
        if now - self._last < gap and not last:
            return
        self._last, share = now, 1 - effort_left / self.effort
        text = f"{min(self.done, self.total):,} of {counted(self.total, 'estimate')}"
        if last:
            text += f" in {duration(now - self._started)}"
        else:
            text += f", {counted(workers, 'worker')}{self._time_left(now, effort_left)}"
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.update(self._task, completed=share, description=text, refresh=True)
        else:
            say(f"{share:4.0%}  {text}")

    def _remember(self, now: float, effort_left: float) -> None:
        """The clock starts at the first result, which comes after start-up and compiling."""
        history = self._history
        if effort_left < self.effort and (not history or effort_left != history[-1][1]):
            history.append((now, effort_left))
        while len(history) > 20 and now - history[0][0] > _MEMORY_SECONDS:
            history.popleft()

    def _time_left(self, now: float, effort_left: float) -> str:
        then, before = self._history[0] if self._history else (now, 0.0)
        if before <= effort_left or now - then < 1:
            return ""
        return f", about {duration(effort_left * (now - then) / (before - effort_left))} left"
