from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from sweep.base.dates import read_date, read_time, years
from sweep.base.values import Invalid

DAY = date(2027, 4, 3)


@pytest.mark.parametrize(
    "typed",
    [
        *(DAY, datetime(2027, 4, 3), pd.Timestamp(DAY), pd.Timestamp(DAY, tz="Asia/Tokyo")),
        *(np.datetime64(DAY), np.datetime64(DAY, "ns"), pd.Period(DAY, "D")),
        *(
            " 2027-04-03",
            "2027/4/3",
            "2027-04-03 00:00:00",
            "2027-04-03T00:00Z",
            "2027\u201104\u201103",
        ),
        *("3 April 2027", "03-Apr-2027", "03APR2027", "April 3rd, 2027"),
    ],
    ids=repr,
)
def test_spellings(typed):
    assert read_date(typed) == read_time(typed) == DAY and type(read_date(typed)) is date


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("03/04/2027", "ambiguous.*2027-03-04 or 2027-04-03"),
        ("15.03.2027", "write 2027-03-15"),
        ("03-04-27", "ambiguous"),
        *((text, "full year") for text in ("15 Mar", "03-15", "2027-03", "Mar 2027", "15-Mar-27")),
        (np.datetime64("2027"), "whole date"),
        (pd.Period("2027-03"), "whole date"),
        ("2027-02-29", "calendar"),
        (datetime(2027, 4, 3, 16), "time of day.*2027-04-03"),
        (np.datetime64("2027-04-03T16"), "time of day"),
        (pd.NaT, "missing"),
        (np.datetime64("NaT"), "missing"),
        ("3M", "tenor"),
    ],
    ids=repr,
)
def test_refusals(typed, words):
    with pytest.raises(Invalid, match=words):
        read_time(typed)


def test_a_fraction_is_no_date():
    assert read_time("3/12") == read_time("25%") == read_time("2.5e-1") == 0.25
    with pytest.raises(Invalid, match="not a date"):
        read_date("3/12")


def test_a_leap_year_is_366_days_of_365():
    assert years(date(2028, 4, 3), DAY) == 366 / 365
