"""A progress bar with the time left, or where there is no terminal, a line now and then."""

import contextlib
import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn
from rich.progress import Progress as Bar

from sweep.base.terminal import counted, duration, say
from sweep.plan.queues import Work

_LINE_SECONDS = 10.0
_MOST_ERRORS = 5


class Progress:
    """How far a run has come. The live page reads the same attributes from another thread.

    Attributes
    ----------
    done, total : how many of the things that it counts, called `unit`, are there and are asked for
    share : the part of the work that is done, by measured time, with that of earlier runs
    seconds_left : by the clock, if the present workers stay; None until a task has been timed
    evaluations, failed_points : of users' functions, in this run
    workers, busy : how many threads there are, and how many of them have a task
    """

    def __init__(self, done: int, total: int, unit: str = "estimate") -> None:
        self.done, self.total, self.unit = done, total, unit
        self.share = 0.0
        self.seconds_left: float | None = None
        self.evaluations = self.failed_points = self.workers = self.busy = 0
        self._started = self._shown = self._measured = time.monotonic()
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
        self._started = self._shown = time.monotonic()
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.busy, self.seconds_left = 0, None
        if self._bar:
            with contextlib.suppress(OSError):  # the terminal may have hung up
                self._bar.stop()

    def note_failure(self, what: str, error: str, kind: str | None = None) -> None:
        """Say at once the first failure of each kind, so that a typo does not wait for the end."""
        if (kind or error) not in self._errors and len(self._errors) < _MOST_ERRORS:
            self._errors.add(kind or error)
            say(f"{what}: {error}")

    def show(self, work: Work, workers: int, tasks: int) -> None:
        """Take in how much work is left, and show it if that is due."""
        now = time.monotonic()
        self.workers, self.busy = workers, min(tasks, workers)
        if now - self._measured < 0.25:
            return
        left, whole = work.seconds()
        self._measured, self.share = now, min(1 - left / whole, 0.99) if whole else 0.0
        self.seconds_left = left / workers if workers and work.is_timed else None
        if self._bar or now - self._shown >= max(_LINE_SECONDS, (now - self._started) / 20):
            self._shown, text = now, f", {counted(workers, 'worker')}"
            if self.seconds_left is not None:
                text += f", about {duration(self.seconds_left)} left"
            self._write(text)

    def finish(self) -> None:
        """Show the last line. It is short of 100% if some work has failed."""
        self.share = 1.0 if self.done >= self.total else min(self.done / self.total, 0.99)
        self._write(f" in {duration(time.monotonic() - self._started)}")

    def _write(self, ending: str) -> None:
        text = f"{min(self.done, self.total):,} of {counted(self.total, self.unit)}"
        if self.evaluations:
            text += f", {counted(self.evaluations, 'evaluation')}"
        if self.failed_points:
            text += f", {counted(self.failed_points, 'failed point')}"
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.update(self._task, completed=self.share, description=text + ending)
                self._bar.refresh()
        else:
            say(f"{self.share:4.0%}  {text}{ending}")
