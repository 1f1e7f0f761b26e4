"""Worker processes on this machine."""

import contextlib
import logging
import sys
import tempfile
from collections.abc import Iterator
from importlib.machinery import ModuleSpec

from dask.system import CPU_COUNT
from distributed import Nanny, Security

from sweep.base.terminal import say
from sweep.cluster.scheduler import LOOPBACK, dashboard_address, own_cluster, url_of
from sweep.cluster.site import Site
from sweep.methods.warm_up import COMPILING, is_compiled

_PATIENCE_SECONDS = 90


@contextlib.contextmanager
def on_this_machine(workers: int | None = None, dashboard: str | None = None) -> Iterator[Site]:
    security, address = Security.temporary(), dashboard_address(dashboard)
    if not is_compiled():
        say(COMPILING)
    with tempfile.TemporaryDirectory(prefix="rqmc-sweep-", ignore_cleanup_errors=True) as scratch:
        options = {
            "host": LOOPBACK,
            "protocol": "tls://",
            "security": security,
            "nthreads": 1,
            "memory_limit": 0,  # there is nothing to spill, and a paused worker helps no one
            "dashboard": False,
            "dashboard_address": f"{LOOPBACK}:0",
            "local_directory": scratch,
            "silence_logs": logging.CRITICAL + 1,
        }
        scheduler = {"host": LOOPBACK, "dashboard_address": address}
        worker = {"cls": Nanny, "options": options}
        with _main_is_not_rerun(), own_cluster(security, scheduler, worker) as (cluster, client):
            cluster.scale(workers or CPU_COUNT)
            advice = "they may be short of memory; try fewer --workers"
            web = cluster.scheduler.http_application
            yield Site(client, advice, _PATIENCE_SECONDS, web, url_of(cluster, address))


@contextlib.contextmanager
def _main_is_not_rerun() -> Iterator[None]:
    """A new process runs its parent's script again, unless that is a package's `__main__`.

    Workers need nothing from the script, so it needs no `if __name__ == "__main__"`.
    """
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before
