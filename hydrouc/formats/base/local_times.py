"""Times in a TOML file that have no offset, when the file names a time zone."""

from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from hydrouc.formats.base.explain import Fault, Location, refusal
from hydrouc.formats.base.table.zones import in_zone
from hydrouc.river.fields import Record

R = TypeVar("R", bound=Record)


def _placed(record: R, zone: str, at: Location, faults: list[Fault]) -> R:
    changes: dict[str, object] = {}
    for key, value in record:
        if isinstance(value, datetime):
            try:
                changes[key] = in_zone(value, zone)
            except ValueError as error:
                faults.append(((*at, key), str(error)))
        elif isinstance(value, tuple) and value and isinstance(value[0], Record):
            changes[key] = tuple(
                _placed(item, zone, (*at, key, index), faults) for index, item in enumerate(value)
            )
    return record.model_copy(update=changes)


def with_local_times(record: R, zone: str | None, path: Path, document: dict[str, Any]) -> R:
    """The record and its repeated tables, with each time given the zone's offset unless it has one."""
    if zone is None:
        return record
    faults: list[Fault] = []
    placed = _placed(record, zone, (), faults)
    if faults:
        raise refusal(path, document, faults)
    return placed
