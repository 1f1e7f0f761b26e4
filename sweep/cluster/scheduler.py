"""A scheduler of our own, in this process: TLS for Dask's traffic, and loopback for HTTP."""

import contextlib
import logging
import re
import signal
import socket
import warnings
from collections.abc import Iterator
from multiprocessing import resource_tracker
from typing import Any

import dask.config
from distributed import Client, Scheduler, Security, SpecCluster

from sweep.base.errors import WorkflowError

LOOPBACK = "127.0.0.1"
# Dask makes glibc return memory at once, so that each block's arrays would be paged in afresh.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TOP_PAD_": 2**24}
_SETTINGS = {
    "distributed.nanny.pre-spawn-environ": {
        **dask.config.get("distributed.nanny.pre-spawn-environ"),
        **KEEP_MEMORY,
    },
    "distributed.scheduler.allowed-failures": 1,  # the driver retries too, and more selectively
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.worker.profile.enabled": False,  # it samples every 10 ms
    "distributed.admin.tick.interval": "500ms",
}


def dashboard_address(typed: str | None) -> str:
    """Dask reads an empty host as every interface; here it is loopback."""
    match = re.fullmatch(r"(?:(\[[\w:]+\]|[\w.-]*):)?(\d{1,5})", (typed or "8787").strip())
    if not match or int(match[2]) > 65535:
        raise WorkflowError(f"--dashboard {typed}: write HOST:PORT, such as 127.0.0.1:8787")
    return f"{match[1] or LOOPBACK}:{match[2]}"


@contextlib.contextmanager
def own_cluster(
    security: Security, options: dict[str, Any], worker: dict[str, Any] | None = None
) -> Iterator[tuple[SpecCluster, Client]]:
    """`options` are the scheduler's, and `worker` is what `scale` would start."""
    options = {"port": 0, "dashboard": True, **options, "protocol": "tls://", "security": security}
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        with _deaf_to_ctrl_c(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")  # the link says which
            try:
                cluster = SpecCluster(
                    scheduler={"cls": Scheduler, "options": options},
                    worker=worker,
                    security=security,
                    silence_logs=logging.CRITICAL + 1,
                )
            except RuntimeError as error:
                raise WorkflowError(
                    f"{error}. Check that the dashboard's address ({options['dashboard_address']}) "
                    "and any host or interface are this machine's."
                ) from None
        stack.callback(cluster.close)
        yield (
            cluster,
            stack.enter_context(contextlib.closing(Client(cluster, set_as_default=False))),
        )


def url_of(cluster: SpecCluster, dashboard: str) -> str:
    host = dashboard.rpartition(":")[0].replace("0.0.0.0", socket.gethostname())
    return f"http://{host}:{cluster.scheduler.http_server.port}"


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Ctrl-C goes to the whole process group, but only the driver should act on it.

    Dask's threads inherit the mask, and the workers that they start inherit it from them.
    """
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
