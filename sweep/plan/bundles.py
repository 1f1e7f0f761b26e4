"""Grouping what is missing, so that cells which can share their points are computed together."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweep.base.arrays import Integers, Mask
from sweep.core.chain import Chain
from sweep.plan.memory import Need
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
    best_version: int  # which chooses the chain, if there is none

    def need(self, model: Model) -> Need:
        problem = problem_of(model, self.cell.K, self.cell.d)
        return Need(str(self.cell), problem, self.chain, self.n[-1], self.best_version)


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
    best_versions: dict[Cell, int]  # for the cells with no chain
    seed: int
    share_points: bool
    batches: tuple[Batch, ...]  # references first, as no error is known without them

    def effort(self, batch: Batch) -> float:
        """Roughly the coordinates to be drawn. Only ratios of efforts mean anything."""
        points = 0
        for cell in batch.cells:
            sizes, chain = batch.n if cell in self._afresh else batch.n[-1:], self.chains[cell]
            replicates = chain.replicates if chain else 1
            points += replicates * (sum(sizes) + _POINTS_OF_OVERHEAD * len(sizes))
        return float(points * len(batch.repetitions) * (self.dimension + 4))

    @cached_property
    def is_users(self) -> bool:
        return problem_of(self.model, (cell := next(iter(self.chains))).K, cell.d).is_users

    @cached_property
    def _afresh(self) -> set[Cell]:
        """The cells whose smaller n are not found on the way to the largest."""
        rules = {chain for chain in set(self.chains.values()) if chain and not extends(chain)}
        return {c for c, chain in self.chains.items() if chain in rules or not self.share_points}

    @property
    def total_effort(self) -> float:
        return sum(map(self.effort, self.batches))


def extends(chain: Chain) -> bool:
    """Whether its estimate at one n is found on the way to any larger."""
    is_sequence = chain.step("points").is_sequence(chain.settings_of("points"))
    return bool(is_sequence) and "estimator" not in chain.own


def bundled(workflow: Workflow, gaps: Iterable[Gap], alone: bool = False) -> list[Bundle]:
    """With `alone`, no cell shares a task, so that one which kills workers takes no other along."""
    groups: dict[tuple[str, int], list[Gap]] = defaultdict(list)
    for gap in gaps:
        groups[gap.cell.model, gap.cell.d].append(gap)
    bundles = []
    for (label, d), members in groups.items():
        model = replace(workflow.models[label], K=(), d=())
        dimension = problem_of(model, 0.0, d).dimension
        entries = max(1, *(gap.need(model).kept_numbers for gap in members))
        most = 1 if alone else min(_MOST_CELLS, max(1, _MOST_MATRIX_ENTRIES // entries))
        for part in np.array_split(np.arange(len(members)), -(-len(members) // most)):
            own = [members[i] for i in part]
            chains, batches = {gap.cell: gap.chain for gap in own}, tuple(_batches(own))
            best = {gap.cell: gap.best_version for gap in own if gap.chain is None}
            settings = workflow.seed, workflow.share_points
            bundles.append(Bundle(label, model, dimension, chains, best, *settings, batches))
    return bundles


def needs(workflow: Workflow, gaps: Iterable[Gap]) -> list[Need]:
    return [gap.need(workflow.models[gap.cell.model]) for gap in gaps]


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
