"""Grouping what is missing, so that cells which can share their points are computed together."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Integers, Mask
from sweep.integrands.chain import Chain
from sweep.workflow.model_tables import problem_of
from sweep.workflow.study import Cell, Model, Workflow

_MOST_CELLS = 24
_MOST_MATRIX_ENTRIES = 2**21  # in all of a bundle's estimators
_POINTS_OF_OVERHEAD = 1000  # starting a repetition costs about as much


@dataclass(frozen=True)
class Gap:
    """What one cell lacks. A cell with no method is a reference."""

    cell: Cell
    chain: Chain | None
    n: tuple[int, ...]
    missing: Mask  # n by repetition


@dataclass(frozen=True)
class Batch:
    """Each of these cells, at each n, in each repetition."""

    cells: tuple[Cell, ...]
    n: tuple[int, ...]
    repetitions: Integers

    @property
    def is_reference(self) -> bool:
        return self.cells[0].method is None


@dataclass(frozen=True)
class Bundle:
    """Cells of one model and d, which one task prepares."""

    label: str
    model: Model
    dimension: int
    chains: dict[Cell, Chain | None]
    seed: int
    share_points: bool
    batches: tuple[Batch, ...]  # references first, as no error is known without them

    def effort(self, batch: Batch) -> float:
        """Roughly the coordinates to be drawn. Only ratios of efforts mean anything."""
        runs = batch.n[-1:] if self.share_points else batch.n
        points = sum(runs) + _POINTS_OF_OVERHEAD * len(runs)
        return float(points * len(batch.cells) * len(batch.repetitions) * (self.dimension + 4))

    @property
    def total_effort(self) -> float:
        return sum(map(self.effort, self.batches))


def bundled(workflow: Workflow, gaps: Iterable[Gap], alone: bool = False) -> list[Bundle]:
    """With `alone`, no cell shares a task, so that one which kills workers takes no other along."""
    groups: dict[tuple[str, int], list[Gap]] = defaultdict(list)
    for gap in gaps:
        groups[gap.cell.model, gap.cell.d].append(gap)
    bundles = []
    for (label, d), members in groups.items():
        model = replace(workflow.models[label], K=(), d=())
        dimension = problem_of(model, 0.0, d).dimension
        most = 1 if alone else min(_MOST_CELLS, max(1, _MOST_MATRIX_ENTRIES // dimension**2))
        for part in np.array_split(np.arange(len(members)), -(-len(members) // most)):
            own = [members[i] for i in part]
            chains, batches = {gap.cell: gap.chain for gap in own}, tuple(_batches(own))
            settings = workflow.seed, workflow.share_points
            bundles.append(Bundle(label, model, dimension, chains, *settings, batches))
    return bundles


def _batches(gaps: list[Gap]) -> Iterator[Batch]:
    alike: dict[tuple[bool, tuple[int, ...], bytes], list[Cell]] = defaultdict(list)
    for gap in gaps:
        left = np.flatnonzero(gap.missing.any(axis=0)).astype(np.int32)
        while left.size:  # the repetitions that lack the same n as the first of them
            rows = gap.missing[:, left[0]]
            same = (gap.missing[:, left] == rows[:, None]).all(axis=0)
            n = tuple(itertools.compress(gap.n, rows))
            alike[gap.cell.method is not None, n, left[same].tobytes()].append(gap.cell)
            left = left[~same]
    for (_, n, packed), cells in sorted(alike.items(), key=lambda item: item[0]):
        yield Batch(tuple(cells), n, np.frombuffer(packed, np.int32))
