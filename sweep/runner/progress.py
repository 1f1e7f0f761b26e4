"""A progress bar with the time left, or where there is no terminal, a line now and then."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn
from rich.progress import Progress as Bar

from sweep.base.terminal import counted, duration, say
from sweep.plan.queues import Work

_LINE_SECONDS, _QUIET_SECONDS = 10.0, 2.0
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
    detail : anything else that the line should say
    """

    def __init__(self, done: int, total: int, unit: str = "estimate") -> None:
        self.done, self.total, self.unit = done, total, unit
        self.share, self.detail = 0.0, ""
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
        if self._bar and self._bar.live.is_started:
            with contextlib.suppress(OSError):  # the terminal may have hung up
                self._bar.stop()

    @contextlib.contextmanager
    def when_slow(self) -> Iterator[None]:
        """In place of `with progress:`, for work that shows nothing if it is over at once."""
        self._started = self._shown = time.monotonic()
        self._measured = self._started + _QUIET_SECONDS
        try:
            yield
            if self._shown > self._started:
                self.finish()
        finally:
            self.__exit__()

    def note_failure(self, what: str, error: str, kind: str | None = None) -> None:
        """Say at once the first failure of each kind, so that a typo does not wait for the end."""
        if (kind or error) not in self._errors and len(self._errors) < _MOST_ERRORS:
            self._errors.add(kind or error)
            say(f"{what}: {error}")

    def forecast(self, work: Work | None) -> tuple[float, float | None]:
        """The share that is done, and the seconds that are left if they are known."""
        left, whole = work.seconds() if work else (0.0, 0.0)
        is_known = work and work.is_timed and self.workers
        return 1 - left / whole if whole else 0.0, left / self.workers if is_known else None

    def show(self, work: Work | None, workers: int | None, tasks: int) -> None:
        """Take in how much work is left, and show it if that is due. With no cluster, `workers` is
        None."""
        now = time.monotonic()
        self.workers, self.busy = workers or 0, min(tasks, workers or 0)
        if now - self._measured < 0.25:
            return
        share, self.seconds_left = self.forecast(work)
        self._measured, self.share = now, min(share, 0.99)
        if self._bar or now - self._shown >= max(_LINE_SECONDS, (now - self._started) / 20):
            self._shown, text = now, f", {self.detail}" if self.detail else ""
            text += "" if workers is None else f", {counted(workers, 'worker')}"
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
                self._bar.start()  # unless it has started
                self._bar.update(self._task, completed=self.share, description=text + ending)
                self._bar.refresh()
        else:
            say(f"{self.share:4.0%}  {text}{ending}")
