"""How stores of formats 1 and 2 differ from those of today.

Format 1 has no seals and no private manifest. Format 2 keeps a chunk's seal in a second Zstandard
frame, which not every reader of zarr accepts. Each lacks some of today's variables.
"""

import struct
import zlib
from typing import Any

# The first format to have each of these variables.
_INTRODUCED = {
    "heavy_tails": 2,
    "median_error": 2,
    "median_slope": 2,
    "reference_suspect": 2,
    "evaluations": 3,
}
# A skippable frame (RFC 8878, section 3.1.2) of 12 bytes: the seal, and its CRC-32.
_FRAME_HEADER = struct.pack("<II", 0x184D2A50, 12)
_FRAME_BYTES = len(_FRAME_HEADER) + 12


def absent_variables(version: int) -> set[str]:
    return {name for name, first in _INTRODUCED.items() if version < first}


def completed_manifest(attributes: dict[str, Any]) -> dict[str, Any]:
    if attributes["format_version"] > 1:
        return attributes
    # The reader takes stored summaries from a store that is reduced, and format 1 lacks some.
    added: dict[str, Any] = {"best_version": 1, "best_announced": 1, "reduced": 0}
    added |= dict.fromkeys(["other_best_versions", "withdrawn_workflows", "kept"], "[]")
    return attributes | added


def split_trailing_seal(data: bytes) -> tuple[bytes, bytes | None]:
    body, frame = data[:-_FRAME_BYTES], data[-_FRAME_BYTES:]
    if not frame.startswith(_FRAME_HEADER):
        return data, None
    seal, checksum = frame[len(_FRAME_HEADER) : -4], frame[-4:]
    if checksum != struct.pack("<I", zlib.crc32(seal)):
        raise ValueError("the seal is damaged")
    return body, seal
