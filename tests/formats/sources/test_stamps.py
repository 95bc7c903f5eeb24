"""The ways in which exports stamp their rows."""

import zoneinfo
from importlib import resources

import openpyxl
import pytest

from hydrouc.formats.base.table import zones
from tests.formats.sources.cases import STEADY, local_times, priced, refusal, stamps, table, week_of

PARIS, NEW_YORK = 'table.time_zone = "Europe/Paris"\n', 'table.time_zone = "America/New_York"\n'
HOURS_ENDING = 'time = { column = "Date", clock = "HE", stamp = "end" }\n'


def series(folder, cells, keys=""):
    rows = (f"{cell};20;{price}" for price, cell in enumerate(cells))
    return week_of(folder, f'series = "s.csv"\n{keys}', s_csv=table("time;Weir.inflow_m3s;price", *rows))


@pytest.mark.parametrize(
    "form",
    [
        "20.02.2026 {0:02}:00-{1:02}:00",
        "2026-02-20 {0:02}:00-{1:02}:00",
        "20.02.2026 {0:02}:00 - {1:02}:00",
        "20.02.2026 {0:02} - {1:02}",
        "20.02.2026 {0:02}-{1:02}",
        "20.02.2026 {0:02}:00\u2013{0:02}:59",
        "20/02/2026 {0:02}:00:00 - 20/02/2026 {1:02}:00:00",
        "2026-02-20T{0:02}:00/2026-02-20T{1:02}:00",
        "20.2.2026 {0}.00",
        "20.2.2026 klo {0}.00.00",
    ],
)
@pytest.mark.parametrize("hours", [(4, 5), (8, 9, 10, 11), (21, 22, 23)])
def test_intervals_and_dotted_clocks(tmp_path, form, hours):
    week = series(tmp_path, [form.format(hour, hour + 1) for hour in hours])
    assert (stamps(week), week.step_hours) == ([f"2026-02-20T{hour:02}:00" for hour in hours], 1)


def test_an_offset_is_not_taken_for_an_interval(tmp_path):
    cells = [f"2026-02-20 0{hour}:00-05:00" for hour in (3, 4, 5)]
    assert stamps(series(tmp_path, cells)) == [cell.replace(" ", "T") for cell in cells]
    assert stamps(series(tmp_path, cells[1:2], "step_hours = 1")) == ["2026-02-20T04:00-05:00"]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["20.02.2026 04:00-05:00"], "may be an interval, or a time and its offset"),
        (["20.2.2026 0.00", "20.2.2026 0.25", "20.2.2026 0.50"], "minutes or hundredths"),
        (["20.02.2026 04:00 - 05:00", "20.02.2026 06:00 - 07:00"], "line 2.*1 h disagrees with the 2 h"),
        (["20.02.2026 04:00 - 05:00", "20.02.2026 05:00"], "line 3.*no interval"),
        (["2026-02-20 04:00 EST", "2026-02-20 05:00 EST"], "time_zone"),
        (["2026-02-20 23:00", "2026-02-20 24:00"], 'stamp = "end"'),
        (["2026-02-20 23:00", "2026-02-20 23:59"], 'stamp = "end"'),
    ],
)
def test_stamps_with_two_readings_are_refused(tmp_path, cells, words):
    with pytest.raises(Exception, match=words):
        series(tmp_path, cells)


def test_intervals_may_differ_in_length(tmp_path):
    week = series(tmp_path, ["20.02.2026 18:00 - 20:00", "20.02.2026 20:00 - 00:00"])
    assert week.hours.tolist() == [2, 4]


@pytest.mark.parametrize("last", ["2026-02-20 24:00", "2026-02-20 23:59", "2026-02-21 00:00"])
def test_stamps_at_the_end(tmp_path, last):
    week = series(tmp_path, ["2026-02-20 08:00", "2026-02-20 16:00", last], 'table.stamp = "end"')
    assert stamps(week) == ["2026-02-20T00:00", "2026-02-20T08:00", "2026-02-20T16:00"]
    assert (week.price.tolist(), week.step_hours) == ([0, 1, 2], 8)


def test_starts_that_look_like_ends_get_a_warning(tmp_path):
    cells = ["2026-02-20 08:00", "2026-02-20 16:00", "2026-02-21 00:00"]
    (warning,) = series(tmp_path, cells).reading.warnings
    assert 'stamp = "end"' in warning
    assert not series(tmp_path, cells, 'table.stamp = "start"').reading.warnings


def test_a_header_that_says_end_needs_its_stamp(tmp_path):
    text = table("Hour ending,price", "2026-02-20 08:00,1", "2026-02-20 09:00,2")
    assert "the header says 'Hour ending'" in refusal(priced, tmp_path, text)


@pytest.mark.parametrize(
    ("day", "labels"),
    [
        ("2026-11-01", range(1, 26)),
        ("2026-11-01", ["01", "02", "02X", *range(3, 25)]),
        ("2026-11-01", [1, 2, 2, *range(3, 25)]),
        ("2026-11-01", [1, 2, "2*", *range(3, 25)]),
        ("2026-11-01", [1, 2, 25, *range(3, 25)]),
        ("2026-11-01", [f"HE{hour:02}" for hour in range(1, 26)]),
        ("2026-11-01", range(1, 51)),
        ("2026-11-01", range(1, 101)),
        ("2026-11-01", [f"H{hour}Q{quarter}" for hour in range(1, 26) for quarter in (1, 2, 3, 4)]),
        ("2026-03-08", range(1, 24)),
        ("2026-03-08", [1, 2, *range(4, 25)]),
        ("2026-03-08", [1, *range(3, 25)]),
        ("2026-03-08", range(1, 93)),
        ("2026-03-09", range(1, 25)),
    ],
)
def test_numbered_periods_on_days_of_any_length(tmp_path, day, labels):
    text = table("Date,HE,price", *(f"{day},{label},{price}" for price, label in enumerate(labels)))
    week = priced(tmp_path, text, HOURS_ENDING + NEW_YORK)
    meant = local_times(day, len(labels), 60 // round(len(labels) / 24), "America/New_York")
    assert stamps(week) == [time.isoformat(timespec="minutes") for time in meant]
    assert week.price.tolist() == list(range(len(labels)))


def test_hour_25_needs_a_day_that_has_it(tmp_path):
    text = table("Date,HE,price", *(f"2026-11-02,{hour},1" for hour in range(1, 26)))
    assert "line 26" in refusal(priced, tmp_path, text, HOURS_ENDING + NEW_YORK)


def test_each_change_may_stamp_its_hour_by_another_clock(tmp_path):
    rows = [f"2026-03-08,{hour},1" for hour in (1, 3, 4)] + [f"2026-11-01,{hour},2" for hour in (1, 2, 2, 3)]
    for keys, periods in (("end = 2026-03-08T04:00:00", 3), ("start = 2026-11-01", 4)):
        assert (
            priced(tmp_path, table("Date,HE,price", *rows), HOURS_ENDING + NEW_YORK, keys).periods == periods
        )


def test_hours_ending_in_a_workbook_in_spring(tmp_path):
    book = openpyxl.Workbook()
    for row in [("time", "West"), *((f"03/08/2026 0{hour}:00", hour) for hour in (1, 2, 4, 5))]:
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    keys = f'start = 2026-03-08\n{NEW_YORK}[[source]]\nfile = "p.xlsx"\n{STEADY}price = "West"\n'
    assert 'stamp = "end"' in refusal(week_of, tmp_path, keys)
    week = week_of(tmp_path, keys + 'table.stamp = "end"')
    assert [stamp[11:] for stamp in stamps(week)] == [
        "00:00-05:00",
        "01:00-05:00",
        "03:00-04:00",
        "04:00-04:00",
    ]


@pytest.mark.parametrize("marks", [("02:00A", "02:00B"), ("2A:00", "2B:00"), ("02:00 CEST", "02:00 (CET)")])
def test_the_repeated_hour_by_its_marks_in_any_order(tmp_path, marks):
    week = series(
        tmp_path, [f"25.10.2026 {clock}" for clock in (marks[1], "03:00", "01:00", marks[0])], PARIS
    )
    assert week.price.tolist() == [2, 3, 0, 1]


def test_a_column_of_zones(tmp_path):
    text = table("t,tz,price", "2026-11-01 01:00,EST,2", "2026-11-01 01:00,EDT,1")
    week = priced(tmp_path, text, 'time = { column = "t", zone = "tz" }\n' + NEW_YORK)
    assert (stamps(week), week.price.tolist()) == (
        ["2026-11-01T01:00-04:00", "2026-11-01T01:00-05:00"],
        [1, 2],
    )


def test_the_empty_row_for_the_hour_that_spring_skips(tmp_path):
    rows = (
        f'"29.03.2026 0{hour}:00 - 29.03.2026 0{hour + 1}:00","{price}","{"EUR" * bool(price)}"'
        for hour, price in enumerate(["7.5", "8", "", "-1"])
    )
    text = table('"MTU (CET/CEST)","Price [EUR/MWh]","Currency","BZN|ZZ"', *rows)
    week = priced(tmp_path, text, 'price = "Price [EUR/MWh]"')
    assert [stamp[11:] for stamp in stamps(week)] == ["00:00+01:00", "01:00+01:00", "03:00+02:00"]
    assert (week.price.tolist(), week.reading.warnings) == ([7.5, 8, -1], ())
    assert "does not exist" in refusal(
        priced, tmp_path, text.replace('""', '"9"'), 'price = "Price [EUR/MWh]"'
    )


def test_starts_and_ends_in_two_columns_through_the_repeated_hour(tmp_path):
    clocks = ["01:00", "02:00", "02:00", "03:00", "04:00"]
    rows = (f"25.10.2026 {clocks[at]};25.10.2026 {clocks[at + 1]};{at}" for at in range(4))
    week = priced(tmp_path, table("Start (CET);End (CET);price", *rows), keys=PARIS)
    assert (week.price.tolist(), week.hours.tolist()) == ([0, 1, 2, 3], [1] * 4)


def test_a_header_that_names_its_clock_outranks_the_weeks_zone(tmp_path):
    text = table("MTU (UTC),price", "2026-07-01 12:00,1", "2026-07-01 13:00,2")
    assert stamps(priced(tmp_path, text, keys=NEW_YORK))[0] == "2026-07-01T08:00-04:00"
    assert (
        stamps(priced(tmp_path, text.replace("UTC", "CET/CEST"), keys=NEW_YORK))[0]
        == "2026-07-01T06:00-04:00"
    )
    assert "time_zone" in refusal(priced, tmp_path, text.replace("UTC", "CET"), keys=NEW_YORK)
    assert "the header says" in refusal(priced, tmp_path, text, NEW_YORK)


GAUGE = table(
    "# Invented, with a "
    '"quote\n#\nagency_cd\tsite_no\tdatetime\ttz_cd\t7_00060\t7_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s',
    *(f"X\t01\t2026-11-01 01:00\t{zone}\t{flow}\tP" for zone, flow in (("MDT", 1000), ("MST", 2000))),
)


def test_a_usgs_gauge_is_placed_by_its_own_zone_codes(tmp_path):
    keys = f'{PARIS}[[source]]\nfile = "g.rdb"\nplant.Weir.inflow_m3s = '
    assert 'unit = "cfs"' in refusal(week_of, tmp_path, keys + '"7_00060"', g_rdb=GAUGE)
    week = week_of(tmp_path, keys + '{ column = "7_00060", unit = "cfs" }', g_rdb=GAUGE)
    assert stamps(week) == ["2026-11-01T08:00+01:00", "2026-11-01T09:00+01:00"]
    assert week.inflow_m3s[0] == pytest.approx([28.316847, 56.633693])


def across(day, hours, first=0):
    return table(
        f"Exchange;Issued 01/01/2026 - 13:00;{day};Prices\n",
        ";" + "".join(f"{hour};" for hour in range(1, hours + 1)),
        *(
            f"{label};" + "".join(f" {first + add + hour},5;" for hour in range(hours))
            for label, add in (("North", 0), ("South", 100))
        ),
    )


def test_periods_across_in_a_file_for_each_day(tmp_path):
    files = {"d__24_txt": across("24/10/2026", 24), "d__25_txt": across("25/10/2026", 25, 24)}
    week = week_of(
        tmp_path, f'{PARIS}[[source]]\nfile = "d/*.txt"\nacross = true\nprice = "south"\n{STEADY}', **files
    )
    assert (stamps(week)[0], stamps(week)[-1]) == ("2026-10-24T00:00+02:00", "2026-10-25T23:00+01:00")
    assert week.price.tolist() == [100.5 + hour for hour in range(49)]


def test_the_day_of_periods_across(tmp_path):
    text, source = (
        across("Day ahead", 24).replace("Issued 01/01/2026", ""),
        'across = true\nprice = "North"\n',
    )
    assert "set date" in refusal(priced, tmp_path, text, source)
    assert stamps(priced(tmp_path, text, source + "date = 2026-05-06"))[0] == "2026-05-06T00:00"
    assert "Did you mean 'North'" in refusal(
        priced, tmp_path, text, 'across = true\nprice = "Norht"\ndate = 2026-05-06'
    )


def test_a_row_for_each_day_with_room_for_25_hours(tmp_path):
    days = {"2026-03-28": 24, "2026-03-29": 23, "2026-03-30": 24}
    rows = (
        f"{day},{zone}," + ",".join([str(hours + add)] * hours)
        for day, hours in days.items()
        for zone, add in (("N", 0), ("S", 9))
    )
    text = table("Day,Zone," + ",".join(f"H{hour}" for hour in range(1, 26)), *rows)
    week = priced(tmp_path, text, 'across = true\ndate = "Day"\nwhere.Zone = "N"\nprice = "N"', PARIS)
    assert week.price.tolist() == [24] * 24 + [23] * 23 + [24] * 24


@pytest.mark.parametrize(("version", "offset"), [("1999a", 3600), ("2999a", 0)])
def test_the_newer_of_the_two_zone_databases_is_used(tmp_path, monkeypatch, version, offset):
    (tmp_path / "Europe").mkdir()
    (tmp_path / "Europe/Malta").write_bytes(resources.files("tzdata.zoneinfo").joinpath("UTC").read_bytes())
    (tmp_path / "tzdata.zi").write_text(f"# version {version}\n")
    try:
        zoneinfo.reset_tzpath([str(tmp_path)])
        zones.load_zone.cache_clear()
        zoneinfo.ZoneInfo.clear_cache()
        week = series(tmp_path, ["2026-01-05 00:00", "2026-01-05 01:00"], 'table.time_zone = "Europe/Malta"')
    finally:
        zoneinfo.reset_tzpath()
        zones.load_zone.cache_clear()
        zoneinfo.ZoneInfo.clear_cache()
    assert week.times[0].utcoffset().total_seconds() == offset
