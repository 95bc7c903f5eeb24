"""One source, read: its table, the span of each row, and the column that gives each series."""

import glob
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base.problems import refuse_alike
from hydrouc.formats.base.table import Table, TimeColumns, Times, fold, read_table
from hydrouc.formats.base.table.across import read_across
from hydrouc.formats.base.table.cells import shown
from hydrouc.formats.base.table.dates import DAY, HOUR
from hydrouc.formats.base.table.layout import find_layout, sample, says_end
from hydrouc.formats.base.table.reader import join_tables
from hydrouc.formats.base.table.units import PRICE
from hydrouc.formats.base.table.zones import contradicts_zone, keep_same_time, offsets_at
from hydrouc.formats.sources.keys import ColumnKeys, SourceKeys
from hydrouc.formats.sources.spans import Spans, row_spans, without_drift

SECOND_HOURS = 1 / 3600
YEAR_HOURS = 366 * 24
_UNFILLED = {"", "-", "n/e"}  # what exports put where a value is still to come


@dataclass(frozen=True)
class Wanted:
    """A series that a week or a system can take."""

    name: str  # also its header in a table of ours
    key: tuple[str, ...]  # in a [[source]]
    unit: str | None
    combine: Literal["mean", "highest", "lowest"] = "mean"  # how a period takes several rows
    kind: Literal["signed", "amount", "flag", "state"] = "signed"  # any; 0 or more; 0 or 1; 0 to 1, or a word
    greatest: float = np.inf  # in size
    is_required: bool = False
    may_be_empty: bool = False  # an empty cell then means no limit
    sought: ColumnKeys | None = None  # where to look for it in any file, if not under its name

    @property
    def own_column(self) -> ColumnKeys:
        return self.sought or ColumnKeys(column=self.name)


@dataclass(frozen=True, eq=False)
class Request:
    """What the user has written about one file: a `[[source]]`, or the `series`."""

    keys: SourceKeys
    home: str  # where its settings go, for messages
    mapped: Mapping[str, ColumnKeys] = field(default_factory=dict)  # by the wanted series' names
    place: tuple[str | int, ...] = ("series",)  # in the TOML file
    default_zone: str | None = None
    required: Sequence[str] = ()  # further headers that it must have
    advice: str = ""  # for a header that it lacks

    @property
    def is_series(self) -> bool:
        return self.place == ("series",)


@dataclass(frozen=True, eq=False)
class Source:
    """A file's rows in time order. Of rows with the same stamp, `spans` has the first."""

    request: Request
    table: Table
    columns: dict[str, ColumnKeys]  # by the wanted series' names
    spans: Spans
    repeats: Spans  # the other rows, each with the span of the row that it repeats
    at_end: bool = False
    is_dated: bool = True  # else the rows are periods that count from 0
    tells_lengths: bool = False  # by intervals, or a column of hours
    hours_column: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def zone(self) -> str | None:
        return self.table.settings.time_zone

    @property
    def clock(self) -> str:
        """What to call the clock of the stamps."""
        spans = self.spans
        if spans.offsets_seconds is None:
            return "with no time zone"
        if self.zone is not None and np.array_equal(
            spans.offsets_seconds, offsets_at(spans.starts, self.zone)
        ):
            return self.zone
        return "with their offsets"

    @property
    def clock_advice(self) -> str:
        """What to add to a message about a repeated or missing hour."""
        if self.spans.offsets_seconds is not None:
            return ""
        remedy = self.table.remedy("time_zone", "give the times their offsets")
        return f" If the clocks change here, {remedy[0].lower()}{remedy[1:]}"


def matching_files(folder: Path, name: str) -> list[Path]:
    """List the files that a name or a pattern stands for. A file of that very name comes first."""
    if not glob.has_magic(name) or (folder / name).is_file():
        return [folder / name]
    matches = (folder / match for match in glob.glob(name, root_dir=folder, recursive=True))  # noqa: PTH207
    # A spreadsheet program keeps a lock file beside each workbook that is open.
    files = sorted(match for match in matches if match.is_file() and not match.name.startswith("~$"))
    if not files:
        raise InputError(
            f"{folder / name}: no file matches this pattern. It is relative to the file that names it."
        )
    return files


def find_time_columns(path: Path, request: Request) -> TimeColumns | None:
    """Find the columns of times in a file for which the user names none."""
    layout = find_layout(sample(path, request.keys.table, request.home))
    if layout is not None and layout.has_rival_stamps:
        rivals = " and ".join(map(repr, layout.stamp_columns[:2]))
        raise InputError(f"{path}: the columns {rivals} both hold times. Name one as time in a [[source]].")
    return None if layout is None else layout.time_columns


def _headers(columns: Iterable[ColumnKeys]) -> list[str]:
    return list(dict.fromkeys(header for keys in columns for header in keys.headers))


def _with_zone(table: Table, request: Request, stamps: TimeColumns | None) -> Table:
    """Give the default zone to a table that has none, unless its header of times names another clock."""
    zone = request.default_zone
    if zone is None or stamps is None:
        return table
    if table.settings.time_zone is not None:
        is_named_by_header = request.keys.table.time_zone is None
        if not (is_named_by_header and keep_same_time(table.settings.time_zone, zone)):
            return table
    elif stamps.stamp.endswith((")", "]")):
        word = stamps.stamp[:-1].replace("[", "(").rpartition("(")[2]
        if contradicts_zone(word, zone):
            remedy = table.remedy(
                'time_zone = "Europe/Paris", or whichever zone that is,', "rename the column"
            )
            raise InputError(
                f"{table.source}: the header says {stamps.stamp!r}, but would be read in {zone}. {remedy}"
            )
    return replace(table, settings=table.settings.model_copy(update={"time_zone": zone}))


def open_table(
    pattern: Path,
    files: Sequence[Path],
    request: Request,
    stamps: TimeColumns | None,
    wanted: Mapping[str, Wanted],
) -> tuple[Table, dict[str, ColumnKeys]]:
    """Read the files that match a pattern. Returns their table, and the column of each wanted series."""
    keys = request.keys
    times = [name for name in (*(vars(stamps).values() if stamps else ()), keys.hours) if name is not None]
    required = [*times, *keys.where, *request.required, *_headers(request.mapped.values())]
    taken = set(map(fold, (*times, *keys.ignore, *_headers(request.mapped.values()))))
    sought = {name: each.own_column for name, each in wanted.items() if name not in request.mapped}
    sought = {name: column for name, column in sought.items() if not taken & set(map(fold, column.headers))}
    optional = _headers(sought.values())
    units: dict[str, str | None] = dict.fromkeys(times)
    for name, column in (sought | dict(request.mapped)).items():
        units |= dict.fromkeys(column.headers, column.unit or wanted[name].unit)
    if keys.across:
        labels = _headers(request.mapped.values())
        tables = [
            read_across(file, labels, optional, keys.table, request.home, keys.date, keys.where)
            for file in files
        ]
    else:
        limits = _headers(column for name, column in sought.items() if wanted[name].may_be_empty)
        own = [name for name in ("time", "hours")[stamps is not None :] if name not in taken]
        tables = [
            read_table(
                file,
                list(dict.fromkeys(required)),
                [*own, *(header for header in optional if header not in limits)],
                limits,
                settings=keys.table,
                settings_home=request.home,
                units=units,
                ignore=keys.ignore,
                advice=request.advice,
                time_column=stamps.stamp if stamps else "time",
                keep_short=True,
            )
            for file in files
        ]
    table = join_tables(str(pattern), tables)
    table = table if keys.across else table.where(keys.where)
    found = {
        name: column for name, column in sought.items() if all(header in table for header in column.headers)
    }
    columns = found | dict(request.mapped)
    prices = _headers(column for name, column in columns.items() if wanted[name].unit == PRICE)
    return _with_zone(replace(table, prices=frozenset(prices)), request, stamps), columns


def blank_rows(table: Table, headers: Sequence[str]) -> Bools:
    """[row]: which rows hold nothing in any of these columns."""
    is_blank = np.full(len(table), bool(headers))
    for header in headers:
        is_blank &= np.array([cell in _UNFILLED for cell in table.cells(header)])
    return is_blank


def refuse_unstated_ends(table: Table, times: Times, header: str) -> None:
    """Refuse stamps that look like the ends of their periods, when nothing says which they are."""
    if times.ends is not None or not (times.counts_to_24 or says_end(header)):
        return
    sign = (
        "a day's stamps run up to 24:00, or count from 1"
        if times.counts_to_24
        else f"the header says {shown(header)}"
    )
    remedy = table.remedy('stamp = "end" (or "start", if they are starts)', "stamp each row with its start")
    raise InputError(f"{table.source}: {sign}, so they seem to mark the end of each period. {remedy}")


def _end_doubts(table: Table, spans: Spans) -> Iterator[str]:
    """Doubt starts that run from one step after a midnight up to a midnight, as ends do."""
    first, last, step = spans.wall[0] % DAY, spans.wall[-1] % DAY, spans.ends[0] - spans.starts[0]
    if len(spans) > 2 and first == step and last == 0:
        remedy = table.remedy(
            'stamp = "end" (or "start", if they are starts)', "stamp each row with its start"
        )
        yield (
            f"{table.source}: the stamps are read as starts, but run from one step after midnight to a "
            f"midnight. {remedy}"
        )


def _stated_hours(table: Table, header: str, rows: Ints, is_blank: Bools) -> Floats:
    hours = table.numbers(header, sparse=True)[rows]
    faults = (
        table.empty(int(rows[at]), header)
        if np.isnan(hours[at])
        else table.fault(
            int(rows[at]), f"{hours[at]:g} is no period's length. Give between a second and a year.", header
        )
        for at in np.flatnonzero(
            ~((hours >= SECOND_HOURS) & (hours <= YEAR_HOURS)) & ~(np.isnan(hours) & is_blank[rows])
        )
    )
    refuse_alike(faults, f"{table.source}, column {header!r}")
    return hours


def timed_source(
    request: Request,
    table: Table,
    columns: dict[str, ColumnKeys],
    stamps: TimeColumns,
    span: Sequence[datetime] = (),
    single_hours: float | None = None,
    are_periods: bool = False,
) -> Source:
    """Read a table's stamps, and put its rows in time order.

    A row alone lasts `single_hours`. One with only a date lasts its day, unless the rows `are_periods`.
    """
    keys = request.keys
    stamp = keys.stamp or getattr(table.settings, "stamp", None)
    is_blank = blank_rows(table, _headers(columns.values()))
    times = table.times(stamps, at_end=stamp == "end", span=span, is_blank=is_blank)
    if not len(times.rows):
        raise InputError(f"{table.source}: no row has both a time and a value. Add the data.")
    if stamp is None:
        refuse_unstated_ends(table, times, stamps.clock or stamps.stamp)
    at_end = stamp == "end" and times.ends is None
    is_free = "hours" in table and "hours" not in (*_headers(columns.values()), *vars(stamps).values())
    hours_column = keys.hours or ("hours" if is_free else None)
    if hours_column is None and times.ends is None:
        times = replace(times, microseconds=without_drift(times.microseconds))

    order = np.argsort(times.microseconds, kind="stable")
    is_first = np.r_[True, np.diff(times.microseconds[order]) > 0]
    hours = (
        None
        if hours_column is None
        else _stated_hours(table, hours_column, times.rows[order[is_first]], is_blank)
    )
    tells_lengths = hours is not None or times.ends is not None
    single_hours = 24.0 if times.is_daily and not are_periods else single_hours
    if single_hours is None and is_first.sum() == 1 and not tells_lengths and not are_periods:
        raise table.fault(0, "one time alone does not tell how long its row holds. Add rows, or step_hours.")
    zone = table.settings.time_zone
    spans = row_spans(times, order[is_first], at_end, zone, hours, single_hours or 1.0, keys.hold_hours)
    repeats = replace(spans[np.cumsum(is_first)[~is_first] - 1], rows=times.rows[order[~is_first]])
    doubts = _end_doubts(table, spans) if stamp is None and not tells_lengths else ()
    warnings = (*table.warnings, *doubts)
    return Source(
        request, table, columns, spans, repeats, at_end, True, tells_lengths, hours_column, warnings
    )


def counted_source(
    request: Request, table: Table, columns: dict[str, ColumnKeys], step_hours: float
) -> Source:
    """Take the rows of a table without times as periods, in the order of the file."""
    edges = np.arange(len(table) + 1) * round(step_hours * HOUR)
    spans = Spans(np.arange(len(table)), edges[:-1], edges[1:], None)
    return Source(request, table, columns, spans, spans[:0], is_dated=False, warnings=table.warnings)
