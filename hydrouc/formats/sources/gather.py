"""All the series of a week or a system, gathered from its files and fitted to its horizon."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, ParamSpec, Protocol, TypeVar

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base.explain import Fault, refusal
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
    YEAR_HOURS,
    Request,
    Source,
    Wanted,
    counted_source,
    find_time_columns,
    matching_files,
    open_table,
    timed_source,
)
from hydrouc.formats.sources.suggestion import suggest_source
from hydrouc.formats.sources.untimed import stray_time_warnings
from hydrouc.words import counted

T = TypeVar("T")
P = ParamSpec("P")
_EVER = np.iinfo(np.int64).max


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
    """The periods, and each series that was given in them."""

    periods: Periods
    values: dict[str, Floats] = field(default_factory=dict)  # by name: [period]; NaN is no limit
    places: dict[str, str] = field(default_factory=dict)  # by name: where it stands, for messages
    headers: list[str] = field(default_factory=list)  # of all the files
    unused: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # each begins with its file
    taken: list[str] = field(default_factory=list)  # a line for each series, for `validate`


def _requests(
    keys: SeriesKeys, sources: Sequence[tuple[SourceKeys, dict[str, ColumnKeys]]], needs: Requirements
) -> list[Request]:
    """List the series and the sources. Where there is no series, `[table]` gives the sources' defaults."""
    requests, defaults = [], {}
    if keys.series is None:
        defaults = keys.table.model_dump(exclude_none=True, exclude={"time_zone"})
    else:
        required = (
            []
            if sources
            else [
                header
                for each in needs.wanted.values()
                if each.is_required
                for header in each.own_column.headers
            ]
        )
        own = SourceKeys(file=keys.series, table=keys.table, ignore=keys.ignore)
        requests.append(Request(own, needs.home, required=required, advice=needs.advice))
    for index, (source, mapped) in enumerate(sources):
        table = TimedTableSettings(**defaults | source.table.model_dump(exclude_none=True))
        source = source.model_copy(update={"table": table, "ignore": (*source.ignore, *keys.ignore)})
        requests.append(Request(source, SOURCE, mapped, ("source", index), keys.table.time_zone))
    return requests


def _constant(keys: ColumnKeys, wanted: Wanted) -> float:
    found = conversion(keys.unit, wanted.unit, keys.offset_m)
    assert found is not None and keys.constant is not None
    return keys.constant * found.factor + found.offset


def _key_faults(keys: SeriesKeys, requests: Sequence[Request], needs: Requirements) -> Iterator[Fault]:
    if keys.step_hours is not None and not SECOND_HOURS <= keys.step_hours <= YEAR_HOURS:
        yield ("step_hours",), f"{keys.step_hours:g} is no period's length. Give between a second and a year."
    for request in requests:
        has_headers = any(column.headers for column in request.mapped.values())
        if request.keys.file is None and (has_headers or not request.mapped):
            yield (*request.place, "file"), "missing. Add it."
        for name, column in request.mapped.items():
            wanted = needs.wanted[name]
            causes = list(key_faults(column, wanted.unit))
            if not causes and column.constant is not None:
                causes += filter(None, [value_fault(wanted, _constant(column, wanted))])
            yield from (((*request.place, *wanted.key), cause) for cause in causes)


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
        self.document = document
        self.keys = keys
        self.requests = requests
        self.needs = needs
        self.problems: dict[Request | None, Problems] = {request: Problems() for request in (*requests, None)}
        # The one case in which a file's rows are the periods, and nothing is cut or averaged.
        self.rows_are_periods = [request.is_series for request in requests] == [
            True
        ] and keys.start is keys.end is None

    def attempt(
        self, request: Request | None, step: Callable[P, T], *arguments: P.args, **keywords: P.kwargs
    ) -> T | None:
        try:
            return self.problems[request].attempt(step, *arguments, **keywords)
        except HorizonError as error:
            self.problems[None].add(refusal(self.path, self.document, [((error.key,), error.cause)]))
            return None

    def refuse_any(self) -> None:
        """Raise the problems, with the likeliest `[[source]]` after the first of each file."""
        lines: list[str] = []
        for request, problems in self.problems.items():
            lines += problems.lines
            if request is not None and problems.lines and request.keys.file is not None:
                elsewhere = {name for other in self.requests if other is not request for name in other.mapped}
                wanted = [
                    each
                    for name, each in self.needs.wanted.items()
                    if name in request.mapped
                    or (name not in elsewhere and (each.is_required or name == "price"))
                ]
                if suggestion := suggest_source(self.path.parent, request, wanted):
                    lines[-len(problems.lines)] += f"\n{suggestion}"
        if lines:
            raise ProblemsError(lines)

    def _time_columns(self, request: Request, file: Path) -> TimeColumns | None:
        keys = request.keys
        if keys.across:
            return TIME_COLUMNS
        if request.is_series and self.needs.takes_untimed and self.rows_are_periods:
            return None if self.keys.step_hours is not None and request.required else TimeColumns("time")
        if keys.time.model_fields_set - {"stamp"} or (request.is_series and not self.needs.takes_untimed):
            return keys.time.columns
        return find_time_columns(file, request) or TimeColumns("time")

    def read(self, request: Request) -> Source | None:
        """Read one file. Returns None if it gives only constants."""
        name, keys = request.keys.file or "", self.keys
        if request.mapped and request.keys.file is None:
            return None
        files = [self.path.parent / name] if request.is_series else matching_files(self.path.parent, name)
        if len(files) == 1 and files[0] == self.path.parent / name:
            named_file(self.path, "series" if request.is_series else "source.file", name, self.needs.home)
        stamps = self._time_columns(request, files[0])
        # What another source maps by name is not sought in a file that has a map of its own.
        elsewhere = {name for other in self.requests if other is not request for name in other.mapped}
        has_map = any(column.headers for column in request.mapped.values())
        wanted = {
            name: each
            for name, each in self.needs.wanted.items()
            if name in request.mapped or not (has_map and name in elsewhere)
        }
        table, columns = open_table(self.path.parent / name, files, request, stamps, wanted)
        columns = {name: column for name, column in columns.items() if column.headers}
        self.attempt(request, self.needs.check_unused, table, _unused(table, request), not has_map)
        if not columns and not request.is_series:
            raise InputError(
                f"{table.source}: nothing is taken from this file. In its [[source]], name the column of "
                "each series that it gives."
            )
        if stamps is None and "time" not in table:
            assert keys.step_hours is not None
            source = counted_source(request, table, columns, keys.step_hours)
            warnings = stray_time_warnings(files[0], source, keys.step_hours)
            return replace(source, warnings=(*source.warnings, *warnings))
        span = [moment for moment in (keys.start, keys.end) if moment is not None]
        try:
            return timed_source(
                request,
                table,
                columns,
                stamps or TimeColumns("time"),
                span,
                keys.step_hours,
                self.rows_are_periods,
            )
        except InputError:
            if self.rows_are_periods:  # every row counts, so its cells can be checked without its time
                rows = counted_source(request, table, columns, 1.0)
                self.check_cells(self.columns(rows), -_EVER, _filled_until(rows, self.columns(rows)))
            raise

    def columns(self, source: Source) -> list[Column]:
        read = (
            self.attempt(source.request, read_column, source, self.needs.wanted[name])
            for name in source.columns
        )
        return [column for column in read if column is not None]

    def check_cells(self, columns: Sequence[Column], start: int, end: int) -> None:
        for column in columns:
            self.attempt(column.source.request, column.check_cells, start, end)

    def name_faults(self, sources: Sequence[Source]) -> Iterator[Fault]:
        """Yield a fault for each series that two files give, and each that is needed and that none gives."""
        files = {source.request: source for source in sources}
        givers: dict[str, Request] = {}
        for request in self.requests:
            for name in dict.fromkeys(
                [*request.mapped, *(files[request].columns if request in files else ())]
            ):
                if (other := givers.setdefault(name, request)) is not request:
                    first, second = (each.keys.file or "a constant" for each in (other, request))
                    cause = (
                        f"both {first} and {second} give {name!r}. Remove one, or list its header under "
                        "ignore."
                    )
                    yield request.place, cause
        for name, wanted in self.needs.wanted.items():
            if wanted.is_required and name not in givers:
                headers = [header for source in sources for header in source.table.unused]
                key = ".".join(wanted.key)
                found = f" The other columns are {', '.join(map(repr, headers[:20]))}." if headers else ""
                yield (
                    (),
                    f"no file gives {name!r}. In a [[source]], set {key} to its header, or to a "
                    f"number.{found}",
                )

    def periods(self, sources: Sequence[Source], filled_until: Sequence[int]) -> Periods:
        keys = self.keys
        if not self.rows_are_periods:
            periods = cut_periods(
                sources, filled_until, (keys.start, keys.end), keys.step_hours, keys.table.time_zone
            )
            if self.needs.must_be_even and periods.durations_hours is not None:
                raise HorizonError(
                    "step_hours",
                    "the clocks change, so these periods would differ in length. Use 1 h or less.",
                )
            return periods
        (source,) = sources
        periods = own_periods(source, filled_until[0], self.needs.must_be_even)
        is_told = source.is_dated and (len(source.spans) > 1 or source.tells_lengths)
        if keys.step_hours is None and not is_told:
            cause = f"missing: {keys.series} has one row, which does not tell the period's length."
            raise HorizonError("step_hours", f"{cause} Add it, for example step_hours = 1.")
        if keys.step_hours is not None and abs(keys.step_hours - periods.step_hours) > SECOND_HOURS:
            cause = (
                f"{keys.step_hours:g} disagrees with the {periods.step_hours:g} h between rows of "
                f"{keys.series}."
            )
            raise HorizonError(
                "step_hours",
                f"{cause} Correct the key or remove it; or, to average the rows, add start and end.",
            )
        return periods


def _unused(table: Table, request: Request) -> list[str]:
    ignored = set(map(fold, request.keys.ignore))
    return [header for header in table.unused if fold(header) not in ignored]


def _filled_until(source: Source, columns: Sequence[Column]) -> int:
    """Return where a source's values end. Rows after that are still to be filled."""
    ends = [column.end for column in columns if column.end is not None]
    has_text = any(text not in ("", "-", "n/e") for column in columns for _, text in column.unread.values())
    last = int(source.spans.ends[-1])
    if (
        not ends
        or all(column.wanted.may_be_empty for column in columns)
        or (has_text and source.request.is_series)
    ):
        return last
    return min(max(ends), last)


def _horizon_warnings(keys: SeriesKeys, source: Source, filled_until: int, periods: Periods) -> Iterator[str]:
    """Yield what a source loses to a horizon that the user has not stated."""
    spans, name = source.spans, source.table.source
    if (
        keys.end is None
        and filled_until == periods.edges[-1]
        and (unfilled := int((spans.starts >= filled_until).sum()))
    ):
        yield f"{name}: the horizon ends before the last {counted(unfilled, 'row')}, which hold no values."
    elif keys.end is None and filled_until > periods.edges[-1]:
        yield (
            f"{name}: it goes on after the horizon, which ends at {spans.written(int(periods.edges[-1]))}. "
            "Set end to choose."
        )
    if keys.start is None and spans.starts[0] < periods.edges[0]:
        yield (
            f"{name}: it begins before the horizon, which starts at {spans.written(int(periods.edges[0]))}. "
            "Set start to choose."
        )
    if repeats := len(source.repeats.within(int(periods.edges[0]), int(periods.edges[-1]))):
        yield (
            f"{name}: {counted(repeats, 'row')} that repeat another's time and values count "
            f"once.{source.clock_advice}"
        )


def gather(
    path: Path,
    document: dict[str, Any],
    keys: SeriesKeys,
    sources: Sequence[tuple[SourceKeys, dict[str, ColumnKeys]]],
    needs: Requirements,
) -> Gathered:
    """Read the series and the `sources` of the TOML file at `path`. Each source comes with what it maps.

    Raises InputError with all that is wrong.
    """
    requests = _requests(keys, sources, needs)
    if faults := list(_key_faults(keys, requests, needs)):
        raise refusal(path, document, faults)
    work = _Gathering(path, document, keys, requests, needs)
    opened = [work.attempt(request, work.read, request) for request in requests]
    read = {source: work.columns(source) for source in opened if source is not None}
    if len(read) < sum(request.keys.file is not None for request in requests):
        work.refuse_any()
    work.problems[None].add(refusal(path, document, list(work.name_faults(list(read)))))

    filled_until = [_filled_until(source, columns) for source, columns in read.items()]
    periods = work.attempt(
        None if not work.rows_are_periods else requests[0], work.periods, list(read), filled_until
    )
    columns = [column for own in read.values() for column in own]
    if periods is None:
        work.check_cells(columns if work.rows_are_periods else [], -_EVER, max(filled_until, default=0))
        work.refuse_any()
    assert periods is not None
    start, end = int(periods.edges[0]), int(periods.edges[-1])
    work.check_cells(columns, start, end)
    values = [work.attempt(column.source.request, column.over, periods.edges) for column in columns]
    work.refuse_any()

    found = Gathered(periods)
    for column, series in zip(columns, values, strict=True):
        assert series is not None
        found.values[column.wanted.name] = series
        found.places[column.wanted.name] = f"column {column.label!r} of {column.source.request.keys.file}"
        found.taken.append(column.describe(start, end))
        found.warnings += column.warnings(start, end)
    for number, request in enumerate(requests, keys.series is None):
        for name, given in request.mapped.items():
            if given.constant is not None:
                value = _constant(given, needs.wanted[name])
                found.values[name] = np.full(len(periods), value)
                found.places[name] = f"the constant in source number {number}"
                found.taken.append(f"{path}: {name} is {value:g} throughout.")
    for source, until in zip(read, filled_until, strict=True):
        found.headers += source.table.columns
        # An export is expected to have more columns than its map names.
        has_map = any(column.headers for column in source.request.mapped.values())
        unused = _unused(source.table, source.request)
        if has_map and unused:
            found.taken.append(f"{source.table.source}: not taken: {', '.join(map(repr, unused[:20]))}.")
        found.unused += [] if has_map else unused
        found.warnings += [*source.warnings, *_horizon_warnings(keys, source, until, periods)]
    return found
