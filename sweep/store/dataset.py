"""A store as an xarray Dataset, which never shows a number under another's label."""

import contextlib
import math
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from sweep.base.arrays import Integers
from sweep.base.terminal import counted, say
from sweep.store.additions import added_variables, load_variables
from sweep.store.chunks import Damaged, Index, Misplaced
from sweep.store.files import fetched_ahead
from sweep.store.opening import consolidated, public_attributes
from sweep.store.reader import Store, StoreReplaced, located
from sweep.store.remote import Unreachable, Url
from sweep.workflow.study import Cell

# A variable within both limits is read at once.
_MOST_BYTES, _MOST_CHUNKS = 2**25, 1000


def open_results(
    store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Return a store, or a zipped one, as a Dataset.

    Small variables are read at once. A large one, and any at a URL, is read as it is selected, so
    a large ragged grid costs nothing.

    Parameters
    ----------
    store : str or path
        A store's folder or its zip archive, or the fsspec URL of either, such as ``https://...``
        or ``s3://...``.
    storage_options : dict, optional
        For a URL: the keywords of its fsspec file system, such as credentials, as in xarray.

    Returns
    -------
    xarray.Dataset
        Every estimate, and the summaries of each cell.

    Raises
    ------
    WorkflowError
        If the path is not a store, or has a newer format than this release reads. Selecting from
        the Dataset raises it too if the store has grown since, or if a chunk cannot be fetched.

    Examples
    --------
    >>> ds = sweep.open_results("results/paper.zarr")
    >>> ds.slope.sel(model="heston", K=50, d=15, method_name="cqmc_is")
    """
    while True:
        with contextlib.suppress(StoreReplaced):
            return _dataset(Store(located(store, storage_options), mending=True))


def _dataset(store: Store) -> xr.Dataset:
    layout, source = store.layout, _Source(store)
    variables, coordinates = {}, {}
    left_out: list[Index] = []
    stored = consolidated(store.root)  # an earlier release's variables keep its descriptions
    for name in store.manifest.variables:
        array, data = store.arrays[name], _LazyVariable(source, name).loaded_if_small(left_out)
        long_name = stored.get(f"{name}/.zattrs", {}).get("long_name", array.long_name)
        variables[name] = xr.Variable(array.dimensions, data, {"long_name": long_name})
    for name, values in layout.coordinates.items():
        along = layout.coordinate(store.root, name).dimensions
        coordinates[name] = xr.Variable(along, values, {"long_name": name})
    attributes = next(filter(None, public_attributes(store.root)), {})
    attributes |= store.manifest.as_read
    labels = str(attributes.pop("coordinates", "")).split()
    dataset = xr.Dataset(variables, coordinates, attributes)
    _warn_of(left_out, store)
    return _with_additions(dataset, store, labels)


def _with_additions(dataset: xr.Dataset, store: Store, coordinates: list[str]) -> xr.Dataset:
    added = added_variables(store)
    if unfit := [name for name, fits in added.items() if not fits]:
        say(
            f"Warning: left out {', '.join(unfit)}, as the axes of {store.path} are not those "
            "that it was written for. The next run sets it aside."
        )
    for name in (name for name, fits in added.items() if fits):
        try:
            dataset[name] = load_variables(store, [name]).variables[name]
        except Unreachable:
            raise
        except Exception as error:  # a user's array may be anything that zarr can hold
            say(f"Warning: left out {name}, which xarray cannot read: {error}")
    store.confirm_in_place()
    return dataset.set_coords([name for name in coordinates if name in dataset])


def _warn_of(left_out: list[Index], store: Store) -> None:
    if left_out:
        chunks = counted(len(left_out), "chunk")
        say(f"Warning: left out {chunks} not of {store.path}; `sweep run` mends the store.")


def _meaning(store: Store) -> object:
    return store.layout.digest, store.layout.axes, store.manifest.best_version


class _Source:
    """A store, for as long as its labels are those that a Dataset was given, and mean the same."""

    def __init__(self, store: Store) -> None:
        self._store: Store | None = store
        self.path, self._meaning = store.path, _meaning(store)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_store": None}  # an open archive cannot be sent

    def current(self) -> Store:
        with contextlib.suppress(StoreReplaced):
            if self._store:
                self._store.confirm_in_place()
                return self._store
        store = Store(self.path.afresh() if isinstance(self.path, Url) else self.path, mending=True)
        if _meaning(store) != self._meaning:
            raise StoreReplaced(
                f"{self.path} has changed since this Dataset was opened; open it again with "
                "sweep.open_results, or .load() what you keep before the store grows"
            )
        self._store = store
        return store


class _LazyVariable(BackendArray):
    """Only chunks in which a cell lies are read, and each is checked."""

    def __init__(self, source: _Source, name: str) -> None:
        self.source, self.name = source, name
        array = source.current().arrays[name]
        self.shape, self.dtype = array.shape, np.dtype(array.dtype)

    def loaded_if_small(self, left_out: list[Index]) -> Any:
        """A damaged variable stays lazy, and raises only where it is damaged."""
        small = math.prod(self.shape) * self.dtype.itemsize <= _MOST_BYTES
        is_local = not isinstance(self.source.path, Url)
        with contextlib.suppress(Damaged):
            if small and is_local and len(self._cells) <= _MOST_CHUNKS:
                return self._read([np.arange(size) for size in self.shape], left_out)
        lazy: Any = indexing.LazilyIndexedArray(self)
        return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._selected)

    def _selected(self, key: tuple[Any, ...]) -> NDArray[Any]:
        places = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        left_out: list[Index] = []
        values = self._read(list(map(np.atleast_1d, places)), left_out)
        _warn_of(left_out, self.source.current())
        return values.reshape([len(own) for own in places if np.ndim(own)])

    @cached_property
    def _cells(self) -> dict[Index, Cell]:
        """A cell in each chunk that has one."""
        return self.source.current().occupied_chunks(self.name)

    def _read(self, places: Sequence[Integers], left_out: list[Index]) -> NDArray[Any]:
        store = self.source.current()
        array = store.arrays[self.name]
        values = np.full(list(map(len, places)), np.nan if array.has_nan else "", self.dtype)
        axes = [_by_chunk(own, size) for own, size in zip(places, array.chunks, strict=True)]
        chosen = (index for index in self._cells if all(map(dict.__contains__, axes, index)))
        for index in fetched_ahead(store.root, chosen, lambda index: [array.file_of(index)]):
            target, within = zip(*map(dict.__getitem__, axes, index), strict=True)
            try:
                chunk = self._chunk(store, self._cells[index], index)
                values[np.ix_(*target)] = chunk[np.ix_(*within)]
            except Misplaced:
                left_out.append(index)
        return values

    def _chunk(self, store: Store, cell: Cell, index: Index) -> NDArray[Any]:
        if self.name == "estimate":
            return store.sound_chunk(cell, index)[None, None, None, None]
        return store.summary_chunk(self.name, index)


def _by_chunk(places: Integers, size: int) -> dict[int, tuple[Integers, Integers]]:
    """For each chunk along an axis: which of these places are in it, and where."""
    numbers, within = np.divmod(places, size)
    own = {k: np.flatnonzero(numbers == k) for k in np.unique(numbers).tolist()}
    return {k: (which, within[which]) for k, which in own.items()}
