"""One source, read: its table, the span of each row, and the column that gives each series."""

import glob
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base.problems import NoRowsError, refuse_alike
from hydrouc.formats.base.table import Table, TimeColumns, Times, fold, read_table
from hydrouc.formats.base.table.across import read_across
from hydrouc.formats.base.table.cells import shown
from hydrouc.formats.base.table.dates import DAY, HOUR, MINUTE, SECOND
from hydrouc.formats.base.table.layout import find_layout, sample, says_end
from hydrouc.formats.base.table.reader import join_tables
from hydrouc.formats.base.table.units import PRICE
from hydrouc.formats.base.table.zones import offsets_at, zone_by_default
from hydrouc.formats.sources.keys import ColumnKeys, SourceKeys
from hydrouc.formats.sources.spans import Spans, row_spans, without_drift

SECOND_HOURS = 1 / 3600
YEAR_HOURS = 366 * 24
UNFILLED = {"", "-", "n/e"}  # what exports put where a value is still to come
_STAMP_REMEDY = 'stamp = "end" (or "start", if they are starts)', "stamp each row with its start"
_CLOCK_CHANGE_HOURS = 2000  # well under the time from one change of the clocks to the next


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
    horizon: Sequence[datetime] = ()  # its start and end, as far as they are stated
    is_even: bool = False  # whether all periods must have one length

    @property
    def is_series(self) -> bool:
        return self.place == ("series",)

    @property
    def headers(self) -> list[str]:
        """The headers that it maps to series."""
        return _headers(self.mapped.values())


@dataclass(frozen=True, eq=False)
class Source:
    """A file that has been read: its table, its rows in time order, and the series that it gives."""

    request: Request
    table: Table
    columns: dict[str, ColumnKeys]  # by the wanted series' names
    spans: Spans  # of rows with the same stamp, the first
    repeats: Spans  # the other rows, each with the span of the row that it repeats
    warnings: tuple[str, ...]
    at_end: bool = False
    tells_lengths: bool = False  # by intervals, or a column of hours
    hours_column: str | None = None
    is_dated: bool = True  # else the rows are periods that count from 0

    @property
    def zone(self) -> str | None:
        return self.table.settings.time_zone

    @property
    def clock(self) -> str:
        """What to call the clock of the stamps."""
        offsets = self.spans.offsets_seconds
        if offsets is None:
            return "with no time zone"
        if self.zone is not None and np.array_equal(offsets, offsets_at(self.spans.starts, self.zone)):
            return self.zone
        return "with their offsets"

    def repeated(self, start: int, end: int) -> Iterator[tuple[int, int, int]]:
        """Yield each repeat between two instants: its time, its row, and the row that it repeats."""
        repeats = self.repeats.within(start, end)
        originals = self.spans.rows[np.searchsorted(self.spans.starts, repeats.starts)]
        yield from zip(repeats.starts.tolist(), repeats.rows.tolist(), originals.tolist(), strict=True)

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
    try:
        layout = find_layout(sample(path, request.keys.table, request.home), request.headers)
    except NoRowsError:
        return None
    if layout is not None and layout.has_rival_stamps:
        rivals = " and ".join(map(repr, layout.stamp_columns[:2]))
        raise InputError(f"{path}: the columns {rivals} both hold times. Name one as time in a [[source]].")
    return None if layout is None else layout.time_columns


def _headers(columns: Iterable[ColumnKeys]) -> list[str]:
    return list(dict.fromkeys(header for keys in columns for header in keys.headers))


def _with_zone(table: Table, request: Request) -> Table:
    """Give the default zone to a table for which none is set, unless its header names another clock."""
    (header, _), default = table.time_header, request.default_zone
    if default is None or request.keys.table.time_zone is not None:
        return table
    if (zone := zone_by_default(header, default)) is None:
        remedy = table.remedy("time_zone to the zone that it means", "rename the column")
        raise InputError(
            f"{table.source}: the header says {header!r}, but would be read in {default}. {remedy}"
        )
    return replace(table, settings=table.settings.model_copy(update={"time_zone": zone}))


def _read_files(pattern: Path, files: Sequence[Path], read: Callable[[Path], Table]) -> Table:
    """Read and join the files that match a pattern. One that is still empty only gets a warning."""
    tables, empty = [], {}
    for file in files:
        try:
            tables.append(read(file))
        except NoRowsError as error:
            empty[file] = error
    if not tables:
        raise empty[files[0]]
    table = join_tables(str(pattern), tables)
    return replace(table, warnings=(*table.warnings, *(f"{file}: it holds no data." for file in empty)))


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
    taken = set(map(fold, (*times, *keys.ignore, *request.headers)))
    sought = {name: each.own_column for name, each in wanted.items() if name not in request.mapped}
    sought = {name: column for name, column in sought.items() if not taken & set(map(fold, column.headers))}
    columns = sought | dict(request.mapped)
    units = {
        header: each.unit or wanted[name].unit for name, each in columns.items() for header in each.headers
    }
    limits = _headers(column for name, column in sought.items() if wanted[name].may_be_empty)
    optional = [header for header in _headers(sought.values()) if header not in limits]
    # A system's series never had a column of lengths, so one of that name is the user's own.
    lengths = [] if request.is_series and request.is_even else ["hours"]
    timing = [name for name in (lengths if stamps else ["time"]) if name not in taken]

    def read(file: Path) -> Table:
        if keys.across:
            return read_across(file, request.headers, units, keys.table, keys.date, keys.where)
        return read_table(
            file,
            list(dict.fromkeys([*times, *keys.where, *request.required, *request.headers])),
            [*timing, *optional],
            limits,
            settings=keys.table,
            settings_home=request.home,
            units=dict.fromkeys(times) | units,
            ignore=keys.ignore,
            advice=request.advice,
            time_column=stamps.stamp if stamps else "time",
            keep_short=True,
        )

    table = _read_files(pattern, files, read)
    table = table if keys.across else table.where(keys.where)
    found = {
        name: each for name, each in columns.items() if each.headers and {*each.headers} <= {*table.joined}
    }
    prices = _headers(column for name, column in found.items() if wanted[name].unit == PRICE)
    return _with_zone(replace(table, prices=frozenset(prices)), request), found


def blank_rows(table: Table, headers: Sequence[str]) -> Bools:
    """Tell which rows hold nothing in any of these columns."""
    is_blank = np.full(len(table), bool(headers))
    for header in headers:
        is_blank &= np.array([cell in UNFILLED for cell in table.cells(header)])
    return is_blank


def _refuse_unstated_ends(table: Table, times: Times, header: str) -> None:
    """Refuse stamps that look like the ends of their periods, when nothing says which they are."""
    if times.counts_to_24:
        sign = "a day's stamps run up to 24:00, or count from 1"
    elif says_end(header):
        sign = f"the header says {shown(header)}"
    else:
        return
    remedy = table.remedy(*_STAMP_REMEDY)
    raise InputError(f"{table.source}: {sign}, so they seem to mark the end of each period. {remedy}")


def _end_doubts(table: Table, spans: Spans) -> Iterator[str]:
    """Warn of stamps that are read as starts, but fall where ends do."""
    clock, step = spans.wall % DAY, spans.ends[0] - spans.starts[0]
    if len(spans) > 2 and clock[0] == step and clock[-1] == 0:
        sign = "run from one step after midnight to a midnight"
    elif (clock % HOUR >= HOUR - MINUTE).all():
        sign = "all fall in an hour's last minute"
    else:
        return
    yield f"{table.source}: the stamps are read as starts, but {sign}. {table.remedy(*_STAMP_REMEDY)}"


def _stated_hours(table: Table, header: str, rows: Ints, is_blank: Bools) -> Floats:
    """Read these rows' lengths from a column of hours. A blank row may have NaN."""
    hours = table.numbers(header, sparse=True)[rows]
    is_sound = ((hours >= SECOND_HOURS) & (hours <= YEAR_HOURS)) | (np.isnan(hours) & is_blank[rows])
    faults = (
        table.empty(row, header) if np.isnan(value) else table.fault(row, no_length(value), header)
        for row, value in zip(rows[~is_sound].tolist(), hours[~is_sound].tolist(), strict=True)
    )
    refuse_alike(faults, f"{table.source}, column {header!r}")
    return hours


def no_length(hours: float) -> str:
    """Word why a period cannot last this long."""
    return f"{hours:g} is no period's length. Give between a second and a year."


def timed_source(
    request: Request,
    table: Table,
    columns: dict[str, ColumnKeys],
    stamps: TimeColumns,
    single_hours: float | None = None,
    are_periods: bool = False,
) -> Source:
    """Read a table's stamps, and put its rows in time order.

    A row alone lasts `single_hours`. One with only a date lasts its day, unless the rows `are_periods`.
    """
    keys = request.keys
    stamp = keys.stamp or getattr(table.settings, "stamp", None)
    is_blank = blank_rows(table, _headers(columns.values()))
    times = table.times(stamps, at_end=stamp == "end", span=request.horizon, is_blank=is_blank)
    if not len(times.rows):
        raise InputError(f"{table.source}: no row has both a time and a value. Add the data.")
    if stamp is None and times.ends is None:
        _refuse_unstated_ends(table, times, stamps.clock or stamps.stamp)
    at_end = stamp == "end" and times.ends is None
    is_free = "hours" in table and "hours" not in (*_headers(columns.values()), *vars(stamps).values())
    hours_column = keys.hours or ("hours" if is_free else None)
    if hours_column is None and times.ends is None:
        times = replace(times, microseconds=without_drift(times.microseconds))

    order = np.argsort(times.microseconds, kind="stable")
    is_first = np.r_[True, np.diff(times.microseconds[order]) > 0]
    firsts = order[is_first]
    hours = None if hours_column is None else _stated_hours(table, hours_column, times.rows[firsts], is_blank)
    tells_lengths = hours is not None or times.ends is not None
    single_hours = 24.0 if times.is_daily and not are_periods else single_hours
    if single_hours is None and len(firsts) == 1 and not tells_lengths and not are_periods:
        raise table.fault(0, "one time alone does not tell how long its row holds. Add rows, or step_hours.")
    zone = table.settings.time_zone
    spans = row_spans(times, firsts, at_end, zone, hours, single_hours or 1.0, are_periods)
    repeats = replace(spans[np.cumsum(is_first)[~is_first] - 1], rows=times.rows[order[~is_first]])
    doubts = _end_doubts(table, spans) if stamp is None and not tells_lengths else ()
    warnings = (*table.warnings, *doubts)
    return Source(request, table, columns, spans, repeats, warnings, at_end, tells_lengths, hours_column)


def counted_source(
    request: Request, table: Table, columns: dict[str, ColumnKeys], step_hours: float
) -> Source:
    """Take the rows of a table without times as periods, in the order of the file."""
    edges = np.arange(len(table) + 1) * round(step_hours * HOUR)
    spans = Spans(np.arange(len(table)), edges[:-1], edges[1:], None)
    return Source(request, table, columns, spans, spans[:0], table.warnings, is_dated=False)


def _unread_times(path: Path, source: Source) -> tuple[str, Times] | None:
    """Read the times in a column that no key names, if there is one and it can be read."""
    keys = source.request.keys
    layout = None
    with suppress(InputError):  # in a sheet that the series does not use
        layout = find_layout(sample(path, keys.table, None)) if source.table.unused else None
    if layout is None or (found := layout.time_columns) is None or found.stamp in keys.ignore:
        return None
    headers = [header for header in (found.stamp, found.clock) if header is not None]
    # Within one day, the order of day and month makes no difference to the spacing.
    for order in (keys.table.date_order, "day-first", "month-first"):
        unzoned = keys.table.model_copy(update={"time_zone": None, "date_order": order})
        with suppress(InputError):
            table = read_table(path, headers, settings=unzoned, keep_short=True)
            return found.stamp, table.times(TimeColumns(found.stamp, found.clock))
    return None


def _out_of_step(times: Times, step_hours: float) -> Bools:
    """Tell, for each row but the first, whether its time fails to follow the one before by a step."""
    spacings = np.diff(times.microseconds)
    if not (times.microseconds % DAY).any():  # a date alone stands for all the rows of its day
        most = np.unique(times.microseconds, return_counts=True)[1].max()
        return np.asarray((spacings < 0) | ((spacings == 0) & (most * step_hours > 25)))
    errors = np.abs(spacings - round(step_hours * HOUR))
    # A local clock moves by an hour twice a year, which the rows' order outlasts.
    is_change = (np.abs(errors - HOUR) <= SECOND) & (times.offsets_seconds is None)
    most_changes = min((len(spacings) - 1) / 2, 1 + len(spacings) * step_hours / _CLOCK_CHANGE_HOURS)
    return np.asarray((errors > SECOND) & ~(is_change & (is_change.sum() <= most_changes)))


def stray_time_warnings(path: Path, source: Source, step_hours: float) -> list[str]:
    """Check rows that are taken as periods against their own times, which no key names.

    Times that repeat or have another step are refused. A few jumps, as between typical days, get a warning.
    """
    if (found := _unread_times(path, source)) is None:
        return []
    header, times = found
    odd, instants = np.flatnonzero(_out_of_step(times, step_hours)) + 1, times.microseconds
    if not len(odd) or np.ptp(instants) == 0:  # one time for all, as of a forecast's issue, is no period's
        return []
    first_rows = np.unique(instants, return_index=True)[1]
    if np.isin(odd, first_rows).all() and 2 * len(odd) < len(instants):
        cause = "jumps ahead or back, but the rows are read as periods that follow each other."
        return [f"{source.table.place(int(odd[0]))}: the time in column {header!r} {cause}"]
    raise source.table.fault(
        int(odd[0]),
        f"the rows are read as periods of {step_hours:g} h that follow each other, but their times do not. "
        "Name that column as time in a [[source]], and pick one kind of row with where; or list the column "
        "under ignore.",
        header,
    )
