"""The axes and variables that a list of workflows makes."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.base.arrays import Integers
from sweep.store.chunks import ChunkedArray, Index
from sweep.workflow.study import Cell, Model, Workflow

FORMAT_VERSION = 1
DIMENSIONS = ("model", "K", "d", "method_name", "n", "rep")

# Name: how many of the dimensions it has, its type and its meaning.
VARIABLES = {
    "estimate": (6, "<f8", "one repetition's estimate"),
    "reference": (3, "<f8", "the value that errors are measured from"),
    "reference_se": (3, "<f8", "standard error of the reference"),
    "rmse": (5, "<f8", "root mean squared error over repetitions"),
    "seconds": (5, "<f8", "CPU time of one repetition"),
    "fitted": (5, "<f8", "1 if this n is in the slope's fit"),
    "biased": (5, "<f8", "1 if the mean is over 5 standard errors from the reference"),
    "setup_seconds": (4, "<f8", "CPU time of the preparation"),
    "slope": (4, "<f8", "slope of log RMSE on log n"),
    "slope_low": (4, "<f8", "lower end of the slope's 95% interval"),
    "slope_high": (4, "<f8", "upper end of the slope's 95% interval"),
    "theory_slope": (4, "<f8", "the theoretical slope"),
    "epsilon": (4, "<f8", "slope less theory_slope"),
    "covered": (4, "<f8", "1 if theory promises that rate"),
    "verdict": (4, "<U12", "meets, slower, inconclusive or exact"),
    "chain": (4, "<U64", "the steps that the method resolved to"),
    "heavy_tails": (4, "<f8", "1 if the errors' tails are too heavy to trust the slope's interval"),
    "median_error": (5, "<f8", "median absolute error over repetitions"),
    "median_slope": (4, "<f8", "slope of log median error on log n"),
    "reference_suspect": (3, "<f8", "1 if the cells' own estimates contradict the reference"),
}
# A cell's estimates have chunks of their own; the much smaller summaries share theirs.
_ESTIMATE_CHUNKS = (1, 1, 1, 1, sys.maxsize, 1024)
_SUMMARY_CHUNKS = (8, 32, 4, 8, sys.maxsize)


class Layout:
    def __init__(
        self, workflows: Sequence[Workflow], model_order: list[str], method_order: list[str]
    ):
        self.workflows = workflows
        models = {label: model for w in workflows for label, model in w.models.items()}
        methods = {name: chain for w in workflows for name, chain in w.methods.items()}
        self.models = {label: models[label] for label in [*model_order, *models]}
        self.methods = {name: methods[name] for name in [*method_order, *methods]}
        tables = [model for w in workflows for model in w.models.values()]
        self.axes: dict[str, Sequence[Any]] = {
            "model": list(self.models),
            "K": sorted({K for model in tables for K in model.K}),
            "d": sorted({d for model in tables for d in model.d}),
            "method_name": list(self.methods),
            "n": sorted({n for w in workflows for n in w.n}),
            "rep": range(max(w.repetitions for w in workflows)),
        }
        self._places = [{v: i for i, v in enumerate(self.axes[name])} for name in DIMENSIONS[:4]]
        self.n = np.array(self.axes["n"])
        # For each cell, in the axes' order: how many repetitions are asked for at each n.
        self.wanted = self._wanted()

    def _wanted(self) -> dict[Cell, Integers]:
        wanted: dict[Cell, Integers] = {}
        for workflow in self.workflows:
            own = np.isin(self.n, workflow.n) * workflow.repetitions
            for cell in workflow.cells():
                wanted[cell] = np.maximum(wanted[cell], own) if cell in wanted else own
        return {cell: wanted[cell] for cell in sorted(wanted, key=self.position)}

    @property
    def total(self) -> int:
        return int(sum(counts.sum() for counts in self.wanted.values()))

    def position(self, cell: Cell) -> Index:
        values = cell if cell.method is not None else cell[:3]
        return tuple(place[value] for place, value in zip(self._places, values, strict=False))

    def variables(self, root: Path) -> dict[str, ChunkedArray]:
        arrays = {}
        for name, (rank, dtype, meaning) in VARIABLES.items():
            shape = tuple(len(self.axes[dimension]) for dimension in DIMENSIONS[:rank])
            chunks = tuple(map(min, shape, _ESTIMATE_CHUNKS if rank == 6 else _SUMMARY_CHUNKS))
            arrays[name] = ChunkedArray(
                root / name, DIMENSIONS[:rank], shape, chunks, dtype, meaning
            )
        return arrays

    def coordinates(self) -> dict[str, NDArray[Any]]:
        """The six axes, then the models' scalar parameters."""
        rows = [_scalars(model) for model in self.models.values()]
        columns = {name: np.array(axis) for name, axis in self.axes.items()}
        for name in dict.fromkeys(name for row in rows for name in row):
            if any(isinstance(row.get(name), str) for row in rows):
                columns[name] = np.array([str(row.get(name, "")) for row in rows])
            else:
                columns[name] = np.array([row.get(name, np.nan) for row in rows], dtype=float)
        return columns


def _scalars(model: Model) -> dict[str, Any]:
    own = model.parameters.get("params", {})
    safe = {f"params_{k}": v for k, v in own.items() if re.fullmatch(r"\w{1,60}", k, re.ASCII)}
    named = {"type": model.type, **model.parameters, **safe}
    return {
        name: value
        for name, value in named.items()
        if isinstance(value, str) or (isinstance(value, int | float) and abs(value) < 1e308)
    }
