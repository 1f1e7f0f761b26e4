"""What runs in the cluster. Each task checks the code, as a worker can join between two checks."""

from distributed import Scheduler, Status

from sweep.cluster.fingerprint import require
from sweep.plan.bundles import Batch, Bundle
from sweep.plan.preparation import Prepared, prepare
from sweep.plan.simulation import Outcome, simulate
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


def prepare_task(fingerprint: dict[str, str], bundle: Bundle) -> Prepared:
    require(fingerprint)
    return prepare(bundle)


def simulate_task(
    fingerprint: dict[str, str], prepared: Prepared, batch: Batch, budget: float
) -> Outcome:
    require(fingerprint)
    return simulate(prepared, batch, budget)
