"""The tables `levels` and `complexity`, as flat records."""

from collections.abc import Iterable, Iterator
from typing import Any

from sweep.analysis.complexity import complexity
from sweep.analysis.levels import Hierarchy, Measured, measured
from sweep.analysis.summary import summarise
from sweep.base.errors import WorkflowError
from sweep.store.reader import Store
from sweep.workflow.study import Cell
from sweep.workflow.vary import without_parts


def measured_with(store: Store, cells: Iterable[Cell]) -> Measured:
    """Every level of the models that have one among these cells, as the rates need them all."""
    models = store.layout.models
    if all(model.level is None for model in models.values()):
        cure = "give a python model the key `levels`"
        raise WorkflowError(f"{store.path} has no model with levels; {cure}")

    def family(cell: Cell) -> tuple[str, float]:
        return without_parts(cell.model, models[cell.model], ("level",)), cell.K

    chosen = {family(cell) for cell in cells if models[cell.model].level is not None}
    problems = {cell.problem: None for cell in store.layout.wanted if family(cell) in chosen}
    return measured(store, (own for p in problems for own in summarise(store, p).values()))


def level_records(levels: Hierarchy) -> Iterator[dict[str, Any]]:
    """A record for each of its cells, in their order."""
    rates = {
        name + ending: value
        for name, rate in levels.rates.items()
        for ending, value in zip(("", "_low", "_high"), rate, strict=False)
    }
    for place, cell in enumerate(levels.cells):
        own = {name: values[place].tolist() for name, values in levels.values.items()}
        yield {
            **{"model": levels.model, "K": levels.K, "d": cell.d, "method": levels.method},
            "level": int(levels.levels[place]),
            **{
                name: own[f"correction_{name}"] for name in ("cost", "mean", "variance", "kurtosis")
            },
            **rates,
            "mean_se": own["correction_se"],
            "mismatch": own["mismatch"],
        }


def complexity_records(levels: Hierarchy) -> Iterator[dict[str, Any]]:
    found = complexity(levels)
    for own in found.allocations:
        yield {
            **{"model": levels.model, "K": levels.K, "method": levels.method},
            **{"tolerance": own.tolerance, "cost": own.cost, "n": list(own.n)},
            **{"exponent": found.exponent, "level": len(own.n) - 1, "bias": own.bias},
            "single_level_cost": own.single_level_cost,
        }
