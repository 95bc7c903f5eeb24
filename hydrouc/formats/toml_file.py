"""From a TOML file to a record of the data model."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hydrouc.errors import InputError
from hydrouc.formats.explain import explain, refusal, unknown_keys
from hydrouc.formats.text import read_text
from hydrouc.formats.version import check_format
from hydrouc.river.fields import Record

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
    (r"=\s*\d+[-/.]\d+[-/.]\d+", "Write times like 2026-01-14T10:00:00-05:00."),
    (r"=\s*[^\W\d]", "Put text in double quotes."),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        remedy = next((say for pattern, say in _REMEDIES if re.search(pattern, line)), "Correct the syntax.")
        shown = f" The line is {line.strip()[:80]!r}." if line.strip() else ""
        raise InputError(f"{path}: this is not valid TOML: {error}.{shown} {remedy}") from None
    check_format(path, document)
    return document


def build(kind: type[R], document: dict[str, Any], path: Path) -> R:
    # Unknown keys go first and alone: a misspelt key would otherwise be reported as missing too.
    if faults := list(unknown_keys(kind, document)):
        raise refusal(path, document, faults)
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        raise refusal(path, document, [explain(fault) for fault in error.errors()]) from None
