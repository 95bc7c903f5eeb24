"""From a TOML file to a record of the data model."""

import re
import tomllib
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.explain import Fault, Location, explain, refusal, unknown_keys
from hydrouc.formats.base.table.zones import in_zone
from hydrouc.formats.base.text import read_text
from hydrouc.river.fields import FORMAT, Record

R = TypeVar("R", bound=Record)

# A pattern on the faulty line, and what it most likely means. The first match wins.
_REMEDIES = (
    (r"[\u2018\u2019\u201c\u201d\u201e]", "Use straight quotes instead of curly ones."),
    (r"[\u00a0\u2007\u202f\u200b\u3000]", "Replace the no-break or invisible space with a plain one."),
    (r"[\u2212\u2013]", "Use a plain hyphen for the minus sign."),
    (r'"[^"]*\\', "Write paths with / instead of \\."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (
        r"^\s*\[plant\.[^\"']*[^\w\].\s-]|^\s*\[plant\.[^\"']*(\w \w|[^\x00-\x7f])",
        'Quote it: [plant."name"].',
    ),
    (
        r"=\s*\d+[-/.]\d+[-/.]\d+",
        "Write times like 2026-01-14T10:00:00, with the year first and the seconds.",
    ),
    (r"=\s*[^\W\d]", "Put text in double quotes."),
)
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.){0,200}+"|'[^'\n]{0,200}+')"""
_TOO_DEEP = re.compile(rf"(?<![\w-])(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{size_limits.TOML_DEPTH}}}")
_NESTED = (
    f"this is not valid TOML for hydrouc: it is nested deeper than the limit of {size_limits.TOML_DEPTH} "
    "levels. Check the path."
)


def check_format(path: Path, document: Mapping[str, object]) -> None:
    """Refuse a `format` key that this release cannot read. It decides what the other keys mean."""
    version = document.get("format", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: key format: {version!r} is not a format version. Write a plain {FORMAT}.")
    if version > FORMAT:
        raise InputError(
            f"{path}: key format: the file has format {version}, and this hydrouc reads up to format "
            f"{FORMAT}. Upgrade hydrouc."
        )


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file into a dictionary."""
    return parse_toml(read_text(path), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """Parse TOML text, and refuse bad syntax with its likeliest remedy."""
    if deep := _TOO_DEEP.search(text):
        number = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {number}: {_NESTED}")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: {_NESTED}") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        remedy = next((say for pattern, say in _REMEDIES if re.search(pattern, line)), "Correct the syntax.")
        shown = f" The line is {line.strip()[:80]!r}." if line.strip() else ""
        raise InputError(f"{path}: this is not valid TOML: {error}.{shown} {remedy}") from None
    check_format(path, document)
    return document


def checked(kind: type[R], document: object, faults: list[Fault]) -> R | None:
    """Validate a document as a record. Returns None if `faults`, to which it adds, has any."""
    try:
        record = kind.model_validate(document)
    except ValidationError as error:
        errors = error.errors()
        # A misspelt key would otherwise be reported as missing too.
        strays = {fault["loc"][:-1] for fault in errors if faults and fault["type"] == "extra_forbidden"}
        faults += [
            explain(fault)
            for fault in errors
            if fault["type"] not in ("extra_forbidden", "missing") or fault["loc"][:-1] not in strays
        ]
        return None
    return None if faults else record


def build(kind: type[R], document: dict[str, Any], path: Path) -> R:
    """Validate a document as a record, or refuse it with all its faults."""
    faults = list(unknown_keys(kind, document))
    if (record := checked(kind, document, faults)) is None:
        raise refusal(path, document, faults)
    return record


def named_file(path: Path, key: str, name: str, home: str = "the week file") -> Path:
    """Return the file that a key of the TOML file at `path` names, or refuse the key."""
    target = path.parent / name
    try:
        if target.exists() and not target.is_dir():
            return target
        cause = "is a folder" if target.is_dir() else "does not exist"
    except OSError as error:
        cause = f"cannot be read: {error.strerror}"
    shown = str(target) if name.isprintable() else repr(str(target))
    raise InputError(f"{path}: key {key}: {shown} {cause}. Give a file's path, relative to {home}.")


def _placed(record: R, zone: str, at: Location, faults: list[Fault]) -> R:
    """Give a record's times, and its repeated tables', the zone's offset. Adds to `faults`."""
    changes: dict[str, object] = {}
    for key, value in record:
        if isinstance(value, datetime):
            try:
                changes[key] = in_zone(value, zone)
            except ValueError as error:
                faults.append(((*at, key), str(error)))
        elif isinstance(value, tuple) and value and isinstance(value[0], Record):
            changes[key] = tuple(
                _placed(item, zone, (*at, key, index), faults) for index, item in enumerate(value)
            )
    return record.model_copy(update=changes)


def with_local_times(record: R, zone: str | None, path: Path, document: dict[str, Any]) -> R:
    """Return the record with each time given the zone's offset, unless it has one."""
    if zone is None:
        return record
    faults: list[Fault] = []
    placed = _placed(record, zone, (), faults)
    if faults:
        raise refusal(path, document, faults)
    return placed
