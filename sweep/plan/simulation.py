"""Computing a batch of repetitions, and which random stream each of them uses."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.faults import Fault
from sweep.core.repetition import sharing
from sweep.core.threads import one_blas_thread
from sweep.methods.own import repetition_of
from sweep.plan.bundles import Batch
from sweep.plan.preparation import Prepared
from sweep.points.normals import stream_key
from sweep.problems.warm_up import warm_up
from sweep.workflow.study import Cell


@dataclass(frozen=True)
class Outcome:
    """Each cell of a batch has estimates, a closed form or a fault."""

    repetitions: int  # how many of the batch's there was time for
    busy_seconds: float
    estimates: dict[Cell, Array]  # n by repetition
    seconds: dict[Cell, Array]  # at each n, summed over those repetitions
    records: dict[Cell, dict[str, Any]]
    closed_forms: dict[Cell, float]
    faults: dict[Cell, Fault]


def simulate(prepared: Prepared, batch: Batch, budget: float = math.inf) -> Outcome:
    """Starts no repetition after `budget` seconds, so that little is lost with a worker."""
    faults = {cell: prepared.faults[cell] for cell in batch.cells if cell in prepared.faults}
    cells = [cell for cell in batch.cells if cell in prepared.estimators]
    estimates = np.full((len(cells), len(batch.n), len(batch.repetitions)), np.nan)
    seconds, done = np.zeros(estimates.shape[:2]), 0
    with one_blas_thread():
        warm_up(prepared.bundle.is_the_papers)
        started = time.perf_counter()
        for number in batch.repetitions.tolist():
            sound = [i for i, cell in enumerate(cells) if cell not in faults]
            if not sound or (done and time.perf_counter() - started > budget):
                break
            for members, sizes, key in _streams(prepared, batch, cells, sound, number):
                estimators = [prepared.estimators[cells[i]] for i in members]
                chain = estimators[0].chain  # cells that share their points replicate them alike
                results = np.empty((chain.replicates, len(members), len(sizes)))
                for replicate, result in enumerate(results):
                    own_key = stream_key(key, replicate) if replicate else key
                    repetition = repetition_of(estimators, own_key)
                    for column, row in enumerate(sizes):
                        result[:, column] = repetition.means(batch.n[row])
                        seconds[members, row] += repetition.seconds
                    faults |= {cells[members[i]]: Fault.of(e) for i, e in repetition.errors.items()}
                estimates[members, sizes.start : sizes.stop, done] = chain.combined(results)
            done += 1
    kept = {cell: i for i, cell in enumerate(cells) if cell not in faults}
    return Outcome(
        done,
        time.perf_counter() - started,
        {cell: estimates[i, :, :done] for cell, i in kept.items()},
        {cell: seconds[i] for cell, i in kept.items()},
        {cell: prepared.records[cell] for cell in kept},
        {cell: value for cell, value in prepared.closed_forms.items() if cell in batch.cells},
        faults,
    )


def _streams(
    prepared: Prepared, batch: Batch, cells: list[Cell], members: list[int], number: int
) -> Iterator[tuple[list[int], range, int]]:
    """The cells and the rows of n that share a sequence, and its key. No label enters a key."""
    bundle = prepared.bundle
    identity = bundle.seed, "reference" if batch.is_reference else "estimate", number
    groups = defaultdict(list)
    for i in members:
        estimator = prepared.estimators[cells[i]]
        chain = estimator.chain.identity
        groups[chain["points"], sharing(estimator)].append(i)
        for row, n in enumerate(() if bundle.share_points else batch.n):
            own = bundle.model.identity, cells[i].K, cells[i].d, chain, n
            yield [i], range(row, row + 1), stream_key(*identity, *own)
    for (points, _), group in groups.items() if bundle.share_points else ():
        yield group, range(len(batch.n)), stream_key(*identity, points)
