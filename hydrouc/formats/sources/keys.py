"""The keys that say where another program's table keeps its times and its values."""

import datetime
import re
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, Strict, model_validator

from hydrouc.formats.base.table import TimeColumns
from hydrouc.formats.base.table.settings import Stamp, TimedTableSettings
from hydrouc.river.fields import Amount, Number, Record, Text, repeated


def _listed_markers(value: object) -> object:
    """Check that `missing` is a list of numbers and words."""
    if not isinstance(value, list | tuple) or any(type(item) not in (int, float, str) for item in value):
        raise ValueError('expected a list of numbers and words. Write it like [-9999, "Bad"].')
    return value


def _whole_number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _day_as_midnight(value: object) -> object:
    return datetime.datetime.combine(value, datetime.time()) if type(value) is datetime.date else value


def _day_or_header(value: object) -> object:
    """Check that `date` is a day, perhaps in quotes, or a header."""
    if type(value) not in (datetime.date, str):
        raise ValueError("expected a day, like 2026-01-31, or the header of a column of days in quotes.")
    is_quoted_day = isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value)
    return datetime.date.fromisoformat(str(value)) if is_quoted_day else value


Markers = Annotated[tuple[float | str, ...], BeforeValidator(_listed_markers)]
Where = dict[str, Annotated[Text, BeforeValidator(_whole_number_as_text)]]
HorizonEnd = Annotated[datetime.datetime, Strict(), BeforeValidator(_day_as_midnight)]


class ColumnKeys(Record):
    """Where one series stands in a table, and in which unit."""

    column: Text | None = Field(default=None, description="The header in the file.")
    columns: tuple[Text, ...] = Field(default=(), description="Instead: several headers, which are summed.")
    constant: Number | None = Field(default=None, description="Instead: one value for every row.")
    unit: Text | None = Field(default=None, description="The unit of the values; else the key's own.")
    offset_m: Number = Field(
        default=0.0, description="Added to a level once it is in metres, for another datum."
    )
    missing: tuple[Number, ...] = Field(default=(), description="Numbers that mean no reading here.")

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, value: object) -> object:
        """Expand a bare header, list of headers or number into its key."""
        if isinstance(value, dict | ColumnKeys):
            return value
        if isinstance(value, str):
            return {"column": value}
        return {"columns" if isinstance(value, list) else "constant": value}

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse keys that do not name exactly one origin of the values."""
        if (self.column is not None) + bool(self.columns) + (self.constant is not None) != 1:
            raise ValueError("give exactly one of column, columns and constant.")
        if not all(header.strip() for header in self.headers):
            raise ValueError("a header is empty. Give it as the file has it.")
        if (twice := repeated(self.columns)) is not None:
            raise ValueError(f"{twice!r} is listed twice. Keep one.")
        return self

    @property
    def headers(self) -> tuple[str, ...]:
        return self.columns if self.column is None else (self.column,)


class TimeKeys(Record):
    """The columns that stamp a table's rows."""

    column: Text = Field(default="time", description="The header of the times, the intervals or the dates.")
    clock: Text | None = Field(
        default=None, description="The header of the time of day or the period's number, if it stands apart."
    )
    end: Text | None = Field(default=None, description="The header of each period's end, if it stands apart.")
    zone: Text | None = Field(
        default=None, description="The header of each time's offset or abbreviation, like CEST."
    )
    stamp: Stamp = Field(
        default="start", description="Whether a time is the `start` or the `end` of its row's period."
    )

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, value: object) -> object:
        """Expand a bare header into its key."""
        return {"column": value} if isinstance(value, str) else value

    @property
    def columns(self) -> TimeColumns:
        return TimeColumns(self.column, self.clock, self.end, self.zone)


class TableKeys(Record):
    """How to read a table of periods: the keys that a source and a record's column map share."""

    time: TimeKeys = Field(default=TimeKeys(), description="Where the times are. A bare header will do.")
    hours: Text | None = Field(default=None, description="The header of each row's length in hours.")
    where: Where = Field(
        default_factory=dict, description='Keeps the rows with these cells, like `{ Zone = "WEST" }`.'
    )
    missing: Markers = Field(default=(), description="Numbers and words that mean no reading, in any column.")
    ignore: tuple[Text, ...] = Field(
        default=(), description="Headers to leave unread, whatever they look like."
    )
    table: TimedTableSettings = Field(
        default=TimedTableSettings(), description="How to read the file, where it does not tell."
    )

    @model_validator(mode="after")
    def _check_stamp(self) -> Self:
        if "stamp" in self.time.model_fields_set and self.table.stamp not in (None, self.time.stamp):
            raise ValueError("time.stamp and table.stamp disagree. Keep one.")
        return self

    @property
    def stamp(self) -> Stamp | None:
        """The end of its period at which a row is stamped, if the user has said."""
        return self.time.stamp if "stamp" in self.time.model_fields_set else self.table.stamp


class SourceKeys(TableKeys):
    """A `[[source]]`, without the series that it gives."""

    file: Text | None = Field(
        default=None,
        description='The file, or a pattern like `"prices/*.txt"`. A source of constants needs none.',
    )
    across: Annotated[bool, Strict()] = Field(
        default=False, description="Whether the periods run along a row."
    )
    date: Annotated[datetime.date | Text, BeforeValidator(_day_or_header)] | None = Field(
        default=None, description="With `across`: the day, or the header of the days; else the title tells."
    )
    hold_hours: Amount | None = Field(
        default=None, description="For how long a value may hold through missing rows and empty cells."
    )

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if self.date is not None and not self.across:
            raise ValueError("date is for periods that run along a row. Add across = true, or remove it.")
        if self.across and (self.hours is not None or self.time.model_fields_set - {"stamp"}):
            raise ValueError(
                "with across, the header gives the periods. Remove time and hours; date gives the day."
            )
        return self
