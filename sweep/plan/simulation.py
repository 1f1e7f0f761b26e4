"""Computing a batch of repetitions, and which random stream each of them uses."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.clock import wall_time
from sweep.base.faults import Fault
from sweep.core.chain import Chain
from sweep.core.problem import Solution
from sweep.core.repetition import sharing
from sweep.core.threads import one_blas_thread
from sweep.methods.own import repetition_of
from sweep.plan.bundles import Batch
from sweep.plan.preparation import Prepared
from sweep.points.normals import stream_key
from sweep.workflow.study import Cell, Model


@dataclass(frozen=True)
class Outcome:
    """Each cell of a batch has estimates, a closed form or a fault."""

    repetitions: int  # how many of the batch's there was time for
    busy_seconds: float
    estimates: dict[Cell, Array]  # n by repetition
    seconds: dict[Cell, Array]  # at each n, summed over those repetitions
    records: dict[Cell, dict[str, Any]]
    closed_forms: dict[Cell, float | Array | Solution]  # and other references without points
    faults: dict[Cell, Fault]
    evaluations: dict[Cell, tuple[int, int]]  # of a user's function: in this batch, and for pilots


def simulate(prepared: Prepared, batch: Batch, budget: float = math.inf) -> Outcome:
    """Starts no repetition after `budget` seconds, so that little is lost with a worker."""
    faults = {cell: prepared.faults[cell] for cell in batch.cells if cell in prepared.faults}
    cells = [cell for cell in batch.cells if cell in prepared.estimators]
    estimates = np.full((len(cells), len(batch.n), len(batch.repetitions)), np.nan)
    seconds, done = np.zeros(estimates.shape[:2]), 0
    bundle, evaluations = prepared.bundle, np.zeros(len(cells), int)
    with one_blas_thread():
        started = wall_time()
        for number in batch.repetitions.tolist():
            sound = [i for i, cell in enumerate(cells) if cell not in faults]
            if not sound or (done and wall_time() - started > budget):
                break
            for members, sizes in _sharing_points(prepared, batch, cells, sound):
                estimators = [prepared.estimators[cells[i]] for i in members]
                chain = estimators[0].chain  # cells that share their points replicate them alike
                results = np.empty((chain.replicates, len(members), len(sizes)))
                for replicate, result in enumerate(results):
                    own = cells[members[0]], chain, number, batch.n[sizes.start], replicate
                    key = key_of(bundle.seed, bundle.share_points, bundle.model, *own)
                    repetition = repetition_of(estimators, key)
                    for column, row in enumerate(sizes):
                        result[:, column] = repetition.means(batch.n[row])
                        seconds[members, row] += repetition.seconds
                    evaluations[members] += repetition.evaluations
                    faults |= {cells[members[i]]: Fault.of(e) for i, e in repetition.errors.items()}
                estimates[members, sizes.start : sizes.stop, done] = chain.combined(results)
            done += 1
    kept = {cell: i for i, cell in enumerate(cells) if cell not in faults}
    return Outcome(
        done,
        wall_time() - started,
        {cell: estimates[i, :, :done] for cell, i in kept.items()},
        {cell: seconds[i] for cell, i in kept.items()},
        {cell: prepared.records[cell] for cell in kept},
        {cell: value for cell, value in prepared.closed_forms.items() if cell in batch.cells},
        faults,
        {c: (int(k), prepared.pilots[c]) for c, k in zip(cells, evaluations, strict=True) if k},
    )


def _sharing_points(
    prepared: Prepared, batch: Batch, cells: list[Cell], members: list[int]
) -> Iterator[tuple[list[int], range]]:
    """The cells, by their places in the list, and the rows of n that share one stream."""
    groups = defaultdict(list)
    for i in members:
        estimator = prepared.estimators[cells[i]]
        groups[estimator.chain.identity["points"], sharing(estimator)].append(i)
    if prepared.bundle.share_points:
        yield from ((group, range(len(batch.n))) for group in groups.values())
    else:
        yield from (([i], range(row, row + 1)) for i in members for row in range(len(batch.n)))


def key_of(
    seed: int,
    share_points: bool,
    model: Model,
    cell: Cell,
    chain: Chain,
    repetition: int,
    n: int,
    replicate: int = 0,
) -> int:
    """The key of the random stream that one replicate of a repetition uses. No label enters it.

    With `share_points` it is the same for every model, K, d and n that has the same kind of points,
    except that each level has points of its own.
    """
    identity = seed, "reference" if cell.method is None else "estimate", repetition
    if share_points:
        level = model.level
        key = stream_key(*identity, chain.identity["points"], *[level] * (level is not None))
    else:
        key = stream_key(*identity, model.source, cell.K, cell.d, chain.identity, n)
    return stream_key(key, replicate) if replicate else key
