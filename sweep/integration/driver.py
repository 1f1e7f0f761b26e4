"""Getting a list of trades computed, in this process or on a cluster, with progress and saving."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from sweep.base.deadline import check_deadline
from sweep.base.faults import Fault
from sweep.base.terminal import say
from sweep.integration.answers import Answer, failure
from sweep.integration.book import Book, Visit
from sweep.integration.site import Site
from sweep.integration.trades import Trade
from sweep.plan.journal import Journal
from sweep.plan.queues import Queue, Work
from sweep.runner.interruption import deferred_interruption, remembered_interruption
from sweep.runner.progress import Progress

if TYPE_CHECKING:
    from sweep.cluster.connection import Launch
    from sweep.integration.folder import Folder
    from sweep.runner.crew import Crew
    from sweep.user_code.code import UserCode

_SAVE_SECONDS = 0.5

Receive = Callable[[Trade, list[Answer]], None]


class _Stopped(BaseException):
    """Carries a failure of the cluster or of the disk past the code that blames the integrand."""


class _RowProgress(Progress):
    """Nobody knows how many points a row will take, so the share that is done goes by rows."""

    def __init__(self, done: int, total: int) -> None:
        super().__init__(done, total, "row")
        self._done_before = done

    def forecast(self, work: Work | None) -> tuple[float, float | None]:
        new, left = self.done - self._done_before, self.total - self.done
        seconds = (time.monotonic() - self._started) * left / new if new else None
        return self.done / self.total, seconds


class Driver(Site):
    """It hands each trade's answers to `receive` as they come, and keeps them in any `folder`."""

    def __init__(self, receive: Receive, folder: Folder | None, rows: int) -> None:
        super().__init__(folder.journal if folder else None)
        self._receive, self._folder = receive, folder
        self.progress = _RowProgress(0, rows)
        self._crew: Crew | None = None
        self._save_at = 0.0
        self._check_interruption: Callable[[], None] = lambda: None  # a crew has its own

    def compute(self, trades: list[Trade], launch: Launch | None, codes: list[UserCode]) -> None:
        """Answer every trade. No cluster starts unless there is work."""
        left = [trade for trade in trades if not self._recall(trade)]
        total = sum(len(trade.rows) for trade in trades)
        self.progress = _RowProgress(total - sum(len(trade.rows) for trade in left), total)
        if self._folder:
            say(f"{self._folder.path}: {self.progress.done:,} of {total:,} rows are already there.")
        try:
            if left and launch:
                with self._on_cluster(launch, codes) as crew, self.progress:
                    self._compute_on(crew, left)
                    self.progress.finish()
            elif left:
                self._compute_here(left)
        except _Stopped as stop:
            raise stop.args[0] from None

    def _recall(self, trade: Trade) -> bool:
        answers = self._folder.answers(trade.name) if self._folder else None
        if answers:
            self._receive(trade, answers)
        return bool(answers)

    def _finish(self, trade: Trade, answers: list[Answer]) -> None:
        """A row that has not converged is worked on again by the next call, from its sums."""
        self._receive(trade, answers)
        self.progress.done += len(answers)
        for answer in answers:
            if answer.fault and self.progress.done < self.progress.total and self._crew:
                self.progress.note_failure(f"{trade.where} failed", answer.fault.error)
        self.progress.detail = ""
        if self._folder and all(answer.quote.doubt is None for answer in answers):
            self._folder.keep(trade.name, answers)

    def _compute_here(self, trades: list[Trade]) -> None:
        with remembered_interruption() as self._check_interruption, self.progress.when_slow():
            for trade in trades:
                answers = trade.answers(self)
                self._check_interruption()  # which may have passed for a failure of the trade
                self._finish(trade, answers)
                self.tend()

    @contextlib.contextmanager
    def _on_cluster(self, launch: Launch, codes: list[UserCode]) -> Iterator[Crew]:
        from sweep.runner.crew import Crew  # Dask is slow to import

        with deferred_interruption() as check_interruption, launch() as connection:

            def check() -> None:
                check_interruption()
                check_deadline()

            if connection.dashboard_link:
                say(f"Dashboard: {connection.dashboard_link}")
            with Crew(connection, codes, self.progress, check, self._save) as crew:
                self._crew, self.run = crew, crew.name
                yield crew

    def _compute_on(self, crew: Crew, trades: list[Trade]) -> None:
        """First the trades that can go whole to a worker, and then the rest, one at a time."""
        store = self.journal
        whole = [t for t in trades if not (t.is_costly or (store and store.note(t.mark)))]
        whole = whole if len(whole) > 1 else []
        sent = {trade.rows for trade in whole}
        spread: list[tuple[Trade, Journal | None]]
        spread = [(trade, store) for trade in trades if trade.rows not in sent]

        def receive(trade: Trade, visit: Visit | Fault) -> None:
            if isinstance(visit, Fault) and trade.is_users:  # it will be called apart this time
                return spread.append((trade, store))
            if isinstance(visit, Fault):
                return self._finish(trade, [failure(visit, 0)] * len(trade.rows))
            self.count(visit.evaluations)
            if store and visit.journal:
                store.take_over(visit.journal)
            if visit.answers:
                return self._finish(trade, visit.answers)
            seconds = max(trade.seconds - visit.seconds / len(trade.rows), trade.seconds / 2)
            return spread.append((replace(trade, seconds=seconds), store or visit.journal))

        self.work(Book(whole, receive, lambda: self.threads, bool(store)))
        for trade, self.journal in spread:
            while not crew.monitor.workers.threads:  # a wait in a queue is not the trade's time
                self.tend()
                time.sleep(0.01)
            self._finish(trade, trade.answers(self))

    # What a site does.

    @property
    def threads(self) -> int:
        return max(self._crew.monitor.workers.threads, 1) if self._crew else 1

    def work(self, queue: Queue) -> None:
        if self._crew is None:
            return super().work(queue)
        try:
            while not queue.finished:
                for _ in self._crew.work([queue]):
                    pass
        except Exception as error:
            raise _Stopped(error) from None

    def tend(self) -> None:
        self._check_interruption()
        try:
            if self._crew:
                self._crew.poll()
            elif (now := time.monotonic()) >= self._save_at:
                self._save()
                self._save_at = now + _SAVE_SECONDS
            self.progress.show(None, self._crew.monitor.workers.threads if self._crew else None, 0)
        except Exception as error:
            raise _Stopped(error) from None

    def count(self, evaluations: int) -> None:
        self.progress.evaluations += evaluations

    def reached(self, interval: str) -> None:
        self.progress.detail = f"at {interval}"

    def _save(self) -> None:
        if self._folder:
            self._folder.save()
