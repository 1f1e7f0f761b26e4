"""The `/sweep` page of the dashboard's server.

It shares a process with the scheduler and the driver, so it is drawn only when someone asks, off
the event loop, and the longer one drawing takes, the longer it is served before the next.
"""

import asyncio
import time
from pathlib import Path

import tornado.web

_SHARE_OF_TIME = 0.05
_LEAST_SECONDS = 1.0


def attach(application: tornado.web.Application, store: Path) -> None:
    """Serve the progress of the store at this path, which need not exist yet."""
    application.add_handlers(
        r".*",
        [
            (r"/sweep", _Handler, {"page": _Page(store)}),
            (r"/sweep/", tornado.web.RedirectHandler, {"url": "../sweep", "permanent": False}),
        ],
    )


class _Page:
    def __init__(self, store: Path) -> None:
        self.store = store
        self._html = b""
        self._fresh_until = 0.0
        self._drawing = asyncio.Lock()

    async def html(self) -> bytes:
        async with self._drawing:
            if time.monotonic() >= self._fresh_until:
                await asyncio.to_thread(self._draw)
        return self._html

    def _draw(self) -> None:
        from sweep.live import snapshot  # a run that nobody watches never pays for it

        started = time.thread_time()
        try:
            self._html = snapshot.page(self.store) or self._html or snapshot.waiting(self.store)
        finally:
            rest = (time.thread_time() - started) * (1 / _SHARE_OF_TIME - 1)
            self._fresh_until = time.monotonic() + max(rest, _LEAST_SECONDS)


class _Handler(tornado.web.RequestHandler):
    def initialize(self, page: _Page) -> None:
        self.page = page

    async def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.write(await self.page.html())
