"""Read a schedule or a re-plan back from a results folder, whichever tool or hand wrote it."""

import json
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base.inputs import reading_earlier_result
from hydrouc.formats.base.table import Table, match_names, read_table
from hydrouc.formats.base.text import read_text
from hydrouc.formats.base.toml_file import check_format
from hydrouc.formats.week.reader import read_week
from hydrouc.river.audit import Claims, Violation
from hydrouc.river.fields import suggest
from hydrouc.river.revision import Amendments, Correction, OldPlan
from hydrouc.river.schedule import Plan
from hydrouc.river.week import Week
from hydrouc.river.week_keys import Outage

Owner = tuple[str, ...]  # (plant,) or (plant, unit)

_FIGURES = ("objective", "energy_mwh", "starts", "bound", "gap")
USED_FOLDER = "as_used"
USED_WEEK = Path(USED_FOLDER, "week.toml")


def _owner_text(owner: Owner) -> str:
    return ", ".join(f"{kind} {name!r}" for kind, name in zip(("plant", "unit"), owner, strict=False))


def _positions(table: Table, keys: Sequence[str], owners: Sequence[Owner]) -> list[int]:
    """Return for each row the index of the plant or unit that it names, and refuse unknown names."""
    written = list(zip(*(table.texts(key) for key in keys), strict=True))
    positions = {owner: position for position, owner in enumerate(owners)}
    plants = dict.fromkeys(owner[0] for owner in owners)
    for owner in dict.fromkeys(written):
        if owner in positions:
            continue
        if (plant := match_names(owner[:1], plants).get(owner[0])) is None:
            cause = f"the river has no plant {owner[0]!r}. {suggest(owner[0], plants, 'plants')}"
            raise table.fault(written.index(owner), cause)
        units = [unit for known in owners if known[0] == plant for unit in known[1:]]
        if (proper := (plant, *match_names(owner[1:], units).values())) not in positions:
            cause = f"{plant!r} has no unit {owner[1]!r}. {suggest(owner[1], units, 'units')}"
            raise table.fault(written.index(owner), cause)
        positions[owner] = positions[proper]
    return [positions[owner] for owner in written]


def _periods(table: Table, week: Week) -> list[int]:
    """Return each row's period. A time without an offset is on the week's clock, unless that repeats it."""
    times, first, last = table.times("time", span=week.times).datetimes(), week.times[0], week.times[-1]
    walls = [time.replace(tzinfo=None) for time in week.times]
    shown = Counter(walls)
    periods = {wall: period for period, wall in enumerate(walls) if shown[wall] == 1}
    periods |= {time: period for period, time in enumerate(week.times)}
    for row, time in enumerate(times):
        if time in periods:
            continue
        if time in shown or (time.tzinfo and not first.tzinfo):
            raise table.fault(
                row,
                f"{time.isoformat()} has {'a' if time.tzinfo else 'no'} UTC offset, unlike the week's times. "
                f"Write times like {first.isoformat()}.",
            )
        raise table.fault(
            row,
            f"no period of the week starts at {time.isoformat()}; they start from "
            f"{first.isoformat()} to {last.isoformat()}. Check that the schedule belongs to this week.",
        )
    return [periods[time] for time in times]


def _read_grid(path: Path, week: Week, owners: Sequence[Owner], columns: Sequence[str]) -> Floats:
    """Read columns as [column, owner, period], from exactly one row for each owner and period."""
    grid = np.zeros((len(columns), len(owners), week.periods))
    if not owners:  # a river of reservoirs alone
        return grid
    keys = ("plant", "unit")[: len(owners[0])]
    table = read_table(path, ["time", *keys, *columns])
    periods, positions = _periods(table, week), _positions(table, keys, owners)
    lines = np.zeros(grid.shape[1:], dtype=int)
    for row, (position, period) in enumerate(zip(positions, periods, strict=True)):
        if earlier := lines[position, period]:
            what = f"{_owner_text(owners[position])} at {week.times[period].isoformat()}"
            raise table.fault(row, f"{what} repeats line {earlier}. Keep one row.")
        lines[position, period] = table.lines[row]
    grid[:, positions, periods] = [table.numbers(column) for column in columns]
    if len(missing := np.argwhere(lines == 0)):
        position, period = missing[0]
        others = f" ({len(missing)} rows are missing in all)" if len(missing) > 1 else ""
        what = f"{_owner_text(owners[position])} at {week.times[period].isoformat()}{others}"
        remedy = f"Give a row for every {keys[-1]} and period, with 0 where nothing flows."
        raise InputError(f"{path}: there is no row for {what}. {remedy}")
    return grid


def read_figures(path: Path, keys: Sequence[str] = _FIGURES) -> dict[str, float | None]:
    """Read the figures that a summary.json claims, such as the objective. The file may be absent."""
    if not path.exists():
        return {}
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON: {error}. Correct or delete the file.") from None
    if not isinstance(document, dict):
        raise InputError(
            f"{path}: expected an object with keys such as objective. Correct or delete the file."
        )
    check_format(path, document)
    figures: dict[str, float | None] = {}
    for key, value in document.items():
        if key not in keys:
            # Left alone, a misspelt figure would pass the audit unchecked.
            if (meant := key.strip().casefold()) in keys:
                raise InputError(f"{path}: key {key!r}: unknown key. Did you mean {meant!r}?")
        elif value is not None:
            if type(value) not in (int, float):
                raise InputError(
                    f"{path}: key {key}: expected a number, found {json.dumps(value)[:60]}. "
                    "Write a number without quotes, or null."
                )
            figures[key] = float(str(value))  # by way of text, a huge integer is infinite and not an error
    return figures


def require_folder(folder: Path, holding: str) -> None:
    """Raise InputError unless the path is a folder that can be read."""
    try:
        if folder.is_dir():
            return
        cause = "this is a file" if folder.exists() else "there is no such folder"
    except OSError as error:
        cause = f"cannot be read: {error.strerror}"
    raise InputError(f"{folder}: {cause}. Give the folder that holds {holding}.")


def read_schedule(week: Week, folder: str | PathLike[str]) -> tuple[Plan, Claims]:
    """Read the plan in units.csv and plants.csv, and what those files and summary.json claim of it."""
    folder = Path(folder)
    require_folder(folder, "units.csv and plants.csv")
    plants = week.river.plants
    units: list[Owner] = [(plant.name, unit.name) for plant in plants for unit in plant.units]
    flow, power = _read_grid(folder / "units.csv", week, units, ["flow_m3s", "power_mw"])
    names: list[Owner] = [(plant.name,) for plant in plants]
    spill, volume = _read_grid(folder / "plants.csv", week, names, ["spill_m3s", "volume_end_hm3"])
    cuts = np.cumsum([len(plant.units) for plant in plants])[:-1]
    claims = Claims(tuple(np.split(power, cuts)), volume, **read_figures(folder / "summary.json"))
    return Plan(tuple(np.split(flow, cuts)), spill), claims


def stored_summary(folder: Path) -> dict[str, Any]:
    """Return a folder's summary.json, or nothing if it is missing or damaged: `read_schedule` says why."""
    try:
        document = json.loads(read_text(folder / "summary.json"))
    except (InputError, ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def replan_record(folder: Path) -> dict[str, Any] | None:
    """Return the `replan` key of a folder's summary, or None if the folder holds no re-plan."""
    return record if isinstance(record := stored_summary(folder).get("replan"), dict) else None


def split_past(violations: list[Violation], folder: Path) -> tuple[list[Violation], list[Violation]]:
    """Split violations into those that count, and those that a stored re-plan declares to be past."""
    listed = (replan_record(folder) or {}).get("past_violations")
    declared = set(map(str, listed)) if isinstance(listed, list) else set()
    past = [found for found in violations if str(found) in declared]
    return [found for found in violations if str(found) not in declared], past


def read_warm_start(week: Week, folder: Path) -> Plan:
    """Read the plan in a results folder, which the run may then replace."""
    with reading_earlier_result():
        return read_schedule(week, folder)[0]


@reading_earlier_result()
def read_old_plan(week: Week, folder: Path) -> OldPlan:
    """Read the plan that a re-plan starts from, with what earlier re-plans amended."""
    plan, claims = read_schedule(week, folder)
    if (record := replan_record(folder)) is None:
        return OldPlan(plan, claims.volume_end_hm3)
    if not (path := folder / USED_WEEK).is_file():
        raise InputError(
            f"{folder} holds a re-plan, but {path}, the week that it used, is missing. "
            "Restore it, or start from the results that the re-plan replaced."
        )
    used = read_week(path)
    names = [[plant.name for plant in each.river.plants] for each in (week, used)]
    if used.times != week.times or names[0] != names[1]:
        raise InputError(f"{path} has other periods or plants than the week given. Give {path} as the week.")
    return OldPlan(plan, claims.volume_end_hm3, (used, _parse_amendments(record, week, folder)))


def _parse_amendments(record: dict[str, Any], week: Week, folder: Path) -> Amendments:
    read = datetime.fromisoformat
    try:
        start = week.times[week.times.index(read(record["start"]))]
        corrections = [
            Correction(it["plant"], read(it["time"]), float(it["volume_hm3"])) for it in record["corrections"]
        ]
        outages = [Outage(**it | {at: read(it[at]) for at in ("start", "end")}) for it in record["outages"]]
        return Amendments(start, tuple(corrections), tuple(outages))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{folder / 'summary.json'}: key replan is not as hydrouc wrote it. "
            f"Restore it; or delete it, and give {folder / USED_WEEK} as the week."
        ) from None
