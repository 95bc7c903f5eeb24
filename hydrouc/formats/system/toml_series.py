"""Reads a system's periods, and the columns that its keys name or describe, from its series and sources."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.explain import Fault, Location, refusal, unknown_keys
from hydrouc.formats.base.problems import refuse_alike
from hydrouc.formats.base.table import Table
from hydrouc.formats.base.table.units import PRICE, unit_in_name
from hydrouc.formats.base.toml_file import checked
from hydrouc.formats.oversize import too_many
from hydrouc.formats.series_columns import looks_like_a_rule, without_owner
from hydrouc.formats.sources.conversion import key_faults
from hydrouc.formats.sources.gather import Requirements, gather
from hydrouc.formats.sources.keys import ColumnKeys, SourceKeys
from hydrouc.formats.sources.source import SECOND_HOURS, YEAR_HOURS, Wanted
from hydrouc.formats.system.toml_records import SystemFile
from hydrouc.formats.system.toml_values import Given, Horizon, Varies
from hydrouc.river.fields import Record, suggest
from hydrouc.river.week import Reading

_OWN_KEYS = ("demand_mw", "uplift_mw", "reserve_mw")  # of the system itself
NETWORK_PARTS = ("area", "link", "cluster", "energy_reservoir", "storage", "constraint")
_PARTS = ("thermal", "renewable", "reservoir", "arc", *NETWORK_PARTS)


@dataclass(eq=False)
class NamedColumns:
    """The columns that a system file describes by keys of their own, each under a name like a header."""

    plain: dict[str, Any]  # the document, with those names in place of the descriptions
    mapped: list[dict[str, ColumnKeys]] = field(default_factory=list)  # [source]
    inline: dict[str, ColumnKeys] = field(default_factory=dict)
    places: dict[str, Location] = field(default_factory=dict)  # where each is described
    keys: dict[str, tuple[str, ...]] = field(default_factory=dict)  # what a source calls each

    def key_of(self, name: str, at: Location) -> tuple[str, ...]:
        """Return the key under which a source gives the column `name`, which the key `at` uses."""
        if name in self.keys or len(at) not in (1, 3):
            return self.keys.get(name, (name,))
        kind = str(at[0])
        return (kind,) if len(at) == 1 else (kind, self.plain[kind][at[1]]["name"], str(at[2]))

    def faults(self, wanted: Mapping[str, Wanted]) -> Iterator[Fault]:
        """Yield a fault for each described column that no key uses, or whose unit does not suit its key."""
        for name, at in self.places.items():
            if name not in wanted:
                remedy = suggest(name, [*wanted, *_OWN_KEYS, *SourceKeys.model_fields], "keys here")
                yield at, f"unknown key, and no key of the system names a column {name!r}. {remedy}"
            elif name in self.inline:
                yield from ((at, cause) for cause in key_faults(self.inline[name], wanted[name].unit))


def _column_keys(value: object, at: Location, faults: list[Fault]) -> ColumnKeys | None:
    """Validate a column's description, and add what is wrong with it to `faults`."""
    own = list(unknown_keys(ColumnKeys, value))
    keys = checked(ColumnKeys, value, own)
    faults += [((*at, *location), cause) for location, cause in own]
    return keys


def _parts(document: dict[str, Any]) -> Iterator[tuple[Location, tuple[str, ...], dict[str, Any]]]:
    """Yield the system's own table and each part's: its place, what a source calls it, and its keys."""
    yield (), (), document
    for kind in _PARTS:
        tables = document.get(kind)
        for index, table in enumerate(tables if isinstance(tables, list) else ()):
            if isinstance(table, dict):
                yield (kind, index), (kind, str(table.get("name"))), table


def _given(source: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], object]]:
    """Take the series out of a source's table, and yield each with its dotted key."""
    for key in [key for key in source if key not in SourceKeys.model_fields]:
        value = source.pop(key)
        if key in _PARTS and isinstance(value, dict) and all(isinstance(it, dict) for it in value.values()):
            for part, keys in value.items():
                yield from (((key, part, own), column) for own, column in keys.items())
        else:
            yield (key,), value


def _name_mapped(named: NamedColumns, index: int, source: dict[str, Any], faults: list[Fault]) -> None:
    """Give a name to each column that a `[[source]]` describes, and put it into the key that it serves."""
    owners = {owner: table for _, owner, table in _parts(named.plain)}
    named.mapped.append({})
    for key, value in _given(source):
        at: Location = ("source", index, *key)
        name = ".".join(key)
        if key[:-1] not in owners:
            others = [owner[1] for owner in owners if owner[:1] == key[:1]]
            faults.append((at[:-1], f"there is no {key[0]} {key[1]!r}. {suggest(key[1], others, 'names')}"))
        elif (column := _column_keys(value, at, faults)) is not None:
            named.mapped[-1][name], named.places[name], named.keys[name] = column, at, key
            owner = owners[key[:-1]]
            if len(key) > 1 or key[0] in _OWN_KEYS:
                if owner.setdefault(key[-1], name) not in (name, column.column):
                    faults.append((at, f"the system gives {name} too. Remove one of them."))
                owner[key[-1]] = name


def name_columns(path: Path, document: dict[str, Any]) -> NamedColumns:
    """Put a name in place of each described column of a system file, and keep what the names stand for."""
    named, faults = NamedColumns(copy.deepcopy(document)), list[Fault]()
    sources = named.plain.get("source")
    for index, source in enumerate(sources if isinstance(sources, list) else ()):
        if isinstance(source, dict):
            _name_mapped(named, index, source, faults)
    for at, owner, table in _parts(named.plain):
        for key, value in table.items():
            is_described = isinstance(value, dict) and value.keys() & {"column", "columns"}
            if is_described and (column := _column_keys(value, (*at, key), faults)) is not None:
                table[key] = name = ".".join((*owner, key))
                named.inline[name], named.places[name], named.keys[name] = column, (*at, key), (*owner, key)
    if faults:
        raise refusal(path, document, faults)
    return named


Use = tuple[Location, Given, Varies]


def _mark(annotation: object) -> Varies | None:
    """Return the `Varies` mark within a type annotation, if there is one."""
    if isinstance(annotation, Varies):
        return annotation
    return next(filter(None, map(_mark, get_args(annotation))), None)


def varying_keys(record: Record, at: Location = ()) -> Iterator[Use]:
    """Yield each given key of a record that may vary with time: its location, value and mark."""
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
    """Return the unit that a key's name tells, or None if it is a rate or has none."""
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
            "would not keep it. Name it in the key that it is for, or list it under ignore."
        )
        for column in columns
        if "." in column and without_owner(column, owners) and looks_like_a_rule(column, owners)
    )
    refuse_alike(faults, table.source)


def _gathered(
    path: Path, document: dict[str, Any], file: SystemFile, uses: list[Use], named: NamedColumns
) -> Horizon:
    """Read the columns that the keys name from the series and the sources, and return their horizon."""
    wanted = _wanted(uses, named)
    if faults := list(named.faults(wanted)):
        raise refusal(path, document, faults)
    needs = Requirements(
        "the system file", wanted, partial(_refuse_rules, file), must_be_even=True, takes_untimed=True
    )
    found = gather(path, document, file, list(zip(file.source, named.mapped, strict=True)), needs)
    periods, reading = found.periods, Reading(tuple(found.taken), tuple(found.unused), tuple(found.warnings))
    is_timed = periods.times and len(periods) > 1
    step_hours = periods.step_hours if is_timed else file.step_hours or periods.step_hours
    return Horizon(len(periods), step_hours, periods.times, found.values, reading)


def _faults_without_files(document: dict[str, Any], file: SystemFile, uses: list[Use]) -> Iterator[Fault]:
    """Yield the faults of a system without a series: keys that need one, or no valid step_hours."""
    for at, given, _ in uses:
        if isinstance(given, str):
            yield at, f"{given!r} names a column, but there is no series. Add series, or write a bare number."
    for key in document.keys() & {"table", "start", "end", "ignore"}:
        what = "[table]" if key == "table" else "it"
        yield (key,), f"there is no series to read. Add series, or remove {what}."
    if file.step_hours is None:
        yield ("step_hours",), "missing: no times tell the period's length. Add it, like step_hours = 1."
    elif not SECOND_HOURS <= file.step_hours <= YEAR_HOURS:
        yield ("step_hours",), f"{file.step_hours:g} is no period's length. Give between a second and a year."


def _length_faults(file: SystemFile, uses: list[Use], periods: int | None) -> Iterator[Fault]:
    """Yield the faults of size: no periods, lists of another length, or too many periods or parts."""
    if not periods:
        yield ("periods",), "there are none. Give a series, a list for demand_mw, or their number."
        return
    if file.periods not in (None, periods):
        owner = file.series or "the horizon"
        yield ("periods",), f"{owner} has {periods:,} rows. Correct the key or remove it."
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
