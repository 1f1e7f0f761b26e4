"""Many trades on a cluster: each is computed whole on a worker, unless it proves to be long.

One that is long is handed back with all that was computed for it. The driver then goes on with it,
spreading its points over all the workers and saving them as they come.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sweep.base.clock import wall_time
from sweep.base.faults import Fault
from sweep.integration.answers import Answer
from sweep.integration.site import Items, Site
from sweep.integration.trades import Trade
from sweep.plan.journal import Journal

# How long a trade may stay on one worker: near the end of a book, where other workers would be
# idle, and with a store, where it is what a kill would lose.
_LAST_TRADES_SECONDS, _UNSAVED_SECONDS = 1.0, 3.0


@dataclass(frozen=True)
class Visit:
    """What a worker did with a trade. It has no `answers` if it was handed back."""

    answers: list[Answer] | None
    journal: Journal | None
    evaluations: int  # of a user's function
    seconds: float


class Book(Items):
    """`threads` gives the present number of workers' threads. `keeps` says if there is a store."""

    def __init__(
        self,
        trades: Sequence[Trade],
        receive: Callable[[Trade, Visit | Fault], None],
        threads: Callable[[], int],
        keeps: bool,
    ) -> None:
        super().__init__("trades", trades, _visit, (keeps,), receive)
        self._threads, self._keeps = threads, keeps

    def _as_sent(self, item: Trade) -> tuple[Trade, float]:
        """With the seconds after which it is to be handed back."""
        patience = _UNSAVED_SECONDS if self._keeps else math.inf
        if len(self._waiting) < self._threads():
            patience = _LAST_TRADES_SECONDS
        return item, patience if item.seconds > 2 * patience else math.inf


class _HandedBack(BaseException):
    """It is no Exception, as the trade has not failed."""


class _Worker(Site):
    def __init__(self, patience: float) -> None:
        super().__init__(Journal())
        self.ending, self.evaluations = wall_time() + patience, 0

    def tend(self) -> None:
        if wall_time() > self.ending:
            raise _HandedBack

    def count(self, evaluations: int) -> None:
        self.evaluations += evaluations

    def warn_of_slowness(self, table: str, seconds: float) -> None:
        raise _HandedBack


def _visit(items: Sequence[tuple[Trade, float]], budget: float, keeps: bool) -> list[Visit]:
    """A task: as many of these trades as there is time for."""
    visits, ending = [], wall_time() + budget
    for trade, patience in items:
        site, started = _Worker(patience), wall_time()
        try:
            answers = trade.answers(site)
        except _HandedBack:
            answers = None
        journal = site.journal if keeps or answers is None else None
        visits.append(Visit(answers, journal, site.evaluations, wall_time() - started))
        if wall_time() > ending:
            break
    return visits
