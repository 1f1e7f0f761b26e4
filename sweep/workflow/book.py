"""A table with one model to a row: from its columns to each model's name and keys."""

import functools
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from sweep.base.errors import WorkflowError
from sweep.base.tables import Unreadable, plain
from sweep.base.values import (
    Invalid,
    Key,
    Reader,
    boolean,
    compact,
    listed,
    nearest,
    spelling,
    text,
)
from sweep.problems import MODEL_TYPES
from sweep.workflow.findings import Findings
from sweep.workflow.notation import Notation, may_be_swapped, tidy, with_iso_dates
from sweep.workflow.sheets import Line, Percent, Sheet, is_frame, read_file, read_frame

_COMMON_KEYS = ("type", "vary", "label")
_PER_ASSET = ("S0", "weights")
_TRUE = ("true", "yes", "y", "1", "wahr", "vrai", "verdadero", "vero", "waar")
_FALSE = ("false", "no", "n", "0", "falsch", "faux", "falso", "onwaar")
_SERIAL_DATE = re.compile(r"[3-7]\d{4}([.,]0+)?")  # days from 1900, for the years 1982 to 2119
_AMOUNT = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+([eE][+-]\d\d)?)?")  # 1E5 may be a code
_SWAPPED = (
    "is a date cell among dates that are text, so the spreadsheet may have exchanged its day "
    "and month; check it"
)


@dataclass
class Row:
    """One model, as its row gives it."""

    name: str
    keys: dict[str, Any]  # as under [model.NAME]
    findings: Findings  # of this row alone, whose place is their source
    kept: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Book:
    source: str
    file: Path | None
    folder: Path  # where the files that its cells name are looked for
    rows: list[Row]
    kept: tuple[str, ...]


def names(value: Any) -> list[str]:
    """A list of names, or one text with commas between them."""
    entries = [entry.split(",") if isinstance(entry, str) else [entry] for entry in _list(value)]
    return list(dict.fromkeys(text(name) for entry in entries for name in entry))


def _list(value: Any) -> list[Any]:
    value = plain(value)
    return [] if value == [] else listed(lambda entry: entry)(value)


def _file(value: Any) -> Any:
    if not (is_frame(value) or (isinstance(value, str | os.PathLike) and os.fspath(value).strip())):
        raise Invalid("must be the path of a .csv, .tsv or .xlsx file, or a DataFrame")
    return value


def read_book(value: Any, given: Mapping[str, Any], folder: Path, findings: Findings) -> Book:
    """The table that a workflow's key `table` names. `given` overrides its `id` and `keep`.

    What is wrong with the table as a whole is raised. What is wrong with a row stays with the row.
    """
    settings = findings.table("table", value if isinstance(value, Mapping) else {"file": value})
    keys = {
        "id": Key(text, "the column that names the models", None),
        "keep": Key(names, "the columns to carry into the result", []),
    }
    settings = findings.spell("table.", settings, ["file", *keys], {}) | dict(given)
    chosen = findings.read("table.", settings, keys)
    try:
        file = _file(settings.get("file"))
    except Invalid as fault:
        findings.add("table", str(fault), settings.get("file"))
    findings.raise_errors()
    if is_frame(file):
        sheet, path = read_frame(file), None
    else:
        path = folder / Path(file).expanduser()
        sheet, folder = read_file(path, _is_header), path.parent.absolute()
    _heed_later_headers(sheet)
    columns = _Columns(sheet, chosen["id"], chosen["keep"])
    findings.warnings |= {f"{sheet.source}: {warning}": None for warning in sheet.warnings}
    return Book(sheet.source, path, folder, _rows(sheet, columns), tuple(columns.kept))


def holds_a_book(path: Path) -> bool:
    """Whether a file is a table with a header, whatever its name."""
    try:
        return path.is_file() and bool(read_file(path, _is_header))
    except WorkflowError:
        return False


def _word(name: Any) -> str:
    """The form in which names of columns are compared: `Past Fixings` is `past_fixings`."""
    return spelling(unicodedata.normalize("NFKC", _as_text(name)).strip("\ufeff\u200b"))


def _as_text(cell: Any) -> str:
    if isinstance(cell, date) and str(cell).endswith(" 00:00:00"):
        return str(cell)[:10]
    if cell is None or isinstance(cell, Percent):
        return "" if cell is None else str(cell)
    return re.sub("[\n\u00a0]", " ", compact(cell)).strip()


def _known_keys() -> dict[str, str]:
    """The keys of every type of model, by `_word`."""
    keys = [*_COMMON_KEYS, *(key for kind in MODEL_TYPES.values() for key in kind.KEYS)]
    return {_word(key): key for key in keys}


def _is_header(cells: Sequence[Any]) -> bool:
    """Three keys are more than a title or a row of values has, and `type` with one is enough."""
    words = {_word(cell) for cell in set(cells) if isinstance(cell, str) and len(cell) < 100}
    keys = words & _known_keys().keys()
    return len(keys) >= (2 if "type" in keys else 3)


def _heed_later_headers(sheet: Sheet) -> None:
    """Tables that were joined repeat their header. One that differs puts its rows at fault."""

    def words(cells: Sequence[Any]) -> dict[int, str]:
        return {i: word for i, cell in enumerate(cells) if (word := _word(cell))}

    lines, fault = [], None
    for line in sheet.lines:
        names_type = any(type(cell) is str and cell.lower() == "type" for cell in line.cells)
        if not (names_type and _is_header(line.cells)):
            line.fault = fault or line.fault
            lines.append(line)
        elif words(line.cells).items() <= words(sheet.header).items():
            fault = None
        else:
            fault = (
                f"is below a second header, in row {line.number}, whose columns differ from the "
                "first's; put all the rows under one header"
            )
    sheet.lines = lines


class _Columns:
    """What each column of a sheet is for, by its position."""

    def __init__(self, sheet: Sheet, id_column: str | None, keep: list[str]) -> None:
        self.sheet, self.findings = sheet, Findings(sheet.source)
        known = _known_keys()
        self.places: dict[str, int] = {}
        for i, name in enumerate(sheet.header):
            word = _word(name)
            if word in self.places:
                self.findings.add(f"column {name}", "is there twice; keep one, or rename one")
            elif word and not re.fullmatch(r"unnamed:_\d+", word):  # pandas' name for no name
                self.places[word] = i
        self.keys = {known[word]: i for word, i in self.places.items() if word in known}
        default = [self.places[word] for word in ("id", "model") if word in self.places][:1]
        self.id = self._find("id", id_column) if id_column else default or [*range(sheet.index)]
        self.kept = {name: i for name in keep for i in self._find("keep", name)}
        self.used = {*self.keys.values(), *self.id, *self.kept.values(), *range(sheet.index)}
        self._refuse_unknown(known)
        if "type" not in self.keys:
            cure = f"add one, with one of {', '.join(MODEL_TYPES)} in each row"
            self.findings.add("column type", f"is missing; {cure}")
        if not sheet.lines:
            self.findings.add("the table", "has no rows below its header; add a model")
        self.findings.raise_errors()
        # pandas writes its rows' numbers in a first column with no name.
        if all(_as_text(line.cells[0]).isdecimal() for line in sheet.lines):
            self.used.add(0)
        for line in sheet.above:
            first, *rest = (cell for cell in line.cells if cell is not None)
            if rest and (key := known.get(_word(first).rstrip(":="))):
                cure = f"to give every model that {key}, make it a column"
                sheet.warnings.append(
                    f"row {line.number} is above the header, so is not read; {cure}"
                )

    def _find(self, setting: str, name: str) -> list[int]:
        if _word(name) in self.places:
            return [self.places[_word(name)]]
        header = [_as_text(self.sheet.header[i]) for i in self.places.values()]
        guess = nearest(name, header)
        cure = f"did you mean {guess}?" if guess else f"the columns are {', '.join(header)}"
        self.findings.add(setting, f"there is no such column; {cure}", name)
        return []

    def _refuse_unknown(self, known: dict[str, str]) -> None:
        for word, i in self.places.items():
            if i not in self.used:
                name = _as_text(self.sheet.header[i])
                hints = (kind.HINTS.get(word) for kind in MODEL_TYPES.values())
                guess = next(filter(None, hints), None) or nearest(word, known.values())
                cure = "name it in `keep` (--keep) to carry it into the result, or in `id` (--id)"
                cause = f"is not a key; did you mean {guess}? Or else" if guess else "is not a key;"
                self.findings.add(f"column {name}", f"{cause} {cure} if it names the models")

    def cells(self, place: int) -> list[Any]:
        return [line.cells[place] if place < len(line.cells) else None for line in self.sheet.lines]


def _rows(sheet: Sheet, columns: _Columns) -> list[Row]:
    rows = _named_rows(sheet, columns)
    types = [MODEL_TYPES.get(_word(cell)) for cell in columns.cells(columns.keys["type"])]
    written: list[tuple[Row, str, Reader]] = []  # the cells of text that may hold numbers
    for key, place in columns.keys.items():
        readers = [kind.KEYS[key].read if kind and key in kind.KEYS else None for kind in types]
        typed = cells = columns.cells(place)
        if any(_takes(read, what) for read in set(readers) if read for what in ("date", "curve")):
            try:
                cells = with_iso_dates(typed)
            except Invalid as fault:
                columns.findings.add(f"column {key}", str(fault))
        is_also_carried = place in columns.id or place in columns.kept.values()
        for row, read, cell, swapped in zip(
            rows, readers, cells, may_be_swapped(typed), strict=True
        ):
            if cell is None or (read is None and is_also_carried and key not in _COMMON_KEYS):
                continue
            row.keys[key] = _typed_value(key, read, cell)
            if type(row.keys[key]) is str and read and not _takes(read, "text"):
                written.append((row, key, read))
            if swapped:
                row.findings.add(f"column {key}", _SWAPPED, cell, fatal=False)
    columns.findings.raise_errors()
    texts = ((row.keys[key], _takes(read, "list")) for row, key, read in written)
    notation = Notation.of(texts, sheet.decimal_mark)
    for row, key, read in written:
        cell = row.keys[key]
        try:
            row.keys[key] = notation.value(cell, _takes(read, "list"), key in _PER_ASSET)
        except Invalid as fault:
            row.keys[key] = Unreadable.of(cell, str(fault))
            continue
        if doubt := notation.doubt(cell, row.keys[key], key in _PER_ASSET):
            row.findings.add(f"column {key}", doubt, cell, fatal=False)
    for name, place in columns.kept.items():
        cells = columns.cells(place)
        values = _amounts(cells, notation) if sheet.is_text else cells
        for row, cell, value in zip(rows, cells, values, strict=True):
            row.kept[name] = float(value) if isinstance(value, Percent) else value
            if value is not cell and (doubt := notation.doubt(cell, str(value))):
                row.findings.add(f"column {name}", doubt, cell, fatal=False)
    return rows


def _named_rows(sheet: Sheet, columns: _Columns) -> list[Row]:
    """A row for each line, with its name and what is wrong with its shape, but no keys yet."""
    rows: list[Row] = []
    first_named: dict[str, Line] = {}
    ids = [columns.cells(place) for place in columns.id]
    for i, line in enumerate(sheet.lines):
        parts = [_as_text(column[i]) for column in ids]
        place = f"row {line.number}"
        name = "/".join(filter(None, parts)) if ids else str(i + 1)
        findings = Findings(f"{place} ({name[:60]})" if ids and name else place)
        name = name or place
        if first_named.setdefault(name, line) is not line:
            cause = f"is also the name of row {first_named[name].number}; rename one"
            findings.add(f"column {sheet.header[columns.id[0]]}", cause, name)
        for column in ids:
            if isinstance(column[i], Unreadable):
                findings.add("its name", column[i].cause, column[i])
        if line.fault or line.warning:
            findings.add("the row", str(line.fault or line.warning), fatal=bool(line.fault))
        for at, cell in enumerate(line.cells):
            if cell is not None and at not in columns.used and not line.fault:
                cause = "has no name in the header; give it one, or empty the cell"
                findings.add(f"column {at + 1}", cause, cell)
        rows.append(Row(name, {}, findings))
    return rows


def _typed_value(key: str, read: Reader | None, cell: Any) -> Any:
    """What a cell stands for, as far as that does not depend on how the table writes numbers."""
    if isinstance(cell, Unreadable):
        return cell
    if key == "label":
        return _as_text(cell)
    if isinstance(cell, Percent):
        return _Exact(cell)
    if read and _takes(read, "date") and _SERIAL_DATE.fullmatch(_as_text(cell)):
        cause = "looks like a spreadsheet's number for a date; format the column as dates"
        return Unreadable.of(_as_text(cell), cause)
    if key == "type" and isinstance(cell, str):
        return _word(cell)
    if key == "vary" and isinstance(cell, str):
        with suppress(Invalid):  # text that is no table is refused as that
            return Notation(".").value(cell, takes_list=False)
    if read is boolean and _word(cell) in _TRUE + _FALSE:
        return _word(cell) in _TRUE
    return cell


class _Exact(str):
    """Text that this module wrote, with a decimal point whatever the table's notation is."""


_SAMPLES: dict[str, Any] = {
    "text": "any words",
    "list": [1],
    "date": date(2027, 3, 15),
    "curve": {"until": [date(2027, 3, 15)], "values": [1]},
}


@functools.cache
def _takes(read: Reader, what: str) -> bool:
    """Whether a key takes any text, a list, a date or a curve. Its reader knows, for any type."""
    try:
        read(_SAMPLES[what])
    except (TypeError, ValueError):
        return False
    return True


def _amounts(cells: list[Any], notation: Notation) -> list[Any]:
    """A kept column of a CSV file, which has no types. It becomes numbers if every entry is one
    that loses nothing by it, as an amount does and `007` does not."""
    numbers = {}
    for cell in set(cells) - {None}:
        try:
            number = notation.number(tidy(cell))
        except Invalid:
            return cells
        if not _AMOUNT.fullmatch(number) or " " in cell:
            return cells
        numbers[cell] = float(number) if "." in number else int(number)
    return [numbers.get(cell) for cell in cells]
