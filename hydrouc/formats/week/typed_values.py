"""Read the units, times and numbers that are typed on the command line, by the rules of a week's tables."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base.table.dates import ORDERS
from hydrouc.formats.base.table.reader import Table
from hydrouc.formats.base.table.settings import DateOrder, TableSettings, TimedTableSettings, setting_remedy
from hydrouc.formats.base.table.zones import in_zone
from hydrouc.formats.base.toml_file import read_toml
from hydrouc.river.handover import instants
from hydrouc.river.model import River
from hydrouc.river.revision import ReplanUpdate
from hydrouc.river.week import Week
from hydrouc.words import counted

_HOME = "the week file"
_COLUMN = "value"
# A reading with the year and the day swapped lies further off than any outage lasts.
_LONGEST_OUTAGE = timedelta(days=366)


class _TypedCell(Table):
    """A table of one cell, whose errors name an option where a file's would name a line."""

    def fault(self, row: int, cause: str, column: str | None = None) -> InputError:
        return InputError(f"{self.source}: {cause}")


def _as_table(label: str, text: str, settings: TableSettings) -> Table:
    return _TypedCell(label, settings, _HOME, np.ones(1, np.int64), {_COLUMN: text}, "\t", False, (_COLUMN,))


class TypedValues:
    """Parses the times and numbers of one command. A date with only one order settles that of later ones."""

    def __init__(self, week: Week, week_file: Path) -> None:
        """Take the table settings of `week_file`, from which `week` was read."""
        stated = read_toml(week_file).get("table", {})
        self._settings = TimedTableSettings.model_validate(stated | {"time_zone": week.reading.time_zone})
        self._start = _without_offset(week.times[0])
        self._end = _without_offset(instants(week)[-1])
        self._orders: tuple[DateOrder, ...] = ORDERS

    def time(self, label: str, text: str, after: datetime | None = None) -> datetime:
        """Read a time within the week, or with `after`, one that may outlast it. `label` begins an error."""
        try:
            time = datetime.fromisoformat(text)
        except ValueError:
            time = self._table_time(label, text, after)
        if self._settings.time_zone is None:
            return time
        try:
            return in_zone(time, self._settings.time_zone)
        except ValueError as error:
            raise InputError(f"{label}: {error}") from None

    def number(self, label: str, text: str) -> float:
        """Read a number. A decimal point is accepted whichever mark the tables use."""
        plain = None
        with suppress(ValueError):
            plain = float(text)
        if plain is not None and self._settings.decimal != ",":
            return plain
        try:
            value = float(_as_table(label, text, self._settings).numbers(_COLUMN)[0])
        except InputError:
            if plain is not None:
                return plain
            raise
        if plain is not None and plain != value:
            raise InputError(
                f'{label}: with decimal = "," in {_HOME}, {text!r} may mean {plain:g} or {value:g}. '
                "Write it with a decimal comma and no thousands separator."
            )
        return value

    def _table_time(self, label: str, text: str, after: datetime | None) -> datetime:
        """Parse a time that is not ISO 8601, in the date order that fits the week."""
        readings = self._readings(label, text)
        first = self._start if after is None else _without_offset(after)
        last = self._end if after is None else self._end + _LONGEST_OUTAGE
        plausible = {order for order, time in readings.items() if first <= _without_offset(time) <= last}
        in_week = {order for order, time in readings.items() if _without_offset(time) <= self._end}
        for preferred in (plausible, set(self._orders), in_week & plausible):
            readings = {order: time for order, time in readings.items() if order in preferred} or readings
        if len(times := list(dict.fromkeys(readings.values()))) > 1:
            meanings = " or ".join(time.date().isoformat() for time in times)
            settings = " or ".join(f'date_order = "{order}"' for order in readings)
            remedy = setting_remedy(_HOME, settings, "write dates like 2026-01-31")
            raise InputError(f"{label}: this may mean {meanings}. {remedy}")
        if after is None:
            self._orders = tuple(readings)
        return times[0]

    def _readings(self, label: str, text: str) -> dict[DateOrder, datetime]:
        """Parse a time in each date order that the settings and the calendar allow."""
        stated = self._settings.date_order
        readings: dict[DateOrder, datetime] = {}
        for order in (stated,) if stated else ORDERS:
            table = _as_table(label, text, TableSettings(date_order=order))
            with suppress(InputError):
                readings[order] = table.times(_COLUMN).datetimes()[0]
        if readings:
            return readings
        with_order = f' with date_order = "{stated}" in {_HOME}' if stated else ""
        raise InputError(
            f"{label}: this is not a time{with_order}. Write it like 2026-02-11T14:00, "
            "2026-02-11T14:00-05:00 or as the series does."
        )


def _without_offset(time: datetime) -> datetime:
    return time.replace(tzinfo=None)


def named_units(river: River, flag: str, labels: Sequence[str]) -> list[tuple[str, str]]:
    """Return (plant, unit) for each label. A label is matched whole, because names may hold colons."""
    known = [(plant.name, unit.name) for plant in river.plants for unit in plant.units]
    chosen = []
    for label in labels:
        matches = [pair for pair in known if ":".join(pair) == label]
        if not matches:
            same_plant = [pair for pair in known if label.startswith(f"{pair[0]}:")]
            choices = ", ".join(":".join(pair) for pair in same_plant or known)
            raise InputError(f"{flag} {label}: the river has no such unit. Choose from {choices}.")
        if len(matches) > 1:
            meanings = " or ".join(f"unit {unit!r} of {plant!r}" for plant, unit in matches)
            raise InputError(f"{flag} {label}: this could be {meanings}. Rename one of them.")
        chosen += matches
    return chosen


def _paired_ends(
    units: list[tuple[str, str]], ends: list[datetime]
) -> datetime | dict[tuple[str, str], datetime] | None:
    """Return one end for all outages, or each unit's own, paired in the order given."""
    if len(ends) <= 1:
        return ends[0] if ends else None
    if len(ends) != len(units):
        raise InputError(
            f"--until is given {len(ends)} times, and --outage {counted(len(units), 'time')}. "
            "Give one --until for all outages, or one for each, in the same order."
        )
    paired: dict[tuple[str, str], datetime] = {}
    for unit, end in zip(units, ends, strict=True):
        if paired.setdefault(unit, end) != end:
            raise InputError(f"--outage {':'.join(unit)} is given twice, with different ends. Keep one.")
    return paired


def _numbers_by_plant(values: TypedValues, flag: str, texts: Sequence[str]) -> dict[str, float]:
    found: dict[str, float] = {}
    for text in texts:
        plant, _, number = text.rpartition("=")  # a name may hold "="
        if not plant or not number.strip():
            raise InputError(f"{flag} {text}: write PLANT=NUMBER.")
        if plant in found:
            raise InputError(f"{flag} names {plant!r} twice. Give one reading for each plant.")
        found[plant] = values.number(f"{flag} {text}", number)
    return found


@dataclass(frozen=True)
class TypedReplan:
    """The options of a re-plan, as they were typed."""

    old_folder: Path
    at: str
    volumes: Sequence[str]
    levels: Sequence[str]
    outages: Sequence[str]
    until: Sequence[str]

    def parse(self, week: Week, week_file: Path) -> ReplanUpdate:
        """Return the time, the readings and the outages that the options state."""
        values = TypedValues(week, week_file)
        time = values.time(f"--at {self.at}", self.at)
        units = named_units(week.river, "--outage", self.outages)
        ends = [values.time(f"--until {text}", text, after=time) for text in self.until]
        volumes_hm3 = _numbers_by_plant(values, "--volume", self.volumes)
        levels_m = _numbers_by_plant(values, "--level", self.levels)
        return ReplanUpdate(time, volumes_hm3, levels_m, tuple(units), _paired_ends(units, ends))
