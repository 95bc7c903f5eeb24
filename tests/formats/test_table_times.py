"""Dates and times as people and spreadsheets write them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hydrouc.errors import InputError
from hydrouc.formats.week.reader import read_week
from tests.formats.samples import RIVER, SERIES, WEEK, assert_refused, write_case
from tests.formats.test_table import table_of

TORONTO = "America/Toronto"


def times(tmp_path, cells, at_end=False, **settings):
    table = table_of(
        tmp_path, "time;a\n" + "".join(f"{cell};1\n" for cell in cells), ["time", "a"], **settings
    )
    return table.times("time", at_end=at_end).datetimes()


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-01-31T14:00", "20260131T1400", "2026-01-31 14", "2026/1/31 14:00:00.000", "31/01/2026 14:00"),
        *(
            "1/31/2026 2:00 PM",
            "1/31/26 2:00:00\u202fp.m.",
            "31.01.2026, 14h00",
            "31-Jan-26 14:00",
            "31 janv. 2026 14h",
        ),
        *("Sat, Jan 31, 2026 2 PM", "46053.5833333333", "46053,5833", "46053.58333334"),
    ],
)
def test_one_time_in_many_forms(tmp_path, cell):
    assert times(tmp_path, [cell]) == [datetime(2026, 1, 31, 14)]


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ("2026-01-31 24:00", "2026-02-01T00:00:00"),
        ("1/31/2026 12:30 AM", "2026-01-31T00:30:00"),
        ("1/31/2026 12:30 PM", "2026-01-31T12:30:00"),
        ("2026-01-31", "2026-01-31T00:00:00"),
        ("2026-01-31T01:00:00.25+0530", "2026-01-31T01:00:00.250000+05:30"),
        ("31/01/2026 01:00 UTC", "2026-01-31T01:00:00+00:00"),
    ],
)
def test_the_time_of_day(tmp_path, cell, meant):
    assert times(tmp_path, [cell])[0].isoformat() == meant


@pytest.mark.parametrize(
    "cell",
    [
        "2026-02-30",
        "2026-01-05-05:00",
        "2026-01-05 24:01",
        "2026-01-05 13:00 PM",
        "2026-01-05 01:00 EST",
        "31/01",
        "7",
        "5 jui 2026",
        "9999-12-31 24:00",
    ],
)
def test_what_is_no_time(tmp_path, cell):
    with pytest.raises(InputError, match="line 3, column 'time'"):
        times(tmp_path, ["2026-01-01", cell])


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M", "%y-%m-%d %H:%M"])
@pytest.mark.parametrize("hours", [1, 24])
def test_the_step_tells_the_order_of_day_and_month(tmp_path, form, hours):
    meant = [datetime(2026, 2, 1) + timedelta(hours=hour) for hour in range(0, 168, hours)]
    assert times(tmp_path, [time.strftime(form) for time in meant]) == meant


def test_two_digit_years_in_a_record_with_gaps(tmp_path):
    read = times(tmp_path, ["01/01/26", "02/01/26", "20/01/26", "28/03/26"])
    assert read[-1] == datetime(2026, 3, 28)


def test_a_single_day_needs_its_order(tmp_path):
    cells = ["01/02/2026 00:00", "01/02/2026 01:00"]
    with pytest.raises(
        InputError, match=r'line 2.*may mean 2026-02-01 or 2026-01-02\. Set date_order = "day-first"'
    ):
        times(tmp_path, cells)
    assert [times(tmp_path, cells, date_order=order)[0].month for order in ("day-first", "month-first")] == [
        2,
        1,
    ]
    with pytest.raises(InputError, match=r"line 4.*not a valid time with date_order"):
        times(tmp_path, [*cells, "01/13/2026"], date_order="day-first")
    with pytest.raises(InputError, match=r"line 3.*not a valid time"):
        times(tmp_path, ["13/01/2026", "01/14/2026"])


def night(month, day, minutes):
    first = datetime(2026, month, day, 3, tzinfo=UTC)
    return [(first + timedelta(minutes=at)).astimezone(ZoneInfo(TORONTO)) for at in range(0, 420, minutes)]


@pytest.mark.parametrize("day", [(3, 8), (11, 1)])
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("at_end", [False, True])
def test_local_times_across_a_clock_change(tmp_path, day, minutes, direction, at_end):
    meant = night(*day, minutes)[::direction]
    read = times(tmp_path, [f"{time:%F %R}" for time in meant], at_end, time_zone=TORONTO)
    assert [time.isoformat() for time in read] == [time.isoformat() for time in meant]


@pytest.mark.parametrize(("day", "hours"), [("2026-03-08", "0 1 2 4 5"), ("2026-11-01", "0 1 2 2 3")])
def test_hours_ending_by_the_old_clock(tmp_path, day, hours):
    read = times(tmp_path, [f"{day} {hour}" for hour in hours.split()], True, time_zone=TORONTO)
    assert np.diff([time.timestamp() for time in read]).tolist() == [3600] * 4


@pytest.mark.parametrize(
    ("day", "hours", "cause"),
    [("2026-03-08", "1 2 3", "line 3.*does not exist"), ("2026-11-01", "1 0 2 1", "line 2.*comes twice")],
)
def test_local_times_that_cannot_be_placed(tmp_path, day, hours, cause):
    with pytest.raises(InputError, match=cause):
        times(tmp_path, [f"{day} {hour}" for hour in hours.split()], time_zone=TORONTO)


LOCAL_WEEK = WEEK.replace("-05:00", "") + f'[table]\ntime_zone = "{TORONTO}"\n'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_week_from_notepad_with_a_local_series(tmp_path, encoding):
    clean = read_week(write_case(tmp_path))
    header, *rows = SERIES.replace("-05:00", "").replace("2026-01-05T", "05/01/2026 ").splitlines()
    series = "\n".join([header.upper(), *rows[::-1]])
    river, week = (
        text.replace("\n", "\r\n").encode(encoding)
        for text in (RIVER, LOCAL_WEEK + 'date_order = "day-first"')
    )
    read = read_week(write_case(tmp_path, river, week, series))
    assert (read.river, read.times, read.outages) == (clean.river, clean.times, clean.outages)
    assert np.array_equal(read.inflow_m3s, clean.inflow_m3s) and np.array_equal(read.price, clean.price)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2026-01-05T02:30", "2026-03-08T02:30", "outage number 1, key end|skip"),
        ("2026-01-05T02:30", "2026-11-01T01:30", "twice|01:30:00-04:00 or 2026-11-01T01:30:00-05:00"),
        (TORONTO, "Toronto", "key table.time_zone|Did you mean 'America/Toronto'"),
        ("time_zone", "timezone", "Did you mean 'time_zone'"),
        ("time_zone", "encoding", "is not an encoding"),
    ],
)
def test_a_fault_in_the_settings(tmp_path, old, new, words):
    assert_refused(write_case(tmp_path, week=LOCAL_WEEK.replace(old, new)), words)
