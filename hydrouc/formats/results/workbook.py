"""Build schedule.xlsx: a summary, the order list, and a sheet for each plant."""

import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count, groupby
from typing import Any

import numpy as np
import xlsxwriter

from hydrouc import __version__
from hydrouc.arrays import Floats, Ints
from hydrouc.formats.base.inputs import InputFile
from hydrouc.formats.results.orders import offset_text, order_texts, switches
from hydrouc.river import schedule as figures
from hydrouc.river.handover import instants
from hydrouc.river.solution import Solution
from hydrouc.river.week import Week

Style = dict[str, Any]  # XlsxWriter's properties of a cell
Cell = str | float | datetime | None

BOLD: Style = {"bold": True}
TITLE: Style = {"bold": True, "font_size": 14}
QUIET: Style = {"font_color": "#4d5a67"}
HEADING: Style = {"bold": True, "bg_color": "#dfe7ee", "text_wrap": True, "valign": "top", "align": "center"}
TIME: Style = {"num_format": "ddd yyyy-mm-dd hh:mm", "align": "left"}

_LONGEST_NAME = 31  # in UTF-16 units
_A4 = 9
_FIRST_ROW = 4
_KEY = "Bold: a start.   -: stopped.   out: outage.   Negative: pumping."
_RULE: Style = {"top": 1, "top_color": "#8793a0"}  # above each day
_EDGE: Style = {"left": 1, "left_color": "#8793a0"}  # before each group of columns
# Every cell holds its number, so that sums work. The state shows in the text as well as in the colour.
_STOPPED, _OUT, _RUNNING, _PUMPING, _STARTED, _STARTED_PUMPING = range(6)
_LEFT: Style = {"align": "left"}
_Row = list[tuple[Cell, Style]]


def _decimals_style(places: int) -> Style:
    return {"num_format": "#,##0." + "0" * places if places else "#,##0"}


def sheet_name(wanted: str, taken: Sequence[str]) -> str:
    """Return the nearest unused sheet name that Excel accepts. It ignores case, and reserves "History"."""
    stem = "".join(letter if letter.isprintable() else " " for letter in re.sub(r"[\[\]:*?/\\]", "_", wanted))
    # Through upper case, so that a dotless i meets the others too.
    used = {name.upper().casefold() for name in (*taken, "History")}

    def numbered(number: int) -> str:
        suffix = f" ({number})" if number > 1 else ""
        cut = stem.encode("utf-16-le")[: 2 * (_LONGEST_NAME - len(suffix))].decode("utf-16-le", "ignore")
        return (cut.strip("' ") or "Plant") + suffix

    return next(name for name in map(numbered, count(1)) if name.upper().casefold() not in used)


class WorkbookWriter:
    """Builds an xlsx workbook in memory, whose text stays text and whose sheets take any name."""

    def __init__(self) -> None:
        self._bytes = io.BytesIO()
        # In memory, so that nothing touches the disk before the whole set of results does.
        self._book = xlsxwriter.Workbook(self._bytes, {"in_memory": True})
        self._formats: dict[tuple[tuple[str, Any], ...], Any] = {}

    def sheet(self, name: str) -> Any:
        """Add a sheet that prints one page wide."""
        sheet = self._book.add_worksheet(sheet_name(name, [each.name for each in self._book.worksheets()]))
        sheet.set_paper(_A4)
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&L&A&R&P / &N")
        return sheet

    def format(self, style: Style) -> Any:
        key = tuple(style.items())
        if key not in self._formats:
            self._formats[key] = self._book.add_format(style)
        return self._formats[key]

    def put(self, sheet: Any, row: int, column: int, value: Cell, style: Style) -> None:
        """Write one cell. A time shows its wall clock, since a cell has no offset; NaN leaves it empty."""
        if isinstance(value, str):
            # The text format keeps "007" and "1-2" as they are when the cell is edited. It garbles long text.
            look = self.format(style | {"num_format": "@"} if len(value) < 256 else style)
            if value.startswith("<r>") and value.endswith("</r>"):  # XlsxWriter would take it for markup
                sheet.write_rich_string(row, column, value[:1], value[1:2], value[2:], look)
            else:
                sheet.write_string(row, column, value, look)
        elif isinstance(value, datetime):
            sheet.write_datetime(row, column, value.replace(tzinfo=None), self.format(style))
        elif value is not None and math.isfinite(value):
            sheet.write_number(row, column, value, self.format(style))
        else:
            sheet.write_blank(row, column, None, self.format(style))

    def finish(self) -> bytes:
        self._book.close()
        return self._bytes.getvalue()


_STATES: tuple[Style, ...] = (
    {"num_format": '0.0;-0.0;"-"', "align": "right", "font_color": "#6b7785"},
    {"num_format": '0.0;-0.0;"out"', "align": "right", "bg_color": "#d0d0d0", "italic": True},
    _decimals_style(1) | {"bg_color": "#e3f0f9"},
    _decimals_style(1) | {"bg_color": "#fbe6c2"},
    _decimals_style(1) | {"bg_color": "#b5d9f0"} | BOLD,
    _decimals_style(1) | {"bg_color": "#f3cf80"} | BOLD,
)


@dataclass(frozen=True, eq=False)
class _SheetColumn:
    group: str
    heading: str
    values: Floats  # [period]
    places: int = 1
    states: Ints | None = None  # [period], for a unit


def _utc_offset_changes(week: Week) -> bool:
    return len({time.utcoffset() for time in week.times}) > 1


def _add_plant_sheet(book: WorkbookWriter, solution: Solution, plant: int) -> None:
    week, name = solution.week, solution.week.river.plants[plant].name
    sheet, columns = book.sheet(name), _plant_sheet_columns(solution, plant)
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


def _put_times(book: WorkbookWriter, sheet: Any, week: Week, new_day: list[bool]) -> int:
    """Write a plant sheet's columns of times, and return how many there are."""
    changes, offset = _utc_offset_changes(week), offset_text(week.times[0])
    title = f"From ({offset})" if offset and not changes else "From"
    columns: list[tuple[str, list[Any], Style, int]] = [(title, list(week.times), TIME, 22)]
    if changes:
        columns.append(("Offset", [offset_text(time) for time in week.times], {}, 11))
    if week.durations_hours is not None:
        columns.append(("Hours", week.hours.tolist(), _decimals_style(2), 7))
    for at, (heading, values, style, width) in enumerate(columns):
        sheet.set_column(at, at, width)
        book.put(sheet, _FIRST_ROW - 2, at, None, HEADING)
        book.put(sheet, _FIRST_ROW - 1, at, heading, HEADING | _LEFT)
        for period, value in enumerate(values):
            book.put(sheet, _FIRST_ROW + period, at, value, style | _RULE if new_day[period] else style)
    return len(columns)


def _put_values(
    book: WorkbookWriter, sheet: Any, at: int, column: _SheetColumn, edge: Style, new_day: list[bool]
) -> None:
    """Write one column of a plant's sheet. Its formats are looked up once, for speed."""
    styles = (_decimals_style(column.places),) if column.states is None else _STATES
    looks = [[book.format(style | edge | rule) for rule in ({}, _RULE)] for style in styles]
    states = [0] * len(new_day) if column.states is None else column.states.tolist()
    values = (np.round(column.values, 4) + 0.0).tolist()
    for period in np.flatnonzero(np.isfinite(column.values)).tolist():
        sheet.write_number(_FIRST_ROW + period, at, values[period], looks[states[period]][new_day[period]])


def _unit_states(solution: Solution, plant: int) -> Ints:
    """Return each unit's state in each period, as an index into `_STATES`."""
    directions, started = solution.schedule.plan.directions(plant), solution.schedule.started[plant]
    cases = {
        _STARTED: started & (directions > 0),
        _STARTED_PUMPING: started,
        _RUNNING: directions > 0,
        _PUMPING: directions < 0,
        _OUT: ~solution.week.in_service(plant),
    }
    return np.select(list(cases.values()), list(cases), _STOPPED)


def _plant_sheet_columns(solution: Solution, plant: int) -> list[_SheetColumn]:
    week, schedule, columns = solution.week, solution.schedule, []
    owner, states = week.river.plants[plant], _unit_states(solution, plant)
    power_mw, flow_m3s = schedule.power_mw[plant], schedule.plan.flow_m3s[plant]

    def by_unit(group: str, values: Floats) -> list[_SheetColumn]:
        shown = np.where(schedule.plan.directions(plant) != 0, values, 0.0)
        return [
            _SheetColumn(group, unit.name, shown[at], 1, states[at]) for at, unit in enumerate(owner.units)
        ]

    power, flow, water = "Power (MW)", "Flow (m³/s)", "Reservoir"
    if owner.units:
        columns += [*by_unit(power, power_mw), _SheetColumn(power, "Plant", power_mw.sum(axis=0))]
        columns += [*by_unit(flow, flow_m3s), _SheetColumn(flow, "Turbined", flow_m3s.clip(0).sum(axis=0))]
    if owner.pumping_capacity_m3s:
        columns.append(_SheetColumn(flow, "Pumped", (-flow_m3s).clip(0).sum(axis=0)))
    columns.append(_SheetColumn(flow, "Spill" if owner.units else "Release", schedule.plan.spill_m3s[plant]))
    columns.append(_SheetColumn(water, "Level at end (m)", figures.levels_m(schedule)[plant, 1:], 2))
    columns.append(_SheetColumn(water, "Volume at end (hm³)", schedule.volume_hm3[plant, 1:], 3))
    if owner.units:
        columns.append(_SheetColumn(water, "Head (m)", schedule.inlet_head_m[plant], 2))
    if solution.water_value_per_hm3 is not None:
        unit = "per hm³" if week.objective == "revenue" else "MWh/hm³"
        columns.append(_SheetColumn(water, f"Water value ({unit})", solution.water_value_per_hm3[plant]))
    return [column for column in columns if np.isfinite(column.values).any()]


def schedule_workbook(solution: Solution, inputs: Sequence[InputFile] = ()) -> bytes:
    """Return the bytes of schedule.xlsx."""
    book = WorkbookWriter()
    summary = book.sheet("Summary")
    summary.set_column(0, 0, 30)
    summary.set_column(1, 1, 22)
    summary.set_column(2, 4, 18)
    written: list[_Row] = [[], [(f"Written by hydrouc {__version__}", QUIET)]]
    written += [[(f"{each.file}: SHA-256 {each.sha256}", QUIET)] for each in inputs]
    _put_rows(book, summary, [*_headline_rows(solution), [], *_plant_total_rows(solution), *written])
    _add_orders_sheet(book, solution)
    for plant in solution.week.river.network.upstream_first():
        _add_plant_sheet(book, solution, plant)
    return book.finish()


def _put_rows(book: WorkbookWriter, sheet: Any, rows: Sequence[_Row]) -> None:
    for row, cells in enumerate(rows):
        for column, (value, style) in enumerate(cells):
            book.put(sheet, row, column, value, style)
    sheet.ignore_errors({"number_stored_as_text": f"A1:H{len(rows)}"})


def _headline_rows(solution: Solution) -> list[_Row]:
    week, schedule, edges = solution.week, solution.schedule, instants(solution.week)
    times = {"From": edges[0], "To": edges[-1]}
    if solution.revision is not None:
        times["Re-planned from"] = edges[solution.revision.first_period]
    # As in the report, the demand objective is shown as a cost.
    name, sign = ("Cost", -1) if week.objective == "demand" else ("Objective", 1)
    unit = "revenue" if week.objective == "revenue" else "MWh"
    values: dict[str, tuple[Cell, Style]] = {
        f"{name} ({unit})": (sign * schedule.objective, _decimals_style(1)),
        f"Bound ({unit})": ("none" if solution.bound is None else sign * solution.bound, _decimals_style(1)),
        "Gap": ("unknown" if solution.gap is None else solution.gap, {"num_format": "0.000 %"}),
        "Energy (MWh)": (schedule.energy_mwh, _decimals_style(1)),
        "Starts": (schedule.starts, _decimals_style(0)),
        "Soft limits passed": (len(solution.soft_violations), _decimals_style(0)),
        "Status": (solution.status, {}),
    }
    rows: list[_Row] = [[(f"Schedule: {week.river.name}" if week.river.name else "Schedule", TITLE)], []]
    rows += [[(key, BOLD), (time, TIME), (offset_text(time) or None, QUIET)] for key, time in times.items()]
    rows += [[(key, BOLD), (value, style | _LEFT)] for key, (value, style) in values.items()]
    return rows + [[(note, QUIET)] for note in solution.shift_notes]


def _plant_total_rows(solution: Solution) -> list[_Row]:
    week, schedule = solution.week, solution.schedule
    columns = {
        "Energy (MWh)": ((figures.plant_power_mw(schedule) @ week.hours).tolist(), 1),
        "Starts": ([int(started.sum()) for started in schedule.started], 0),
        "Spill (hm³)": (figures.carried_hm3(week, schedule.plan.spill_m3s).tolist(), 2),
        "Final volume (hm³)": (schedule.volume_hm3[:, -1].tolist(), 2),
    }
    headings = [(key, HEADING | {"align": "right"}) for key in columns]
    rows: list[_Row] = [[("Plant", HEADING | _LEFT), *headings]]
    for plant in week.river.network.upstream_first():
        totals = ((values[plant], _decimals_style(places)) for values, places in columns.values())
        rows.append([(week.river.plants[plant].name, {}), *totals])
    return rows


def _add_orders_sheet(book: WorkbookWriter, solution: Solution) -> None:
    week, found = solution.week, switches(solution.schedule)
    times, texts = [week.times[each.period] for each in found], order_texts(week, found)

    def width(cells: Sequence[str]) -> int:
        return min(max([8, *map(len, cells)]) + 2, 70)

    plants, units = [each.plant for each in found], [each.unit for each in found]
    columns: dict[str, tuple[Sequence[Cell], Style, int]] = {"Time": (times, TIME, 22)}
    if _utc_offset_changes(week):
        columns["Offset"] = ([offset_text(time) for time in times], {}, 11)
    columns |= {
        "Plant": (plants, {}, width(plants)),
        "Order": (texts, {}, width(texts)),
        "Unit": (units, {}, width(units)),
        "Action": ([each.action.replace("_", " ") for each in found], {}, 12),
        "Power (MW)": ([each.power_mw if each.starts else None for each in found], _decimals_style(1), 15),
        "Flow (m³/s)": ([each.flow_m3s if each.starts else None for each in found], _decimals_style(1), 15),
    }
    rows: list[_Row] = [[(key, HEADING | _LEFT) for key in columns]]
    for at, each in enumerate(found):
        past = solution.revision is not None and each.period < solution.revision.first_period
        look: Style = QUIET | {"italic": True} if past else {}
        if at and times[at].date() != times[at - 1].date():
            look = look | _RULE
        rows.append([(cells[at], style | look) for cells, style, _ in columns.values()])
    if not found:
        rows.append([("No unit starts or stops.", QUIET)])
    sheet = book.sheet("Orders")
    for column, (_, _, characters) in enumerate(columns.values()):
        sheet.set_column(column, column, characters)
    _put_rows(book, sheet, rows)
    sheet.autofilter(0, 0, len(found), len(columns) - 1)
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
