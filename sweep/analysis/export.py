"""Records as a file for a spreadsheet or a program: CSV, an Excel workbook or JSON."""

import io
import os
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any, TypeAlias

from sweep.analysis.formats import plain, write_csv, write_json
from sweep.base import system
from sweep.base.errors import WorkflowError

Records: TypeAlias = Sequence[Mapping[str, Any]]

_WIDEST_COLUMN = 60  # characters


def destination(typed: str, table: Path | None) -> Path:
    """The file that `--output` names, checked before any work is spent on what goes into it."""
    path = Path(typed).expanduser()
    if path.suffix.lower() not in _FORMATS:
        fault = f"its ending must be one of {', '.join(_FORMATS)}"
    elif path.is_dir():
        fault = "is a folder; name a file"
    elif not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        fault = f"{path.parent} is not a folder that can be written to; make it, or choose another"
    elif table and path.exists() and path.samefile(table):
        fault = "is the table that is being read; choose another name"
    else:
        return path
    raise WorkflowError(f"--output {typed}: {fault}")


def export(records: Records, columns: Sequence[str], path: Path) -> None:
    """An earlier file of that name is replaced only by a whole one."""
    data = _FORMATS[path.suffix.lower()](records, columns)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(data)
        system.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _csv(records: Records, columns: Sequence[str]) -> bytes:
    write_csv(records, columns, out := io.StringIO())
    text = out.getvalue()
    # Excel takes a file for UTF-8 only if it has a byte-order mark, which ASCII can do without.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace")


def _json(records: Records, columns: Sequence[str]) -> bytes:
    write_json(records, out := io.StringIO())
    return out.getvalue().encode()


def _workbook(records: Records, columns: Sequence[str]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def cell(value: Any) -> Any:
        if isinstance(value, datetime) and value.tzinfo:  # which a workbook cannot hold
            value = value.isoformat()
        if value is None or isinstance(value, int | float | date):
            return value
        if value == "":
            return None
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        # The type keeps =1+1 from being a formula, and the format keeps 007 when it is edited.
        text.data_type, text.number_format = "s", "@"
        return text

    rows = [list(columns), *([record[name] for name in columns] for record in map(plain, records))]
    for i, column in enumerate(zip(*rows, strict=True), 1):
        width = max(12 if isinstance(value, float) else len(str(value)) for value in column)
        sheet.column_dimensions[get_column_letter(i)].width = min(width, _WIDEST_COLUMN) + 2
    sheet.freeze_panes = "B2"
    for row in rows:
        sheet.append([cell(value) for value in row])
    book.save(out := io.BytesIO())
    return out.getvalue()


_FORMATS: dict[str, Callable[[Records, Sequence[str]], bytes]] = {
    ".csv": _csv,
    ".xlsx": _workbook,
    ".json": _json,
}
