"""A store, read once, in the shape that the report's parts ask for."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sweep.analysis.labels import Labels
from sweep.analysis.levels import Measured, measured
from sweep.analysis.references import ReferenceValue
from sweep.analysis.sampling import grouped
from sweep.analysis.summary import Summary, estimand_of, summaries
from sweep.core.chain import Chain
from sweep.store.reader import Counts, Store
from sweep.workflow.study import Cell

FAILED, PENDING = "failed", "pending"
OUTCOMES = ("meets", "slower", "inconclusive", "exact", FAILED, PENDING)


def outcome(summary: Summary) -> str:
    """The verdict, unless the cell has no errors to judge."""
    if summary.failure:
        return FAILED
    return summary.verdict if summary.curve.repetitions.any() else PENDING


@dataclass(frozen=True)
class Results:
    store: Store
    summaries: list[Summary]
    counts: Counts

    @classmethod
    def read(cls, store: Store) -> Self:
        return cls(store, list(summaries(store)), store.counts())

    @cached_property
    def problems(self) -> dict[Cell, dict[str, Summary]]:
        """By model, then d, then strike, as the figures go; within each, by method."""
        place = {label: i for i, label in enumerate(self.store.layout.models)}
        groups = grouped(self.summaries, lambda summary: summary.cell.problem)
        order = sorted(groups, key=lambda problem: (place[problem.model], problem.d, problem.K))
        return {p: {str(summary.cell.method): summary for summary in groups[p]} for p in order}

    @cached_property
    def methods(self) -> dict[str, list[Summary]]:
        return {
            name: [own[name] for own in self.problems.values() if name in own]
            for name in self.store.layout.methods
        }

    @cached_property
    def levels(self) -> Measured:
        return measured(self.store, self.summaries)

    @cached_property
    def labels(self) -> Labels:
        return Labels.in_store(self.store)

    @cached_property
    def has_strikes(self) -> bool:
        return any(map(self.labels.strike, self.problems))

    def quantity(self, problem: Cell) -> str:
        """What the problem's mean is: a price, a Greek, a named output, or only a value."""
        model = self.store.layout.models[problem.model]
        if output := model.parameters.get("output"):
            return str(output)
        plain = "price" if "S0" in model.parameters else "value"
        return {"log": "log evidence", "ratio": "posterior mean"}.get(estimand_of(model), plain)

    @cached_property
    def has_only_prices(self) -> bool:
        return all(self.quantity(problem) == "price" for problem in self.problems)

    @cached_property
    def baseline(self) -> str | None:
        """The method that stands for Monte Carlo: `mc`, or else the first with random points."""
        chains = self.store.layout.methods
        random = [name for name, chain in chains.items() if chain and _is_monte_carlo(chain)]
        return "mc" if "mc" in random else next(iter(random), None)

    def suspect(self, problem: Cell) -> float:
        """1 if the problem's reference is suspect, or else 0, or NaN if it has none."""
        return next(iter(self.problems[problem].values())).reference_suspect

    def price(self, problem: Cell) -> float:
        return self.reference(problem).value

    def reference(self, problem: Cell) -> ReferenceValue:
        return next(iter(self.problems[problem].values())).reference


def _is_monte_carlo(chain: Chain) -> bool:
    return chain.points == "random" and "estimator" not in chain.own


def slope_range(summaries: list[Summary]) -> tuple[float, float, float]:
    """The least, the median and the greatest of the slopes whose reference is not in dispute."""
    sound = (summary.curve.slope for summary in summaries if not summary.disputed)
    slopes = list(filter(math.isfinite, sound)) or [math.nan]
    return min(slopes), float(np.median(slopes)), max(slopes)
