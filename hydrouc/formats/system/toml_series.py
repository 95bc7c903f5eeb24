"""A system's periods, and each key's value in them: from a number, a list or a column of the series."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, get_args

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats import size_limits
from hydrouc.formats.explain import Fault, Location, refusal
from hydrouc.formats.oversize import too_large, too_many
from hydrouc.formats.problems import Problems, refuse_alike
from hydrouc.formats.series_file import SECOND_HOURS, YEAR_HOURS, even_periods
from hydrouc.formats.system.toml_records import SystemFile
from hydrouc.formats.system.toml_values import Given, Varies
from hydrouc.formats.table import Table, read_table
from hydrouc.formats.table.units import PRICE, unit_in_name
from hydrouc.river.fields import Record

Use = tuple[Location, Given, Varies]


@dataclass(frozen=True, eq=False)
class Horizon:
    periods: int
    step_hours: float
    times: tuple[datetime, ...] | None = None
    columns: dict[str, Floats] = field(default_factory=dict)
    unused: tuple[str, ...] = ()

    def of(self, given: Given | None, otherwise: float = np.inf) -> Floats:
        """[period], as a new array."""
        values = self.columns[given] if isinstance(given, str) else otherwise if given is None else given
        return np.full(self.periods, values, dtype=float)

    def when(self, period: int) -> str:
        return f"step {period}" if self.times is None else self.times[period].isoformat()


def _mark(annotation: object) -> Varies | None:
    if isinstance(annotation, Varies):
        return annotation
    return next(filter(None, map(_mark, get_args(annotation))), None)


def varying_keys(record: Record, at: Location = ()) -> Iterator[Use]:
    """Each key that is given and may vary."""
    for key, declared in type(record).model_fields.items():
        if key not in record.model_fields_set:
            continue
        value = getattr(record, key)
        if mark := next(filter(None, map(_mark, (*declared.metadata, declared.annotation))), None):
            yield (*at, key), value, mark
        elif isinstance(value, tuple):
            for index, item in enumerate(value):
                yield from varying_keys(item, (*at, key, index)) if isinstance(item, Record) else ()


def unit_of(key: str) -> str | None:
    return PRICE if key.endswith("_per_mwh") else None if "_per_" in key else unit_in_name(key)


def column_for(table: Table, name: str, key: str, mark: Varies) -> Floats:
    values = table.numbers(name)

    def cause(value: float) -> str:
        if mark.flag:
            return f"{value:g} is neither 0 nor 1, as {key} needs. Correct it."
        if abs(value) > size_limits.MONEY:
            return too_large(value, size_limits.MONEY)
        return f"{value:g} is negative, which {key} cannot be. Give 0 or more."

    wrong = (np.abs(values) > size_limits.MONEY) | ((values < 0) & (not mark.signed))
    rows = np.flatnonzero(~np.isin(values, (0, 1)) if mark.flag else wrong).tolist()
    refuse_alike(
        (table.fault(row, cause(values[row]), name) for row in rows), f"{table.source}, column {name!r}"
    )
    return values


def _read_series(path: Path, file: SystemFile, uses: list[Use]) -> Horizon:
    """Its step is 0 if the times do not tell it."""
    named = {(name, str(at[-1])): mark for at, name, mark in uses if isinstance(name, str)}
    required = list(dict.fromkeys(name for name, _ in named))
    table = read_table(
        path,
        required if required and file.step_hours is not None else ["time", *required],
        ["time"],
        settings=file.table,
        settings_home="the system file",
        units={name: unit_of(key) for name, key in named},
    )
    problems = Problems()
    order = problems.attempt(even_periods, table) if "time" in table else None
    read = {name: problems.attempt(column_for, table, name, key, mark) for (name, key), mark in named.items()}
    problems.refuse_any()
    rows, times, step_hours = order or (np.arange(len(table)), None, None)
    columns = {name: values[rows] for name, values in read.items() if values is not None}
    return Horizon(len(table), step_hours or 0.0, times, columns, table.unused)


def _step_faults(file: SystemFile, told_hours: float) -> Iterator[Fault]:
    step_hours = (told_hours or None) if file.step_hours is None else file.step_hours
    if step_hours is None:
        yield ("step_hours",), "missing: no times tell the period's length. Add it, like step_hours = 1."
    elif not SECOND_HOURS <= step_hours <= YEAR_HOURS:
        yield ("step_hours",), f"{step_hours:g} is no period's length. Give between a second and a year."
    elif told_hours and abs(step_hours - told_hours) > SECOND_HOURS:
        cause = f"{step_hours:g} disagrees with the {told_hours:g} h between rows of {file.series}."
        yield ("step_hours",), f"{cause} Correct the key or remove it."


def _length_faults(file: SystemFile, uses: list[Use], periods: int | None) -> Iterator[Fault]:
    if not periods:
        yield ("periods",), "there are none. Give a series, a list for demand_mw, or their number."
        return
    if file.periods not in (None, periods):
        yield ("periods",), f"{file.series} has {periods:,} rows. Correct the key or remove it."
    for at, given, _ in uses:
        if isinstance(given, tuple) and len(given) != periods:
            yield at, f"it has {len(given):,} values, for {periods:,} periods. Give one each, or one number."
    others = sum(map(len, (file.renewable, file.reservoir, file.arc, file.river)))
    others += sum(map(len, (file.area, file.link, file.cluster, file.energy_reservoir, file.storage)))
    # A term that names a [[thermal]] stands for each of its units.
    units: dict[str | None, int] = {keys.name: keys.count for keys in file.thermal}
    others += sum(units.get(term.thermal, 1) for keys in file.constraint for term in keys.term)
    parts = sum(keys.count for keys in file.thermal) + others
    for count, limit, what in (
        (periods, size_limits.PERIODS, "periods"),
        (parts, size_limits.SYSTEM_PARTS, "units and other parts"),
        (periods * parts, size_limits.SYSTEM_PART_PERIODS, "periods times units and other parts"),
    ):
        if count > limit:
            yield (), f"{too_many(count, limit, what)} Use fewer."
            return


def read_horizon(path: Path, document: dict[str, Any], file: SystemFile, series: Path | None) -> Horizon:
    uses, faults = list(varying_keys(file)), list[Fault]()
    if series is not None:
        found = _read_series(series, file, uses)
    else:
        lengths = (len(given) for _, given, _ in uses if isinstance(given, tuple))
        found = Horizon(next(lengths, 0) if file.periods is None else file.periods, 0.0)
        faults += [
            (at, f"{given!r} names a column, but there is no series. Add series, or write a bare number.")
            for at, given, _ in uses
            if isinstance(given, str)
        ]
        if "table" in document:
            faults.append((("table",), "there is no series to read. Add series, or remove [table]."))
    faults = faults or [*_step_faults(file, found.step_hours), *_length_faults(file, uses, found.periods)]
    if faults:
        raise refusal(path, document, faults)
    step_hours = found.step_hours or file.step_hours or 0.0
    return Horizon(found.periods, step_hours, found.times, found.columns, found.unused)
