"""What exports say beside their values: zones and units in headers, empty files, layouts that change."""

import openpyxl
import pytest

from hydrouc.formats.base.atomic import check_folder
from hydrouc.formats.base.inputs import recording
from tests.formats.sources.cases import STEADY, local_times, priced, refusal, suggested, table, week_of

JULY = "start = 2026-07-15T12:00:00\nend = 2026-07-15T14:00:00\n"
HELSINKI = 'table.time_zone = "Europe/Helsinki"\n'
PATTERN = f'[[source]]\nfile = "p/*.csv"\n{STEADY}'


def day(header, date="2026-07-15", value=lambda hour: hour):
    return table(header, *(f"{date} {hour:02}:00,{value(hour)}" for hour in range(24)))


def across(title, labels, values, lead="P"):
    return table(
        title, ";" * lead.count(";") + ";" + ";".join(map(str, labels)), ";".join(map(str, [lead, *values]))
    )


def gauged(folder, text, column, source=""):
    keys = f'{JULY}[[source]]\nfile = "q.csv"\nplant.Weir.inflow_m3s = {column}\n{source}'
    return week_of(folder, keys, q_csv=text)


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("HourUTC,price", 9),
        ("utc_timestamp,price", 9),
        ("time,price\nUTC,EUR/MWh", 9),
        ("Time (UTC+1),price", 10),
        ("Time [UTC-05:00],price", 4),
        ("Time (EET),price", 12),
        ("Outcome time,price", 12),
    ],
)
def test_a_clock_that_the_header_names_outranks_the_weeks(tmp_path, header, first):
    assert priced(tmp_path, day(header), keys=JULY + HELSINKI).price.tolist() == [first, first + 1]


@pytest.mark.parametrize("header", ["Time (EST)", "begin_ept", "Time (UTC+5:30)"])
def test_a_header_with_an_unclear_clock_needs_a_zone(tmp_path, header):
    text = day(f"{header},price")
    assert "table.time_zone" in refusal(priced, tmp_path, text, keys=JULY + HELSINKI)
    assert priced(tmp_path, text, 'table.time_zone = "Etc/GMT+5"', JULY + HELSINKI).price.tolist() == [4, 5]


def test_stamps_with_offsets_cannot_contradict_the_zone(tmp_path):
    text = day("Time (UTC),price").replace(":00,", ":00Z,")
    assert priced(tmp_path, text, HELSINKI, JULY).price.tolist() == [9, 10]


@pytest.mark.parametrize(
    ("header", "m3s"),
    [
        ("cfs", 0.0283168),
        ("Flow.cfs", 0.0283168),
        ("Flow cfs mean", 0.0283168),
        ("Discharge in cubic feet per second", 0.0283168),
        ("Q (1000 cfs)", 28.3168),
        ("Q [hm3/day]", 11.57407),
        ("Q (ML/d)", 0.01157407),
        ("Q (MGD)", 0.0438126),
    ],
)
def test_a_unit_anywhere_in_a_header_must_be_stated(tmp_path, header, m3s):
    text = day(f"time,{header}", value=lambda _: 1)
    source = suggested(refusal(gauged, tmp_path, text, f'"{header}"'))
    assert week_of(tmp_path, JULY + source).inflow_m3s[0] == pytest.approx([m3s, m3s], rel=1e-5)


@pytest.mark.parametrize(
    ("header", "factor"), [("spot_eur_kwh", 1000), ("Cents per kWh", 10), ("ct/kWh", 10)]
)
def test_a_price_per_kwh_must_be_stated(tmp_path, header, factor):
    source = suggested(refusal(priced, tmp_path, day(f"time,{header}"), f'price = "{header}"', JULY))
    assert week_of(tmp_path, JULY + source).price.tolist() == [12 * factor, 13 * factor]


@pytest.mark.parametrize("row", ["", "2026-07-15 13:00,\n"])
def test_an_amount_that_is_held_keeps_its_rate(tmp_path, row):
    text = day("time,Q", value=lambda _: 7200).replace("2026-07-15 13:00,7200\n", row)
    week = gauged(tmp_path, text, '{ column = "Q", unit = "m3" }', "hold_hours = 2")
    assert week.inflow_m3s[0] == pytest.approx([2, 2])


def test_a_sentinel_and_stamps_in_the_last_minute_are_doubted(tmp_path):
    text = day("time,Q", value=lambda hour: -9999 if hour == 13 else 5)
    assert "line 15: -9999 is taken for" in gauged(tmp_path, text, '"Q"').reading.warnings[0]
    late = day("time,Q").replace(":00,", ":59,")
    assert 'stamp = "end"' in gauged(tmp_path, late, '"Q"').reading.warnings[0]


def test_twelve_months_are_not_taken_for_twelve_days(tmp_path):
    text = table("time,price", *(f"01/{month:02}/2026,{month}" for month in range(1, 13)))
    assert "date_order" in refusal(priced, tmp_path, text, keys="start = 2026-01-05\nend = 2026-01-12")


def test_times_under_no_header(tmp_path):
    assert priced(tmp_path, day(",price"), keys=JULY).price.tolist() == [12, 13]


@pytest.mark.parametrize("empty", ["", "time,price\n"])
def test_a_pattern_passes_over_a_file_that_is_still_empty(tmp_path, empty):
    week = week_of(tmp_path, JULY + PATTERN, p__a_csv=empty, p__b_csv=day("time,price"))
    assert week.price.tolist() == [12, 13]
    assert "a.csv: it holds no data" in week.reading.warnings[0]


def test_files_that_overlap_on_the_night_that_repeats_an_hour(tmp_path):
    times = local_times("2026-10-25T00:00", 8, 60, "Europe/Helsinki")
    rows = [f"{time:%Y-%m-%d %H:%M},{at}" for at, time in enumerate(times)]
    files = {"p__a_csv": table("time,price", *rows[:7]), "p__b_csv": table("time,price", *rows[1:])}
    assert week_of(tmp_path, HELSINKI + PATTERN, **files).price.tolist() == list(range(8))


def test_no_output_goes_where_a_pattern_would_find_it(tmp_path):
    with recording() as inputs:
        week_of(tmp_path, JULY + PATTERN, p__a_csv=day("time,price"))
    assert "take it for an input" in refusal(check_folder, tmp_path / "p", ["units.csv"], inputs=inputs)
    check_folder(tmp_path / "p", ["summary.json", "plan/units.csv"], inputs=inputs)


def test_a_market_that_goes_from_hours_to_quarters(tmp_path):
    week = week_of(
        tmp_path,
        f'step_hours = 12\n{PATTERN}across = true\nprice = "P"',
        p__a_csv=across("14/07/2026", range(1, 25), range(24)),
        p__b_csv=across("15/07/2026", range(1, 97), range(96)),
    )
    assert week.price.tolist() == [5.5, 17.5, 23.5, 71.5]


@pytest.mark.parametrize("zone", ["", HELSINKI])
def test_room_for_the_repeated_hour_on_a_plain_day(tmp_path, zone):
    text = across("Prices", [1, 2, "3A", "3B", *range(4, 25)], [0, 1, 2, "", *range(3, 24)])
    week = priced(tmp_path, text, 'across = true\nprice = "P"\ndate = "2026-07-15"', zone)
    assert week.price.tolist() == list(range(24))


def test_a_unit_beside_the_label_of_a_row(tmp_path):
    text = across("15/07/2026", range(1, 25), range(24), "P;ct/kWh")
    assert "'ct/kWh'" in refusal(priced, tmp_path, text, 'across = true\nprice = "P"')
    stated = 'across = true\nprice = { column = "P", unit = "ct/kWh" }'
    assert priced(tmp_path, text, stated, JULY).price.tolist() == [120, 130]


def test_the_printed_source_keeps_the_users_keys(tmp_path):
    text = day("time,Q [cfs]", value=lambda hour: -1 if hour == 13 else 1000)
    message = refusal(gauged, tmp_path, text, '{ column = "Q [cfs]", missing = [-1] }', "hold_hours = 2")
    assert week_of(tmp_path, JULY + suggested(message)).inflow_m3s[0] == pytest.approx([28.316847] * 2)


def test_the_printed_source_leaves_the_zone_and_the_date_order_to_the_week(tmp_path):
    keys = f"start = 2026-07-03T12:00:00\nend = 2026-07-03T14:00:00\n{HELSINKI}"
    message = refusal(week_of, tmp_path, f'series = "p.csv"\n{keys}', p_csv=day("from_utc,lmp", "07/03/2026"))
    assert week_of(tmp_path, keys + suggested(message) + STEADY).price.tolist() == [9, 10]


def test_a_series_of_days_may_end_on_a_short_one(tmp_path):
    text = table("time,Weir.inflow_m3s", "2026-03-28,1", "2026-03-29,2")
    week = week_of(tmp_path, f'series = "s.csv"\n{HELSINKI}', s_csv=text)
    assert (week.step_hours, week.inflow_m3s.tolist()) == (24, [[1, 2]])


@pytest.mark.parametrize(
    ("written", "resaved"),
    [("tz_cd", "TZ_CD"), ("\n", "\t\n"), ("2026-07-15 12:00", "46218.5"), ("5s", "")],
)
def test_a_gauge_keeps_its_zone_through_a_spreadsheet(tmp_path, written, resaved):
    rows = (f"USGS\t2026-07-15 {hour}:00\tEDT\t{hour}" for hour in (12, 13))
    text = table("agency_cd\tdatetime\ttz_cd\tQ", "5s\t20d\t6s\t14n", *rows).replace(written, resaved)
    assert gauged(tmp_path, text, '"Q"').times[0].isoformat() == "2026-07-15T12:00:00-04:00"


def test_where_takes_every_letter_case(tmp_path):
    text = day("time,Zone,price", value=lambda hour: f"{'WEST' if hour else 'west'},{hour}")
    assert priced(tmp_path, text, 'where = { Zone = "WEST" }').price.tolist() == list(range(24))


def test_periods_that_are_numbered_with_a_decimal(tmp_path):
    text = across("15/07/2026", map(float, range(1, 25)), range(24))
    assert priced(tmp_path, text, 'across = true\nprice = "P"', JULY).price.tolist() == [12, 13]


def test_a_midnight_that_ends_the_day_of_its_own_date(tmp_path):
    rows = (f"2026-07-{15 + at // 24},{(at + 1) % 24:02}:00,{at}" for at in range(48))
    text = table("Date,To,price", *rows)
    assert 'stamp = "end"' in refusal(priced, tmp_path, text)
    week = priced(tmp_path, text, 'table.stamp = "end"')
    assert (week.times[0].isoformat(), week.price.tolist()) == ("2026-07-15T00:00:00", list(range(48)))


def test_part_of_a_day_that_counts_from_one_needs_a_stamp(tmp_path):
    text = table("Date,Hour,price", *(f"2026-07-15,{hour},{hour}" for hour in range(1, 7)))
    source = suggested(refusal(priced, tmp_path, text))
    assert week_of(tmp_path, source).times[0].isoformat() == "2026-07-15T00:00:00"


def test_the_times_come_from_the_sheet_that_has_the_values(tmp_path):
    book = openpyxl.Workbook()
    for sheet, header in ((book.active, ["When", "Q"]), (book.create_sheet(), ["Stamp", "P"])):
        for row in (header, ["2026-07-15 12:00", 3], ["2026-07-15 13:00", 4]):
            sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    assert week_of(tmp_path, f'[[source]]\nfile = "p.xlsx"\nprice = "P"\n{STEADY}').price.tolist() == [3, 4]
