import asyncio
import shutil
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest
import tornado.httpclient
import tornado.httpserver
import tornado.netutil
import tornado.web

from sweep.live import route, snapshot
from sweep.runner.progress import Progress
from tests.report.stores import Law, make_store, study


def serve(store, visit):
    """Run `visit(get)` against a server on loopback that has the page attached."""

    async def main():
        application = tornado.web.Application()
        route.LivePage(store, Progress(0, 1)).attach(application)
        server = tornado.httpserver.HTTPServer(application)
        sockets = tornado.netutil.bind_sockets(0, "127.0.0.1")
        server.add_sockets(sockets)

        async def get(path="/sweep"):
            url = f"http://127.0.0.1:{sockets[0].getsockname()[1]}{path}"
            return (await tornado.httpclient.AsyncHTTPClient().fetch(url)).body.decode()

        try:
            return await visit(get)
        finally:
            server.stop()

    return asyncio.run(main())


@pytest.fixture
def clock(monkeypatch):
    """The page's clocks, which move only when a test moves them."""
    clock = SimpleNamespace(now=0.0, cpu=0.0)
    fake = SimpleNamespace(monotonic=lambda: clock.now, thread_time=lambda: clock.cpu)
    monkeypatch.setattr(route, "time", fake)
    return clock


def test_the_page_follows_the_store_and_outlasts_its_absence(tmp_path, clock):
    path = tmp_path / "study.zarr"
    changes = [
        lambda: None,
        lambda: make_store(path, study(), lambda cell: Law() if cell.method == "qmc" else None),
        lambda: make_store(path, study(repetitions=16), reduced=False),
        lambda: shutil.rmtree(path),
    ]

    async def visit(get):
        pages = []
        for change in changes:
            change()
            clock.now += 10
            pages.append(await get("/sweep/"))
        return pages

    waiting, half, grown, gone = serve(path, visit)
    assert "Waiting for the store" in waiting
    assert "56 of 112 estimates" in half
    assert "qmc −1.00" in half
    assert "224 of 224 estimates" in grown
    assert gone == grown


def test_a_costly_page_is_drawn_seldom_and_off_the_event_loop(tmp_path, clock, monkeypatch):
    drawings = []

    def costly(path):
        drawings.append((clock.now, threading.current_thread()))
        clock.cpu += 2
        return b"page"

    async def visit(get):
        for clock.now in range(0, 100, 10):
            await asyncio.gather(get(), get(), get())

    monkeypatch.setattr(snapshot, "page", costly)
    serve(tmp_path, visit)
    assert [when for when, _ in drawings] == [0, 40, 80]
    assert threading.current_thread() not in [thread for _, thread in drawings]


def test_attaching_is_cheap_and_drawing_needs_no_matplotlib():
    code = (
        "import sys, sweep.live.route; print('numpy' in sys.modules);"
        "import sweep.live.snapshot; print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False"] * 2
