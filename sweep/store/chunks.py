"""Arrays in zarr's format 2, a whole chunk at a time.

Any reader of zarr reads what this writes. Going through zarr to write costs several times more a
chunk (benchmarks/chunks.py), and the driver writes one for every cell of every batch.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Zstd
from numpy.typing import NDArray

from sweep.store.files import Place, names_in, read_file, read_json, write_if_changed
from sweep.store.remote import Url, cut_short, missing
from sweep.store.seals import Seals, seal_of, with_seal

_CODEC = Zstd(level=1, checksum=True)
_CHUNK_NAME = re.compile(r"\d+(\.\d+)*(\.partial)?")
_SLACK_BYTES = 2**24  # how much larger than expected a chunk may claim to be
Index = tuple[int, ...]


class Damaged(RuntimeError):
    """A chunk is there, but fails its checksum."""


class Misplaced(Damaged):
    """A chunk is sound, but belongs to another cell or another store."""


@dataclass(frozen=True)
class ChunkedArray:
    """With `seals`, each chunk is tied to the text that `meaning_of` gives for its index."""

    folder: Place
    dimensions: tuple[str, ...]
    shape: Index
    chunks: Index
    dtype: str
    long_name: str
    is_coordinate: bool = False
    seals: Seals | None = None
    meaning_of: Callable[[Index], str] = str

    @property
    def has_nan(self) -> bool:
        """Coordinates and text have no fill value: xarray would mask real values."""
        return self.dtype == "<f8" and not self.is_coordinate

    def metadata(self) -> dict[str, Any]:
        array = {
            "zarr_format": 2,
            "shape": list(self.shape),
            "chunks": list(self.chunks),
            "dtype": self.dtype,
            "fill_value": "NaN" if self.has_nan else None,
            "order": "C",
            "filters": None,
            # Each frame says that it has a checksum. Saying so here too would stop other readers.
            "compressor": {"id": "zstd", "level": 1},
        }
        attributes = {"_ARRAY_DIMENSIONS": self.dimensions, "long_name": self.long_name}
        return {".zarray": array, ".zattrs": attributes}

    def is_described_otherwise(self) -> bool:
        """Whether the metadata on disk, if it can be read, is that of another array."""
        found, own = read_json(self.folder / ".zarray"), self.metadata()[".zarray"]
        blosc = isinstance(codec := found.get("compressor"), dict) and codec.get("id") == "blosc"
        return blosc or any(found.get(key, own[key]) != own[key] for key in ("shape", "chunks"))

    def blank(self) -> NDArray[Any]:
        return np.full(self.chunks, np.nan if self.has_nan else "", self.dtype)

    def chunks_under(self, leading: Index) -> list[Index]:
        """Every chunk whose index begins with these."""
        counts = (-(-size // width) for size, width in zip(self.shape, self.chunks, strict=True))
        ranges = list(map(range, counts))[len(leading) :]
        return [(*leading, *rest) for rest in itertools.product(*ranges)]

    def locate(self, position: Index) -> tuple[Index, Index]:
        """The chunk that holds these leading indices, and their place in it."""
        chunk, within = zip(*map(divmod, position, self.chunks), strict=False)
        return chunk + (0,) * (len(self.shape) - len(chunk)), within

    def read(self, index: Index) -> NDArray[Any]:
        """The chunk's values, which are blank if it is absent. Raises Damaged.

        At a URL no run can mend a chunk, so one that is lost or damaged raises Unreachable.
        """
        name, path = _name(index), self.file_of(index)
        data = read_file(path)
        if data is None:
            if isinstance(path, Url) and self.seals and self.seals.lists(self._key(name)):
                raise missing(path)
            return self.blank()
        size = math.prod(self.chunks) * np.dtype(self.dtype).itemsize
        try:
            compressed, found = self.seals.split(data) if self.seals else (data, None)
            raw = _decompressed(compressed, size)
        except (RuntimeError, ValueError):
            if isinstance(path, Url):
                raise cut_short(path) from None
            raise Damaged(f"{path} is damaged; run its workflow again to mend it") from None
        if len(raw) != size or not self._belongs(index, name, raw, found):
            raise Misplaced(f"{path} belongs elsewhere; run its workflow again to replace it")
        return np.frombuffer(raw, self.dtype).reshape(self.chunks).copy()

    def file_of(self, index: Index) -> Place:
        return self.folder / _name(index)

    def _key(self, name: str) -> str:
        """What the list of seals calls a chunk."""
        return f"{self.folder.name}/{name}"

    def _belongs(self, index: Index, name: str, raw: bytes, found: bytes | None) -> bool:
        if self.seals is None:
            return True
        seal, key = seal_of(self.meaning_of(index), raw), self._key(name)
        if found is None:
            return self.seals.vouch_for(key, seal) or raw == self.blank().tobytes()
        if found == seal:
            self.seals.note(key, seal)
        return found == seal

    def write(self, index: Index, chunk: NDArray[Any], durable: bool = False) -> None:
        if self.has_nan:  # NaN has many bit patterns, and other writers keep only this one
            chunk = np.where(np.isnan(chunk), np.nan, chunk)
        name, raw = _name(index), chunk.tobytes()
        data = _CODEC.encode(raw)
        if self.seals:
            seal = seal_of(self.meaning_of(index), raw)
            self.seals.note(self._key(name), seal)
            data = with_seal(data, seal)
        write_if_changed(self._file(name), data, durable)

    def others_than(self, indices: Iterable[Index]) -> set[str]:
        """The names of the other chunks on disk. What is no chunk is none of our business."""
        names = names_in(self.folder) - set(map(_name, indices))
        return set(filter(_CHUNK_NAME.fullmatch, names))

    def keep_only(self, indices: Iterable[Index]) -> None:
        for name in self.others_than(indices):
            self._file(name).unlink(missing_ok=True)

    def _file(self, name: str) -> Path:
        assert isinstance(self.folder, Path), "only a local folder is written to"
        return self.folder / name


def _name(index: Index) -> str:
    return ".".join(map(str, index))


def _decompressed(data: bytes, size: int) -> bytes:
    """Tried in a buffer first, as a damaged header could claim any size."""
    if len(data) <= 8:
        raise ValueError("too short")
    with contextlib.suppress(RuntimeError, ValueError):
        _CODEC.decode(data, out=(buffer := np.empty(size, np.uint8)))
        return buffer.tobytes() if _stated_size(data) == size else bytes(_CODEC.decode(data))
    _CODEC.decode(data, out=np.empty(size + _SLACK_BYTES, np.uint8))
    return bytes(_CODEC.decode(data))


def _stated_size(data: bytes) -> int | None:
    """The content's size in the header of a single-segment frame (RFC 8878, section 3.1.1.1)."""
    if data[:4] != b"\x28\xb5\x2f\xfd" or data[4] & 0x23 != 0x20:
        return None
    width = 1 << (data[4] >> 6)
    return int.from_bytes(data[5 : 5 + width], "little") + (256 if width == 2 else 0)
