"""Saying so when there is no one to do the work."""

import time

from sweep.base.errors import IncompleteSweep
from sweep.base.terminal import duration, say
from sweep.cluster.roster import Roster
from sweep.cluster.site import Site

_FIRST_NOTICE_SECONDS = 10.0
_RESUME = "What was computed is stored; run the same command again to go on."


class Attendance:
    def __init__(self, site: Site, roster: Roster) -> None:
        self.site, self.roster = site, roster
        self._told: set[str] = set()
        self._last_seen, self._next_notice = time.monotonic(), _FIRST_NOTICE_SECONDS

    def check(self) -> None:
        census, now = self.roster.census, time.monotonic()
        if not self.roster.connected:
            raise IncompleteSweep(f"The connection to the scheduler is lost. {_RESUME}")
        for address in census.refused.keys() - self._told:
            self._told.add(address)
            if len(self._told) <= 10:
                reason = census.refused[address]
                say(f"Worker {address} is turned away, as it has other code: {reason}")
        if census.accepted:
            self._last_seen, self._next_notice = now, _FIRST_NOTICE_SECONDS
            return
        waited = now - self._last_seen
        if census.refused and waited > _FIRST_NOTICE_SECONDS / 2:
            raise IncompleteSweep(
                f"Every worker has other code: {next(iter(census.refused.values()))}. Install the "
                "same packages there, start the workers again, and run the same command again."
            )
        text = f"There have been no workers for {duration(waited)}: {self.site.advice}."
        if waited > self.site.patience:
            raise IncompleteSweep(f"{text} {_RESUME}")
        if waited > self._next_notice:
            self._next_notice = min(3 * waited, waited + 600)
            say(f"{text} Waiting; Ctrl-C stops, and loses nothing.")
