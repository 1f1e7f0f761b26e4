"""Flags in, records out."""

import itertools
import sys
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sweep.analysis.formats import plain, write_csv, write_json
from sweep.base.errors import WorkflowError
from sweep.base.values import Invalid, Reader, compact

_ROWS_MEASURED = 5000  # the rest stream past under the same widths
_STYLES = {
    **dict.fromkeys(["slope", "slope_low", "slope_high", "epsilon", "median_slope"], ".3f"),
    **dict.fromkeys(["price", "low", "high", "reference", "estimate"], "#.12g"),
    **dict.fromkeys(["rmse", "median_error", "seconds", "setup_seconds"], ".3e"),
    **dict.fromkeys(["se", "reference_se", "mean_se", "bias"], ".1e"),
    **dict.fromkeys(["mean", "cost", "single_level_cost"], ".6g"),
    **dict.fromkeys(["variance", "kurtosis"], ".3g"),
    **dict.fromkeys(["exponent", "mismatch"], ".2f"),
    **{rate + end: ".2f" for rate in ("alpha", "beta", "gamma") for end in ("", "_low", "_high")},
}


def flag(name: str, typed: str | None, read: Reader) -> Any:
    try:
        return None if typed is None else read(typed)
    except Invalid as fault:
        raise WorkflowError(f"{name} {typed}: {fault}") from None


def show(records: Iterable[Mapping[str, Any]], columns: Sequence[str], style: str) -> None:
    if style == "json":
        write_json(records, sys.stdout)
    elif style == "csv":
        write_csv(records, columns, sys.stdout)
    else:
        _table(map(plain, records), columns)


def _table(records: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> None:
    records = iter(records)
    first = list(itertools.islice(records, _ROWS_MEASURED))
    texts = [any(isinstance(record[name], str) for record in first) for name in columns]
    widths = [max(_width(_text(c, r[c])) for r in [{c: c}, *first]) for c in columns]
    for record in itertools.chain([{name: name for name in columns}], first, records):
        line = []
        for name, width, is_text in zip(columns, widths, texts, strict=True):
            text = _text(name, record[name])
            padding = " " * (width - _width(text))
            line.append(text + padding if is_text else padding + text)
        print("  ".join(line).rstrip())


def _text(name: str, value: Any) -> str:
    if isinstance(value, float) and name in _STYLES:
        return format(value, _STYLES[name])
    return "-" if value is None or value == "" else compact(value)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    visible = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)
