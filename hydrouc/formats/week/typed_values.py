"""Read times and numbers from the command line by the rules of the week's tables."""

from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.base.table.dates import ORDERS
from hydrouc.formats.base.table.reader import Table
from hydrouc.formats.base.table.settings import DateOrder, TableSettings, TimedTableSettings, setting_remedy
from hydrouc.formats.base.table.sheets import Sheet
from hydrouc.formats.base.table.zones import in_zone
from hydrouc.formats.base.toml_file import read_toml
from hydrouc.river.handover import instants
from hydrouc.river.week import Week

_HOME = "the week file"
_COLUMN = "value"
# A reading with the year and the day swapped lies further off than any outage lasts.
_LONGEST_OUTAGE = timedelta(days=366)


class TypedValues:
    """Reads the values of one command. A date that has only one order settles that of later dates."""

    def __init__(self, week: Week, week_file: Path) -> None:
        """`week` was read from `week_file`, so the file's settings are sound."""
        stated = read_toml(week_file).get("table", {})
        self._settings = TimedTableSettings.model_validate(stated | {"time_zone": week.reading.time_zone})
        self._start = _wall_clock(week.times[0])
        self._end = _wall_clock(instants(week)[-1])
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
        table = _one_cell(text, self._settings)
        try:
            value = float(table.numbers(_COLUMN)[0])
        except InputError as error:
            if plain is not None:
                return plain
            raise InputError(f"{label}: {_without_place(table, error)}") from None
        if plain is not None and plain != value:
            raise InputError(
                f'{label}: with decimal = "," in {_HOME}, {text!r} may mean {plain:g} or {value:g}. '
                "Write it with a decimal comma and no thousands separator."
            )
        return value

    def _table_time(self, label: str, text: str, after: datetime | None) -> datetime:
        readings = self._readings(label, text)
        first = self._start if after is None else _wall_clock(after)
        last = self._end if after is None else self._end + _LONGEST_OUTAGE
        plausible = {order for order, time in readings.items() if first <= _wall_clock(time) <= last}
        in_week = {order for order, time in readings.items() if _wall_clock(time) <= self._end}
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
        """The time in each date order that the settings and the calendar allow, without the week's zone."""
        stated = self._settings.date_order
        readings: dict[DateOrder, datetime] = {}
        for order in (stated,) if stated else ORDERS:
            table = _one_cell(text, TableSettings(date_order=order))
            with suppress(InputError):
                readings[order] = table.times(_COLUMN).datetimes()[0]
        if readings:
            return readings
        with_order = f' with date_order = "{stated}" in {_HOME}' if stated else ""
        raise InputError(
            f"{label}: this is not a time{with_order}. Write it like 2026-02-11T14:00, "
            "2026-02-11T14:00-05:00 or as the series does."
        )


def _wall_clock(time: datetime) -> datetime:
    return time.replace(tzinfo=None)


def _one_cell(text: str, settings: TableSettings) -> Table:
    return Sheet(Path(), None, "\t", []).table([1], {_COLUMN: [text]}, settings, _HOME)


def _without_place(table: Table, error: InputError) -> str:
    """The cause and the remedy alone, since a typed value has no file and no line."""
    return str(error).removeprefix(str(table.fault(0, "", _COLUMN)))
