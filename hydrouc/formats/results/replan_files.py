"""What a re-plan keeps in its folder for `check` and for the next re-plan."""

import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from hydrouc.errors import InputError
from hydrouc.formats.base.text import read_text
from hydrouc.formats.results.schedule_files import read_schedule
from hydrouc.formats.week_file import read_week
from hydrouc.river.audit import Violation
from hydrouc.river.revision import Amendments, Correction, OldPlan, Revision, value_from
from hydrouc.river.schedule import Schedule
from hydrouc.river.week import Week
from hydrouc.river.week_keys import Outage

USED_FOLDER = "as_used"
USED_WEEK = Path(USED_FOLDER, "week.toml")


def replan_summary(revision: Revision, schedule: Schedule) -> dict[str, Any]:
    """The `replan` key of summary.json."""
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


def replan_record(folder: Path) -> dict[str, Any] | None:
    """None unless the folder holds a re-plan. A damaged summary is for `read_schedule` to report."""
    try:
        record = json.loads(read_text(folder / "summary.json"))["replan"]
    except (InputError, ValueError, RecursionError, KeyError, TypeError):
        return None
    return record if isinstance(record, dict) else None


def split_past(violations: list[Violation], folder: Path) -> tuple[list[Violation], list[Violation]]:
    """(those that count, those that a re-plan declared to be in its past, to the letter)."""
    listed = (replan_record(folder) or {}).get("past_violations")
    declared = set(map(str, listed)) if isinstance(listed, list) else set()
    return (
        [found for found in violations if str(found) not in declared],
        [found for found in violations if str(found) in declared],
    )


def read_old_plan(week: Week, folder: Path) -> OldPlan:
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
    return OldPlan(plan, claims.volume_end_hm3, (used, _amendments(record, week, folder)))


def _amendments(record: dict[str, Any], week: Week, folder: Path) -> Amendments:
    read = datetime.fromisoformat
    try:
        return Amendments(
            week.times[week.times.index(read(record["start"]))],
            tuple(
                Correction(each["plant"], read(each["time"]), float(each["volume_hm3"]))
                for each in record["corrections"]
            ),
            tuple(
                Outage(**each | {"start": read(each["start"]), "end": read(each["end"])})
                for each in record["outages"]
            ),
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{folder / 'summary.json'}: key replan is not as hydrouc wrote it. "
            f"Restore it; or delete it, and give {folder / USED_WEEK} as the week."
        ) from None
