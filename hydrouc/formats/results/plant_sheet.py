"""A plant's sheet of schedule.xlsx: periods down, units across."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.formats.results.orders import offset_text
from hydrouc.formats.results.sheets import BOLD, HEADING, QUIET, TIME, TITLE, Book, Style, decimals
from hydrouc.river import figures
from hydrouc.river.solution import Solution
from hydrouc.river.week import Week

_FIRST_ROW = 4
_KEY = "Bold: a start.   -: stopped.   out: outage.   Negative: pumping."
_RULE: Style = {"top": 1, "top_color": "#8793a0"}  # above each day
_EDGE: Style = {"left": 1, "left_color": "#8793a0"}  # before each group of columns
# Every cell holds its number, so that sums work. The state shows in the text as well as in the colour.
_STOPPED, _OUT, _RUNNING, _PUMPING, _STARTED, _STARTED_PUMPING = range(6)
_STATES: tuple[Style, ...] = (
    {"num_format": '0.0;-0.0;"-"', "align": "right", "font_color": "#6b7785"},
    {"num_format": '0.0;-0.0;"out"', "align": "right", "bg_color": "#d0d0d0", "italic": True},
    decimals(1) | {"bg_color": "#e3f0f9"},
    decimals(1) | {"bg_color": "#fbe6c2"},
    decimals(1) | {"bg_color": "#b5d9f0"} | BOLD,
    decimals(1) | {"bg_color": "#f3cf80"} | BOLD,
)


@dataclass(frozen=True, eq=False)
class _Column:
    group: str
    heading: str
    values: Floats  # [period]
    places: int = 1
    states: Ints | None = None  # [period], for a unit


def offset_changes(week: Week) -> bool:
    return len({time.utcoffset() for time in week.times}) > 1


def add_plant_sheet(book: Book, solution: Solution, plant: int) -> None:
    week, name = solution.week, solution.week.river.plants[plant].name
    sheet, columns = book.sheet(name), _columns(solution, plant)
    days = [time.date() for time in week.times]
    new_day = [period > 0 and day != days[period - 1] for period, day in enumerate(days)]
    book.put(sheet, 0, 0, name, TITLE)
    if week.river.plants[plant].units:
        book.put(sheet, 1, 0, _KEY, QUIET)
    first = _put_times(book, sheet, week, new_day)
    at = first
    for group, members in groupby(columns, lambda column: column.group):
        for place, column in enumerate(members):
            edge = {} if place else _EDGE
            band = HEADING | {"align": "left", "text_wrap": False} | edge
            book.put(sheet, _FIRST_ROW - 2, at, None if place else group, band)
            book.put(sheet, _FIRST_ROW - 1, at, column.heading, HEADING | {"align": "right"} | edge)
            least = 8 if column.states is not None else 11
            sheet.set_column(at, at, max(least, min(len(column.heading) + 2, 14)))
            _put_values(book, sheet, at, column, edge, new_day)
            at += 1
    sheet.set_row(_FIRST_ROW - 1, 32)
    sheet.freeze_panes(_FIRST_ROW, first)
    sheet.repeat_rows(_FIRST_ROW - 2, _FIRST_ROW - 1)
    sheet.set_landscape()
    sheet.ignore_errors({"number_stored_as_text": f"A1:XFD{_FIRST_ROW}"})


def _put_times(book: Book, sheet: Any, week: Week, new_day: list[bool]) -> int:
    """Returns the number of columns taken."""
    changes, offset = offset_changes(week), offset_text(week.times[0])
    columns: list[tuple[str, list[Any], Style, int]] = [
        (f"From ({offset})" if offset and not changes else "From", list(week.times), TIME, 22)
    ]
    if changes:
        columns.append(("Offset", [offset_text(time) for time in week.times], {}, 11))
    if week.durations_hours is not None:
        columns.append(("Hours", week.hours.tolist(), decimals(2), 7))
    for at, (heading, values, style, width) in enumerate(columns):
        sheet.set_column(at, at, width)
        book.put(sheet, _FIRST_ROW - 2, at, None, HEADING)
        book.put(sheet, _FIRST_ROW - 1, at, heading, HEADING | {"align": "left"})
        for period, value in enumerate(values):
            book.put(sheet, _FIRST_ROW + period, at, value, style | _RULE if new_day[period] else style)
    return len(columns)


def _put_values(book: Book, sheet: Any, at: int, column: _Column, edge: Style, new_day: list[bool]) -> None:
    """Nearly all cells pass through here, so formats are looked up once a column."""
    styles = (decimals(column.places),) if column.states is None else _STATES
    looks = [[book.format(style | edge | rule) for rule in ({}, _RULE)] for style in styles]
    states = [0] * len(new_day) if column.states is None else column.states.tolist()
    values = (np.round(column.values, 4) + 0.0).tolist()
    for period in np.flatnonzero(np.isfinite(column.values)).tolist():
        sheet.write_number(_FIRST_ROW + period, at, values[period], looks[states[period]][new_day[period]])


def _states(solution: Solution, plant: int) -> Ints:
    """[unit, period]"""
    directions, started = solution.schedule.plan.directions(plant), solution.schedule.started[plant]
    cases = {
        _STARTED: started & (directions > 0),
        _STARTED_PUMPING: started,
        _RUNNING: directions > 0,
        _PUMPING: directions < 0,
        _OUT: ~solution.week.in_service(plant),
    }
    return np.select(list(cases.values()), list(cases), _STOPPED)


def _columns(solution: Solution, plant: int) -> list[_Column]:
    week, schedule, columns = solution.week, solution.schedule, []
    owner, states = week.river.plants[plant], _states(solution, plant)
    power_mw, flow_m3s = schedule.power_mw[plant], schedule.plan.flow_m3s[plant]

    def by_unit(group: str, values: Floats) -> list[_Column]:
        shown = np.where(schedule.plan.directions(plant) != 0, values, 0.0)
        return [_Column(group, unit.name, shown[at], 1, states[at]) for at, unit in enumerate(owner.units)]

    power, flow, water = "Power (MW)", "Flow (m³/s)", "Reservoir"
    if owner.units:
        columns += [*by_unit(power, power_mw), _Column(power, "Plant", power_mw.sum(axis=0))]
        columns += [*by_unit(flow, flow_m3s), _Column(flow, "Turbined", flow_m3s.clip(0).sum(axis=0))]
    if owner.pumping_capacity_m3s:
        columns.append(_Column(flow, "Pumped", (-flow_m3s).clip(0).sum(axis=0)))
    columns.append(_Column(flow, "Spill" if owner.units else "Release", schedule.plan.spill_m3s[plant]))
    columns.append(_Column(water, "Level at end (m)", figures.levels_m(schedule)[plant, 1:], 2))
    columns.append(_Column(water, "Volume at end (hm³)", schedule.volume_hm3[plant, 1:], 3))
    if owner.units:
        columns.append(_Column(water, "Head (m)", schedule.inlet_head_m[plant], 2))
    if solution.water_value_per_hm3 is not None:
        unit = "per hm³" if week.objective == "revenue" else "MWh/hm³"
        columns.append(_Column(water, f"Water value ({unit})", solution.water_value_per_hm3[plant]))
    return [column for column in columns if np.isfinite(column.values).any()]
