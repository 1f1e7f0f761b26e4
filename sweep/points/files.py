"""Reading generating vectors and matrices from the files in which they are published."""

import os
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

from sweep.base.values import Invalid, text
from sweep.kernels.bits import DEPTH, INDEX_BITS

_KINDS = r"\s*#\s*(lattice|plattice|dnet|soboljk|sobol|shiftmod1|dshift)(?:up)?\s*$"
_LATTICE = (
    "it should hold the dimension, the number of points and then the vector, one to a line; "
    "or two columns, of j = 1, 2, ... and the vector"
)
_DNET = (
    "it should hold the base, the dimension, the number of columns (or of points) and the number "
    "of rows, one to a line, and then a line of integers for each matrix"
)
# Kuo's names end in the largest n and the dimension, as lattice-39102-1024-1048576.3600 does.
_KUO_NAME = r"lattice-\d{5}-(?:\d+-)?(\d+)\.\d+"

Rows = dict[int, list[int]]  # the integers of each line that has any, by the line's number


class Vector(list[int]):
    """A generating vector, and the largest n that it was built for, if its file says."""

    built_for: int | None = None


def file_name(value: Any) -> str:
    """The reader of a key whose value is a path."""
    return text(os.fspath(value) if isinstance(value, os.PathLike) else value)


def read_vector(path: Path) -> Vector:
    """Read a file in LDData's `lattice` format, or in the two columns of Frances Kuo's site."""
    rows = _read_rows(path, "lattice", _LATTICE)
    two_columns = len(next(iter(rows.values()), [])) == 2
    for j, (line, row) in enumerate(rows.items(), 1):
        where = f"{path}, line {line}"
        if len(row) != 1 + two_columns:
            raise Invalid(f"{where}: has {len(row)} numbers, not {1 + two_columns}; {_LATTICE}")
        if two_columns and row[0] != j:
            raise Invalid(f"{where}: the first column has {row[0]} in place of {j}; {_LATTICE}")
        if not 0 < row[-1] <= 2**62:
            raise Invalid(f"{where}: '{row[-1]}' is not a positive integer up to 2^62; {_LATTICE}")
    vector = Vector(row[-1] for row in rows.values())
    if two_columns:
        named = re.search(_KUO_NAME, path.name)
        vector.built_for = int(named[1]) if named else None
        return vector
    if len(vector) < 3:
        raise Invalid(f"{path} has no vector; {_LATTICE}")
    dimension, vector.built_for = vector.pop(0), vector.pop(0)
    if len(vector) != dimension:
        raise Invalid(f"{path} announces {dimension} entries and has {len(vector)}; {_LATTICE}")
    return vector


def read_matrices(path: Path) -> list[list[int]]:
    """Read a file in LDData's `dnet` format: a list of columns for each coordinate.

    A column is returned as a word of DEPTH binary digits, with its first row as the highest. Rows
    beyond DEPTH, which a float cannot hold, and columns beyond INDEX_BITS are dropped.
    """
    rows = list(_read_rows(path, "dnet", _DNET).items())
    if len(rows) < 5 or any(len(row) != 1 for _, row in rows[:4]):
        raise Invalid(f"{path} has no header, or no matrices; {_DNET}")
    base, dimension, size, digits = (row[0] for _, row in rows[:4])
    matrices = rows[4:]
    if base != 2:
        raise Invalid(f"{path} has a net in base {base}; give one in base 2")
    if len(matrices) != dimension:
        raise Invalid(f"{path} announces {dimension} matrices and has {len(matrices)}; {_DNET}")
    # The format's description asks for the number of columns k. Its published files give 2^k.
    is_points = size.bit_count() == 1 and size != len(matrices[0][1])
    columns = size.bit_length() - 1 if is_points else size
    for line, matrix in matrices:
        if len(matrix) != columns:
            found = f"has {len(matrix)} columns, and the header announces {size}"
            raise Invalid(f"{path}, line {line}: {found}; {_DNET}")
        if max(matrix).bit_length() > digits:
            raise Invalid(f"{path}, line {line}: {max(matrix)} has over {digits} bits; {_DNET}")
        if max(matrix).bit_length() < digits:  # as when the header has too many rows
            fault = f"no column has {digits} bits, so every point would lie below 1/2"
            raise Invalid(f"{path}, line {line}: {fault}; {_DNET}")
    return [[c << DEPTH >> digits for c in matrix[:INDEX_BITS]] for _, matrix in matrices]


def _read_rows(path: Path, kind: str, layout: str) -> Rows:
    """Read lines of integers, in which `#` starts a comment. `layout` is for messages."""
    try:
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise Invalid(
            f"{path} cannot be read: {reason}; the path is relative to the workflow"
        ) from None
    utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    content = data.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    declared = re.match(_KINDS, content, re.M)
    if declared and declared[1] != kind:
        keys = {"lattice": "generating_vector", "dnet": "generating_matrices"}
        other = f", or give this one as {keys[declared[1]]}" if declared[1] in keys else ""
        raise Invalid(f"{path} is a `{declared[1]}` file; give one in the `{kind}` format{other}")
    rows: Rows = {}
    for number, line in enumerate(re.split(r"\r\n?|\n", content), 1):
        for word in re.findall(r"[^\s,;]+", line.partition("#")[0]):
            value = _integer(word)
            if value is None:
                fault = f"{word[:30]!r} is not a positive integer"
                raise Invalid(f"{path}, line {number}: {fault}; {layout}")
            rows.setdefault(number, []).append(value)
    return rows


def _integer(word: str) -> int | None:
    """The integer, also as NumPy and MATLAB save it, unless digits are lost as in 1.83E+05."""
    if re.fullmatch(r"[0-9]{1,40}", word):
        return int(word)
    if re.fullmatch(r"[0-9]\.[0-9]{1,40}[eE]\+?[0-9]{1,2}", word):
        value = Decimal(word)
        if int(value.as_tuple().exponent) <= 0 and value == int(value) and value < 2**53:
            return int(value)
    return None
