"""The time and memory that bundles will take, from a short trial of some of them here."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import psutil

from sweep.methods.threads import one_blas_thread
from sweep.methods.warm_up import warm_up
from sweep.plan.bundles import Batch, Bundle
from sweep.plan.preparation import Prepared, prepare
from sweep.plan.simulation import simulate

_MOST_SECONDS = 5.0
_TRIAL_POINTS = 4096
_DASK_BYTES = 80e6  # what a worker holds beyond this process


@dataclass(frozen=True)
class Forecast:
    cpu_seconds: float
    worker_bytes: float


def forecast(bundles: Sequence[Bundle]) -> Forecast:
    """Bundles that there is no time to try are taken to go at the pace of the rest."""
    with one_blas_thread():
        warm_up()
    resident = psutil.Process().memory_info().rss
    deadline, seconds, effort = time.monotonic() + _MOST_SECONDS, 0.0, 0.0
    for i in np.random.default_rng(0).permutation(len(bundles)):
        started = time.thread_time()
        prepared = prepare(bundles[i])
        seconds += time.thread_time() - started
        seconds += sum(_seconds(prepared, batch) for batch in bundles[i].batches)
        effort += bundles[i].total_effort
        if time.monotonic() > deadline:
            break
    matrices = max(8 * b.dimension**2 * (3 * len(b.chains) + 12) for b in bundles)
    total = sum(bundle.total_effort for bundle in bundles)
    return Forecast(seconds * total / effort, resident + _DASK_BYTES + matrices)


def _seconds(prepared: Prepared, batch: Batch) -> float:
    n = tuple(size for size in batch.n if size <= _TRIAL_POINTS) or (_TRIAL_POINTS,)
    trial = replace(batch, n=n, repetitions=batch.repetitions[:1])
    started = time.thread_time()
    simulate(prepared, trial)
    spent = time.thread_time() - started
    growth = batch.n[-1] / n[-1] if prepared.bundle.share_points else sum(batch.n) / sum(n)
    return spent * growth * len(batch.repetitions)
