"""All the series of a week or a system, gathered from its files and fitted to its horizon."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar, TypeVarTuple

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base.explain import Fault, refusal
from hydrouc.formats.base.inputs import reading_matches
from hydrouc.formats.base.problems import Problems, ProblemsError
from hydrouc.formats.base.table import Table, TimeColumns, fold
from hydrouc.formats.base.table.across import TIME_COLUMNS
from hydrouc.formats.base.table.settings import SOURCE, TimedTableSettings
from hydrouc.formats.base.toml_file import named_file
from hydrouc.formats.sources.column import Column, read_column, value_fault
from hydrouc.formats.sources.conversion import conversion, key_faults
from hydrouc.formats.sources.keys import ColumnKeys, SourceKeys
from hydrouc.formats.sources.periods import HorizonError, Periods, cut_periods, own_periods
from hydrouc.formats.sources.source import (
    SECOND_HOURS,
    UNFILLED,
    YEAR_HOURS,
    Request,
    Source,
    Wanted,
    counted_source,
    find_time_columns,
    matching_files,
    no_length,
    open_table,
    stray_time_warnings,
    timed_source,
)
from hydrouc.formats.sources.suggestion import suggest_source
from hydrouc.words import counted

T = TypeVar("T")
Ts = TypeVarTuple("Ts")
_EVER = np.iinfo(np.int64).max
_MOST_HEADERS = 20  # in one message

MappedSource = tuple[SourceKeys, dict[str, ColumnKeys]]  # a [[source]], and the series that it names


class SeriesKeys(Protocol):
    """The keys about series that a week file and a system file share."""

    @property
    def series(self) -> str | None: ...
    @property
    def start(self) -> datetime | None: ...
    @property
    def end(self) -> datetime | None: ...
    @property
    def step_hours(self) -> float | None: ...
    @property
    def ignore(self) -> tuple[str, ...]: ...
    @property
    def table(self) -> TimedTableSettings: ...


@dataclass(frozen=True, eq=False)
class Requirements:
    """What a week or a system asks of its files."""

    home: str  # "the week file" or "the system file"
    wanted: Mapping[str, Wanted]  # by name
    # Refuses unused columns that look like rules: (table, columns, whether its headers are meant to be ours).
    check_unused: Callable[[Table, Sequence[str], bool], None]
    advice: str = ""  # for a series that lacks a column
    must_be_even: bool = False
    takes_untimed: bool = False  # the rows of a lone series may be periods without times


@dataclass(eq=False)
class Gathered:
    """The periods of a horizon, and the values of each series in them."""

    periods: Periods
    values: dict[str, Floats] = field(default_factory=dict)  # by name: [period]; NaN is no limit
    places: dict[str, str] = field(default_factory=dict)  # by name: where it stands, for messages
    headers: list[str] = field(default_factory=list)  # of all the files
    unused: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # each begins with its file
    taken: list[str] = field(default_factory=list)  # a line for each series, for `validate`

    def add(self, name: str, values: Floats, place: str, description: str) -> None:
        """Add a series, with where it stands and what was taken for it."""
        self.values[name] = values
        self.places[name] = place
        self.taken.append(description)

    def note_headers(self, source: Source) -> None:
        """Keep a file's headers. Unused ones are a doubt only where no map chooses among them."""
        self.headers += source.table.columns
        unused = _unused(source.table, source.request)
        if not source.request.headers:
            self.unused += unused
        elif unused:
            self.taken.append(f"{source.table.source}: not taken: {_listed(unused)}.")


def _requests(keys: SeriesKeys, sources: Sequence[MappedSource], needs: Requirements) -> list[Request]:
    """List the series and the sources. Where there is no series, `[table]` gives the sources' defaults."""
    horizon = [moment for moment in (keys.start, keys.end) if moment is not None]
    request = partial(Request, horizon=horizon, is_even=needs.must_be_even)
    requests, defaults = [], {}
    if keys.series is None:
        defaults = keys.table.model_dump(exclude_none=True, exclude={"time_zone"})
    else:
        needed = [each for each in needs.wanted.values() if each.is_required and not sources]
        required = [header for each in needed for header in each.own_column.headers]
        own = SourceKeys(file=keys.series, table=keys.table, ignore=keys.ignore)
        requests.append(request(own, needs.home, required=required, advice=needs.advice))
    for index, (source, mapped) in enumerate(sources):
        table = TimedTableSettings(**defaults | source.table.model_dump(exclude_none=True))
        source = source.model_copy(update={"table": table, "ignore": (*source.ignore, *keys.ignore)})
        requests.append(request(source, SOURCE, mapped, ("source", index), keys.table.time_zone))
    return requests


def _constant(keys: ColumnKeys, wanted: Wanted) -> float:
    """Return a constant series' value in the model's unit."""
    found = conversion(keys.unit, wanted.unit, keys.offset_m)
    assert found is not None and keys.constant is not None
    return keys.constant * found.factor + found.offset


def _key_faults(keys: SeriesKeys, requests: Sequence[Request], needs: Requirements) -> Iterator[Fault]:
    """Yield what is wrong with the keys, before any file is read."""
    if keys.step_hours is not None and not SECOND_HOURS <= keys.step_hours <= YEAR_HOURS:
        yield ("step_hours",), no_length(keys.step_hours)
    for request in requests:
        if request.keys.file is None and (request.headers or not request.mapped):
            yield (*request.place, "file"), "missing. Add it."
        for name, column in request.mapped.items():
            wanted = needs.wanted[name]
            causes = list(key_faults(column, wanted.unit))
            if not causes and column.constant is not None:
                causes += filter(None, [value_fault(wanted, _constant(column, wanted))])
            yield from (((*request.place, *wanted.key), cause) for cause in causes)


def _unused(table: Table, request: Request) -> list[str]:
    """List the headers that are neither read nor to be ignored."""
    ignored = set(map(fold, request.keys.ignore))
    return [header for header in table.unused if fold(header) not in ignored]


def _listed(headers: Sequence[str]) -> str:
    return ", ".join(map(repr, headers[:_MOST_HEADERS]))


def _filled_until(source: Source, columns: Sequence[Column]) -> int:
    """Return where a source's values end. Rows after that are still to be filled."""
    last = int(source.spans.ends[-1])
    has_text = any(text not in UNFILLED for column in columns for _, text in column.unread.values())
    if all(column.wanted.may_be_empty for column in columns) or (has_text and source.request.is_series):
        return last
    return min(max((column.end for column in columns if column.end is not None), default=last), last)


class _Gathering:
    """Reads each file as far as it can, so that one run lists the problems of all."""

    def __init__(
        self,
        path: Path,
        document: dict[str, Any],
        keys: SeriesKeys,
        requests: Sequence[Request],
        needs: Requirements,
    ) -> None:
        self.path = path
        self.refusal = partial(refusal, path, document)
        self.keys = keys
        self.requests = requests
        self.needs = needs
        # By the file that they are in; None is the TOML file.
        self.problems: dict[Request | None, Problems] = {request: Problems() for request in (*requests, None)}
        # The one case in which a file's rows are the periods, and nothing is cut or averaged.
        self.rows_are_periods = len(requests) == 1 and requests[0].is_series and not requests[0].horizon

    def attempt(self, request: Request | None, step: Callable[[*Ts], T], *arguments: *Ts) -> T | None:
        """Run a step and return its result; or keep its problems as this file's, and return None."""
        try:
            return self.problems[request].attempt(step, *arguments)
        except HorizonError as error:
            self.problems[None].add(self.refusal([((error.key,), error.cause)]))
            return None

    def refuse_any(self) -> None:
        """Raise the problems, if any, with the likeliest `[[source]]` after the first of each file."""
        lines: list[str] = []
        for request, problems in self.problems.items():
            lines += problems.lines
            if request is not None and problems.lines and request.keys.file is not None:
                wanted = self._left_for(request).values()
                likely = [w for w in wanted if w.name in request.mapped or w.is_required or w.name == "price"]
                if suggestion := suggest_source(self.path.parent, request, likely):
                    lines[-len(problems.lines)] += f"\n{suggestion}"
        if lines:
            raise ProblemsError(lines)

    def _left_for(self, request: Request) -> dict[str, Wanted]:
        """Return the wanted series, less those that only other sources name."""
        elsewhere = {name for other in self.requests for name in other.mapped} - request.mapped.keys()
        return {name: each for name, each in self.needs.wanted.items() if name not in elsewhere}

    def _time_columns(self, request: Request, files: Sequence[Path]) -> TimeColumns | None:
        """Choose the columns that stamp a file's rows. Returns None if the rows may do without."""
        keys = request.keys
        if keys.across:
            return TIME_COLUMNS
        if self.needs.takes_untimed and self.rows_are_periods:
            return None if self.keys.step_hours is not None and request.required else TimeColumns("time")
        if keys.time.model_fields_set - {"stamp"} or (request.is_series and not self.needs.takes_untimed):
            return keys.time.columns
        found = (find_time_columns(file, request) for file in files)
        return next(filter(None, found), TimeColumns("time"))

    def _open(self, request: Request) -> tuple[Table, dict[str, ColumnKeys], TimeColumns | None]:
        """Read a file's table, and find its series and its columns of times."""
        folder, name = self.path.parent, request.keys.file or ""
        files = [folder / name] if request.is_series else matching_files(folder, name)
        is_pattern = files != [folder / name]
        if not is_pattern:
            named_file(self.path, "series" if request.is_series else "source.file", name, self.needs.home)
        # What another source names is not sought in a file that has a map of its own.
        wanted = self._left_for(request) if request.headers else self.needs.wanted
        with reading_matches(folder, name) if is_pattern else nullcontext():
            stamps = self._time_columns(request, files)
            return *open_table(folder / name, files, request, stamps, wanted), stamps

    def read(self, request: Request) -> Source:
        """Read one file, and put its rows in time order."""
        table, columns, stamps = self._open(request)
        self.attempt(request, self.needs.check_unused, table, _unused(table, request), not request.headers)
        if not columns and not request.is_series:
            remedy = "In its [[source]], name the column of each series that it gives."
            raise InputError(f"{table.source}: nothing is taken from this file. {remedy}")
        step_hours = self.keys.step_hours
        if stamps is None and "time" not in table:
            assert step_hours is not None
            source = counted_source(request, table, columns, step_hours)
            warnings = stray_time_warnings(self.path.parent / str(request.keys.file), source, step_hours)
            return replace(source, warnings=(*source.warnings, *warnings))
        try:
            stamps = stamps or TimeColumns("time")
            return timed_source(request, table, columns, stamps, step_hours, self.rows_are_periods)
        except InputError:
            if self.rows_are_periods:  # every row counts, so its cells can be checked without its time
                rows = counted_source(request, table, columns, 1.0)
                read = self.columns(rows)
                self.check_cells(read, -_EVER, _filled_until(rows, read))
            raise

    def columns(self, source: Source) -> list[Column]:
        """Read each series that a source gives, leaving out those with problems."""
        wanted = (self.needs.wanted[name] for name in source.columns)
        return list(filter(None, (self.attempt(source.request, read_column, source, w) for w in wanted)))

    def check_cells(self, columns: Sequence[Column], start: int, end: int) -> None:
        """Keep the problems of the cells between two instants."""
        for column in columns:
            self.attempt(column.source.request, column.check_cells, start, end)

    def name_faults(self, sources: Collection[Source]) -> Iterator[Fault]:
        """Yield a fault for each series that two files give, and each that is needed and that none gives."""
        found = {source.request: source.columns for source in sources}
        givers: dict[str, Request] = {}
        for request in self.requests:
            for name in {**request.mapped, **found.get(request, {})}:
                if (other := givers.setdefault(name, request)) is not request:
                    first, second = (each.keys.file or "a constant" for each in (other, request))
                    remedy = "Remove one, or list its header under ignore."
                    yield request.place, f"both {first} and {second} give {name!r}. {remedy}"
        headers = [header for source in sources for header in source.table.unused]
        others = f" The other columns are {_listed(headers)}." if headers else ""
        for name, wanted in self.needs.wanted.items():
            if wanted.is_required and name not in givers:
                remedy = f"In a [[source]], set {'.'.join(wanted.key)} to its header, or to a number."
                yield (), f"no file gives {name!r}. {remedy}{others}"

    def periods(self, filled_until: Mapping[Source, int]) -> Periods:
        """Find the periods: a lone series' rows, or else steps cut from the sources."""
        keys = self.keys
        if not self.rows_are_periods:
            periods = cut_periods(filled_until, keys.start, keys.end, keys.step_hours, keys.table.time_zone)
            if self.needs.must_be_even and periods.durations_hours is not None:
                cause = "the clocks change, so these periods would differ in length. Use 1 h or less."
                raise HorizonError("step_hours", cause)
            return periods
        ((source, end),) = filled_until.items()
        periods = own_periods(source, end, self.needs.must_be_even)
        if keys.step_hours is None and len(source.spans) == 1 and not source.tells_lengths:
            cause = f"missing: {keys.series} has one row, which does not tell the period's length."
            raise HorizonError("step_hours", f"{cause} Add it, for example step_hours = 1.")
        if keys.step_hours is not None and abs(keys.step_hours - periods.step_hours) > SECOND_HOURS:
            cause = f"{keys.step_hours:g} disagrees with the {periods.step_hours:g} h between rows"
            remedy = "Correct the key or remove it; or, to average the rows, add start and end."
            raise HorizonError("step_hours", f"{cause} of {keys.series}. {remedy}")
        return periods


def _horizon_warnings(
    keys: SeriesKeys, source: Source, filled_until: int, start: int, end: int
) -> Iterator[str]:
    """Yield what a source loses to a horizon that the user has not stated, and the rows that count once."""
    spans, name = source.spans, source.table.source
    if keys.end is None and filled_until == end and (unfilled := int((spans.starts >= end).sum())):
        yield f"{name}: the horizon ends before the last {counted(unfilled, 'row')}, which hold no values."
    if keys.end is None and filled_until > end:
        yield f"{name}: it goes on after the horizon, which ends at {spans.written(end)}. Set end to choose."
    if keys.start is None and spans.starts[0] < start:
        remedy = "Set start to choose."
        yield f"{name}: it begins before the horizon, which starts at {spans.written(start)}. {remedy}"
    if repeats := len(source.repeats.within(start, end)):
        rows = counted(repeats, "row")
        yield f"{name}: {rows} that repeat another's time and values count once.{source.clock_advice}"


def gather(
    path: Path,
    document: dict[str, Any],
    keys: SeriesKeys,
    sources: Sequence[MappedSource],
    needs: Requirements,
) -> Gathered:
    """Read the series and the `sources` of the TOML file at `path`, or raise all that is wrong with them."""
    requests = _requests(keys, sources, needs)
    if faults := list(_key_faults(keys, requests, needs)):
        raise refusal(path, document, faults)
    work = _Gathering(path, document, keys, requests, needs)
    opened = [work.attempt(each, work.read, each) for each in requests if each.keys.file is not None]
    read = {source: work.columns(source) for source in opened if source is not None}
    if len(read) < len(opened):
        work.refuse_any()
    work.problems[None].add(work.refusal(list(work.name_faults(read))))

    columns = [column for own in read.values() for column in own]
    filled_until = {source: _filled_until(source, own) for source, own in read.items()}
    periods = work.attempt(requests[0] if work.rows_are_periods else None, work.periods, filled_until)
    if periods is None:
        if work.rows_are_periods:
            work.check_cells(columns, -_EVER, max(filled_until.values()))
        work.refuse_any()
    assert periods is not None
    start, end = int(periods.edges[0]), int(periods.edges[-1])
    work.check_cells(columns, start, end)
    values = [work.attempt(column.source.request, column.in_periods, periods.edges) for column in columns]
    work.refuse_any()

    found = Gathered(periods)
    for column, series in zip(columns, values, strict=True):
        assert series is not None
        place = f"column {column.label!r} of {column.source.request.keys.file}"
        found.add(column.wanted.name, series, place, column.describe(start, end))
        found.warnings += column.warnings(start, end)
    for number, (_, mapped) in enumerate(sources, 1):
        for name in (name for name, given in mapped.items() if given.constant is not None):
            value, place = (
                _constant(mapped[name], needs.wanted[name]),
                f"the constant in source number {number}",
            )
            found.add(name, np.full(len(periods), value), place, f"{path}: {name} is {value:g} throughout.")
    for source, until in filled_until.items():
        found.note_headers(source)
        found.warnings += [*source.warnings, *_horizon_warnings(keys, source, until, start, end)]
    return found
