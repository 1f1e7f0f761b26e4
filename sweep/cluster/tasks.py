"""What runs in the cluster. Each task checks the code, as a worker can join between two checks."""

from distributed import Scheduler, Status

from sweep.cluster.fingerprint import require
from sweep.plan.bundles import Batch, Bundle
from sweep.plan.preparation import Prepared, prepare
from sweep.plan.simulation import Outcome, simulate
from sweep.user_code.code import UserCode


def paused_and_idle(dask_scheduler: Scheduler) -> list[str]:
    """The addresses of the paused workers that run no task."""
    workers = dask_scheduler.workers.values()
    return [w.address for w in workers if w.status == Status.paused and not w.executing]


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
