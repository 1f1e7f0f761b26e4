"""Tying each chunk to its cell. Zarr names a chunk by its position alone, which growth shifts.

A seal is a hash of a chunk's values and of what they mean. It follows the compressed values in a
skippable Zstandard frame (RFC 8878, section 3.1.2), which other readers pass over. xarray drops
that frame when it writes a chunk back, so the seals are also listed in a file.
"""

import hashlib
import json
import struct
import zlib
from functools import cached_property
from pathlib import Path
from typing import Any

from sweep.store.files import Place, read_file, write_if_changed

_HEADER = struct.pack("<II", 0x184D2A50, 12)  # the frame's magic number and length
_FRAME_BYTES = len(_HEADER) + 12


def digest(value: Any) -> str:
    """A short hash of JSON data, the same for values that compare equal, such as 1 and 1.0."""
    plain = json.loads(json.dumps(value), parse_int=float, parse_float=lambda x: float(x) + 0.0)
    return hashlib.blake2b(json.dumps(plain, sort_keys=True).encode(), digest_size=8).hexdigest()


def seal_of(meaning: str, values: bytes) -> bytes:
    return hashlib.blake2b(meaning.encode(errors="replace") + values, digest_size=8).digest()


def frame(seal: bytes) -> bytes:
    return _HEADER + seal + struct.pack("<I", zlib.crc32(seal))


def unframed(data: bytes) -> tuple[bytes, bytes | None]:
    """A chunk's compressed values, and its seal if it has one. Raises ValueError on damage."""
    body, tail = data[:-_FRAME_BYTES], data[-_FRAME_BYTES:]
    if not tail.startswith(_HEADER):
        return data, None
    if tail != frame(seal := tail[len(_HEADER) : -4]):
        raise ValueError("the seal is damaged")
    return body, seal


class Seals:
    """The list: a chunk's name and seal on each line, of which the last holds.

    Where it is not `required`, as in format 1, a chunk without a seal is taken on trust.
    """

    def __init__(self, path: Place, required: bool, writing: bool = False) -> None:
        self.path, self.required, self.writing = path, required, writing
        self._unsaved: dict[str, str] = {}

    @cached_property
    def _listed(self) -> dict[str, str]:
        lines = (read_file(self.path) or b"").decode(errors="replace").splitlines()
        return {words[0]: words[1] for words in map(str.split, lines) if len(words) == 2}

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
        """Without the lines that later ones have replaced."""
        write_if_changed(Path(str(self.path)), _lines(self._listed), durable=True)
        self._unsaved.clear()


def _lines(seals: dict[str, str]) -> bytes:
    return "".join(f"\n{name} {seal}" for name, seal in seals.items()).encode() + b"\n"
