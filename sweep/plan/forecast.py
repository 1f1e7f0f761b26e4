"""The time that bundles will take, from a short trial of some of them here."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweep.core.threads import one_blas_thread
from sweep.methods import drift  # noqa: F401  (or its import would be timed as preparation)
from sweep.plan.bundles import Batch, Bundle
from sweep.plan.preparation import Prepared, prepare
from sweep.plan.simulation import simulate
from sweep.problems.warm_up import warm_up

_MOST_SECONDS = 5.0
_TRIAL_POINTS = 4096


def cpu_seconds(bundles: Sequence[Bundle]) -> float:
    """Bundles that there is no time to try are taken to go at the pace of the rest."""
    with one_blas_thread():
        warm_up()
    deadline, seconds, effort = time.monotonic() + _MOST_SECONDS, 0.0, 0.0
    for i in np.random.default_rng(0).permutation(len(bundles)):
        started = time.thread_time()
        prepared = prepare(bundles[i])
        seconds += time.thread_time() - started
        seconds += sum(_seconds(prepared, batch) for batch in bundles[i].batches)
        effort += bundles[i].total_effort
        if time.monotonic() > deadline:
            break
    return seconds * sum(bundle.total_effort for bundle in bundles) / effort


def _seconds(prepared: Prepared, batch: Batch) -> float:
    """A repetition costs something to start, so two trials give that and the pace of the points."""
    small = tuple(size for size in batch.n if size <= _TRIAL_POINTS) or (_TRIAL_POINTS,)
    each = min(_trial(prepared, batch, small) for _ in range(2))
    if batch.n[-1] > small[-1]:
        larger = (*small, min(batch.n[-1], 4 * _TRIAL_POINTS))
        points = max if prepared.bundle.share_points else sum
        further = max(_trial(prepared, batch, larger) - each, 0.0)
        each += further * (points(batch.n) - points(small)) / (points(larger) - points(small))
    return each * len(batch.repetitions)


def _trial(prepared: Prepared, batch: Batch, n: tuple[int, ...]) -> float:
    started = time.thread_time()
    simulate(prepared, replace(batch, n=n, repetitions=batch.repetitions[:1]))
    return time.thread_time() - started
