"""Times and numbers on the command line, for a week of four hours on 9 February 2026."""

from datetime import datetime

import pytest

from hydrouc.errors import InputError
from hydrouc.formats.week.reader import read_week
from hydrouc.formats.week.typed_values import TypedValues
from tests.cli.cases import write_week

AT = datetime(2026, 2, 9, 2)


def typed(folder, setting=""):
    path = write_week(folder)
    path.write_text(f"{path.read_text()}[table]\n{setting}\n")
    return TypedValues(read_week(path), path)


@pytest.mark.parametrize(
    "text", ["20260209T0200", "09/02/2026 02:00", "2/9/26 2:00 AM", "9.2.2026 2h", "9 Feb 2026 02:00"]
)
def test_the_week_settles_the_date_order(tmp_path, text):
    assert typed(tmp_path).time("--at", text) == AT


def test_an_end_past_the_week_needs_the_order_from_the_setting_or_the_first_date(tmp_path):
    values = typed(tmp_path)
    with pytest.raises(InputError, match=r'2026-03-05 or 2026-05-03. Set date_order = "day-first" or'):
        values.time("--until", "05/03/2026", after=AT)
    values.time("--at", "02/09/2026 02:00")
    assert values.time("--until", "05/03/2026", after=AT) == datetime(2026, 5, 3)
    stated = typed(tmp_path, 'date_order = "day-first"')
    assert stated.time("--until", "05/03/2026", after=AT) == datetime(2026, 3, 5)
    with pytest.raises(InputError, match='not a time with date_order = "day-first"'):
        stated.time("--until", "02/13/2026", after=AT)


def test_an_end_after_a_clock_change_has_the_zones_new_offset(tmp_path):
    values = typed(tmp_path, 'time_zone = "America/Toronto"')
    assert values.time("--until", "20/03/2026 08:00", after=AT).isoformat() == "2026-03-20T08:00:00-04:00"
    with pytest.raises(InputError, match=r"--until: .*-04:00"):
        values.time("--until", "2026-11-01 01:30", after=AT)


@pytest.mark.parametrize(
    ("setting", "text", "value"),
    [
        ("", "101,5", 101.5),
        ("", "101.500", 101.5),
        ("", "1 201,5", 1201.5),
        ('decimal = ","', "101,500", 101.5),
        ('decimal = ","', "101.5", 101.5),
    ],
)
def test_a_number_takes_either_decimal_mark(tmp_path, setting, text, value):
    assert typed(tmp_path, setting).number("--level", text) == value


@pytest.mark.parametrize(("setting", "text"), [("", "101,500"), ('decimal = ","', "101.500")])
def test_a_number_with_two_readings_is_refused_and_the_setting_named(tmp_path, setting, text):
    with pytest.raises(InputError, match=r"^--level: ('101,500' may mean|with) .*decimal = "):
        typed(tmp_path, setting).number("--level", text)
