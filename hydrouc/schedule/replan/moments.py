"""Placing the operator's times in a week."""

from bisect import bisect_left
from datetime import datetime

from hydrouc.errors import InputError
from hydrouc.river.handover import instants
from hydrouc.river.week import Week


def in_week_clock(week: Week, time: datetime) -> datetime:
    """The same instant, written as the week's own times are. Without an offset, it is on the week's clock."""
    if week.times[0].tzinfo is None:
        if time.tzinfo is not None:
            raise InputError(
                f"{time.isoformat()} has a UTC offset, but the week's times have none. "
                f"Write it like {week.times[0].isoformat()}."
            )
        return time
    if time.tzinfo is not None:
        begun = [start for start in week.times if start <= time] or [week.times[0]]
        return time.astimezone(begun[-1].tzinfo)
    offsets = dict.fromkeys(start.tzinfo for start in week.times)
    readings = [time.replace(tzinfo=offset) for offset in offsets]
    shown = [when for when in readings if in_week_clock(week, when).utcoffset() == when.utcoffset()]
    if len(shown) != 1:
        choices = " or ".join(when.isoformat() for when in readings)
        raise InputError(
            f"The clocks change, and {'repeat' if shown else 'skip'} {time.isoformat()}. Write {choices}."
        )
    return shown[0]


def first_open_period(week: Week, time: datetime) -> int:
    """The first period that has not begun before this time."""
    edges = instants(week)
    if not edges[0] <= time <= edges[-1]:
        raise InputError(
            f"{time.isoformat()} is outside the week, which runs from {edges[0].isoformat()} to "
            f"{edges[-1].isoformat()}. Give a time within it."
        )
    if time > week.times[-1]:
        raise InputError(
            f"At {time.isoformat()} nothing is left to plan: the last period begins at "
            f"{week.times[-1].isoformat()}. Give an earlier time, or begin the next week from end_state.toml."
        )
    return bisect_left(week.times, time)
