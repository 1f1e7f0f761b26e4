"""Tying each chunk to its cell. Zarr names a chunk by its position alone, which growth shifts.

A seal is a hash of a chunk's values and of what they mean. It is kept inside the chunk, so that the
two are written, copied and lost together. xarray drops it when it writes a chunk back, so the seals
are also listed in a file.

Other readers of zarr want a chunk to be one Zstandard frame, with nothing before or after it. So
the seal is carried by blocks of that frame which decode to nothing: a run-length block holds one
byte and the number of times to repeat it, and here that number is 0 (RFC 8878, section 3.1.1.2).
"""

import hashlib
import json
import struct
import zlib
from functools import cached_property
from pathlib import Path
from typing import Any

from sweep import legacy
from sweep.store.files import Place, names_in, read_lines, write_if_changed

_SEAL_BYTES = 8
_EMPTY_RUN = b"\x02\x00\x00"  # the header of a run-length block of size 0 that is not the last
_CARRIER_BYTES = (len(_EMPTY_RUN) + 1) * (_SEAL_BYTES + 4)  # blocks for a seal and its CRC-32


def digest(value: Any) -> str:
    """A short hash of JSON data, the same for values that compare equal, such as 1 and 1.0."""
    plain = json.loads(json.dumps(value), parse_int=float, parse_float=lambda x: float(x) + 0.0)
    return hashlib.blake2b(json.dumps(plain, sort_keys=True).encode(), digest_size=8).hexdigest()


def seal_of(meaning: str, values: bytes) -> bytes:
    text = meaning.encode(errors="replace")
    return hashlib.blake2b(text + values, digest_size=_SEAL_BYTES).digest()


def with_seal(frame: bytes, seal: bytes) -> bytes:
    """The Zstandard frame, with the seal in front of its first block."""
    start = _header_size(frame)
    return frame[:start] + _carrier(seal) + frame[start:]


def _split_seal(frame: bytes) -> tuple[bytes, bytes | None]:
    start = _header_size(frame)
    blocks = frame[start : start + _CARRIER_BYTES]
    if not blocks.startswith(_EMPTY_RUN):
        return frame, None
    seal = blocks[len(_EMPTY_RUN) :: len(_EMPTY_RUN) + 1][:_SEAL_BYTES]
    if blocks != _carrier(seal):
        raise ValueError("the seal is damaged")
    return frame[:start] + frame[start + _CARRIER_BYTES :], seal


def _carrier(seal: bytes) -> bytes:
    """The seal's own checksum tells a damaged chunk from one that belongs to another cell."""
    checked = seal + struct.pack("<I", zlib.crc32(seal))
    return b"".join(_EMPTY_RUN + bytes([byte]) for byte in checked)


def _header_size(frame: bytes) -> int:
    """The bytes before a frame's first block (RFC 8878, section 3.1.1.1)."""
    if len(frame) < 5:
        raise ValueError("too short")
    descriptor = frame[4]  # it follows the magic number
    is_single_segment = descriptor >> 5 & 1
    window = 1 - is_single_segment
    dictionary = (0, 1, 2, 4)[descriptor & 3]
    content_size = (is_single_segment, 2, 4, 8)[descriptor >> 6]
    return 5 + window + dictionary + content_size


class Seals:
    """A store's list of seals: a chunk's name and seal on each line, of which the last holds.

    Where seals are not `required`, as in a copy that xarray saved, a chunk without one is taken on
    trust. `is_old` says that the store has an earlier format.
    """

    def __init__(
        self, path: Place, required: bool, writing: bool = False, is_old: bool = False
    ) -> None:
        self.path, self.required, self.writing, self.is_old = path, required, writing, is_old
        self._unsaved: dict[str, str] = {}

    def split(self, chunk: bytes) -> tuple[bytes, bytes | None]:
        """A chunk's compressed values, and its seal if it has one. Raises ValueError on damage."""
        frame, seal = _split_seal(chunk)
        if seal is None and self.is_old:
            return legacy.split_trailing_seal(chunk)
        return frame, seal

    @cached_property
    def _listed(self) -> dict[str, str]:
        lines = read_lines(self.path).decode(errors="replace").splitlines()
        return {words[0]: words[1] for words in map(str.split, lines) if len(words) == 2}

    def load(self) -> None:
        """Read the list now, rather than when it is first needed."""
        _ = self._listed

    def lists(self, name: str) -> bool:
        """Whether this chunk has been written."""
        return name in self._listed

    def vouch_for(self, name: str, seal: bytes) -> bool:
        return not self.required or self._listed.get(name) == seal.hex()

    def note(self, name: str, seal: bytes) -> None:
        if self.writing and self._listed.get(name) != seal.hex():
            self._listed[name] = self._unsaved[name] = seal.hex()

    def save(self) -> None:
        if self._unsaved:
            with Path(str(self.path)).open("ab") as file:
                file.write(_lines(self._unsaved))
            self._unsaved.clear()

    def rewrite(self) -> None:
        """Without the lines that later ones have replaced, or whose chunks have been removed."""
        path = Path(str(self.path))
        arrays = {name.partition("/")[0] for name in self._listed}
        there = {f"{a}/{chunk}" for a in arrays for chunk in names_in(path.parent.parent / a)}
        self._listed = {name: seal for name, seal in self._listed.items() if name in there}
        write_if_changed(path, _lines(self._listed), durable=True)
        self._unsaved.clear()


def _lines(seals: dict[str, str]) -> bytes:
    return "".join(f"\n{name} {seal}" for name, seal in seals.items()).encode() + b"\n"
