"""Dates in every unambiguous spelling, and the years between them by Actual/365 Fixed."""

import re
from datetime import date, datetime, time
from typing import Any, TypeAlias

import numpy as np

from sweep.base.values import Invalid, number

Time: TypeAlias = float | date

_MONTHS = [
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
]
_CURE = "write year-month-day, as in 2027-03-15"
_CLOCK = r"(?:[ Tt](?P<clock>\d[\d:.]*)\s*(?:[Zz]|[+-]\d\d:?\d\d)?)?"
_DAY, _NAME, _YEAR = (
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    r"(?P<month>[A-Za-z]{3,9})",
    r"(?P<year>\d{4})",
)
_SPELLINGS = [
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_CLOCK}",
    rf"{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}{_CLOCK}",
    rf"{_NAME}[-/. ]*{_DAY}[-/., ]+{_YEAR}{_CLOCK}",
]
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?: .*)?")
_MONTH_OF_A_YEAR = re.compile(r"(0?[1-9]|1[0-2])/(?!2048|2080)20[2-9]\d")  # those two count steps
_INCOMPLETE = re.compile(
    rf"(--)?\d{{1,4}}-\d\d?|\d\d?\.\d\d?\.|.*(?<![a-z])({'|'.join(m[:3] for m in _MONTHS)}).*", re.I
)


def read_date(value: Any) -> date:
    """The date, from TOML, text, Python, NumPy or pandas."""
    if (day := _as_date(value)) is None:
        raise Invalid(f"is not a date; {_CURE}")
    return day


def read_time(value: Any) -> Time:
    """A date, or a number of years of either sign."""
    if day := _as_date(value):
        return day
    if isinstance(value, str) and re.fullmatch(r"\s*\d+\s*[DWMYdwmy]\w*\s*", value):
        raise Invalid('is a tenor, which needs a calendar; give a date, or years such as "3/12"')
    if isinstance(value, str) and _MONTH_OF_A_YEAR.fullmatch(value.strip()):
        raise Invalid(f"could be a month or a fraction; {_CURE}, or give a decimal")
    return float(number()(value))


def years(when: Time, today: date | None) -> float:
    """The years from `today` to a date; a number is years already."""
    if not isinstance(when, date):
        return when
    if today is None:
        raise Invalid("has a date, so the model needs `today`; add one, as in today = 2027-03-15")
    return (when - today).days / 365


def _as_date(value: Any) -> date | None:
    """The date, or None for what is not meant as one."""
    if isinstance(value, date | np.datetime64) and value != value:
        raise Invalid("is a missing date; give one")
    if isinstance(value, datetime):
        return _whole_day(value.date(), value.time() == time())
    if isinstance(value, date):
        return value
    if isinstance(value, np.datetime64) or hasattr(value, "to_timestamp"):  # a pandas Period
        return _from_text(re.sub(r"^\d+$|.*/.*", "0-0", str(value)))  # a year or a week is no day
    return _from_text(value.strip()) if isinstance(value, str) else None


def _whole_day(day: date, at_midnight: bool) -> date:
    if not at_midnight:
        raise Invalid(f"has a time of day, but Actual/365 counts whole days; write {day}")
    return day


def _from_text(text: str) -> date | None:
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    for spelling in _SPELLINGS:
        if match := re.fullmatch(spelling, text):
            day = _calendar_day(match["year"], match["month"], match["day"])
            if day is None:
                raise Invalid(f"is not a day of the calendar; {_CURE}")
            return _whole_day(day, not re.search("[1-9]", match["clock"] or ""))
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = match.groups()
        readings = {_calendar_day(year, first, second), _calendar_day(year, second, first)}
        meant = " or ".join(sorted(str(day) for day in readings if day))
        cure = f"write {meant}" if meant and len(year) == 4 else _CURE
        raise Invalid(f"is an ambiguous spelling of a date (day or month first?); {cure}")
    if _INCOMPLETE.fullmatch(text):
        raise Invalid(f"is not a whole date, with its day, month and full year; {_CURE}")
    return None


def _calendar_day(year: str, month: str, day: str) -> date | None:
    named = [i for i, name in enumerate(_MONTHS, 1) if name.startswith(month.lower())]
    try:
        return date(int(year), named[0] if named else int(month), int(day))
    except ValueError:
        return None
