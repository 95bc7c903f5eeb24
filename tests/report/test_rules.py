"""Pumps, orders, limits and a demand, in the report and in the files."""

import csv
import json

import pytest

from hydrouc.formats.results.folder import plant_columns, write_results
from hydrouc.report.week_figures import plant_figure, river_figure
from hydrouc.report.week_page import week_page
from hydrouc.report.week_text import headline, violation_lines
from hydrouc.river.audit import totals
from tests.report.solutions import with_every_rule
from tests.report.test_week_page import Page, trace

SOLUTION = with_every_rule()
TRUE = totals(SOLUTION.week, SOLUTION.schedule.plan)


def test_a_demand_is_shown_as_a_positive_cost():
    rows = headline(SOLUTION)
    assert "Objective" not in rows
    assert rows["Cost"] == f"{-TRUE.objective:,.1f} MWh"
    assert rows["Bound"] == f"{-0.9 * TRUE.objective:,.1f} MWh"
    assert rows["In transit"] == "0.18 hm3"


def test_pumping_and_orders_lie_on_an_axis_of_hours():
    figure = plant_figure(SOLUTION, 1)
    assert trace(figure, "heatmap")["x"] == [0, 0.5, 1, 2, 4]
    names = ("Pumping", "Must run", "Derated", "Fixed output")
    bars = [trace(figure, name) for name in names]
    assert [(round(*bar["y"]), *bar["base"], *bar["x"]) for bar in bars] == [
        (1, 1, 1),
        (0, 0, 1),
        (0, 2, 2),
        (1, 2, 2),
    ]
    assert len({bar["marker"]["pattern"]["shape"] for bar in bars}) == len(names)


def test_limits_are_drawn_only_where_they_hold():
    figure = plant_figure(SOLUTION, 1)
    assert trace(figure, "Week's least")["y"][::2] == [None, None, 9.95, 9.95]
    assert trace(figure, "Least level")["y"][-1] == pytest.approx(109.995, abs=0.01)
    assert trace(figure, "Greatest outflow")["y"][::2] == [100, 100, 80, 80]
    assert trace(figure, "Spillway's capacity")["y"][0] == 30
    assert trace(figure, "End range")["y"] == [9, 11]


def test_demand_and_reserve_are_drawn_against_what_is_given():
    figure = river_figure(SOLUTION)
    assert trace(figure, "Shortfall")["y"][2] == pytest.approx(60 - 49.05, abs=0.02)
    assert trace(figure, "Required")["y"][::2] == [60, 20, None, 20]
    assert trace(figure, "Short")["x"] == [0.25, 3]


def test_a_lake_has_water_charts_only():
    titles = [note["text"] for note in plant_figure(SOLUTION, 0)["layout"]["annotations"]]
    assert titles == ["<b>Flows (m³/s)</b>", "<b>Volume (hm³)</b>"]


def test_the_page_lists_soft_violations_and_orders():
    text = Page(week_page(SOLUTION)).text
    lines = violation_lines(SOLUTION.soft_violations)
    assert "short of the demand" in lines[0]
    for expected in (*lines, "4 periods of 30 to 120 min", "fixed at 39 MW", ": pumping", "costs less than"):
        assert expected in text


def test_the_files_agree_with_the_audit(tmp_path):
    write_results(SOLUTION, tmp_path, "")
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    rows = list(csv.DictReader((tmp_path / "violations.csv").read_text("utf-8").splitlines()))
    assert summary["stops"] == TRUE.stops == 2
    assert summary["penalties"] == pytest.approx(TRUE.penalties)
    assert sum(float(row["penalty"]) for row in rows) == pytest.approx(TRUE.penalties)
    assert summary["demand"]["water_used_mwh"] == pytest.approx(TRUE.water_cost)
    missed = sum(float(row["penalty"]) for row in rows if "demand" in row["rule"]) / 100
    assert summary["demand"]["shortfall_mwh"] + summary["demand"]["surplus_mwh"] == pytest.approx(missed)
    assert summary["water"]["in_transit_hm3"] == {"Lake": pytest.approx(0.18), "Dam": 0}
    columns = plant_columns(SOLUTION)
    assert (columns["pumped_m3s"][5], columns["turbined_m3s"][5]) == (20, 0)
    assert (columns["level_end_m"][0], columns["head_m"][0]) == (None, None)
    assert columns["level_end_m"][1] == pytest.approx(109 + 0.1 * columns["volume_end_hm3"][1])
