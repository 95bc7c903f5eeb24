import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest

from hydrouc.formats.week.reader import read_week
from tests.formats.samples import RIVER, SERIES, WEEK, assert_refused, edit, write_case

HEADER, FIRST_ROW = SERIES.splitlines(keepends=True)[:2]
NO_PRICE = "time,Upper.inflow_m3s,Lower.inflow_m3s\n2026-01-05T00:00Z,1,2\n2026-01-05T01:00Z,1,2\n"


def series_at(times):
    return HEADER + "".join(f"{time.isoformat()},1,2,3\n" for time in times)


def test_keys_reach_the_week(tmp_path):
    week = read_week(write_case(tmp_path))
    assert (week.objective, week.step_hours, week.periods) == ("revenue", 1.0, 4)
    assert week.inflow_m3s.tolist() == [[60, 61, 62, 63], [1.5, -2.5, 3.5, 4.5]]
    assert week.price.tolist() == [40.5, -3, 42, 43]
    assert [state.previous_outflow_m3s for state in week.states] == [45, None]
    assert week.running_before(0).tolist() == [True, False]
    assert week.available(0)[1].tolist() == [True, False, False, True]
    assert week.start_charges(0).tolist() == [30, 80]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "format = 7", "Upgrade hydrouc"),
        ("objective", "objectve", "key objectve|Did you mean 'objective'"),
        ('"revenue"', '"profit"', "'energy', 'revenue' or 'demand'"),
        ("running", "runing", "plant 'Upper', key runing|Did you mean 'running'"),
        ("end =", "ends =", "outage number 1, key ends|Did you mean 'end'"),
        ('river = "river.toml"\n', "", "key river: missing"),
        ('"river.toml"', '"gone.toml"', "key river|gone.toml does not exist"),
        ('"river.toml"', '"a\\u0000b"', "key river|does not exist"),
        ('"series.csv"', '"."', "key series|is a folder"),
        ('"series.csv"', '"data\\series.csv"', "line 3|with /"),
        ("[plant.Lower]", "[plant.Lowr]", "plant 'Lowr'|Did you mean 'Lower'"),
        ("[plant.Lower]", "[plant.Basse Côte]", '[plant."name"]'),
        ("[plant.Lower]\ninitial_volume_hm3 = 5.0\nfinal_volume_hm3 = 5.25", "", "'Lower' has no state"),
        ("final_volume_hm3 = 5.25", "", "plant 'Lower', key final_volume_hm3: missing"),
        ("= 30.0", "= 54.1", "plant 'Upper', key initial_volume_hm3|far outside|10 to 50 hm3"),
        ("= 5.25", "= 0.5", "plant 'Lower', key final_volume_hm3|river.toml"),
        ("= 5.25", '= "5.25"', "expected a number"),
        ("= 45.0", "= -45.0", "previous_outflow_m3s|negative"),
        ('["G1"]', '["G9"]', "key running|no unit 'G9'"),
        ('["G1"]', '["G1", "G1"]', "listed twice"),
        ('["G1"]', '"G1"', "expected a list"),
        ('["G1"]', "[1]", "key running, item 1|double quotes"),
        ("[[outage]]", "[outage]", "key outage|[[two]]"),
        ('plant = "Upper"', 'plant = "Uper"', "outage number 1, key plant|Did you mean 'Upper'"),
        ('unit = "G2"', 'unit = "K"', "outage number 1, key unit|no unit 'K'"),
        ("T02:30:00-05:00", "T02:30", "like 2026-01-14T10:00:00, with the year first and the seconds"),
        ("T02:30", "T00:30", "outage number 1|is not after start"),
        ("T02:30:00-05:00", "T02:30:00", "only one of start and end"),
        ("2026-01-05T02:30:00-05:00", "2026-01-06", "expected a date and time, found 2026-01-06"),
        ("2026-01-05T02:30:00-05:00", "1767600000", "expected a date and time"),
        ("format = 1", "step_hours = 0.5", "key step_hours|disagrees with the 1 h"),
        ("format = 1", "step_hours = 0", "key step_hours"),
    ],
)
def test_a_fault_in_the_week_file(tmp_path, old, new, words):
    assert_refused(write_case(tmp_path, week=edit(WEEK, old, new)), f"week.toml|{words}")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2026-01-05T01:00:00-05:00,-3.0,61.0,-2.5\n", "", "line 3: gap|from 2026-01-05T01:00:00-05:00"),
        ("T03:00", "T05:00", "line 5: gap"),
        ("T03:00", "T03:20", "line 5: uneven step"),
        ("T02:00:00-05:00", "T06:00:00+00:00", "line 4|repeats the time of line 3"),
        ("T01:00", "T04:00", "line 4: gap|from 2026-01-05T01:00"),
        ("T02:00:00-05:00", "T02:00:00", "line 4|no UTC offset, unlike line 2"),
        ("Lower.inflow_m3s", "Lowr.inflow_m3s", "no column 'Lower.inflow_m3s'|'Lowr.inflow_m3s'"),
        ("price", "Middle.inflow_m3s", "'Middle.inflow_m3s' looks like an inflow"),
        ("price", "Upper.inflw_m3s", "looks like an inflow|Did you mean 'Upper.inflow_m3s'"),
        ("price", "Lower.inflow_m3s", "two columns are named"),
        ("62.0", "nan", "line 4, column 'Upper.inflow_m3s'|not a finite number"),
    ],
)
def test_a_fault_in_the_series(tmp_path, old, new, words):
    assert_refused(write_case(tmp_path, series=edit(SERIES, old, new)), f"series.csv|{words}")


def test_revenue_needs_a_price_and_energy_does_not(tmp_path):
    assert_refused(write_case(tmp_path, series=NO_PRICE), "key objective|column 'price'")
    energy = edit(WEEK, 'objective = "revenue"', "")
    assert read_week(write_case(tmp_path, week=energy, series=NO_PRICE)).price is None
    assert read_week(write_case(tmp_path, week=energy)).value_per_mwh().tolist() == [1, 1, 1, 1]


def test_other_columns_are_ignored(tmp_path):
    series = edit(SERIES.replace("\n", ",x\n"), ",x", ",Upper.outflow_m3s")
    assert read_week(write_case(tmp_path, series=series)).inflow_m3s[0, 0] == 60


def test_one_row_needs_its_step(tmp_path):
    assert_refused(write_case(tmp_path, series=HEADER + FIRST_ROW), "key step_hours: missing")
    week = read_week(write_case(tmp_path, week="step_hours = 2\n" + WEEK, series=HEADER + FIRST_ROW))
    assert (week.periods, week.step_hours) == (1, 2.0)


@pytest.mark.parametrize("minutes", [5, 15, 20, 1440])
def test_any_even_step(tmp_path, minutes):
    times = [datetime(2026, 1, 5, tzinfo=UTC) + timedelta(minutes=minutes * n) for n in range(3)]
    path = write_case(tmp_path, week=f"step_hours = {minutes / 60:.4f}\n{WEEK}", series=series_at(times))
    assert read_week(path).step_hours == minutes / 60


@pytest.mark.parametrize(("hours", "before", "after"), [(167, -5, -4), (169, -4, -5)])
def test_a_clock_change_keeps_each_rows_offset(tmp_path, hours, before, after):
    first = datetime(2026, 3, 2, tzinfo=timezone(timedelta(hours=before)))
    zones = [timezone(timedelta(hours=before if n < 146 else after)) for n in range(hours)]
    times = [(first + timedelta(hours=n)).astimezone(zone) for n, zone in enumerate(zones)]
    week = read_week(write_case(tmp_path, series=series_at(times)))
    assert [time.isoformat() for time in week.times] == [time.isoformat() for time in times]
    assert (week.step_hours, week.times[-1].hour) == (1.0, 23)
    local = series_at(time.replace(tzinfo=None) for time in times)
    assert_refused(write_case(tmp_path, series=local), "line 148|If the clocks change")


def test_times_have_offsets_everywhere_or_nowhere(tmp_path):
    week, series = WEEK.replace("-05:00", ""), SERIES.replace("-05:00", "")
    assert read_week(write_case(tmp_path, week=week, series=series)).available(0)[1].sum() == 2
    assert_refused(write_case(tmp_path, week=week), "outage number 1|no UTC offset")
    assert_refused(write_case(tmp_path, series=series), "outage number 1|a UTC offset")


@pytest.mark.parametrize(
    ("start", "end", "free"),
    [
        ("2025-12-01T00", "2026-01-05T01", [False, True, True, True]),
        ("2026-01-05T03", "9999-12-31T23", [True, True, True, False]),
        ("2027-01-01T00", "2027-01-02T00", [True] * 4),
    ],
)
def test_an_outage_may_reach_outside_the_week(tmp_path, start, end, free):
    outage = f'[[outage]]\nplant = "Upper"\nunit = "G1"\nstart = {start}:00:00-05:00\nend = {end}:00:00-05:00'
    week = read_week(write_case(tmp_path, week=WEEK + outage))
    assert week.running_before(0)[0]
    assert week.available(0)[0].tolist() == free


def test_plants_follow_the_river_files_order(tmp_path):
    top, upper, lower = RIVER.split("[[plant]]")
    week = read_week(write_case(tmp_path, river="[[plant]]".join([top, lower, upper])))
    assert [state.initial_volume_hm3 for state in week.states] == [5, 30]
    assert week.inflow_m3s[:, 0].tolist() == [1.5, 60]
    assert week.river.network.upstream_first() == [1, 0]


@pytest.mark.parametrize("name", ["St. Jean", 'A, "B"; C', "三峡", "inflow", "time"])
def test_any_name(tmp_path, name):
    quoted, column = json.dumps(name), '"' + name.replace('"', '""') + '.inflow_m3s"'
    river, series = RIVER.replace('"Lower"', quoted), edit(SERIES, "Lower.inflow_m3s", column)
    week = read_week(write_case(tmp_path, river, edit(WEEK, "Lower", quoted), series))
    assert (week.river.plants[1].name, week.inflow_m3s[1, 0]) == (name, 1.5)


def test_a_river_file_is_recognised(tmp_path):
    assert_refused(write_case(tmp_path).with_name("river.toml"), "this is a river file")


def test_reading_imports_nothing_slow():
    code = "import sys, hydrouc.formats.week.reader, hydrouc.formats.results.folder; print(*sys.modules)"
    root = Path(__file__).parents[2]
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).split()
    assert not {"openpyxl", "pandas", "scipy", "numba"} & set(loaded)


@pytest.mark.parametrize(
    "cells",
    [("1 040,50 €", "-3,00\xa0€"), ("R$ 1.040,50", "-R$ 3,00"), ("$1,040.50 ", "($3.00)")],
)
def test_prices_in_a_currency_format_and_times_that_drift(tmp_path, cells):
    series = "time;price;Upper.inflow_m3s;Lower.inflow_m3s\n2026-01-05T00:00-05:00;{};1;1\n"
    series += "2026-01-05T00:59:59.995-05:00;{};1;1\n2026-01-05T02:00-05:00;7;1;1\n"
    week = read_week(write_case(tmp_path, series=series.format(*cells)))
    assert (week.price.tolist(), week.step_hours) == ([1040.5, -3, 7], 1)
    assert_refused(write_case(tmp_path, series=series.format(cells[0], "£3")), "not a finite number")
    assert_refused(write_case(tmp_path, series=series.format("1$50", "3")), "not a finite number")


@pytest.mark.parametrize("day", ["mardi 3 mars 2026", "terça-feira, 03/mar/26", "Mar 3, 2026"])
def test_a_weekday_before_the_date(tmp_path, day):
    series = f"time;price;Upper.inflow_m3s;Lower.inflow_m3s\n{day} 01:00;1;1;1\n{day} 02:00;1;1;1\n"
    week = read_week(write_case(tmp_path, week=WEEK.split("[[outage]]")[0], series=series))
    assert week.times[0].isoformat() == "2026-03-03T01:00:00"
