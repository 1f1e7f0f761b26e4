"""Joining a cluster that the user started. It is left running, as it was found."""

import contextlib
import json
import logging
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distributed import Client
from distributed.utils import silence_logging_cmgr
from distributed.versions import VersionMismatchWarning

from sweep.base.errors import WorkflowError
from sweep.base.terminal import say
from sweep.cluster.connection import Connection
from sweep.cluster.tasks import check_worker

_CONNECT_SECONDS = 15
_FILE_SECONDS = 20  # dask-mpi may not have written it yet


@contextlib.contextmanager
def on_client(client: Client) -> Iterator[Connection]:
    """A connection through the user's client, which stays open."""
    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise WorkflowError("client must be a running, synchronous distributed.Client")
    try:
        client.run_on_scheduler(check_worker, {}, [])
    except (ImportError, AttributeError) as error:
        raise WorkflowError(
            f"the scheduler cannot read this sweep's tasks ({error}); install the same "
            "rqmc-sweep there and on the workers, and start them again"
        ) from None
    link = ""
    with contextlib.suppress(KeyError):  # its format names a variable that is not set here
        link = client.dashboard_link
    yield Connection(client, "start some on this scheduler", dashboard_link=link)


@contextlib.contextmanager
def on_scheduler(address: str | None = None, file: Path | None = None) -> Iterator[Connection]:
    """A connection to the scheduler at an address or in a file. Dask's settings for TLS apply."""
    options: dict[str, Any] = {"address": address}
    if file:
        _wait_for(file)
        options = {"scheduler_file": str(file)}
    quiet = silence_logging_cmgr(logging.CRITICAL + 1)  # a lost connection has its own message
    # A client that fails to connect must be closed too, or it holds up the interpreter's exit.
    with quiet, contextlib.closing(Client.__new__(Client)) as client:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", VersionMismatchWarning)  # we check workers
                client.__init__(**options, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise WorkflowError(
                f"no scheduler answers at {address or file} ({error}). Check the address and that "
                "it runs; if it uses TLS, give Dask the certificates under distributed.comm.tls."
            ) from None
        with on_client(client) as connection:
            yield connection


def _wait_for(file: Path) -> None:
    """Wait a little for a scheduler file. Dask itself would wait for ever, and in silence."""
    deadline = time.monotonic() + _FILE_SECONDS
    if not file.exists():
        say(f"Waiting for the scheduler file {file}")
    while not file.exists() and time.monotonic() < deadline:
        time.sleep(0.2)
    for _ in range(10):  # it may be half written
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if json.loads(file.read_bytes())["address"]:
                return
        time.sleep(0.1)
    raise WorkflowError(
        f"{file} is not a scheduler file; `dask scheduler --scheduler-file` or dask-mpi writes one"
    )
