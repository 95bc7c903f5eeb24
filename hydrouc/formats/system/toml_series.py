"""A system's periods, and each key's value in them: from a number, a list or a column of the series."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.explain import Fault, Location, refusal
from hydrouc.formats.base.problems import refuse_alike
from hydrouc.formats.base.table import Table
from hydrouc.formats.base.table.units import PRICE, unit_in_name
from hydrouc.formats.oversize import too_many
from hydrouc.formats.series_columns import looks_like_a_rule, without_owner
from hydrouc.formats.sources.gather import Requirements, gather
from hydrouc.formats.sources.source import SECOND_HOURS, YEAR_HOURS, Wanted
from hydrouc.formats.system.named_columns import NamedColumns
from hydrouc.formats.system.toml_records import SystemFile
from hydrouc.formats.system.toml_values import Given, Varies
from hydrouc.river.fields import Record
from hydrouc.river.week import Reading

Use = tuple[Location, Given, Varies]


@dataclass(frozen=True, eq=False)
class Horizon:
    periods: int
    step_hours: float
    times: tuple[datetime, ...] | None = None
    columns: dict[str, Floats] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)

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


def wanted_column(name: str, at: Location, mark: Varies) -> Wanted:
    """Describe the series that a key takes from the column of this name."""
    key = str(at[-1])
    # What the wind can give is a quantity to conserve, though its key is a ceiling.
    is_limit = at[0] != "renewable" and not key.endswith("_per_mwh")
    is_floor = key.startswith("min_") or key in ("reserve_mw", "must_run")
    is_ceiling = key.startswith(("max_", "ramp_")) or key.endswith("_limit_mw")
    return Wanted(
        name,
        (key,),
        unit_of(key),
        combine="highest" if is_limit and is_floor else "lowest" if is_limit and is_ceiling else "mean",
        kind="flag" if mark.flag else "signed" if mark.signed else "amount",
        greatest=size_limits.MONEY,
        is_required=True,
    )


def _wanted(uses: list[Use], named: NamedColumns) -> dict[str, Wanted]:
    """List the columns that keys name. One that serves several keys must suit the strictest."""
    wanted: dict[str, Wanted] = {}
    for at, name, mark in sorted(uses, key=lambda use: (not use[2].flag, use[2].signed)):
        if isinstance(name, str):
            own = replace(
                wanted_column(name, at, mark), key=named.key_of(name, at), sought=named.inline.get(name)
            )
            first = wanted.setdefault(name, own)
            wanted[name] = first if first.combine == own.combine else replace(first, combine="mean")
    return wanted


def _refuse_rules(file: SystemFile, table: Table, columns: Sequence[str], _: bool) -> None:
    """Refuse a column that no key names, but that looks like a rule of one of the system's parts."""
    owners = [
        keys.name for _, parts in file if isinstance(parts, tuple) for keys in parts if hasattr(keys, "name")
    ]
    faults = (
        InputError(
            f"{table.source}: column {column!r} looks like a rule, but no key names it, so the dispatch "
            "would "
            "not keep it. Name it in the key that it is for, or list it under ignore."
        )
        for column in columns
        if "." in column and without_owner(column, owners) and looks_like_a_rule(column, owners)
    )
    refuse_alike(faults, table.source)


def _gathered(
    path: Path, document: dict[str, Any], file: SystemFile, uses: list[Use], named: NamedColumns
) -> Horizon:
    wanted = _wanted(uses, named)
    if faults := list(named.faults(wanted)):
        raise refusal(path, document, faults)
    needs = Requirements(
        "the system file", wanted, partial(_refuse_rules, file), must_be_even=True, takes_untimed=True
    )
    found = gather(path, document, file, list(zip(file.source, named.mapped, strict=True)), needs)
    periods, reading = found.periods, Reading(tuple(found.taken), tuple(found.unused), tuple(found.warnings))
    step_hours = (
        periods.step_hours if periods.times and len(periods) > 1 else file.step_hours or periods.step_hours
    )
    return Horizon(len(periods), step_hours, periods.times, found.values, reading)


def _faults_without_files(document: dict[str, Any], file: SystemFile, uses: list[Use]) -> Iterator[Fault]:
    for at, given, _ in uses:
        if isinstance(given, str):
            yield at, f"{given!r} names a column, but there is no series. Add series, or write a bare number."
    for key in document.keys() & {"table", "start", "end", "ignore"}:
        yield (
            (key,),
            f"there is no series to read. Add series, or remove {'[table]' if key == 'table' else 'it'}.",
        )
    if file.step_hours is None:
        yield ("step_hours",), "missing: no times tell the period's length. Add it, like step_hours = 1."
    elif not SECOND_HOURS <= file.step_hours <= YEAR_HOURS:
        yield ("step_hours",), f"{file.step_hours:g} is no period's length. Give between a second and a year."


def _length_faults(file: SystemFile, uses: list[Use], periods: int | None) -> Iterator[Fault]:
    if not periods:
        yield ("periods",), "there are none. Give a series, a list for demand_mw, or their number."
        return
    if file.periods not in (None, periods):
        yield (
            ("periods",),
            f"{file.series or 'the horizon'} has {periods:,} rows. Correct the key or remove it.",
        )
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


def read_horizon(path: Path, document: dict[str, Any], file: SystemFile, named: NamedColumns) -> Horizon:
    """Find a system's periods, and read the columns that its keys name."""
    uses, faults = list(varying_keys(file)), list[Fault]()
    if file.series is not None or file.source:
        horizon = _gathered(path, document, file, uses, named)
    else:
        lengths = (len(given) for _, given, _ in uses if isinstance(given, tuple))
        horizon = Horizon(next(lengths, 0) if file.periods is None else file.periods, file.step_hours or 0.0)
        faults += _faults_without_files(document, file, uses)
    if faults := faults or list(_length_faults(file, uses, horizon.periods)):
        raise refusal(path, document, faults)
    return horizon
