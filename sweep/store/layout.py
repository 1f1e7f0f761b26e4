"""The axes and variables that a list of workflows makes."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.base.arrays import Integers
from sweep.core.chain import Chain
from sweep.store.chunks import ChunkedArray, Index
from sweep.store.files import Place
from sweep.store.parameters import parameter_columns
from sweep.store.seals import Seals, digest
from sweep.workflow.study import Cell, Workflow

# Every store has these dimensions. One with fields has `component` too.
DIMENSIONS = ("model", "K", "d", "method_name", "n", "rep")
_PROBLEM, _CELL, _CELL_AND_N = DIMENSIONS[:3], DIMENSIONS[:4], DIMENSIONS[:5]

# A cell's estimates have chunks of their own; the much smaller summaries share theirs.
_ESTIMATE_CHUNKS = (1, 1, 1, 1, sys.maxsize, 1024)
_SUMMARY_CHUNKS = (8, 32, 4, 8, sys.maxsize)
# A chunk of fields has one n, and as many whole fields as make about so many numbers.
_FIELD_CHUNK_NUMBERS = 2**16


@dataclass(frozen=True)
class Variable:
    """A store has a variable if it has all of the variable's dimensions."""

    dimensions: tuple[str, ...]
    long_name: str
    dtype: str = "<f8"
    chunks: Index | None = None  # the most along each dimension, if not as for summaries


VARIABLES = {
    "estimate": Variable(DIMENSIONS, "one repetition's estimate"),
    "reference": Variable(_PROBLEM, "the value that errors are measured from"),
    "reference_se": Variable(_PROBLEM, "standard error of the reference"),
    "rmse": Variable(_CELL_AND_N, "root mean squared error over repetitions"),
    "seconds": Variable(
        _CELL_AND_N, "time of one repetition: by the clock for a user's function, else CPU"
    ),
    "fitted": Variable(_CELL_AND_N, "1 if this n is in the slope's fit"),
    "biased": Variable(_CELL_AND_N, "1 if the mean is over 5 standard errors from the reference"),
    "setup_seconds": Variable(_CELL, "time of the preparation, measured as `seconds` is"),
    "slope": Variable(_CELL, "slope of log RMSE on log n"),
    "slope_low": Variable(_CELL, "lower end of the slope's 95% interval"),
    "slope_high": Variable(_CELL, "upper end of the slope's 95% interval"),
    "theory_slope": Variable(_CELL, "the theoretical slope"),
    "epsilon": Variable(_CELL, "slope less theory_slope"),
    "covered": Variable(_CELL, "1 if theory promises that rate"),
    "verdict": Variable(_CELL, "meets, slower, inconclusive or exact", "<U12"),
    "chain": Variable(_CELL, "the steps that the method resolved to", "<U64"),
    "heavy_tails": Variable(
        _CELL, "1 if the errors' tails are too heavy to trust the slope's interval"
    ),
    "median_error": Variable(_CELL_AND_N, "median absolute error over repetitions"),
    "median_slope": Variable(_CELL, "slope of log median error on log n"),
    "reference_suspect": Variable(
        _PROBLEM, "1 if the cells' own estimates contradict the reference"
    ),
    "evaluations": Variable(_CELL, "points at which the user's function was evaluated"),
    "field": Variable((*DIMENSIONS, "component"), "one repetition's estimate of a field"),
    "field_reference": Variable(
        (*_PROBLEM, "component"),
        "the field that errors are measured from",
        chunks=(1, 1, 1, sys.maxsize),
    ),
}
# A store has these too if any of its models has levels. A correction is that of one point.
OF_LEVELS = {
    "correction_mean": Variable(_CELL, "mean of the level's correction; for a field, its norm"),
    "correction_se": Variable(_CELL, "standard error of correction_mean"),
    "correction_variance": Variable(_CELL, "variance of the level's correction"),
    "correction_variance_se": Variable(_CELL, "standard error of correction_variance"),
    "correction_kurtosis": Variable(_CELL, "kurtosis of the level's correction"),
    "correction_cost": Variable(_CELL, "cost of the level's correction"),
    "fine_mean": Variable(_CELL, "mean of the level's own values"),
    "fine_variance": Variable(_CELL, "variance of the level's own values"),
    "fine_rmse": Variable(_CELL_AND_N, "standard deviation of fine_mean over repetitions"),
    "fine_cost": Variable(_CELL, "cost of one of the level's own values"),
    "mismatch": Variable(_CELL, "above 1 if the level does not telescope with the one below"),
    "replicates": Variable(_CELL, "randomisations in one estimate"),
    "independent": Variable(_CELL, "1 if the points are independent, as in Monte Carlo"),
    "components": Variable(_CELL, "size of the output, which is above 1 for a field"),
    "limit": Variable(_CELL, "the true limit of the levels' means, if it was given"),
}


@dataclass(frozen=True)
class Contents:
    """What a store is asked for, and what else it holds."""

    workflows: list[Workflow]  # those that no later one covers; the latest is last
    models: list[str] = field(default_factory=list)  # labels keep their first places
    methods: list[str] = field(default_factory=list)
    # Estimates that outlive a withdrawn request: for a cell and n, how many repetitions span them.
    kept: Mapping[Cell, Mapping[int, int]] = field(default_factory=dict)
    withdrawn: list[Workflow] = field(default_factory=list)  # they define the labels in `kept`
    best_version: int = 1
    other_best_versions: Mapping[Cell, int] = field(default_factory=dict)  # brought by merging

    def best_of(self, cell: Cell) -> int:
        """The version of `best` that this cell has, or will get."""
        return self.other_best_versions.get(cell, self.best_version)


class Layout:
    def __init__(self, contents: Contents) -> None:
        self._contents, workflows, kept = contents, contents.workflows, contents.kept
        defining = [*contents.withdrawn, *workflows]
        models = {label: model for w in defining for label, model in w.models.items()}
        methods = {name: chain for w in defining for name, chain in w.methods.items()}
        self.models = {label: models[label] for label in [*contents.models, *models]}
        self.methods = {name: methods[name] for name in [*contents.methods, *methods]}
        latest = {name: w for w in defining for name in w.methods}
        # By method, where its latest workflow gives one.
        self.labels = {name: w.labels[name] for name, w in latest.items() if name in w.labels}
        self.rates = {name: w.rates[name] for name, w in latest.items() if name in w.rates}
        tables = [model for w in workflows for model in w.models.values()]
        spans = [span for sizes in kept.values() for span in sizes.values()]
        self.axes: dict[str, Sequence[Any]] = {
            "model": list(self.models),
            "K": sorted({K for model in tables for K in model.K} | {cell.K for cell in kept}),
            "d": sorted({d for model in tables for d in model.d} | {cell.d for cell in kept}),
            "method_name": list(self.methods),
            "n": sorted({n for w in workflows for n in w.n}.union(*kept.values())),
            "rep": range(max([w.repetitions for w in workflows] + spans)),
        }
        components = max((model.size for model in self.models.values()), default=1)
        if components > 1:
            self.axes["component"] = range(components)
        self._places = [{v: i for i, v in enumerate(self.axes[name])} for name in DIMENSIONS[:4]]
        self.n = np.array(self.axes["n"])
        # For each cell: how many repetitions are asked for at each n.
        self.asked = self._asked()
        # For each cell, in the axes' order: how many may be there, asked for or kept.
        self.wanted = self._wanted()

    def _asked(self) -> dict[Cell, Integers]:
        asked: dict[Cell, Integers] = {}
        for workflow in self._contents.workflows:
            sizes = {label: workflow.sizes_of(model) for label, model in workflow.models.items()}
            counts = {
                (n, name): np.isin(self.n, n) * workflow.repetitions_of(name)
                for n in set(sizes.values())
                for name in workflow.methods
            }
            for cell in workflow.cells():
                own = counts[sizes[cell.model], str(cell.method)]
                asked[cell] = np.maximum(asked[cell], own) if cell in asked else own
        return {cell: np.zeros_like(self.n) for cell in self._contents.kept} | asked

    def _wanted(self) -> dict[Cell, Integers]:
        wanted = dict(self.asked)
        for cell, spans in self._contents.kept.items():
            wanted[cell] = np.maximum(wanted[cell], [spans.get(n, 0) for n in self.axes["n"]])
        return {cell: wanted[cell] for cell in sorted(wanted, key=self.position)}

    @property
    def total(self) -> int:
        """The most estimates that the store may hold."""
        return int(np.sum(list(self.wanted.values())))

    def position(self, cell: Cell) -> Index:
        values = cell if cell.method is not None else cell[:3]
        return tuple(map(dict.__getitem__, self._places, values))

    @cached_property
    def positions(self) -> Integers:
        """A row for each cell."""
        return np.array(list(map(self.position, self.wanted)))

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Those that this store has."""
        own = {k: v for k, v in VARIABLES.items() if self.axes.keys() >= set(v.dimensions)}
        if any(model.level is not None for model in self.models.values()):
            own |= OF_LEVELS
        if any(map(_has_long_name, self.methods.values())):
            own["chain"] = replace(own["chain"], dtype="<U192")
        return own

    def arrays(self, root: Place, seals: Seals) -> dict[str, ChunkedArray]:
        """The array on disk of each variable."""
        arrays = {}
        for name, variable in self.variables.items():
            shape = tuple(len(self.axes[dimension]) for dimension in variable.dimensions)
            meaning: Callable[[Index], str] = partial(self._summary_meaning, name)
            largest = variable.chunks or _SUMMARY_CHUNKS
            if name == "estimate":
                meaning, largest = self._cell_meaning, _ESTIMATE_CHUNKS
            elif name == "field":
                repetitions = min(max(_FIELD_CHUNK_NUMBERS // shape[-1], 1), shape[-2])
                meaning = partial(self._field_meaning, repetitions)
                largest = (1, 1, 1, 1, 1, repetitions, shape[-1])
            arrays[name] = ChunkedArray(
                folder=root / name,
                dimensions=variable.dimensions,
                shape=shape,
                chunks=tuple(map(min, shape, largest)),
                dtype=variable.dtype,
                long_name=variable.long_name,
                seals=seals,
                meaning_of=meaning,
            )
        return arrays

    @cached_property
    def coordinates(self) -> dict[str, NDArray[Any]]:
        """The axes, then the models' scalar parameters."""
        columns = {name: np.array(axis) for name, axis in self.axes.items()}
        parameters = parameter_columns(list(self.models.values()))
        taken = columns.keys() | self.variables.keys()
        return columns | {name: v for name, v in parameters.items() if name not in taken}

    def coordinate(self, root: Place, name: str) -> ChunkedArray:
        values, along = self.coordinates[name], (name if name in self.axes else "model",)
        shape, dtype = values.shape, values.dtype.str
        return ChunkedArray(root / name, along, shape, shape, dtype, name, is_coordinate=True)

    # What the seals are made of. Stores on disk depend on every character of these texts.

    def meaning(self, cell: Cell) -> str:
        """All that a cell's estimates depend on, besides n and the repetition."""
        method = self._method_digests[str(cell.method)] or self._contents.best_of(cell)
        return f"{self._model_digests[cell.model]} {cell.K + 0.0!r} {cell.d} {method}"

    def _cell_meaning(self, index: Index) -> str:
        return f"{self.meaning(self._cell_at(index))} {self._n_digest} {index[-1]}"

    def _field_meaning(self, width: int, index: Index) -> str:
        return f"field {self.meaning(self._cell_at(index))} {self.n[index[4]]} {index[5] * width}"

    def _cell_at(self, index: Index) -> Cell:
        return Cell(*(self.axes[name][i] for name, i in zip(DIMENSIONS, index[:4], strict=False)))

    def _summary_meaning(self, name: str, index: Index) -> str:
        return f"{name} {self.digest} {'.'.join(map(str, index))}"

    @cached_property
    def digest(self) -> str:
        """A hash of the axes that summaries have, and of what their labels mean."""
        axes = [self.axes[name] for name in DIMENSIONS[:5]]
        return digest([axes, self._model_digests, self._method_digests])

    @cached_property
    def _model_digests(self) -> dict[str, str]:
        latest = self._contents.workflows[-1]
        streams = str(latest.seed), latest.share_points
        return {label: digest([*streams, m.identity]) for label, m in self.models.items()}

    @cached_property
    def _method_digests(self) -> dict[str, str | None]:
        return {k: digest(chain.identity) if chain else None for k, chain in self.methods.items()}

    @cached_property
    def _n_digest(self) -> str:
        return digest(self.axes["n"])


def _has_long_name(chain: Chain | None) -> bool:
    """Whether its keys need more than the 64 characters that stores without them give `chain`."""
    if chain is None:
        return False
    is_made = isinstance(chain.settings.get("generating_vector"), str)
    keys = {"generating_matrices", "randomize", "replicates", "combine"}
    return is_made or bool(chain.settings.keys() & keys)
