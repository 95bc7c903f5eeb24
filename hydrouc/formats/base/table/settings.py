"""What a user can state about a table, where the file itself does not tell."""

from difflib import get_close_matches
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field

from hydrouc.river.fields import Record, Text

DateOrder = Literal["day-first", "month-first", "year-first"]
Stamp = Literal["start", "end"]
RIVER_FILE = "the river file"  # where each curve has its own settings
SOURCE = "its [[source]]"


def _known_encoding(name: str) -> str:
    try:
        b"time".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f'{name!r} is not an encoding. Write one like "utf-8" or "cp1250".') from None
    return name


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
        near = [zone for zone in zones if zone.casefold().endswith(f"/{name.casefold()}")]
        near = near or get_close_matches(name, zones, 1, 0.75)
        remedy = f"Did you mean {near[0]!r}?" if near else 'Write one like "America/Toronto" or "UTC".'
        raise ValueError(f"{name!r} is not a time zone. {remedy}") from None
    return name


class TableSettings(Record):
    """The `[table]` keys: a file's encoding, separator, decimal mark, date order, zone and sheet."""

    encoding: Annotated[Text, AfterValidator(_known_encoding)] | None = Field(
        default=None, description="The code page of a file that is not UTF-8, UTF-16 or cp1252."
    )
    separator: Literal[",", ";", "\t", "|"] | None = Field(
        default=None, description="What stands between cells: a comma, a semicolon, a tab or a vertical bar."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description='The decimal mark: `"."` or `","`.')
    date_order: DateOrder | None = Field(
        default=None, description="`day-first`, `month-first` or `year-first`, for dates like 01/02/26."
    )
    time_zone: Annotated[Text, AfterValidator(_known_zone)] | None = Field(
        default=None, description="The zone of times without an offset, such as `America/Toronto`."
    )
    sheet: Text | None = Field(default=None, description="The name of the workbook's sheet.")


class TimedTableSettings(TableSettings):
    """The settings of a table whose rows are periods."""

    stamp: Stamp | None = Field(
        default=None,
        description="Whether a time is the `start` (the usual) or the `end` of its row's period.",
    )


def setting_remedy(home: str | None, setting: str, otherwise: str) -> str:
    """Word the advice to give a setting in `home`, such as "the week file", or else to do `otherwise`."""
    if home is None:
        return f"{otherwise[0].upper()}{otherwise[1:]}."
    if home == SOURCE:
        return f"Set table.{setting} in {home}, or {otherwise}."
    place = "beside the key file" if home == RIVER_FILE else "under [table]"
    return f"Set {setting} {place} in {home}, or {otherwise}."
