"""What runs on workers. Each task checks the code, as a worker can join between two vettings."""

from sweep.cluster.fingerprint import require
from sweep.plan.bundles import Batch, Bundle
from sweep.plan.preparation import Prepared, prepare
from sweep.plan.simulation import Outcome, simulate
from sweep.user_code.code import UserCode


def vet(fingerprint: dict[str, str], functions: list[UserCode]) -> None:
    require(fingerprint)
    for function in functions:
        function.load()


def prepare_task(fingerprint: dict[str, str], bundle: Bundle) -> Prepared:
    require(fingerprint)
    return prepare(bundle)


def simulate_task(
    fingerprint: dict[str, str], prepared: Prepared, batch: Batch, budget: float
) -> Outcome:
    require(fingerprint)
    return simulate(prepared, batch, budget)
