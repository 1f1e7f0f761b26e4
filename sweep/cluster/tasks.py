"""What runs in the cluster. Each task checks the code, as a worker can join between two checks."""

from collections.abc import Callable
from typing import Any

from distributed import Scheduler, Status

from sweep.cluster.fingerprint import require
from sweep.user_code.code import UserCode


def paused_and_idle(client_id: str, dask_scheduler: Scheduler) -> dict[str, bool]:
    """For each paused worker that runs no task, whether it holds any of this client's."""
    client = dask_scheduler.clients.get(client_id)
    return {
        address: any(client in (task.who_wants or ()) for task in worker.processing)
        for address, worker in dask_scheduler.workers.items()
        if worker.status == Status.paused and not worker.executing
    }


def check_worker(fingerprint: dict[str, str], installed: list[UserCode]) -> None:
    """Raise unless this process has the driver's packages, and the user's installed code."""
    require(fingerprint)
    for code in installed:
        code.load()


def checked(fingerprint: dict[str, str], function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result, unless this worker has other code than the driver."""
    require(fingerprint)
    return function(*arguments)
