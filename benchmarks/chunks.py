"""Updating one cell's chunk of estimates directly, against doing so through zarr."""

import tempfile
from pathlib import Path

import numpy as np
import zarr

from benchmarks.timing import heading, row, side_by_side
from sweep.store.growth import open_for_writing
from sweep.store.manifest import Manifest
from sweep.store.writer import locked
from sweep.workflow.load import load

UPDATES = 200


def compare(path: Path) -> None:
    with locked(path) as lock:
        ours = open_for_writing(path, Manifest([]).including(load("paper")), lock).arrays[
            "estimate"
        ]
    theirs, values = zarr.open_array(path / "estimate"), np.random.default_rng(0).random((10, 50))

    def directly() -> None:
        for _ in range(UPDATES):
            chunk = ours.read((0,) * 6)
            chunk[..., :50] = values
            ours.write((0,) * 6, chunk)

    def through_zarr() -> None:
        for _ in range(UPDATES):
            theirs[0, 0, 0, 0, :, :50] = values

    seconds = side_by_side(directly, through_zarr)
    for name, spent in zip(("directly", "through zarr"), seconds, strict=True):
        row(name, f"{spent / UPDATES * 1e6:.0f} µs")


if __name__ == "__main__":
    heading(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        compare(Path(folder, "paper.zarr"))
