"""Records as CSV and JSON, at full precision."""

import csv
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

_FLAGS = ("covered", "fitted", "biased", "heavy_tails", "reference_suspect")
_WORDS = (str, bool)


def plain(record: Mapping[str, Any]) -> dict[str, Any]:
    """With None for what is not a finite number, and flags as 0 or 1."""
    values = dict(record)
    for name, value in record.items():
        if isinstance(value, float) and not math.isfinite(value):
            values[name] = None
        elif getattr(value, "ndim", 0):  # a field
            values[name] = value.tolist()
        elif name in _FLAGS and value in (0, 1):
            values[name] = int(value)
    return values


def write_json(records: Iterable[Mapping[str, Any]], out: TextIO) -> None:
    out.write("[")
    for i, record in enumerate(records):
        text = json.dumps(plain(record), allow_nan=False, default=str)  # dates become text
        out.write(f"{',' if i else ''}\n{text}")
    out.write("\n]\n")


def write_csv(records: Iterable[Mapping[str, Any]], columns: Sequence[str], out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    for record in map(plain, records):
        values = map(record.__getitem__, columns)
        writer.writerow([_inert(v) if isinstance(v, _WORDS) else v for v in values])


def _inert(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from reading text as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return str(value).lower() if isinstance(value, bool) else value
