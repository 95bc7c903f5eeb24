"""Faults in a TOML document, in the words of the person who wrote it."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date, time
from pathlib import Path
from types import UnionType
from typing import Any, Union, get_args, get_origin

from hydrouc.errors import InputError
from hydrouc.formats.base.problems import ProblemsError
from hydrouc.river.fields import Record, suggest

Location = tuple[str | int, ...]
Fault = tuple[Location, str]

_TABLE = "a table of keys", "Give it its own keys, under a [heading] or after a dot."
_EXPECTED = {
    "float_type": ("a number", "Write it without quotes or a unit."),
    "int_type": ("a whole number", "Write it without quotes or decimals."),
    "bool_type": ("true or false", "Write it in lower case, without quotes."),
    "string_type": ("text", "Put it in double quotes."),
    "tuple_type": ("a list", "Put values in [brackets], and headings of repeated tables in [[two]]."),
    "datetime_type": ("a date and time", "Write it without quotes, like 2026-01-14T10:00:00."),
    "model_type": _TABLE,
    "dict_type": _TABLE,
}


def _record_in(annotation: object) -> type[Record] | None:
    """Return the record class that a type annotation names or contains, if any."""
    for candidate in (annotation, *get_args(annotation)):
        if get_origin(candidate) is None and isinstance(candidate, type) and issubclass(candidate, Record):
            return candidate
    return None


def unknown_keys(
    kind: type[Record], table: object, at: Location = (), extra: Mapping[type, Iterable[str]] | None = None
) -> Iterator[Fault]:
    """Yield a fault for each key, at any depth, that is neither a record's field nor `extra` for its kind."""
    if not isinstance(table, dict):
        return
    fields = {field.alias or name: field.annotation for name, field in kind.model_fields.items()}
    fields |= dict.fromkeys((extra or {}).get(kind, ()))
    for key, value in table.items():
        if key not in fields:
            yield (*at, key), f"unknown key. {suggest(key, fields, 'keys here')}"
        elif (inner := _record_in(fields[key])) is not None:
            container = get_origin(fields[key])
            if container in (None, Union, UnionType):
                yield from unknown_keys(inner, value, (*at, key), extra)
            elif isinstance(value, dict if container is dict else list):
                for index, item in value.items() if isinstance(value, dict) else enumerate(value):
                    yield from unknown_keys(inner, item, (*at, key, index), extra)


def _shown(value: object) -> str:
    """Describe a TOML value for a message."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f"the text {value[:60]!r}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "a table" if isinstance(value, dict) else "a list" if isinstance(value, list) else str(value)[:60]


def explain(error: Mapping[str, Any]) -> Fault:
    """Turn one of pydantic's errors into a location, and a cause with its remedy."""
    kind, found = error["type"], _shown(error["input"])
    if kind == "value_error":
        cause = str(error["ctx"]["error"])
    elif kind == "missing":
        cause = "missing. Add at least one [[plant]]." if error["loc"] == ("plant",) else "missing. Add it."
    elif kind == "finite_number":
        cause = f"{found} is not a finite number. Give a real figure."
    elif kind == "literal_error":
        cause = f"found {found}. Write {error['ctx']['expected']}."
    elif kind in _EXPECTED:
        expected, remedy = _EXPECTED[kind]
        cause = f"expected {expected}, found {found}. {remedy}"
    else:
        cause = f"{error['msg']}, found {found}."
    return error["loc"], cause


def _place(document: object, location: Location) -> str:
    """Name a location in the document, like "plant 'Dam', unit 'G1', key efficiency.values, item 3"."""
    owners: list[str] = []
    keys: list[str] = []
    items: list[str] = []
    node = document
    for step in location:
        if isinstance(step, int):
            node = node[step] if isinstance(node, list) and step < len(node) else None
            if isinstance(node, dict) and keys:
                name = node.get("name")
                label = repr(name) if isinstance(name, str) else f"number {step + 1}"
                owners.append(f"{keys.pop()} {label}")
            else:
                items.append(f"item {step + 1}")
        elif isinstance(node, dict):  # any other step is the name that pydantic gives a union's member
            node = node.get(step)
            if keys == ["plant"] and not owners:
                owners.append(f"{keys.pop()} {step!r}")
            else:
                keys.append(step if step.isprintable() else repr(step))
    return ", ".join([*owners, *([f"key {'.'.join(keys)}"] if keys else []), *items])


def refusal(path: Path | str, document: object, faults: list[Fault]) -> InputError:
    """Return the error that lists these faults, each with its file and key."""
    lines = [
        ": ".join(part for part in (str(path), _place(document, location), cause) if part)
        for location, cause in faults
    ]
    return ProblemsError(lines)
