"""The order list: each start and stop of a schedule, in the order in which a shift carries them out."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from hydrouc.formats.base.csv_text import Columns
from hydrouc.river.schedule import Schedule, directions_with_start
from hydrouc.river.week import Week

# Not strftime, whose names follow the locale of the script that calls us.
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_VERBS = {"start": "start", "stop": "stop", "pump_start": "start pumping on", "pump_stop": "stop pumping on"}


@dataclass(frozen=True)
class Switch:
    """One start or stop of a unit in a schedule."""

    period: int
    plant: str
    unit: str
    action: str  # start, stop, pump_start or pump_stop
    power_mw: float  # in the first period of the run; 0 for a stop, negative for a pump
    flow_m3s: float
    for_outage: bool = False

    @property
    def starts(self) -> bool:
        return self.action.endswith("start")

    @property
    def verb(self) -> str:
        return _VERBS[self.action]

    @property
    def detail(self) -> str:
        """The unit and its load as text, such as "unit 3, 41.2 MW"."""
        load = f", {abs(self.power_mw):.1f} MW" if self.starts else ""
        return f"unit {self.unit}{load}{' (outage)' if self.for_outage else ''}"


def switches(schedule: Schedule) -> list[Switch]:
    """List a schedule's starts and stops by period, then by plant, with a plant's stops first."""
    week, found = schedule.week, []
    for index, plant in enumerate(week.river.plants):
        directions, out = directions_with_start(schedule, index), ~week.in_service(index)
        stops, starts = [], []
        for unit, period in np.argwhere(np.diff(directions)).tolist():
            before, now = directions[unit, period : period + 2]
            place = (period, plant.name, plant.units[unit].name)
            if before:
                action = "stop" if before > 0 else "pump_stop"
                stops.append(Switch(*place, action, 0.0, 0.0, bool(out[unit, period])))
            if now:
                power_mw = float(schedule.power_mw[index][unit, period])
                flow_m3s = float(schedule.plan.flow_m3s[index][unit, period])
                starts.append(Switch(*place, "start" if now > 0 else "pump_start", power_mw, flow_m3s))
        found += stops + starts
    return sorted(found, key=lambda switch: switch.period)


def day_text(time: datetime) -> str:
    """Format a date like "Tue 6 Jan", whatever the locale."""
    return f"{_DAYS[time.weekday()]} {time.day} {_MONTHS[time.month - 1]}"


def offset_text(time: datetime) -> str:
    """Format a time's offset like "UTC-05:00"; empty if it has none."""
    offset = time.isoformat(timespec="seconds")[19:]
    return offset and f"UTC{offset}"


class TimeFormatter:
    """Formats a week's times in as few words as leave no doubt."""

    def __init__(self, week: Week) -> None:
        times = week.times
        self._weekdays_repeat = (times[-1].date() - times[0].date()).days >= 7
        days = {time.date(): time.utcoffset() for time in times}
        self._clock_changes = {time.date() for time in times if time.utcoffset() != days[time.date()]}

    def clock(self, time: datetime) -> str:
        """Format a time like "06:00", with its offset on a day when the clocks change."""
        text = time.time().isoformat("seconds" if time.second else "minutes")
        return f"{text} {offset_text(time)}" if time.date() in self._clock_changes else text

    def text(self, time: datetime) -> str:
        """Format a time like "Tue 06:00", with its date if there may be two Tuesdays."""
        return f"{day_text(time) if self._weekdays_repeat else _DAYS[time.weekday()]} {self.clock(time)}"


def order_texts(week: Week, found: list[Switch]) -> list[str]:
    """Return each start or stop as an order, such as "Tue 06:00 start unit 3, 41.2 MW"."""
    moments = TimeFormatter(week)
    return [f"{moments.text(week.times[each.period])} {each.verb} {each.detail}" for each in found]


def order_columns(schedule: Schedule) -> Columns:
    """Return the columns of orders.csv."""
    week, found = schedule.week, switches(schedule)
    keys = ("plant", "unit", "action", "power_mw", "flow_m3s")
    return {
        "time": [week.times[each.period].isoformat() for each in found],
        **{key: [getattr(each, key) for each in found] for key in keys},
        "order": order_texts(week, found),
    }
