"""Columns that a system file describes with keys of their own: in a `[[source]]`, or in place of a value."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydrouc.formats.base.explain import Fault, Location, refusal, unknown_keys
from hydrouc.formats.base.toml_file import checked
from hydrouc.formats.sources.conversion import key_faults
from hydrouc.formats.sources.keys import ColumnKeys, SourceKeys
from hydrouc.formats.sources.source import Wanted
from hydrouc.river.fields import suggest

_OWN_KEYS = ("demand_mw", "uplift_mw", "reserve_mw")  # of the system itself
_PARTS = (
    "thermal",
    "renewable",
    "reservoir",
    "arc",
    "area",
    "link",
    "cluster",
    "energy_reservoir",
    "storage",
    "constraint",
)


@dataclass(eq=False)
class NamedColumns:
    """Each described column, under a name that the system's keys then use like a header."""

    plain: dict[str, Any]  # the document, with those names in place of the descriptions
    mapped: list[dict[str, ColumnKeys]] = field(default_factory=list)  # [source]
    inline: dict[str, ColumnKeys] = field(default_factory=dict)
    places: dict[str, Location] = field(default_factory=dict)  # where each is described
    keys: dict[str, tuple[str, ...]] = field(default_factory=dict)  # what a source calls each

    def key_of(self, name: str, at: Location) -> tuple[str, ...]:
        """Return the key under which a source gives the column `name`, which the key `at` uses."""
        if name in self.keys or len(at) not in (1, 3):
            return self.keys.get(name, (name,))
        return (
            (str(at[0]),) if len(at) == 1 else (str(at[0]), self.plain[str(at[0])][at[1]]["name"], str(at[2]))
        )

    def faults(self, wanted: Mapping[str, Wanted]) -> Iterator[Fault]:
        for name, at in self.places.items():
            if name not in wanted:
                remedy = suggest(name, [*wanted, *_OWN_KEYS, *SourceKeys.model_fields], "keys here")
                yield at, f"unknown key, and no key of the system names a column {name!r}. {remedy}"
            elif name in self.inline:
                yield from ((at, cause) for cause in key_faults(self.inline[name], wanted[name].unit))


def _column_keys(value: object, at: Location, faults: list[Fault]) -> ColumnKeys | None:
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
        if (
            key in _PARTS
            and isinstance(value, dict)
            and all(isinstance(keys, dict) for keys in value.values())
        ):
            yield from (
                ((key, part, own), column) for part, keys in value.items() for own, column in keys.items()
            )
        else:
            yield (key,), value


def _name_mapped(named: NamedColumns, index: int, source: dict[str, Any], faults: list[Fault]) -> None:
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
