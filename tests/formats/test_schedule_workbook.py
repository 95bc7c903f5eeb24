import io
from dataclasses import replace
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from hydrouc.formats.results.orders import order_columns
from hydrouc.formats.results.workbook import schedule_workbook
from hydrouc.river.schedule import Plan, replay
from tests.report.solutions import clock_change, hours, solution, with_every_rule


def opened(solved):
    return openpyxl.load_workbook(io.BytesIO(schedule_workbook(solved)))


def values(cells):
    return [cell.value for cell in cells]


def with_flows(solved, flow_m3s):
    plan = Plan(
        (*solved.schedule.plan.flow_m3s[:-1], np.array(flow_m3s, float)), solved.schedule.plan.spill_m3s
    )
    return replace(solved, schedule=replay(solved.week, plan))


def test_a_plant_has_hours_down_and_units_across():
    book = opened(solution(hours(4)))
    assert book.sheetnames == ["Summary", "Orders", "Upper"]
    sheet = book["Upper"]
    assert values(sheet[4])[:8] == ["From (UTC-05:00)", "A", "B", "Plant", "A", "B", "Turbined", "Spill"]
    assert values(sheet[8])[0] == datetime(2026, 2, 9, 3)
    assert values(sheet[8])[1:] == pytest.approx(
        [44.145, 17.658, 61.803, 50, 20, 70, 0, 100, 4.838, 100, 245]
    )
    assert sheet.freeze_panes == "B5"
    out, stopped, started = sheet["C5"], sheet["C6"], sheet["C8"]
    assert (out.value, stopped.value) == (0, 0)
    assert out.number_format.endswith('"out"') and stopped.number_format.endswith('"-"')
    assert started.font.bold and not sheet["B8"].font.bold
    assert dict(row[:2] for row in book["Summary"].values)["Gap"] == pytest.approx(0.01)


def test_a_repeated_hour_is_told_apart_by_its_offset():
    book = opened(solution(clock_change()))
    one = datetime(2026, 11, 1, 1)
    assert [values(book["Upper"][row])[:2] for row in (6, 7)] == [[one, "UTC-04:00"], [one, "UTC-05:00"]]
    assert values(book["Orders"][2])[1:4] == [
        "UTC-05:00",
        "Upper",
        "Sun 02:00 UTC-05:00 start unit B, 17.7 MW",
    ]


@pytest.mark.parametrize("name", ["1", "007", "1-2", "http://x.example", "{=1+1}", "<r>&</r>", "TRUE"])
def test_names_stay_text(name):
    book = opened(solution(hours(2), [name], name))
    for cell in (
        book.worksheets[2]["A1"],
        book.worksheets[2]["C4"],
        book["Orders"]["B2"],
        book["Orders"]["D2"],
    ):
        assert (cell.value, cell.data_type, cell.hyperlink) == (name, "s", None)


def test_any_plant_gets_a_sheet_of_its_own():
    sheets = {
        "orders": "orders (2)",
        "History": "History (2)",
        "Falls": "Falls",
        "FALLS": "FALLS (2)",
        "a[b]:*?/\\": "a_b______",
        "'L'Île \"A\"!'": 'L\'Île "A"!',
        "'": "Plant",
        "x" * 40: "x" * 31,
        "x" * 41: "x" * 27 + " (2)",
        "🌊" * 20: "🌊" * 15,
    }
    book = opened(solution(hours(1), list(sheets)))
    assert {sheet["A1"].value: sheet.title for sheet in book.worksheets[2:]} == sheets


def test_a_lake_a_pump_and_uneven_periods():
    book = opened(with_every_rule())
    assert values(book["Lake"][4])[1:] == ["Hours", "Release", "Volume at end (hm³)"]
    row = dict(zip(values(book["Dam"][4]), values(book["Dam"][7]), strict=True))
    assert (row["Hours"], row["B"], row["Pumped"], row["Turbined"]) == (1, -20, 20, 0)


def test_a_unit_that_turns_from_pumping_stops_before_it_starts():
    columns = order_columns(with_every_rule().schedule)
    assert list(zip(columns["unit"], columns["action"], strict=True)) == [
        ("A", "start"),
        ("A", "stop"),
        ("B", "pump_start"),
        ("B", "pump_stop"),
        ("A", "start"),
        ("B", "start"),
    ]
    assert columns["flow_m3s"] == [50, 0, -20, 0, 50, 40]
    assert columns["order"][2].endswith(f"start pumping on unit B, {-columns['power_mw'][2]:.1f} MW")


def test_orders_name_the_date_only_when_weekdays_repeat():
    assert order_columns(solution(hours(168)).schedule)["order"] == ["Sun 23:00 start unit B, 17.7 MW"]
    assert order_columns(solution(hours(169)).schedule)["order"] == ["Mon 16 Feb 00:00 start unit B, 17.7 MW"]


def test_a_week_without_orders_says_so():
    steady = with_flows(solution(hours(2)), [[50, 50], [0, 0]])
    assert opened(steady)["Orders"]["A2"].value == "No unit starts or stops."
