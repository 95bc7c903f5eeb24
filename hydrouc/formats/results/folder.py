"""Write a results folder: the schedule, its summary, its violations and its end state."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from hydrouc.arrays import Floats
from hydrouc.formats.base.atomic import check_folder, write_files
from hydrouc.formats.base.csv_text import Columns, csv_text, finite
from hydrouc.formats.base.inputs import InputFile, Location, provenance, summary_text
from hydrouc.formats.results.orders import order_columns
from hydrouc.formats.results.reader import USED_FOLDER, USED_WEEK, replan_record, stored_summary
from hydrouc.formats.week.writer import FILES as WEEK_FILES
from hydrouc.formats.week.writer import week_files
from hydrouc.river import schedule as figures
from hydrouc.river.audit.violation import TOLERANCES
from hydrouc.river.fields import FORMAT
from hydrouc.river.handover import instants, state_keys
from hydrouc.river.revision import Revision, plant_changes, unit_changes, value_from
from hydrouc.river.routing import in_transit_hm3
from hydrouc.river.schedule import PlantQuantities, Schedule
from hydrouc.river.solution import Solution

_HEADING = '# To begin the next week here, name this file in its week file: initial = "DIR/end_state.toml"\n'
FILES = (
    "units.csv",
    "plants.csv",
    "violations.csv",
    "end_state.toml",
    "orders.csv",
    "schedule.xlsx",
    "summary.json",
    "report.html",
)
CHANGES = "changes.csv"
_USED_FILES = tuple(f"{USED_FOLDER}/{name}" for name in WEEK_FILES)


def end_state_toml(schedule: Schedule) -> str:
    """Return the text of end_state.toml: where a schedule leaves the river, for the next week."""
    week = schedule.week
    plants = {plant.name: _plant_end_state(schedule, index) for index, plant in enumerate(week.river.plants)}
    end = instants(week)[-1]
    document: dict[str, Any] = {"format": FORMAT, "time": end, "plant": plants}
    for key, spans in (("outage", week.outages), ("order", week.orders)):
        if lasting := [span.model_dump(exclude_defaults=True) for span in spans if span.end > end]:
            document[key] = lasting
    return _HEADING + tomli_w.dumps(document)


def _plant_end_state(schedule: Schedule, plant: int) -> dict[str, Any]:
    keys = state_keys(schedule, plant, schedule.week.periods)
    # A volume that is outside the range only by the audit's tolerance should not be handed on as such.
    least, greatest = schedule.week.river.plants[plant].volume_hm3
    inside = min(max(keys["initial_volume_hm3"], least), greatest)
    if abs(inside - keys["initial_volume_hm3"]) <= TOLERANCES["hm3"]:
        keys["initial_volume_hm3"] = inside
    if keys["releases"] is not None:
        keys["releases"] = keys["releases"].model_dump()
    return {key: value for key, value in keys.items() if value is not False and value not in (None, (), {})}


def _by_period(values: Floats) -> list[float | None]:
    """Flatten [plant or unit, period] into one column, the earliest period first."""
    return [finite(value) for value in values.T.ravel().tolist()]


def _time_column(solution: Solution, rows_per_period: int) -> list[str]:
    return [text for time in solution.week.times for text in [time.isoformat()] * rows_per_period]


def unit_columns(solution: Solution) -> Columns:
    """Return the columns of units.csv. Times are ISO 8601 text, because their offsets may differ."""
    week, schedule = solution.week, solution.schedule
    units = [(plant.name, unit.name) for plant in week.river.plants for unit in plant.units]
    return {
        "time": _time_column(solution, len(units)),
        "plant": [plant for plant, _ in units] * week.periods,
        "unit": [unit for _, unit in units] * week.periods,
        "flow_m3s": _by_period(np.vstack(schedule.plan.flow_m3s)),
        "power_mw": _by_period(np.vstack(schedule.power_mw)),
    }


def plant_columns(solution: Solution) -> Columns:
    """Return the columns of plants.csv. A figure that a plant does not have is None."""
    week, schedule, values = solution.week, solution.schedule, solution.water_value_per_hm3
    names = [plant.name for plant in week.river.plants]
    has_units = np.array([[bool(plant.units)] for plant in week.river.plants])
    return {
        "time": _time_column(solution, len(names)),
        "plant": names * week.periods,
        "spill_m3s": _by_period(schedule.plan.spill_m3s),
        "volume_end_hm3": _by_period(schedule.volume_hm3[:, 1:]),
        "turbined_m3s": _by_period(figures.generating_m3s(schedule)),
        "power_mw": _by_period(figures.plant_power_mw(schedule)),
        "head_m": _by_period(np.where(has_units, schedule.inlet_head_m, np.nan)),
        "water_value_per_hm3": [None] * (len(names) * week.periods) if values is None else _by_period(values),
        "level_end_m": _by_period(figures.levels_m(schedule)[:, 1:]),
        "pumped_m3s": _by_period(figures.pumped_m3s(schedule)),
        "reserve_mw": _by_period(
            np.array([PlantQuantities(schedule, plant).reserve_mw for plant in range(len(names))])
        ),
    }


def _violation_columns(solution: Solution) -> Columns:
    past = solution.revision.past_violations if solution.revision else ()
    found = [*past, *solution.soft_violations]
    return {
        "time": [each.time and each.time.isoformat() for each in found],
        "plant": [each.plant for each in found],
        "unit": [each.unit for each in found],
        "kind": ["past"] * len(past) + ["soft"] * len(solution.soft_violations),
        "rule": [str(each.rule) for each in found],
        "amount": [each.amount for each in found],
        "amount_unit": [each.amount_unit for each in found],
        "penalty": [each.penalty for each in found],
    }


def _change_columns(revision: Revision, schedule: Schedule) -> Columns:
    changes = [*plant_changes(revision.old, schedule), *unit_changes(revision.old, schedule)]
    keys = ("plant", "unit", "quantity", "old", "new")
    times = [change.time and change.time.isoformat() for change in changes]
    return {"time": times} | {key: [getattr(change, key) for change in changes] for key in keys}


def _water_totals_by_plant(schedule: Schedule) -> dict[str, dict[str, float | None]]:
    week, outflow = schedule.week, schedule.plan.outflow_m3s
    by_plant = {
        "released_hm3": figures.carried_hm3(week, outflow),
        "spill_hm3": figures.carried_hm3(week, schedule.plan.spill_m3s),
        "in_transit_hm3": in_transit_hm3(week, outflow),
    }
    names = [plant.name for plant in week.river.plants]
    return {key: dict(zip(names, map(finite, row), strict=True)) for key, row in by_plant.items()}


def summary(solution: Solution, inputs: Sequence[InputFile] = ()) -> dict[str, Any]:
    """Return the content of a schedule's summary.json."""
    schedule = solution.schedule
    optional = {}
    if solution.week.objective == "demand":
        optional["demand"] = asdict(figures.demand_totals(schedule))
    if solution.revision is not None:
        optional["replan"] = replan_summary(solution.revision, schedule)
    return {
        "objective": finite(schedule.objective),
        "bound": finite(solution.bound),
        "gap": finite(solution.gap),
        "energy_mwh": finite(schedule.energy_mwh),
        "starts": int(schedule.starts),
        "stops": figures.stops(schedule),
        "charges": finite(schedule.charges),
        "penalties": finite(schedule.penalties),
        "end_value": finite(schedule.end_value),
        "soft_violations": len(solution.soft_violations),
        "water": _water_totals_by_plant(schedule),
        **optional,
        "objective_kind": solution.week.objective,
        "method": solution.method,
        "status": solution.status,
        "step_seconds": {step: round(float(seconds), 3) for step, seconds in solution.step_seconds.items()},
        "notes": list(solution.notes),
        **provenance(inputs),
    }


def _protected_inputs(folder: Path, inputs: Sequence[InputFile]) -> list[InputFile]:
    """Return the inputs that a result in `folder` must not replace: all but hydrouc's own result there.

    That is the old plan or warm start, and a re-plan's week as used if it is this run's week. A file that
    was read for another purpose is protected, whatever its name and whatever lies beside it.
    """
    if not inputs or "hydrouc_version" not in stored_summary(folder):
        return list(inputs)
    protected = [each for each in inputs if not each.earlier_result]
    week_file = inputs[0]
    if replan_record(folder) is not None and week_file.includes(Location.of(folder / USED_WEEK)):
        used = [Location.of(folder / name) for name in _USED_FILES]
        return [each for each in protected if not any(map(each.includes, used))]
    return protected


def check_output_folder(
    folder: str | PathLike[str],
    inputs: Sequence[InputFile] = (),
    replan: bool = False,
    earlier: Path | None = None,
) -> None:
    """Raise InputError if results could not be written there, or would replace an input.

    `earlier` is the folder of the old plan or warm start, which the run has yet to read.
    """
    unread = [] if earlier is None else [earlier / "units.csv", earlier / "plants.csv"]
    plan = [
        InputFile(path.as_posix(), "", (Location.of(path),), earlier_result=True)
        for path in unread
        if os.path.isfile(path)  # noqa: PTH113 (this one never raises)
    ]
    names = (*FILES, CHANGES, *_USED_FILES) if replan else FILES
    check_folder(Path(folder), names, inputs=_protected_inputs(Path(folder), [*inputs, *plan]))


def result_files(solution: Solution, report_html: str, inputs: Sequence[InputFile]) -> dict[str, str | bytes]:
    """Return the contents of a results folder's files, by name."""
    # Imported here so that reading and checking do not load the xlsx writer.
    from hydrouc.formats.results.workbook import schedule_workbook

    contents: tuple[str | bytes, ...] = (
        csv_text(unit_columns(solution)),
        csv_text(plant_columns(solution)),
        csv_text(_violation_columns(solution)),
        end_state_toml(solution.schedule),
        csv_text(order_columns(solution.schedule)),
        schedule_workbook(solution, inputs),
        summary_text(summary(solution, inputs)),
        report_html,
    )
    return dict(zip(FILES, contents, strict=True))


def write_results(
    solution: Solution, folder: str | PathLike[str], report_html: str, inputs: Sequence[InputFile] = ()
) -> None:
    """Write a schedule's results folder, replacing all of its files or none."""
    files = result_files(solution, report_html, inputs)
    if solution.revision is not None:
        files[CHANGES] = csv_text(_change_columns(solution.revision, solution.schedule))
        files |= {f"{USED_FOLDER}/{name}": text for name, text in week_files(solution.week).items()}
    stale = solution.revision is None and replan_record(Path(folder)) is not None
    # The week as used stays: it may be this run's input.
    write_files(folder, files, [CHANGES] if stale else [], inputs=_protected_inputs(Path(folder), inputs))


def replan_summary(revision: Revision, schedule: Schedule) -> dict[str, Any]:
    """Return the `replan` key of summary.json."""
    amendments, first = revision.amendments, revision.first_period
    return {
        "start": amendments.start.isoformat(),
        "week": USED_WEEK.as_posix(),
        "old_objective": revision.old.objective,
        "old_objective_from_start": value_from(revision.old, first),
        "objective_from_start": value_from(schedule, first),
        "corrections": [asdict(each) | {"time": each.time.isoformat()} for each in amendments.corrections],
        "outages": [
            outage.model_dump() | {"start": outage.start.isoformat(), "end": outage.end.isoformat()}
            for outage in amendments.outages
        ],
        "past_violations": [str(violation) for violation in revision.past_violations],
    }
