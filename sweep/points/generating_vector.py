"""Reading a lattice's generating vector, from a list or from a file in LDData's format."""

import os
import re
from pathlib import Path
from typing import Any

from sweep.base.values import Invalid, integer, is_list, listed

_ENTRIES = listed(integer(1, 2**62))
_FORMAT = "it should hold the dimension, the number of points and then the vector, one to a line"


class Vector(list[int]):
    """The integers, which are all that a store records, and the n that they were built for."""

    built_for: int | None = None


def vector_or_path(value: Any) -> list[int] | str:
    if isinstance(value, str | os.PathLike):
        return str(value).strip()
    if not is_list(value):
        raise Invalid("must be a list of integers such as [1, 377], or the name of a file")
    return list(_ENTRIES(value))


def read_vector(path: Path) -> Vector:
    """The vector of a `lattice` file, in which `#` starts a comment."""
    try:
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise Invalid(
            f"{path} cannot be read: {reason}; the path is relative to the workflow"
        ) from None
    utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = data.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    if other := re.match(r"\s*#\s*(plattice|dnet|soboljk|sobol|shiftmod1|dshift)\s*$", text, re.M):
        raise Invalid(f"{path} is a `{other[1]}` file; give one in the `lattice` format")
    numbers = []
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if entry := line.partition("#")[0].strip():
            if not re.fullmatch(r"[0-9]{1,18}", entry) or int(entry) == 0:
                raise Invalid(
                    f"{path}, line {number}: {entry[:30]!r} is not a positive integer; {_FORMAT}"
                )
            numbers.append(int(entry))
    if len(numbers) < 3:
        raise Invalid(f"{path} has no vector; {_FORMAT}")
    dimension, n, *entries = numbers
    if len(entries) != dimension:
        raise Invalid(f"{path} announces {dimension} entries and has {len(entries)}; {_FORMAT}")
    vector = Vector(entries)
    vector.built_for = n
    return vector
