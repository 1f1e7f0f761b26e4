"""A store as an xarray Dataset."""

import os

import xarray as xr

from sweep.store.reader import Store


def open_results(store: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store. Nothing is read until it is selected, so a large ragged grid costs nothing.

    >>> ds = sweep.open_results("results/paper.zarr")
    >>> ds.slope.sel(model="heston", K=50, d=15, method_name="cqmc_is")

    Raises WorkflowError if the path is not a store, or has a newer format than this release reads.
    """
    dataset: xr.Dataset = xr.open_zarr(Store(store).path, chunks=None, zarr_format=2)
    return dataset
