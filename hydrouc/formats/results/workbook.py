"""schedule.xlsx: a summary, the order list, and a sheet for each plant."""

from collections.abc import Sequence
from typing import Any

from hydrouc import __version__
from hydrouc.formats.base.inputs import InputFile
from hydrouc.formats.results.orders import offset_text, order_texts, switches
from hydrouc.formats.results.plant_sheet import add_plant_sheet, offset_changes
from hydrouc.formats.results.sheets import BOLD, HEADING, QUIET, TIME, TITLE, Book, Cell, Style, decimals
from hydrouc.river import figures
from hydrouc.river.handover import instants
from hydrouc.river.solution import Solution

_LEFT: Style = {"align": "left"}
_Row = list[tuple[Cell, Style]]


def schedule_workbook(solution: Solution, inputs: Sequence[InputFile] = ()) -> bytes:
    book = Book()
    summary = book.sheet("Summary")
    summary.set_column(0, 0, 30)
    summary.set_column(1, 1, 22)
    summary.set_column(2, 4, 18)
    written: list[_Row] = [[], [(f"Written by hydrouc {__version__}", QUIET)]]
    written += [[(f"{each.file}: SHA-256 {each.sha256}", QUIET)] for each in inputs]
    _put_rows(book, summary, [*_headline(solution), [], *_plant_totals(solution), *written])
    _add_orders(book, solution)
    for plant in solution.week.river.upstream_first():
        add_plant_sheet(book, solution, plant)
    return book.finish()


def _put_rows(book: Book, sheet: Any, rows: Sequence[_Row]) -> None:
    for row, cells in enumerate(rows):
        for column, (value, style) in enumerate(cells):
            book.put(sheet, row, column, value, style)
    sheet.ignore_errors({"number_stored_as_text": f"A1:H{len(rows)}"})


def _headline(solution: Solution) -> list[_Row]:
    week, schedule, edges = solution.week, solution.schedule, instants(solution.week)
    times = {"From": edges[0], "To": edges[-1]}
    if solution.revision is not None:
        times["Re-planned from"] = edges[solution.revision.first_period]
    # As in the report, the demand objective is shown as a cost.
    name, sign = ("Cost", -1) if week.objective == "demand" else ("Objective", 1)
    unit = "revenue" if week.objective == "revenue" else "MWh"
    values: dict[str, tuple[Cell, Style]] = {
        f"{name} ({unit})": (sign * schedule.objective, decimals(1)),
        f"Bound ({unit})": ("none" if solution.bound is None else sign * solution.bound, decimals(1)),
        "Gap": ("unknown" if solution.gap is None else solution.gap, {"num_format": "0.000 %"}),
        "Energy (MWh)": (schedule.energy_mwh, decimals(1)),
        "Starts": (schedule.starts, decimals(0)),
        "Soft limits passed": (len(solution.soft_violations), decimals(0)),
        "Status": (solution.status, {}),
    }
    rows: list[_Row] = [[(f"Schedule: {week.river.name}" if week.river.name else "Schedule", TITLE)], []]
    rows += [[(key, BOLD), (time, TIME), (offset_text(time) or None, QUIET)] for key, time in times.items()]
    rows += [[(key, BOLD), (value, style | _LEFT)] for key, (value, style) in values.items()]
    return rows + [[(note, QUIET)] for note in solution.shift_notes]


def _plant_totals(solution: Solution) -> list[_Row]:
    week, schedule = solution.week, solution.schedule
    columns = {
        "Energy (MWh)": ((figures.plant_power_mw(schedule) @ week.hours).tolist(), 1),
        "Starts": ([int(started.sum()) for started in schedule.started], 0),
        "Spill (hm³)": (figures.carried_hm3(week, schedule.plan.spill_m3s).tolist(), 2),
        "Final volume (hm³)": (schedule.volume_hm3[:, -1].tolist(), 2),
    }
    rows: list[_Row] = [
        [("Plant", HEADING | _LEFT), *((key, HEADING | {"align": "right"}) for key in columns)]
    ]
    for plant in week.river.upstream_first():
        totals = ((values[plant], decimals(places)) for values, places in columns.values())
        rows.append([(week.river.plants[plant].name, {}), *totals])
    return rows


def _add_orders(book: Book, solution: Solution) -> None:
    week, found = solution.week, switches(solution.schedule)
    times, texts = [week.times[each.period] for each in found], order_texts(week, found)

    def width(cells: Sequence[str]) -> int:
        return min(max([8, *map(len, cells)]) + 2, 70)

    plants, units = [each.plant for each in found], [each.unit for each in found]
    columns: dict[str, tuple[Sequence[Cell], Style, int]] = {"Time": (times, TIME, 22)}
    if offset_changes(week):
        columns["Offset"] = ([offset_text(time) for time in times], {}, 11)
    columns |= {
        "Plant": (plants, {}, width(plants)),
        "Order": (texts, {}, width(texts)),
        "Unit": (units, {}, width(units)),
        "Action": ([each.action.replace("_", " ") for each in found], {}, 12),
        "Power (MW)": ([each.power_mw if each.starts else None for each in found], decimals(1), 15),
        "Flow (m³/s)": ([each.flow_m3s if each.starts else None for each in found], decimals(1), 15),
    }
    rows: list[_Row] = [[(key, HEADING | _LEFT) for key in columns]]
    for at, each in enumerate(found):
        past = solution.revision is not None and each.period < solution.revision.first_period
        look: Style = QUIET | {"italic": True} if past else {}
        if at and times[at].date() != times[at - 1].date():
            look = look | {"top": 1, "top_color": "#8793a0"}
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
