"""The `/sweep` page of the dashboard's server.

It shares a process with the scheduler and the driver. So its curves are drawn only when someone
asks, off the event loop, and the longer one drawing takes, the longer it is served before the next.
The state of the run costs nothing to tell, and is always fresh.
"""

import asyncio
import contextlib
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import tornado.web

from sweep.base.terminal import duration

_SHARE_OF_TIME = 0.05
_LEAST_SECONDS = 1.0
_STATE_SECONDS = 1.0  # for which a request for the state is held, unless the run ends first
_FAREWELL_SECONDS = 3.0  # that a run waits at most, to tell an open page how it has ended
_PLACE_OF_THE_STATE = b"<!--state-->"


class Course(Protocol):
    """How far the run has come, as the terminal shows it."""

    share: float
    seconds_left: float | None
    evaluations: int
    failed_points: int
    workers: int
    busy: int


@dataclass(frozen=True)
class Ending:
    """How a run has ended: "Finished" or "Stopped", what to do next, and the command for that."""

    word: str
    advice: str
    command: str


class LivePage:
    """The page of the store at a path, which need not exist yet, and of the run that fills it."""

    def __init__(self, store: Path, course: Course) -> None:
        self.store, self.course = store, course
        self.ending: Ending | None = None
        self._html = b""
        self._fresh_until = self._last_asked = -float("inf")
        self._drawing = asyncio.Lock()
        self._watchers = self._told = 0

    def attach(self, application: tornado.web.Application) -> None:
        application.add_handlers(
            r".*",
            [
                (r"/sweep", _PageHandler, {"page": self}),
                (r"/sweep/state", _StateHandler, {"page": self}),
                (r"/sweep/", tornado.web.RedirectHandler, {"url": "../sweep", "permanent": False}),
            ],
        )
        _link_from_dashboard(application)

    def end(self, ending: Ending) -> None:
        """Say how the run has ended. The server goes with the run, so open pages are waited for."""
        self._fresh_until, self.ending = -float("inf"), ending
        now = time.monotonic()
        if now - self._last_asked < 3 * _STATE_SECONDS:
            while time.monotonic() < now + _FAREWELL_SECONDS and (self._watchers or not self._told):
                time.sleep(0.02)

    async def html(self) -> bytes:
        async with self._drawing:
            if time.monotonic() >= self._fresh_until:
                await asyncio.to_thread(self._draw)
        return self._html.replace(_PLACE_OF_THE_STATE, self._state(), 1)

    async def send_news(self, handler: tornado.web.RequestHandler) -> None:
        """Answer in a second with the state, or as soon as the run ends with the whole last page.

        The page asks again at once. So it needs no timer, which a hidden tab would hold back.
        """
        self._watchers, self._last_asked = self._watchers + 1, time.monotonic()
        try:
            for _ in range(20):
                if self.ending is None:
                    await asyncio.sleep(_STATE_SECONDS / 20)
            has_ended = self.ending is not None
            with contextlib.suppress(OSError):  # the page has been closed
                await handler.finish(await self.html() if has_ended else self._state())
            self._told += has_ended
        finally:
            self._watchers -= 1

    def _state(self) -> bytes:
        from sweep.report.templating import render  # a run that nobody watches never pays for it

        given = {"name": self.store.stem, "course": self.course, "ending": self.ending}
        return render("sweep.live", "state.html", duration=duration, **given)

    def _draw(self) -> None:
        from sweep.live import snapshot

        started, ending = time.thread_time(), self.ending
        try:
            self._html = snapshot.page(self.store) or self._html or snapshot.waiting(self.store)
        finally:
            rest = (time.thread_time() - started) * (1 / _SHARE_OF_TIME - 1)
            if self.ending is ending:
                self._fresh_until = time.monotonic() + max(rest, _LEAST_SECONDS)


class _PageHandler(tornado.web.RequestHandler):
    def initialize(self, page: LivePage) -> None:
        self.page = page
        self.set_header("Cache-Control", "no-store")

    async def get(self) -> None:
        self.write(await self.page.html())


class _StateHandler(_PageHandler):
    async def get(self) -> None:
        await self.page.send_news(self)


def _link_from_dashboard(application: Any) -> None:
    """Add the page to the bar of Dask's dashboard, whose pages all share one table of variables.

    Dask has no public way to do this, so a version that keeps the table elsewhere gets no link.
    """
    with contextlib.suppress(AttributeError, LookupError):
        for bokeh in application.applications:
            variables = bokeh.applications["/status"].application.handlers[0]._func.args[1]
            variables["pages"] = [*variables["pages"], "sweep"]
