"""How a table writes its numbers, lists and dates, as its own cells show.

`1,250` may be a number above a thousand, one near 1, or a list of two, and `03/04/2027` may be in
March or in April. Each is read only where the rest of its table or column leaves one meaning.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

from sweep.base.dates import read_date
from sweep.base.errors import WorkflowError
from sweep.base.values import Invalid
from sweep.workflow.text import parse_value

_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = re.compile(r"([+-]?)([\d.,]*\d(?:[\d.,' ]*\d)?)((?:[eE][+-]?\d+)? ?%?)")
_GROUPED = {
    separator: re.compile(rf"[1-9]\d{{0,2}}({re.escape(separator)}\d{{3}})+")
    for separator in ".,' "
}
_BETWEEN_ENTRIES = re.compile(r"[;|\n]")
_TYPOGRAPHY = str.maketrans("\u2212\u2019\u201c\u201d", '-\'""', "\u200b\ufeff")
# Strikes, spots and fixings in one list are of a like size; a number's digits on either side of a
# comma seldom are.
_LIKE_SIZE = 4

_SHORT_DATE = re.compile(r"(?<![\w./-])(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?![\w./-])")
_EXCEL_DATE = re.compile(r"(?<![\w-])(\d\d?-[A-Za-z]{3}-)(\d\d)(?![\w-])")  # 15-Mar-27
_DATE_ORDERS = {"day": (2, 1, 0), "month": (2, 0, 1), "year": (0, 1, 2)}  # by what comes first


def tidy(text: str) -> str:
    """With full-width digits, no-break spaces, typographic signs and the like made plain."""
    if text.isascii():
        return text
    # NFKC would also turn the power 2² into 22.
    plain = (
        c if c.isdigit() and not c.isdecimal() else unicodedata.normalize("NFKC", c) for c in text
    )
    return "".join(plain).translate(_TYPOGRAPHY).strip()


def _readings(digits: str) -> dict[str, str]:
    """The plain number that some digits and separators make under each decimal mark, if any."""
    readings = {}
    for mark, other in _OTHER_MARK.items():
        whole, point, fraction = digits.partition(mark)
        if point and not fraction.isdecimal():
            continue
        if (
            not whole
            or whole.isdecimal()
            or any(_GROUPED[s].fullmatch(whole) for s in other + "' ")
        ):
            readings[mark] = re.sub(r"\D", "", whole) + (f".{fraction}" if point else "")
    return readings


def _meanings(text: str) -> dict[str, str]:
    """The `_readings` of a text's digits, if it is one number. It may have a sign or a `%`."""
    match = _NUMBER.fullmatch(text.strip())
    return _readings(match[2]) if match else {}


@dataclass(frozen=True)
class Notation:
    """How one table writes its numbers."""

    mark: str | None  # the decimal mark, if it is known
    mixed: bool = False  # whether some cells have the other mark
    grouped: bool = False  # whether some number has a comma between its thousands
    assumed: bool = False  # whether the mark is only what the format, or a doubtful cell, suggests

    @classmethod
    def of(cls, cells: Iterable[tuple[str, bool]], default_mark: str | None) -> Self:
        """From each cell of text, and whether its key takes a list."""
        sure: Counter[str] = Counter()
        likely: Counter[str] = Counter()  # of cells that might be lists, as 1.250,5 might
        grouped = False
        for text, takes_list in set(cells):
            entries = _BETWEEN_ENTRIES.split(tidy(text))
            if len(entries) > 1:  # a list in TOML has decimal points in any table, so shows nothing
                entries = [entry.strip("[]") for entry in entries]
            may_be_list = takes_list and len(entries) == 1 and "," in text
            for entry in re.split(r",\s+", entries[0]) if may_be_list else entries:
                readings = _meanings(entry)
                if may_be_list and re.fullmatch(r"[1-9]\d*(,[1-9]\d*)+", text):
                    continue  # 100,95 shows nothing
                if len(readings) == 1:
                    (likely if may_be_list else sure).update(readings.keys())
                grouped |= "." in readings and "," in entry and not may_be_list
        votes = sure or likely
        if not votes:
            return cls(default_mark, grouped=grouped, assumed=default_mark is not None)
        mark = None if votes["."] == votes[","] else votes.most_common(1)[0][0]
        return cls(mark, len(votes) > 1, grouped, assumed=not sure)

    def doubt(self, text: str, value: Any, per_asset: bool = False) -> str | None:
        """What to say of a cell whose other meaning nothing in the table rules out."""
        if isinstance(value, Mapping) or not re.search("[.,]", text := tidy(text)):
            return None
        entries = value if isinstance(value, list) else [value]
        if not all(isinstance(entry, str) for entry in entries):
            return None  # it is TOML
        read = f"is read as [{', '.join(entries)}]" if entries is value else f"is read as {value}"
        if self.assumed and self.mark:
            meanings = [_meanings(entry) for entry in re.split(r"[][();|\n]|,\s", text)]
            other = _OTHER_MARK[self.mark]
            if any(other in own and own[other] != own.get(self.mark) for own in meanings):
                if self.mark == ",":
                    return f"{read}; if the table has decimal points, add a decimal place"
                if re.search(r",\d", text):
                    return f"{read}; if its comma is a decimal comma, write a point"
                return f"{read}; if its point divides thousands, take it out"
        if entries is value and not per_asset and "," in text and "." in _meanings(text):
            return f"{read}; write ; between a list's entries, and no comma within a number"
        return None

    def value(self, text: str, takes_list: bool, per_asset: bool = False) -> Any:
        """What a workflow would hold for this cell. The key's own reader then judges it.

        per_asset: whether the list's length is checked against another's, so that a number
            which is taken for a list cannot pass.
        """
        spaced = re.fullmatch(r"\[?\d+( \d+)+\]?", text)  # by plain spaces, as people type
        text = tidy(text)
        flat_list = re.fullmatch(r"\[((?:[^\[\]{}\"']|(?<=\d)'(?=\d))*)\]", text)
        if not flat_list and text.startswith(("[", "{")):
            return _toml(text)
        if flat_list:
            text = flat_list[1].strip()
        if _BETWEEN_ENTRIES.search(text):
            return self._entries(_BETWEEN_ENTRIES.split(text.replace(",\n", "\n")))
        if flat_list and self.mark == "," and not self.mixed and "." in text:
            # It may be TOML, which has decimal points in any table.
            return replace(self, mixed=True).value(f"[{text}]", takes_list, per_asset)
        if takes_list and spaced and _of_like_size(text.split()):
            raise Invalid("has spaces that may divide thousands or a list; drop them, or use ;")
        if not (flat_list or takes_list) or _is_date(text):
            return [text] if flat_list else self.number(text)
        if re.search(r",\s", text):
            if re.search(r",\S", text) and self.mark != "," and not self.grouped:
                raise Invalid("has a space after some commas only; put one after each, or use ;")
            return self._entries(re.split(r",\s+", text))
        if "," in text and self._commas_divide(text, bool(flat_list), per_asset):
            return self._entries(text.split(","))
        return self._entries([text] if text else []) if flat_list else self.number(text)

    def _entries(self, pieces: list[str]) -> list[str]:
        entries = [piece.strip() for piece in pieces]
        if entries and not entries[-1]:
            entries.pop()
        if "" in entries:
            raise Invalid("has an empty entry in its list; fill it, or take it out")
        return [self.number(entry) for entry in entries]

    def _commas_divide(self, text: str, in_brackets: bool, per_asset: bool) -> bool:
        """Whether commas with no space after them stand between the entries of a list, rather
        than within one number. Raises Invalid if they may do either."""
        readings, pieces = _meanings(text), text.split(",")
        padded = any(re.match(r"0\d", piece) for piece in pieces[1:])  # as in 1,050 or 0,05
        numbers_have_commas = self.mark == "," or self.grouped
        may_be_decimal = "," in readings and (self.mark != "." or self.mixed)
        may_be_thousands = "." in readings and numbers_have_commas
        if not readings:
            if not (padded or self._some_may_not_divide(text)):
                return True
        elif padded:
            return False
        elif (per_asset and (self.mark == "." or _of_like_size(pieces))) or (
            in_brackets and not numbers_have_commas
        ):
            return True
        elif numbers_have_commas and self.mark in readings and not in_brackets:
            return False
        elif _of_like_size(pieces) and not (may_be_decimal or may_be_thousands):
            return True
        number = "".join(f"{reading} or " for reading in readings.values())
        cure = f"write {number}[{', '.join(pieces)}]" if readings else "put ; between the entries"
        raise Invalid(f"has commas that may belong to a number or divide a list; {cure}")

    def _some_may_not_divide(self, text: str) -> bool:
        """Whether a list may have numbers with commas in them, as 4,400,4,500 and 90,5,110,5 do."""
        if self.grouped and re.search(r"(?<![.\d])\d{1,3},\d{3}", text):
            return True
        if not (re.fullmatch(r"[\d,%-]*", text) and re.search(r"\d,\d", text)):
            return False
        return self.mark == "," or (self.mark is None and not _of_like_size(text.split(",")))

    def number(self, text: str) -> str:
        """A number with a decimal point and no separators. Other text comes back as it is."""
        if accounting := re.fullmatch(r"\((\d[^()]*)\)", text):
            return "-" + self.number(accounting[1]) if _NUMBER.fullmatch(accounting[1]) else text
        match = _NUMBER.fullmatch(text)
        readings = _readings(match[2]) if match else {}
        if not match or not readings:
            return text
        sign, digits, rest = match.groups()
        if len(set(readings.values())) > 1:
            # A stray decimal comma is itself at fault, so it casts no doubt on points.
            if self.mark is None or (self.mixed and (self.mark == "," or "," in digits)):
                cure = f"write {min(readings.values(), key=len)}, or add a decimal place"
                raise Invalid(f"could be {' or '.join(readings.values())}; {cure}")
            return sign + readings[self.mark] + rest
        if "." not in readings and self.mark == "." and "," in digits:
            cure = f"write {sign}{readings[',']}{rest}"
            raise Invalid(f"has a decimal comma, where the table has decimal points; {cure}")
        return sign + readings.popitem()[1] + rest


def _of_like_size(pieces: list[str]) -> bool:
    sizes = [float(re.sub(r"\..*|\D", "", piece) or 0) for piece in pieces]
    return max(sizes) <= _LIKE_SIZE * min(sizes)


def _toml(text: str) -> Any:
    try:
        value = parse_value(text)
    except WorkflowError as error:
        raise Invalid(str(error).rpartition(": ")[2]) from None
    if isinstance(value, str):
        raise Invalid(
            "is not a list or a table in TOML; write it as in [[1, 0.5], [0.5, 1]] or "
            "{ until = [0.5, 2], values = [0.03, 0.04] }, with decimal points"
        )
    return value


def _is_date(text: str) -> bool:
    try:
        return "," in text and bool(read_date(text))
    except Invalid:
        return False


def with_iso_dates(column: Sequence[Any]) -> list[Any]:
    """A column's cells, with each date like 15/03/2027 or 15-Mar-27 in their text spelt in full.

    Raises Invalid unless its entries settle whether the day or the month comes first. An entry
    that is a date in neither order settles nothing, and is left for its key to refuse.
    """
    texts = {cell: tidy(cell) for cell in column if type(cell) is str}
    matches = (match for text in texts.values() for match in _SHORT_DATE.finditer(text))
    days = {match[0]: _days(match) for match in matches}
    days = {typed: readings for typed, readings in days.items() if readings}
    orders = [order for order in _DATE_ORDERS if all(order in own for own in days.values())]
    if not orders:
        first = min(days, key=lambda typed: len(days[typed]))
        second = next(typed for typed in days if not days[first].keys() <= days[typed].keys())
        raise Invalid(
            f"has dates in different orders, such as {first} and {second}; "
            "write them all year-month-day, as in 2027-03-15"
        )
    for typed, readings in days.items():
        meanings = sorted({str(readings[order]) for order in orders})
        if len(meanings) > 1:
            raise Invalid(
                f"has no date that settles whether the day or the month comes first, so {typed} "
                f"could be {' or '.join(meanings)}; write its dates year-month-day"
            )

    def in_full(match: re.Match[str]) -> str:
        return str(days[match[0]][orders[0]]) if match[0] in days else match[0]

    spelt = {
        cell: _EXCEL_DATE.sub(r"\g<1>20\2", _SHORT_DATE.sub(in_full, text))
        for cell, text in texts.items()
    }
    return [spelt[cell] if type(cell) is str else cell for cell in column]


def _days(match: re.Match[str]) -> dict[str, date]:
    """The day that it is in each order in which it is one. A year of two digits is after 2000."""
    parts, days = (match[1], match[3], match[4]), {}
    for order, places in _DATE_ORDERS.items():
        year, month, day = (parts[place] for place in places)
        try:
            if len(year) > 1:
                days[order] = date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
        except ValueError:
            continue
    return days


def may_be_swapped(column: Sequence[Any]) -> list[bool]:
    """Which cells are dates whose day and month a spreadsheet may have exchanged.

    One that expects the other order turns 03/04/2027 into the wrong date, and leaves 15/04/2027
    as text. So the sign is text dates beside date cells, none of which is past the 12th.
    """
    has_text = any(type(cell) is str and _SHORT_DATE.fullmatch(cell) for cell in column)
    suspect = has_text and all(cell.day <= 12 for cell in column if isinstance(cell, date))
    return [suspect and isinstance(cell, date) and cell.day != cell.month for cell in column]
