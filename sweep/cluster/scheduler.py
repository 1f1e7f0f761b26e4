"""A scheduler of our own, in this process: TLS for Dask's traffic, and loopback for HTTP."""

import contextlib
import logging
import re
import socket
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import dask.config
from distributed import Client, Scheduler, Security, SpecCluster
from distributed.utils import format_dashboard_link

from sweep.base.errors import WorkflowError
from sweep.base.system import ONE_THREAD, ctrl_c_blocked, raise_open_file_limit
from sweep.base.terminal import counted

LOOPBACK = "127.0.0.1"
# Dask makes glibc return memory at once, so that each block's arrays would be paged in afresh.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TOP_PAD_": 2**24}
_OWN_FILES, _FILES_PER_WORKER = 32, 3
_SETTINGS = {
    "distributed.nanny.pre-spawn-environ": {
        **dask.config.get("distributed.nanny.pre-spawn-environ"),
        **ONE_THREAD,
        **KEEP_MEMORY,
    },
    "distributed.scheduler.allowed-failures": 1,  # the driver retries too, and more selectively
    "distributed.scheduler.work-stealing-interval": "100ms",
    # A call that holds the GIL stops its worker's heartbeats for as long as it lasts. A worker that
    # has died or been cut off is noticed without them, as its connection closes or times out.
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.profile.enabled": False,  # it samples every 10 ms
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",  # each look costs a process milliseconds
}
_LOGGERS = ("distributed.scheduler", "distributed.nanny", "distributed.worker")


class Borrowing:
    """A change to the whole process, made for as long as any block of any thread needs it."""

    def __init__(self, change: Callable[[], contextlib.AbstractContextManager[Any]]) -> None:
        self._change, self._users, self._guard = change, 0, threading.Lock()
        self._undo = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._guard:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._guard:
            self._users -= 1
            if not self._users:
                self._undo.close()


# Dask's servers read their settings as they are made, and a nanny keeps a copy for its worker.
our_settings = Borrowing(lambda: dask.config.set(_SETTINGS))


def remove_log_handler(server: Any) -> None:
    """Each of Dask's servers adds one to a logger of the process, and leaves it there."""
    for name in _LOGGERS:
        logging.getLogger(name).removeHandler(getattr(server, "_deque_handler", None))  # type: ignore[arg-type]


def dashboard_address(typed: str | None) -> str:
    """HOST:PORT for what was typed. An empty host is loopback, not Dask's every interface."""
    match = re.fullmatch(r"(?:(\[[\w:]+\]|[\w.-]*):)?(\d{1,5})", (typed or "8787").strip())
    if not match or int(match[2]) > 65535:
        raise WorkflowError(f"--dashboard {typed}: write HOST:PORT, such as 127.0.0.1:8787")
    return f"{match[1] or LOOPBACK}:{match[2]}"


@contextlib.contextmanager
def own_cluster(
    security: Security, options: dict[str, Any]
) -> Iterator[tuple[SpecCluster, Client]]:
    """A cluster with no workers yet, and its client. `options` are the scheduler's."""
    options = {"port": 0, "dashboard": True, **options, "protocol": "tls://", "security": security}
    with contextlib.ExitStack() as stack:
        # Ctrl-C goes to the whole process group, but only the driver should act on it.
        with our_settings, ctrl_c_blocked(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")  # the link says which
            try:
                cluster = SpecCluster(
                    scheduler={"cls": Scheduler, "options": options},
                    security=security,
                    silence_logs=logging.CRITICAL + 1,
                )
            except RuntimeError as error:
                raise WorkflowError(
                    f"{error}. Check that the dashboard's address ({options['dashboard_address']}) "
                    "and any host or interface are this machine's."
                ) from None
        stack.callback(remove_log_handler, cluster.scheduler)
        stack.callback(cluster.close)
        yield (
            cluster,
            stack.enter_context(contextlib.closing(Client(cluster, set_as_default=False))),
        )


def dashboard_link(cluster: SpecCluster, dashboard: str) -> str:
    """The dashboard's address for a browser, as `distributed.dashboard.link` formats it."""
    host = dashboard.rpartition(":")[0].replace("0.0.0.0", socket.gethostname())
    port = cluster.scheduler.http_server.port
    try:
        return str(format_dashboard_link(host, port))
    except KeyError:  # the format names a variable that is not set here
        return f"http://{host}:{port}/status"


def reserve_files(workers: int) -> None:
    """Raise the limit on open files for a scheduler of this many workers, or refuse them."""
    limit = raise_open_file_limit(1024 + 16 * workers)
    if limit < (needed := _OWN_FILES + _FILES_PER_WORKER * workers):
        most = max(int(limit) - _OWN_FILES, 0) // _FILES_PER_WORKER
        raise WorkflowError(
            f"{counted(workers, 'worker')} need about {needed:,} open files, but the hard limit "
            f"here (`ulimit -Hn`) is {limit:,}. Have it raised, or ask for fewer jobs or workers: "
            f"it allows {counted(most, 'worker')}."
        )
