"""Local times in a zone whose clocks change."""

from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np

from hydrouc.arrays import Ints
from hydrouc.formats.table.dates import DAY, SECOND

EPOCH = datetime(1970, 1, 1)
_QUARTER_HOUR = 900 * SECOND  # clocks change on one


class UnplacedError(Exception):
    def __init__(self, row: int, cause: str) -> None:
        self.row, self.cause = row, cause


def _both_offsets(moment: datetime, zone: ZoneInfo) -> tuple[int, int]:
    """In seconds, before and after a change. They differ only in an hour that is skipped or repeated."""
    before, after = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return round(before.total_seconds()), round(after.total_seconds())


def in_zone(moment: datetime, zone: str) -> datetime:
    """With the zone's offset, unless it has its own. Raises ValueError with the cause and a remedy."""
    if moment.tzinfo is not None:
        return moment
    before, after = _both_offsets(moment, ZoneInfo(zone))
    first, second = (moment.replace(tzinfo=timezone(timedelta(seconds=at))) for at in (before, after))
    if before < after:
        raise ValueError(f"the clocks of {zone} skip {moment.isoformat()}. Correct the time.")
    if before > after:
        raise ValueError(
            f"the clocks of {zone} show {moment.isoformat()} twice. "
            f"Write {first.isoformat()} or {second.isoformat()}."
        )
    return first


def _second_pass(wall: Ints, rows: Ints) -> Ints:
    """Of the rows in one repeated hour, those after the clocks went back. Only the file's order tells."""
    above, below = wall[: rows[0]][-1:], wall[rows[-1] + 1 :][:1]
    directions = {*np.sign(wall[rows[0]] - above).tolist(), *np.sign(below - wall[rows[-1]]).tolist()}
    if newest_first := directions == {-1}:
        rows = rows[::-1]
    backward = np.flatnonzero(np.diff(wall[rows]) < 0)
    near = all(abs(each - wall[rows[0]]) <= DAY + 3600 * SECOND for each in (*above, *below))
    if len(rows) > 1 and (len(directions) > 1 or np.ptp(rows) >= len(rows) or len(backward) > 1 or not near):
        raise UnplacedError(int(rows.min()), "comes twice, and the rows are not in an order that tells which")
    if len(backward):
        return rows[int(backward[0]) + 1 :]
    if len(repeats := rows[1:][np.diff(wall[rows]) == 0]):
        return np.asarray(repeats)
    # The hour is there once: the second time round if the table begins in it, or else the first.
    begins_here = not len(below if newest_first else above)
    return rows if begins_here and len(rows) < len(wall) else rows[:0]


def _offsets(wall: Ints, zone: ZoneInfo) -> Ints:
    quarters, which = np.unique(wall // _QUARTER_HOUR, return_inverse=True)
    both = [_both_offsets(EPOCH + timedelta(minutes=15 * quarter), zone) for quarter in quarters.tolist()]
    before, after = np.array(both, dtype=np.int64)[which].T
    if len(skipped := np.flatnonzero(before < after)):
        raise UnplacedError(int(skipped[0]), "does not exist, because the clocks go forward")
    repeated = np.flatnonzero(before > after)
    months = wall[repeated].astype("datetime64[us]").astype("datetime64[M]")
    for month in np.unique(months):
        later = _second_pass(wall, repeated[months == month])
        before[later] = after[later]
    return np.asarray(before)


def zone_offsets(wall: Ints, zone: str, at_end: bool) -> Ints:
    """[row], in seconds."""
    if not at_end or len(wall) == 1:
        return _offsets(wall, ZoneInfo(zone))
    # The hour that ends as the clocks change is stamped by the new clock in some records, by the old in
    # others. The right reading leaves the fewest repeats and holes.
    readings, errors = [], []
    for shift in (0, 1):
        try:
            readings.append(_offsets(wall - shift, ZoneInfo(zone)))
        except UnplacedError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    return min(readings, key=lambda offsets: np.var(np.diff(np.sort(wall // SECOND - offsets))))
