"""Cutting and averaging files to a week's periods."""

import pytest

from hydrouc.runs.validate import validate
from tests.formats.sources.cases import (
    STEADY,
    local_times,
    priced,
    refusal,
    stamps,
    suggested,
    table,
    week_of,
    write_week,
)

PARIS = 'table.time_zone = "Europe/Paris"\n'


def horizon(start, end, step=1):
    return f"start = 2026-05-04T{start:02}:00:00\nend = 2026-05-04T{end:02}:00:00\nstep_hours = {step}\n"


def hourly(*cells, header="time,price"):
    """None leaves an hour's row out."""
    return table(
        header, *(f"2026-05-04 {hour:02}:00,{cell}" for hour, cell in enumerate(cells) if cell is not None)
    )


def test_a_period_takes_the_time_weighted_mean_of_its_rows(tmp_path):
    text = table("time,price", "2026-05-04 00:00,10", "2026-05-04 00:15,30", "2026-05-04 01:30,50")
    # The last row holds for 75 minutes, like the one before it.
    assert priced(tmp_path, text, keys=horizon(0, 2)).price.tolist() == [25, 40]
    assert "cover 2026-05-04T00:00:00 to 2026-05-04T02:45:00" in refusal(
        priced, tmp_path, text, keys=horizon(0, 3)
    )


def test_a_long_row_fills_short_periods_exactly(tmp_path):
    assert (
        priced(tmp_path, hourly(0.1, 0.7, 9), keys=horizon(0, 2, 0.25)).price.tolist()
        == [0.1] * 4 + [0.7] * 4
    )


def test_a_limit_takes_the_tightest_of_its_rows(tmp_path):
    header = "time,Weir.inflow_m3s,Weir.min_outflow_m3s,Weir.max_spill_m3s,reserve_mw,Weir.A.available"
    text = hourly("10,5,80,1,1", "20,7,60,2,0", "30,,,,", "50,,90,,1", header=header)
    week = week_of(tmp_path, 'series = "s.csv"\n' + horizon(0, 4, 2), s_csv=text)
    assert week.inflow_m3s.tolist() == [[15, 40]]
    assert week.given(0, "min_outflow_m3s", -1).tolist() == [7, -1]
    assert week.given(0, "max_spill_m3s", -1).tolist() == [60, 90]
    assert week.given(None, "reserve_mw", -1).tolist() == [2, -1]
    assert week.available(0).tolist() == [[False, True]]


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        (None, "hole in the horizon, from 2026-05-04T03:00"),
        ("", "line 5.*empty"),
        ("Ice", "line 5.*'Ice'"),
        (-9999, "line 5.*no reading"),
    ],
)
def test_a_hole_is_an_error_only_inside_the_horizon(tmp_path, cell, words):
    text, source = hourly(1, 2, 3, cell, 5, 6), "missing = [-9999]\n"
    assert priced(tmp_path, text, source, horizon(0, 3)).price.tolist() == [1, 2, 3]
    assert priced(tmp_path, text, source, horizon(4, 6)).price.tolist() == [5, 6]
    with pytest.raises(Exception, match=words):
        priced(tmp_path, text, source, horizon(2, 5))
    assert priced(tmp_path, text, source + "hold_hours = 2", horizon(2, 5)).price.tolist() == [3, 3, 5]
    assert "hole" in refusal(priced, tmp_path, text, source + "hold_hours = 1.5", horizon(2, 5))


def test_a_short_row_is_an_error_only_inside_the_horizon(tmp_path):
    text = hourly("1,x", "2,x", "3", header="time,price,note") + "2026-05-04 03:00\nEnd of report\n"
    assert priced(tmp_path, text, keys=horizon(0, 2)).price.tolist() == [1, 2]
    assert "line 4: the row has 2 cells" in refusal(priced, tmp_path, text, keys=horizon(0, 3))


def test_a_change_of_step_is_no_hole(tmp_path):
    text = hourly(*range(8)) + "".join(
        f"2026-05-04 {8 + at // 4:02}:{15 * (at % 4):02},{at}\n" for at in range(8)
    )
    assert priced(tmp_path, text, keys=horizon(6, 10)).price.tolist() == [6, 7, 1.5, 5.5]


def test_rows_still_to_come_end_the_horizon_with_a_warning(tmp_path):
    week = week_of(
        tmp_path,
        'series = "s.csv"',
        s_csv=hourly(5, 6, "", header="time,Weir.inflow_m3s") + "2026-05-04 03:00",
    )
    assert week.inflow_m3s.tolist() == [[5, 6]]
    assert "before the last 2 rows" in week.reading.warnings[0]


def test_a_daily_value_beside_hourly_ones(tmp_path):
    def read(daily):
        rows = (f"2026-05-0{4 + at // 24} {at % 24:02}:00,{daily.get(at, '')},{at}" for at in range(72))
        return week_of(tmp_path, 'series = "s.csv"', s_csv=table("time,Weir.inflow_m3s,price", *rows))

    week = read({0: 30, 24: 40, 48: 35})
    assert week.inflow_m3s.tolist() == [[30] * 24 + [40] * 24 + [35] * 24]
    assert "only every 24 h" in week.reading.warnings[0]
    assert read({at: at for at in range(0, 72, 6)}).inflow_m3s[0, 5:7].tolist() == [0, 6]
    assert "hole" in refusal(read, {0: 30, 48: 35})
    assert "empty" in refusal(read, {0: 30, 1: 30})


def test_daily_rows_keep_to_the_calendar(tmp_path):
    text = table("day,Q [hm3]", "2026-10-24,8.64", "2026-10-25,9")
    keys = (
        f'step_hours = 1\n{PARIS}[[source]]\nfile = "q.csv"\nplant.Weir.inflow_m3s = '
        f'{{ column = "Q [hm3]", unit = "hm3" }}'
    )
    assert week_of(tmp_path, keys, q_csv=text).inflow_m3s[0] == pytest.approx([100] * 49)


def test_long_periods_keep_to_the_local_clock(tmp_path):
    text = table(
        "time,price", *(f"{time:%F %R},1" for time in local_times("2026-03-29", 23, 60, "Europe/Paris"))
    )
    week = priced(tmp_path, text, keys=PARIS + "start = 2026-03-29\nend = 2026-03-30\nstep_hours = 6")
    assert (week.hours.tolist(), stamps(week)[1]) == ([5, 6, 6, 6], "2026-03-29T06:00+02:00")


@pytest.mark.parametrize(
    ("header", "unit", "meant"),
    [
        ("Q (cfs)", "cfs", 28.316847),
        ("Q [m3]", "m3", 1000 / 3600),
        ("Q_l/s", "l/s", 1),
        ("Q [hm3]", "m3/s", 1000),
    ],
)
def test_a_header_with_another_unit_is_refused_until_unit_is_given(tmp_path, header, unit, meant):
    text, keys = (
        hourly(1000, 1000, header=f"time,{header}"),
        '[[source]]\nfile = "q.csv"\nplant.Weir.inflow_m3s = ',
    )
    assert "no unit is given" in refusal(week_of, tmp_path, f'{keys}"{header}"', q_csv=text)
    week = week_of(tmp_path, f'{keys}{{ column = "{header}", unit = "{unit}" }}', q_csv=text)
    assert week.inflow_m3s[0] == pytest.approx([meant] * 2)


def test_prices_per_kilowatt_hour(tmp_path):
    text = hourly(4, 5, header="time,Spot [\xf8re/kWh]")
    assert "no unit is given" in refusal(priced, tmp_path, text, 'price = "Spot [\xf8re/kWh]"')
    assert priced(
        tmp_path, text, 'price = { column = "Spot [\xf8re/kWh]", unit = "\xf8re/kWh" }'
    ).price.tolist() == [40, 50]


ZONES = table(
    "time,Zone,price",
    *(
        f"2026-05-04 0{hour}:00, {zone} ,{hour + add}"
        for hour in (0, 1)
        for zone, add in (("E", 0), ("W", 5))
    ),
)


def test_where_picks_rows(tmp_path):
    assert priced(tmp_path, ZONES, 'where.Zone = "w"').price.tolist() == [5, 6]
    assert "The values there are 'E', 'W'" in refusal(priced, tmp_path, ZONES, 'where.Zone = "North"')
    assert "repeats the time" in refusal(priced, tmp_path, ZONES)


def test_files_may_overlap_where_they_agree(tmp_path):
    keys = f'[[source]]\nfile = "d/*.csv"\n{STEADY}'
    week = week_of(tmp_path, keys, d__a_csv=hourly(1, 2), d__b_csv=hourly(None, 2, 3))
    assert (week.price.tolist(), len(week.reading.warnings)) == ([1, 2, 3], 1)
    assert "b.csv, line 2" in refusal(week_of, tmp_path, keys, d__b_csv=hourly(None, 7, 3))
    assert "no file matches" in refusal(week_of, tmp_path, keys.replace("*.csv", "*.txt"))


def test_a_source_beside_a_series_takes_the_series_periods(tmp_path):
    files = {"s_csv": hourly(None, 5, 6, header="time,Weir.inflow_m3s"), "p_csv": hourly(1, 2, 3, 4)}
    keys = 'series = "s.csv"\n[[source]]\nfile = "p.csv"\n'
    week = week_of(tmp_path, keys, **files)
    assert (week.price.tolist(), week.inflow_m3s.tolist()) == ([2, 3], [[5, 6]])
    assert "both s.csv and p.csv give 'Weir.inflow_m3s'" in refusal(week_of, tmp_path, keys + STEADY)


def test_each_source_keeps_its_own_clock(tmp_path):
    keys = '[[source]]\nfile = "p.csv"\n[[source]]\nfile = "q.csv"\ntable.time_zone = "UTC"\n'
    files = {"p_csv": hourly(1, 2, 3, 4), "q_csv": hourly(10, 20, 30, 40, header="time,Weir.inflow_m3s")}
    assert "Set time_zone" in refusal(week_of, tmp_path, keys, **files)
    week = week_of(tmp_path, PARIS + keys, **files)
    assert (stamps(week)[0], week.price.tolist(), week.inflow_m3s.tolist()) == (
        "2026-05-04T02:00+02:00",
        [3, 4],
        [[10, 20]],
    )
    assert len(week.reading.warnings) == 2  # each file loses two hours


def test_constants_alone(tmp_path):
    week = week_of(
        tmp_path,
        f"{horizon(0, 2)}[[source]]\nprice = 3\nplant.Weir.inflow_m3s = {{ constant = 2000, unit = 'l/s' }}",
    )
    assert (week.price.tolist(), week.inflow_m3s.tolist()) == ([3, 3], [[2, 2]])


@pytest.mark.parametrize(
    ("keys", "source", "words"),
    [
        (horizon(2, 1), "", "key end: it is not after start"),
        (horizon(0, 3, 2), "", "no whole number of periods"),
        ("start = 2026-05-04T00:00:00Z", "", "key start: it has a UTC offset"),
        ("start = 2027-01-01", "", "no time is left"),
        ("", "prize = 'price'", "Did you mean 'price'"),
        ("", "plant.Wier.tailwater_m = 1", "Did you mean 'Weir'"),
        ("", "plant.Weir.unit.B.available = 1", "no unit 'B'"),
        ("", "plant.Weir.min_spill_m3s = -1", "negative"),
        ("", "price = { column = 'price', unit = 'cfs' }", "not a unit for this key"),
        ("", "date = 2026-05-04", "across"),
    ],
)
def test_faulty_keys(tmp_path, keys, source, words):
    assert words in refusal(priced, tmp_path, hourly(1, 2, 3), source, keys)


def test_an_inflow_that_no_file_gives(tmp_path):
    assert "no file gives 'Weir.inflow_m3s'" in refusal(
        week_of, tmp_path, '[[source]]\nfile = "p.csv"', p_csv=hourly(1, 2)
    )


@pytest.mark.parametrize(
    "header",
    [
        "Weir.max_mw",
        "Weir.withdrawal_m3s",
        "Weir.A.availble",
        "Weir.A.max_mw",
        "A available",
        "max_mw",
        "Weir.price",
        "Weir evaporation",
        "sold_mw",
    ],
)
def test_a_column_that_looks_like_a_rule_is_refused(tmp_path, header):
    text = hourly("5,0", "5,0", header=f"time,Weir.inflow_m3s,{header}")
    assert repr(header) in refusal(week_of, tmp_path, 'series = "s.csv"', s_csv=text)
    assert week_of(tmp_path, f'series = "s.csv"\nignore = ["{header}"]').reading.unused_columns == ()


@pytest.mark.parametrize("header", ["Max temperature", "Weir.outflow_m3s", "Weir.max_temperature_c", "Note"])
def test_other_columns_are_the_users_own(tmp_path, header):
    week = week_of(
        tmp_path, 'series = "s.csv"', s_csv=hourly("5,0", "5,0", header=f"time,Weir.inflow_m3s,{header}")
    )
    assert week.reading.unused_columns == (header,)


def test_validate_shows_what_was_taken(tmp_path):
    keys = (
        f'{PARIS}{horizon(1, 3)}[[source]]\nfile = "q.csv"\nplant.Weir.inflow_m3s = '
        f'{{ column = "Q", unit = "l/s" }}'
    )
    verdict = validate([write_week(tmp_path, keys, q_csv=hourly(1, 20000, 30000, 4, header="time,Q"))])
    assert verdict.notes[1].endswith(
        "q.csv: Weir.inflow_m3s from column 'Q' in l/s; 2 rows from 2026-05-04T01:00:00+02:00 to "
        "2026-05-04T02:00:00+02:00 (Europe/Paris); step 1 h; values 20 to 30 m3/s."
    )


@pytest.mark.parametrize(
    ("text", "first", "prices"),
    [
        (
            table("Day;Hour;Spot [EUR/MWh]", *(f"20.05.2026;{hour};{hour}" for hour in range(1, 25))),
            "2026-05-20T00:00",
            [1, 2],
        ),
        (
            table("Report\n\nDate,Time,Volume [MWh],LMP", "2026-05-20,06:00,9,1", "2026-05-20,06:30,9,2"),
            "2026-05-20T06:00",
            [1, 2],
        ),
        (
            table(
                "From;To;Price\n;;ct/kWh",
                "20.05.2026 00:00;20.05.2026 01:00;1",
                "20.05.2026 01:00;20.05.2026 02:00;2",
            ).replace("To", "End"),
            "2026-05-20T00:00",
            [10, 20],
        ),
        (ZONES.replace("time", "Stamp"), "2026-05-04T00:00", [0, 1]),
        (
            table("Market;20/05/2026", ";1;2;3", "Volume;7;7;7", "Price north;1,5;2;3"),
            "2026-05-20T00:00",
            [1.5, 2],
        ),
    ],
)
def test_the_suggested_source_reads_the_file(tmp_path, text, first, prices):
    source = suggested(refusal(week_of, tmp_path, 'series = "p.csv"', p_csv=text))
    week = week_of(tmp_path, source + STEADY)
    assert (stamps(week)[0], week.price[:2].tolist()) == (first, prices)
