"""The check that a series whose rows are taken as periods has no times that say otherwise."""

from pathlib import Path

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base.table import Times, read_table
from hydrouc.formats.base.table.dates import HOUR, SECOND
from hydrouc.formats.base.table.layout import find_layout, sample
from hydrouc.formats.base.table.settings import TableSettings
from hydrouc.formats.sources.source import Source

_REMEDY = "Name that column as time in a [[source]], and pick one kind of row with where"


def _unread_times(path: Path, source: Source) -> tuple[str, Times] | None:
    """Read the times in a column that no key names, if there is one and it can be read."""
    settings: TableSettings = source.request.keys.table
    try:
        layout = find_layout(sample(path, settings, None)) if source.table.unused else None
        if (
            layout is None
            or (stamps := layout.time_columns) is None
            or stamps.stamp in source.request.keys.ignore
        ):
            return None
        headers = [header for header in (stamps.stamp, stamps.clock) if header is not None]
        # Within one day, the order of day and month makes no difference to the spacing.
        for order in (settings.date_order, "day-first", "month-first"):
            unzoned = settings.model_copy(update={"time_zone": None, "date_order": order})
            table = read_table(path, headers, settings=unzoned, keep_short=True)
            try:
                return stamps.stamp, table.times(type(stamps)(*headers))
            except InputError:
                continue
    except InputError:
        return None
    return None


def stray_time_warnings(path: Path, source: Source, step_hours: float) -> list[str]:
    """Refuse rows whose own times repeat, go back or have another step; warn where they only jump ahead."""
    if (found := _unread_times(path, source)) is None:
        return []
    (header, times), table, step = found, source.table, round(step_hours * HOUR)
    spacings = np.diff(times.microseconds)
    if times.is_daily:  # a date alone stands for all the rows of its day
        _, counts = np.unique(times.microseconds, return_counts=True)
        is_wrong = np.flatnonzero(spacings < 0)
        if not len(is_wrong) and (counts.max() == 1 or counts.max() * step_hours <= 25):
            return []
        row = int(is_wrong[0]) + 1 if len(is_wrong) else 1
    else:
        is_odd = np.abs(spacings - step) > SECOND
        # A local clock moves by an hour twice a year, which the rows' order outlasts.
        is_change = (
            is_odd & (np.abs(np.abs(spacings - step) - HOUR) <= SECOND) & (times.offsets_seconds is None)
        )
        if 2 * is_change.sum() < len(spacings) and is_change.sum() <= 1 + len(spacings) * step_hours / 2000:
            is_odd &= ~is_change
        if not is_odd.any():
            return []
        row = int(is_odd.argmax()) + 1
        if (spacings[is_odd] > step).all() and 2 * is_odd.sum() <= len(spacings):
            return [
                f"{table.place(row)}: the time in column {header!r} jumps ahead, but the rows are read as "
                "periods that follow each other."
            ]
        row = int((is_odd & (spacings < step)).argmax()) + 1
    cause = (
        f"the rows are read as periods of {step_hours:g} h that follow each other, but their times do not."
    )
    raise table.fault(row, f"{cause} {_REMEDY}; or list the column under ignore.", header)
