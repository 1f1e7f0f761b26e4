"""Arrays in zarr's format 2, a whole chunk at a time.

zarr and xarray read what this writes. Going through zarr to write costs several times more a chunk
(benchmarks/chunks.py), and the driver writes one for every cell of every batch.
"""

import contextlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Zstd
from numpy.typing import NDArray

_CODEC = Zstd(level=1, checksum=True)
Index = tuple[int, ...]


class Damaged(Exception):
    """A chunk is there, but fails its checksum."""


def write_whole(path: str | Path, data: bytes) -> None:
    """Readers see the old file or the new one, whenever the writer dies or the disk fills."""
    partial = f"{path}.partial"
    try:
        with open(partial, "wb") as file:
            file.write(data)
        os.replace(partial, path)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(partial)
        raise


def write_json(path: Path, value: Any) -> None:
    write_whole(path, json.dumps(value, allow_nan=False).encode())


@dataclass(frozen=True)
class ChunkedArray:
    folder: Path
    dimensions: tuple[str, ...]
    shape: Index
    chunks: Index
    dtype: str
    meaning: str
    is_coordinate: bool = False

    @property
    def has_nan(self) -> bool:
        """Coordinates and text have no fill value: xarray would mask real values."""
        return self.dtype == "<f8" and not self.is_coordinate

    def metadata(self) -> dict[str, Any]:
        array = {
            "zarr_format": 2,
            "shape": self.shape,
            "chunks": self.chunks,
            "dtype": self.dtype,
            "fill_value": "NaN" if self.has_nan else None,
            "order": "C",
            "filters": None,
            "compressor": {"id": "zstd", "level": 1, "checksum": True},
        }
        attributes = {"_ARRAY_DIMENSIONS": self.dimensions, "long_name": self.meaning}
        return {".zarray": array, ".zattrs": attributes}

    def blank(self) -> NDArray[Any]:
        return np.full(self.chunks, np.nan if self.has_nan else "", self.dtype)

    def locate(self, position: Index) -> tuple[Index, Index]:
        """The chunk that holds these leading indices, and their place in it."""
        chunk, within = zip(*map(divmod, position, self.chunks), strict=False)
        return chunk + (0,) * (len(self.shape) - len(chunk)), within

    def path(self, index: Index) -> str:
        return f"{self.folder}/{'.'.join(map(str, index))}"

    def read(self, index: Index) -> NDArray[Any]:
        chunk = self.blank()
        try:
            with open(self.path(index), "rb") as file:
                data = file.read()
        except FileNotFoundError:
            return chunk
        try:
            raw = chunk.reshape(-1).view(np.uint8)
            if len(data) > 8:
                _CODEC.decode(data, out=raw)  # into a buffer, as a damaged size could be huge
                if len(_CODEC.decode(data)) == raw.size:
                    return chunk
        except (RuntimeError, ValueError):
            pass
        raise Damaged(self.path(index))

    def write(self, index: Index, chunk: NDArray[Any]) -> None:
        path, data = self.path(index), _CODEC.encode(chunk.tobytes())
        with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
            if file.read() == data:  # replacing a file costs far more than reading it
                return
        write_whole(path, data)

    def keep_only(self, indices: set[Index]) -> None:
        names = {".".join(map(str, index)) for index in indices} | self.metadata().keys()
        for name in set(os.listdir(self.folder)) - names:
            os.unlink(self.folder / name)
