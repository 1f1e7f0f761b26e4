"""From a CSV file, a workbook or a DataFrame to a header and rows of cells.

Nothing here knows what a cell means. A cell is None if it is empty, and else text as it was typed,
or the value that a workbook or a DataFrame holds.
"""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeAlias

from sweep.base.errors import WorkflowError
from sweep.base.tables import Unreadable
from sweep.workflow.text import decode

MAX_ROWS = 100_000
MAX_COLUMNS = 1000
MAX_CELLS = 5_000_000
MAX_BYTES = 100 * 10**6  # of a file, and of all that a workbook unpacks to

SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm")
OTHER_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")
_SEPARATORS = ",;\t|"
_MOST_ABOVE_HEADER = 100  # rows
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AS = "save it as .xlsx or .csv, with no password"
_NOT_COMPUTED = (
    "is a formula that has no saved value; open the workbook in a spreadsheet program and save it"
)

IsHeader: TypeAlias = Callable[[Sequence[Any]], bool]


@dataclass
class Line:
    """One row of cells, with the number that a spreadsheet shows beside it."""

    number: int
    cells: list[Any]
    fault: str | None = None
    warning: str | None = None


@dataclass
class Sheet:
    source: str  # what messages call it
    header: list[Any]
    lines: list[Line]  # those below the header that are not empty
    above: list[Line] = field(default_factory=list)
    index: int = 0  # how many of the first columns are a DataFrame's named index
    is_text: bool = False  # whether the format has only text, and no numbers or dates
    decimal_mark: str | None = None  # what the format suggests, if no cell shows it
    warnings: list[str] = field(default_factory=list)


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "iloc")


def read_frame(frame: Any) -> Sheet:
    """Its rows count from 1, whatever its index."""
    import pandas as pd

    source = "the DataFrame"
    _check_size(source, *frame.shape)
    levels = [i for i, name in enumerate(frame.index.names) if name is not None]
    levels = [i for i in levels if frame.index.names[i] not in frame.columns]
    columns = [frame.index.get_level_values(i) for i in levels]
    columns += [frame.iloc[:, i] for i in range(frame.shape[1])]
    rows = (
        [None if pd.api.types.is_scalar(cell) and pd.isna(cell) else cell for cell in row]
        for row in zip(*(column.tolist() for column in columns), strict=True)
    )
    header = [*(frame.index.names[i] for i in levels), *frame.columns]
    lines = [line for line in _lines(source, rows) if _filled(line.cells[len(levels) :])]
    return Sheet(source, header, lines, index=len(levels))


def read_file(path: Path, is_header: IsHeader) -> Sheet:
    """The file's content decides its format, since files are often misnamed."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise WorkflowError(f"{path}: cannot be read ({error.strerror}); check its name") from None
    if len(data) > MAX_BYTES:
        raise _too_large(str(path), f"{MAX_BYTES // 10**6} MB")
    if not data.strip():
        raise WorkflowError(f"{path}: is empty; save the table again")
    if data.startswith(_OLD_EXCEL) or path.suffix.lower() in OTHER_SUFFIXES:
        raise WorkflowError(f"{path}: is a kind of workbook that cannot be read; {_SAVE_AS}")
    if data.startswith(_ZIP):
        return _read_workbook(data, str(path), is_header)
    if 0 < 10 * data.count(0) < len(data):  # UTF-16 has far more
        raise WorkflowError(f"{path}: holds NUL bytes, so it is damaged or is not text; {_SAVE_AS}")
    return _read_text(decode(data), str(path), is_header)


def _filled(cells: Iterable[Any]) -> bool:
    return any(cell is not None for cell in cells)


def _lines(source: str, rows: Iterable[Sequence[Any]], first: int = 1) -> Iterator[Line]:
    """The rows that are not empty, with their text stripped."""
    count = cells_read = 0
    for number, row in enumerate(rows, first):
        if all(type(cell) is str and not cell for cell in row):
            continue  # a spreadsheet may save a million of these below its table
        cells_read += len(row)
        if cells_read > MAX_CELLS:
            raise _too_large(source, f"{MAX_CELLS:,} cells")
        cells = [(cell.strip() or None) if type(cell) is str else cell for cell in row]
        if _filled(cells):
            count += 1
            _check_size(source, count - 1 - _MOST_ABOVE_HEADER, 0)
            yield Line(number, cells)


def _check_size(source: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise _too_large(source, f"{MAX_ROWS:,} rows")
    if columns > MAX_COLUMNS:
        raise _too_large(source, f"{MAX_COLUMNS:,} columns")
    if rows * columns > MAX_CELLS:
        raise _too_large(source, f"{MAX_CELLS:,} cells")


def _too_large(source: str, limit: str) -> WorkflowError:
    return WorkflowError(f"{source}: is past the limit of {limit}; split the table")


def _no_header(source: str) -> WorkflowError:
    return WorkflowError(
        f"{source}: has no header; one of its first {_MOST_ABOVE_HEADER} rows must name the "
        "columns, with `type` and the models' other keys (see `sweep example trades.csv`)"
    )


def _from_lines(source: str, lines: list[Line], is_header: IsHeader) -> Sheet:
    at = next(i for i, line in enumerate(lines) if is_header(line.cells))
    header = lines[at].cells
    _check_size(source, len(lines) - at - 1, sum(name is not None for name in header))
    return Sheet(source, header, lines[at + 1 :], lines[:at])


def _read_text(text: str, source: str, is_header: IsHeader) -> Sheet:
    """The separator is the one that makes a header of one of the first lines."""
    top = text.split("\n", _MOST_ABOVE_HEADER)[:_MOST_ABOVE_HEADER]
    for at, separator in itertools.product(range(len(top)), _SEPARATORS):
        if is_header(_fields(top[at], separator)):
            break
    else:
        raise _no_header(source)
    # A title may hold stray quotes, so only the table itself is held to the rules of CSV.
    above = list(_lines(source, (_fields(line, separator) for line in top[:at])))
    body = io.StringIO(text.split("\n", at)[-1])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=True)
    lines: list[Line] = []
    try:
        lines.extend(_lines(source, reader, at + 1))
    except csv.Error as error:
        row = lines[-1].number + 1 if lines else at + 1
        raise WorkflowError(
            f"{source}: row {row} cannot be read ({error}); check that each quote is closed, "
            "and that a quote within a cell is doubled"
        ) from None
    sheet = _from_lines(source, above + lines, is_header)
    sheet.lines = [line for line in sheet.lines if not _is_comment(line, sheet.header)]
    sheet.is_text, sheet.decimal_mark = True, "." if separator == "," else None
    _check_widths(sheet, separator)
    return sheet


def _fields(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def _is_comment(line: Line, header: list[Any]) -> bool:
    """A trade may be named `#1`, and a comment may hold a few separators."""
    first = line.cells[0] or ""
    is_prose = re.match(r"#+ +[^\W\d]", first) and 2 * len(line.cells) <= len(header)
    return first.startswith("#") and (bool(is_prose) or not _filled(line.cells[1:]))


def _check_widths(sheet: Sheet, separator: str) -> None:
    """A separator too many or too few moves the cells after it under the wrong names."""
    width = len(sheet.header)
    named = max(i for i, name in enumerate(sheet.header, 1) if name is not None)
    widths = Counter(len(line.cells) for line in sheet.lines)
    all_end_in_a_separator = widths.keys() == {width + 1} and len(sheet.lines) > 1
    for line in sheet.lines:
        count = f"has {len(line.cells)} cells where the header has {width}"
        if len(line.cells) > width + all_end_in_a_separator:
            line.fault = f"{count}; put quotes around a cell that holds {separator!r}"
        elif len(line.cells) < named:
            line.warning = f"{count}; the last ones are taken to be empty"


def _read_workbook(data: bytes, source: str, is_header: IsHeader) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            # zipfile unpacks no more of a part than its stated size, so these cannot mislead.
            if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
                raise _too_large(source, f"{MAX_BYTES // 10**6} MB when it is unpacked")
            warnings.simplefilter("ignore")  # openpyxl's are about styles and extensions
            return _Workbook(data, archive, source).sheet(is_header)
    except WorkflowError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        cause = f"{type(error).__name__}: {error}"[:200]
        raise WorkflowError(f"{source}: is not a whole workbook ({cause}); {_SAVE_AS}") from None


class _Workbook:
    """An Excel workbook, streamed so that its size in memory is that of its values."""

    def __init__(self, data: bytes, archive: zipfile.ZipFile, source: str) -> None:
        self.data, self.archive, self.source = data, archive, source
        self.book = self._open(values=True)

    def _open(self, values: bool) -> Any:
        import openpyxl

        file = io.BytesIO(self.data)
        book = openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
        for page in book.worksheets:
            page.reset_dimensions()  # some programs state a wrong size, which would cut rows off
        return book

    def sheet(self, is_header: IsHeader) -> Sheet:
        """The first sheet that has a header. A visible one comes before any that is hidden."""
        pages = [
            page
            for page in sorted(self.book.worksheets, key=lambda page: page.sheet_state != "visible")
            if any(map(is_header, page.iter_rows(max_row=_MOST_ABOVE_HEADER, values_only=True)))
        ]
        if not pages:
            raise _no_header(self.source)
        page = pages[0]
        xml = self.archive.read(page._worksheet_path)  # for what openpyxl does not stream
        filled_rows = sum(b"v>" in row or b"is>" in row for row in xml.split(b"row>"))
        _check_size(self.source, filled_rows - 1 - _MOST_ABOVE_HEADER, 0)
        has_formulas = re.search(rb"<(\w+:)?f[ >/]", xml)
        rows = self._with_formulas(page) if has_formulas else self._values(page)
        sheet = _from_lines(self.source, list(_lines(self.source, rows)), is_header)
        _fill_merged(sheet.lines, xml)
        if pages[1:]:
            others = ", ".join(repr(other.title) for other in pages[1:])
            sheet.warnings.append(
                f"only the sheet {page.title!r} is read, and not {others}; to read another, "
                "move it to the front"
            )
        return sheet

    def _values(self, page: Any) -> Iterator[list[Any]]:
        return ([_shown(cell) for cell in row] for row in page.iter_rows())

    def _with_formulas(self, page: Any) -> Iterator[list[Any]]:
        """Programs that write formulas but do not compute them save no value, or else save 0 and
        ask for everything to be computed on opening. Neither may pass for the cell's value."""
        parts = (name for name in self.archive.namelist() if name.endswith("workbook.xml"))
        stale = any(re.search(rb'fullCalcOnLoad="[1t]', self.archive.read(name)) for name in parts)
        typed_rows = self._open(values=False)[page.title].iter_rows()
        for row, typed_row in zip(page.iter_rows(), typed_rows, strict=True):
            cells = [_shown(cell) for cell in row]
            for i, (cell, typed) in enumerate(zip(row, typed_row, strict=True)):
                unsaved = cell.value is None or (stale and cell.value == 0)
                if typed.data_type == "f" and cell.data_type == "n" and unsaved:
                    formula = getattr(typed.value, "text", typed.value)
                    cells[i] = Unreadable.of(str(formula), _NOT_COMPUTED)
            yield cells


class Percent(float):
    """A number that its cell shows as a percentage, which not every key may be."""

    def __str__(self) -> str:
        return f"{Decimal(float.__repr__(self)).scaleb(2):f}%"


def _shown(cell: Any) -> Any:
    """A cell's value, with as much of its format as bears on its meaning."""
    value = cell.value
    if type(value) in (int, float):
        style = cell.number_format or ""
        if "%" in style and "%" in re.sub(r'"[^"]*"|[\\_*].', "", style):
            return Percent(value)
        if isinstance(value, int) and re.fullmatch("00+", style):
            return f"{value:0{len(style)}d}"
    elif isinstance(value, datetime) and value.time() == datetime.min.time():
        return value.date()
    return value


def _fill_merged(lines: list[Line], xml: bytes) -> None:
    """A cell that is merged over several rows is seen in each of them, so it counts in each."""
    from openpyxl.utils.cell import range_boundaries

    place = {line.number: i for i, line in enumerate(lines)}
    for merged in re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", xml):
        left, top, right, bottom = range_boundaries(merged.decode())
        if top not in place or len(lines[place[top]].cells) < left:
            continue
        value = lines[place[top]].cells[left - 1]
        for line in lines[place[top] : place[top] + bottom - top + 1]:
            if line.number <= bottom and value is not None:
                line.cells += [None] * (left - len(line.cells))
                line.cells[left - 1] = value
                if right > left:
                    line.fault = f"has cells merged across columns ({merged.decode()}); split them"
