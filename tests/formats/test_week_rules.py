"""Orders, limits, optional columns and uneven periods."""

import numpy as np
import pytest

from hydrouc.formats.week.reader import read_week
from tests.formats.samples import RIVER, SERIES, WEEK, assert_refused, edit, span, with_columns, write_case

NONE = np.nan
UNEVEN = edit(edit(SERIES, "T01:00", "T00:20"), "T02:00", "T00:40")
BACKWATER = 'min_units = 1\ntailrace.backwater = {source = "series", level_m = [40, 60], rise_m = [0, 2]}'
PUMP = "pump = {flow_m3s = [5, 9], efficiency.polynomial = [0.8, 0, 0, 0, 0, 0]}"


def order(keys, start=1, end=3, plant="Upper", unit="G1"):
    return span("order", f'plant = "{plant}"; unit = "{unit}"; {keys}', start, end)


def limit(keys, start=None, end=None, plant="Upper"):
    return span("limit", f'plant = "{plant}"; {keys}', start, end)


def test_spans_and_columns_merge_and_the_tightest_wins(tmp_path):
    week = (
        WEEK + limit("min_level_m = 103; max_outflow_m3s = 90", 0.5, 2.01) + limit("max_outflow_m3s = 70", 2)
    )
    week += limit("min_spill_m3s = 1; max_volume_hm3 = 999", 4, 9) + span("limit", "reserve_mw = 5", end=1)
    columns = {"Upper.min_volume_hm3": [25, "", 15, ""], "Upper.max_outflow_m3s": ["", 95, "", 60]}
    columns |= {"reserve_mw": [1, 2, "", 0], "Lower.max_spill_m3s": [""] * 4}
    read = read_week(write_case(tmp_path, week=week, series=with_columns(**columns)))
    expected = {(0, "min_volume_hm3"): [25, 20, 20, NONE], (0, "max_outflow_m3s"): [90, 90, 70, 60]}
    np.testing.assert_equal(read.series, expected | {(None, "reserve_mw"): [5, 2, NONE, 0]})


def test_orders_and_prices_reach_the_week(tmp_path):
    week = WEEK + order("fixed_mw = 30") + order("max_mw = 30", 0, 9) + order("fixed_mw = 999", 4, 5)
    read = read_week(write_case(tmp_path, week=week + "[soft]\nspill_per_hm3 = 7"))
    assert read.must_run(0)[0].tolist() == [False, True, True, False]
    assert (read.soft.spill_per_hm3, read.soft.outflow_per_hm3) == (7, None)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (order("must_run = false"), "order number 1|orders nothing"),
        (order('must_run = "yes"'), "key must_run|true or false"),
        (order("must_run = true", unit="G9"), "order number 1, key unit|no unit 'G9'"),
        (
            order("must_run = true", 2, 4, unit="G2"),
            "'Upper', unit 'G2', 2026-01-05T02:00|must_run|outage number 1",
        ),
        (order("fixed_mw = 61"), "T01:00|fixed_mw = 61|power_mw = [1.0, 60.0]"),
        (order("fixed_mw = 2.5"), "fixed_mw = 2.5|forbidden_mw = [2.0, 3.0]"),
        (order("fixed_mw = 0"), "use an [[outage]]"),
        (order("fixed_mw = 9; max_mw = 8"), "fixed_mw = 9 is above max_mw = 8"),
        (
            order("fixed_mw = 9") + order("max_mw = 8", 2, 4),
            "order number 2|T02:00|max_mw = 8|fixed_mw = 9 of order number 1",
        ),
        (
            order("max_mw = 8") + order("fixed_mw = 9", 2, 4),
            "fixed_mw = 9 is above max_mw = 8 of order number 1",
        ),
        (
            order("fixed_mw = 9", 0, 1.2) + order("fixed_mw = 8", 1.7),
            "T01:00|fixed_mw = 8 differs from fixed_mw = 9",
        ),
        (order("max_mw = 0.5"), "max_mw = 0.5|nothing to run at|use an [[outage]]"),
        (order("max_flow_m3s = 9"), "max_flow_m3s = 9|flow_m3s|use an [[outage]]"),
        (span("limit", 'plant = "Upper"'), "limit number 1|limits nothing"),
        (span("limit", "max_spill_m3s = 1"), "max_spill_m3s needs a plant"),
        (limit("max_spill = 1"), "Did you mean 'max_spill_m3s'"),
        (limit("max_spill_m3s = 1", plant="Uper"), "limit number 1, key plant|Did you mean 'Upper'"),
        (limit("max_spill_m3s = 1", 2, 1), "is not after start"),
        (limit("max_spill_m3s = 1; end = 2026-01-05T02:00:00"), "limit number 1|no UTC offset"),
        (
            limit("max_volume_hm3 = 51", 2),
            "'Upper', 2026-01-05T02:00|max_volume_hm3 (limit number 1)|range of 10 to 50 hm3",
        ),
        (limit("min_level_m = 99"), "min_level_m|does not reach 99 m|from 100 to 110 m"),
        (limit("min_level_m = 40", plant="Lower"), "forebay of 'Lower' does not increase"),
        (
            limit("min_level_m = 104", 0, 2) + limit("max_volume_hm3 = 20", 1, 2),
            "T01:00|min_level_m = 104 (limit number 1) is above max_volume_hm3 = 20 (limit number 2)",
        ),
        (limit("min_outflow_m3s = 5; max_outflow_m3s = 4"), "min_outflow_m3s = 5|max_outflow_m3s = 4"),
        (
            limit("max_outflow_m3s = 3", 3, plant="Lower"),
            "'Lower', 2026-01-05T03:00|min_outflow_m3s = 4.0 (river.toml)",
        ),
        (limit("min_spill_m3s = 5; max_spill_m3s = 4"), "min_spill_m3s = 5|max_spill_m3s = 4"),
        (limit("min_spill_m3s = 5; max_outflow_m3s = 4"), "min_spill_m3s = 5|max_outflow_m3s = 4"),
        (limit("max_volume_hm3 = 29"), "T03:00|final_volume_hm3 = 29.5 is above max_volume_hm3 = 29"),
        (limit("min_level_m = 106"), "T03:00|min_level_m = 106|final_volume_hm3 = 29.5"),
        ("[soft]\nvolume = 1", "key soft.volume|Did you mean 'volume_per_hm3_hour'"),
    ],
)
def test_a_contradiction_names_both_keys_the_plant_and_the_hour(tmp_path, more, words):
    assert_refused(write_case(tmp_path, week=WEEK + more), f"week.toml|{words}")


def test_a_soft_limit_may_give_way_to_the_final_volume(tmp_path):
    week = WEEK + limit("max_volume_hm3 = 29") + "[soft]\nvolume_per_hm3_hour = 1"
    assert read_week(write_case(tmp_path, week=week)).series[0, "max_volume_hm3"][-1] == 29


@pytest.mark.parametrize("capacity", ["max_spill_m3s = 4", "spillway = {level_m = [1], capacity_m3s = [4]}"])
def test_a_least_spill_must_fit_the_spillway(tmp_path, capacity):
    path = write_case(tmp_path, edit(RIVER, "min_units = 1", capacity), WEEK + limit("min_spill_m3s = 5"))
    assert_refused(path, "min_spill_m3s = 5|= 4.0 (river.toml)")


@pytest.mark.parametrize(
    ("keys", "past", "first_hour", "words"),
    [
        ("min_down_hours = 3", "hours_in_state.K = 1", 2, "min_down_hours = 3 and hours_in_state = 1"),
        (
            f"min_down_hours = 1\nmin_up_hours = 2\n{PUMP}",
            'pumping = ["K"]\nhours_in_state.K = 1',
            2,
            "pumping",
        ),
        ("max_starts_per_day = 2", "starts_today.K = 2", None, "max_starts_per_day = 2 and starts_today = 2"),
    ],
)
def test_must_run_waits_for_what_the_past_owes(tmp_path, keys, past, first_hour, words):
    def case(hour):
        week = edit(WEEK, "[plant.Lower]", f"[plant.Lower]\n{past}")
        return write_case(tmp_path, RIVER + keys, week + order("must_run = true", hour, 4, "Lower", "K"))

    assert_refused(case(1.5), f"'Lower', unit 'K', 2026-01-05T01:00|must_run|{words}")
    assert first_hour is None or read_week(case(first_hour))


@pytest.mark.parametrize("keys", ["must_run = true", "max_mw = 3"])
def test_a_pump_takes_no_orders(tmp_path, keys):
    river = RIVER + f'[[plant.unit]]\nname = "P"\n{PUMP}'
    assert_refused(
        write_case(tmp_path, river, WEEK + order(keys, 1, 2, "Lower", "P")), "unit 'P'|only a pump"
    )


def test_a_demand_and_its_objective_need_each_other(tmp_path):
    week, series = edit(WEEK, '"revenue"', '"demand"'), with_columns(**{"Lower.demand_mw": ["", 5, 6, 7]})
    assert_refused(write_case(tmp_path, week=week), "key objective|'demand_mw'")
    assert_refused(write_case(tmp_path, series=series), "'Lower', 2026-01-05T01:00|Lower.demand_mw|objective")
    free = edit(week, "final_volume_hm3 = 5.25", "")
    assert read_week(write_case(tmp_path, week=free, series=series)).states[1].final_volume_hm3 is None


def test_a_backwater_and_its_column_need_each_other(tmp_path):
    river, series = (
        edit(RIVER, "min_units = 1", BACKWATER),
        with_columns(**{"Upper.tailwater_m": [-1, 2, 3, 4]}),
    )
    assert_refused(write_case(tmp_path, river), "backwater|no column 'Upper.tailwater_m'")
    assert_refused(write_case(tmp_path, series=series), "Upper.tailwater_m|needs tailrace.backwater")
    assert_refused(
        write_case(tmp_path, river, series=edit(series, ",2\n", ",\n")), "line 3|the cell is empty"
    )
    assert read_week(write_case(tmp_path, river, series=series)).series[0, "tailwater_m"][0] == -1


def test_a_reservoir_alone_holds_no_reserve(tmp_path):
    river = RIVER[: RIVER.index("tailrace.outflow_m3s")]
    assert_refused(
        write_case(tmp_path, river, WEEK + limit("reserve_mw = 1", plant="Lower")), "no unit that generates"
    )


@pytest.mark.parametrize(
    ("column", "meant"),
    [
        ("Uper.max_spill_m3s", "Upper.max_spill_m3s"),
        ("Upper.max_outflw_m3s", "Upper.max_outflow_m3s"),
        ("Upper.min_level", "Upper.min_level_m"),
        ("Upper.min_outflow_cfs", "Upper.min_outflow_m3s"),
        ("Upper_min_level_m", "Upper.min_level_m"),
        ("max_spill_m3s", ".max_spill_m3s"),
        ("demand", "demand_mw"),
    ],
)
def test_a_column_that_nearly_names_a_quantity_is_refused(tmp_path, column, meant):
    assert_refused(write_case(tmp_path, series=with_columns(**{column: [1] * 4})), f"{column!r}|{meant}'?")


def test_measurements_and_notes_are_still_ignored(tmp_path):
    names = [
        "hour",
        "note",
        "Upper.volume_hm3",
        "Upper.level_m",
        "Upper.spill_m3s",
        "Upper.tailrace_m",
        "max_temp",
    ]
    assert not read_week(write_case(tmp_path, series=with_columns(**dict.fromkeys(names, "abcd")))).series


def test_a_limit_in_a_column_is_not_negative(tmp_path):
    series = with_columns(**{"Upper.max_spill_m3s": [1, -1, 1, 1]})
    assert_refused(write_case(tmp_path, series=series), "line 3, column 'Upper.max_spill_m3s'|negative")


def test_a_decimal_comma_cannot_push_a_value_into_an_empty_limit(tmp_path):
    series = edit(with_columns(reserve_mw=["", 1, 1, 1]), "40.5", "40,5")
    assert_refused(write_case(tmp_path, series=series), "line 2|decimal comma")


def test_a_column_of_hours_gives_uneven_periods(tmp_path):
    read = read_week(write_case(tmp_path, series=with_columns(UNEVEN, hours=[0.3333, 0.3333, 2.3333, 6])))
    assert (read.step_hours, read.hours.tolist()) == (1 / 3, [1 / 3, 1 / 3, 7 / 3, 6])
    assert read_week(write_case(tmp_path, series=with_columns(hours=[1] * 4))).durations_hours is None


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (UNEVEN, "line 5: gap|add a column 'hours'"),
        (with_columns(hours=[1, 2, 1, 1]), "line 3, column 'hours'|2 disagrees with the 1 h"),
        (with_columns(hours=[1, 1, 1, 0]), "line 5, column 'hours'|no period's length"),
    ],
)
def test_lengths_agree_with_the_times(tmp_path, series, words):
    assert_refused(write_case(tmp_path, series=series), words)


def test_a_column_in_another_case_is_read(tmp_path):
    series = with_columns(**{"Lower.Reserve_MW": [5] * 4, "Hours": [1, 1, 1, 2]})
    week = read_week(write_case(tmp_path, series=series))
    assert (week.series[1, "reserve_mw"].tolist(), week.hours.tolist()) == ([5] * 4, [1, 1, 1, 2])
