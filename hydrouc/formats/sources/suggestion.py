"""The `[[source]]` that would most likely read a file which has been refused."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from hydrouc.errors import InputError
from hydrouc.formats.base.table import TimeColumns, fold
from hydrouc.formats.base.table.cells import TYPED
from hydrouc.formats.base.table.layout import (
    CellGrid,
    Layout,
    find_layout,
    find_periods_across,
    is_dated,
    is_number,
    sample,
    says_end,
)
from hydrouc.formats.base.table.period_numbers import bare_clock
from hydrouc.formats.base.table.units import PRICE, unit_in_header
from hydrouc.formats.sources.conversion import conversion, unstated_unit
from hydrouc.formats.sources.source import Request, Wanted, matching_files

# What the headers of each kind of series say, in the languages of the larger markets.
_WORDS = {
    PRICE: re.compile(r"price|prix|preis|pre[c\xe7]i?o|pris|lmp|pld|/ ?[mk]wh"),
    "m3/s": re.compile(r"flow|discharge|d\xe9bit|apport|vaz\xe3o|afluen|caudal|zufluss|tilsig"),
    "MW": re.compile(r"load|demand|last|carga|consum|consomm"),
}
_END_OF_DAY = re.compile(r"(?<![\d:])(24:00|23:59)")
_START_OF_DAY = re.compile(r"(^|[ T])0?0[:.h]00|12:00(:00)? ?AM")
_NEEDS_ZONE = re.compile(r"\d ?[ABX*]$|\b(CE|EE|WE|[ECMP])[SD]?T\b")
_AMERICAN = re.compile(r"\b[ECMP][SD]?T\b|\d[X*]$|^HE$|[AP]M$")
_NO_INFLOW = re.compile(r"turbin|spill|\b(gen|out)|outflow")
_SHORT_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)\2\d\d")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _key(*parts: str) -> str:
    return ".".join(part if re.fullmatch(r"[A-Za-z0-9_-]+", part) else _quoted(part) for part in parts)


def _inline(entries: Mapping[str, str | None]) -> str:
    """Write a column's or the times' keys, as a bare header if that is all."""
    given = {key: value for key, value in entries.items() if value is not None}
    if list(given) == ["column"]:
        return _quoted(given["column"])
    return "{ " + ", ".join(f"{_key(key)} = {_quoted(value)}" for key, value in given.items()) + " }"


def _looks_like_ends(layout: Layout, stamps: TimeColumns) -> bool:
    cells = layout.columns[stamps.clock or stamps.stamp]
    if stamps.end is not None or any(
        re.search(r"\d ?[-\u2013] ?\d\d?[:.]\d", cell[10:] or cell) for cell in cells[:1]
    ):
        return False
    numbers = [int(clock) for clock in map(bare_clock, cells) if clock.isdecimal()] if stamps.clock else []
    runs_to_24 = any(map(_END_OF_DAY.search, cells)) and not any(map(_START_OF_DAY.search, cells))
    return says_end(stamps.clock or stamps.stamp) or runs_to_24 or min(numbers, default=0) == 1


def _setting_lines(request: Request, texts: Sequence[str], changes_clock: bool) -> Iterator[tuple[str, str]]:
    """Yield the settings that stamps like these need, unless the user has given them."""
    settings = request.keys.table
    if not (settings.time_zone or request.default_zone) and (
        changes_clock or any(map(_NEEDS_ZONE.search, texts))
    ):
        zone = "America/New_York" if any(map(_AMERICAN.search, texts)) else "Europe/Paris"
        yield "table.time_zone", f'"{zone}"  # or whichever zone its clock keeps'
    dates = {found.groups() for text in texts if (found := _SHORT_DATE.match(text))}
    if settings.date_order is None and len(dates) == 1:
        first, _, second = dates.pop()
        if max(int(first), int(second)) <= 12 and int(first) != int(second):
            yield "table.date_order", '"day-first"  # or "month-first"'


def _likeliest(wanted: Wanted, headers: Sequence[str], units: Mapping[str, str]) -> str | None:
    """Pick the header that best suits a series, by its unit, its words and its plant's name."""

    def score(header: str) -> int:
        if wanted.key[-1] == "inflow_m3s" and _NO_INFLOW.search(fold(header)):
            return 0
        unit = units.get(header) or unit_in_header(header)
        words = _WORDS.get(wanted.unit or "")
        evidence = 2 * bool(words and words.search(fold(header))) + bool(
            unit and conversion(unit, wanted.unit)
        )
        return evidence and evidence + 2 * any(fold(part) in fold(header) for part in wanted.key[1:])

    return max((header for header in headers if score(header)), key=score, default=None)


def _column_lines(
    request: Request, wanted: Sequence[Wanted], headers: Sequence[str], units: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    """Yield a key for each series that the file seems to hold under another name, or in another unit."""
    free = [header for header in headers if not any(fold(header) == fold(each.name) for each in wanted)]
    for each in wanted:
        given = request.mapped.get(each.name, each.own_column)
        if given.column is None:
            yield _key(*each.key), json.dumps(given.columns or given.constant, ensure_ascii=False)
            continue
        header = next((header for header in headers if fold(header) == fold(given.column)), None)
        if header is None and (each.name in request.mapped or not request.mapped):
            near = get_close_matches(given.column, free, 1, 0.8) if each.name in request.mapped else []
            header = near[0] if near else _likeliest(each, free, units)
            if (
                header is None
                and len(free) == 1
                and not any(_likeliest(other, free, units) for other in wanted)
            ):
                header = free[0]
        if header is None:
            continue
        free = [other for other in free if other != header]
        stated = units.get(header, "").strip("[]()")
        unit = given.unit or unstated_unit(
            f"{header} [{stated}]" if stated else header, each.unit, np.zeros(1)
        )
        if unit or each.name in request.mapped or fold(header) != fold(each.name):
            yield _key(*each.key), _inline({"column": header, "unit": unit})


def _lines_down(request: Request, wanted: Sequence[Wanted], layout: Layout) -> Iterator[tuple[str, str]]:
    stamps, keys = layout.time_columns, request.keys
    assert stamps is not None
    if (
        "time" in keys.model_fields_set
        and keys.time.column in layout.stamp_columns
        and keys.time.column != stamps.stamp
    ):
        stamps = keys.time.columns
    stamp = keys.stamp or ("end" if _looks_like_ends(layout, stamps) else None)
    if fold(stamps.stamp) != "time" or stamps.clock or stamps.end or stamp:
        yield (
            "time",
            _inline({"column": stamps.stamp, "clock": stamps.clock, "end": stamps.end, "stamp": stamp}),
        )
    if keys.where:
        yield "where", _inline(keys.where)
    elif header := layout.interleaving_column():
        first, *others = dict.fromkeys(layout.columns[header])
        yield "where", f"{_inline({header: first})}  # or {', '.join(map(_quoted, others[:8]))}"
    clocks = layout.columns.get(stamps.clock or "", [])
    texts = [*layout.columns[stamps.stamp], *clocks, stamps.stamp.replace("CET/CEST", ""), stamps.clock or ""]
    yield from _setting_lines(request, texts, "25" in clocks and "26" not in clocks)
    numeric = [
        header
        for header, cells in layout.columns.items()
        if any(map(is_number, cells)) and header not in (*layout.stamp_columns, stamps.clock)
    ]
    yield from _column_lines(request, wanted, numeric, layout.units)


def _lines_across(
    request: Request, wanted: Sequence[Wanted], cut: CellGrid, position: int, periods: range
) -> Iterator[tuple[str, str]]:
    yield "across", "true"
    cells = [cell.removeprefix(TYPED) for _, row in cut.rows for cell in row if is_dated(cell)]
    yield from _setting_lines(request, cells, len(periods) in (23, 25, 92, 100))
    leads = (cell for _, row in cut.rows[position + 1 :] for cell in row[: periods.start])
    labels = list(dict.fromkeys(cell for cell in leads if cell and not is_dated(cell)))
    yield from _column_lines(request, wanted, labels or ["price"], {})


def _given_lines(request: Request, wanted: Sequence[Wanted]) -> dict[str, str]:
    """Write what the user has given already, in the form of the lines above."""
    keys = request.keys
    lines = {
        f"table.{key}": _quoted(value) for key, value in keys.table if value is not None and key != "stamp"
    }
    if keys.time.model_fields_set or keys.stamp:
        lines["time"] = _inline(vars(keys.time) | {"stamp": keys.stamp})
    lines |= {"where": _inline(keys.where)} if keys.where else {}
    lines |= {"across": "true"} if keys.across else {}
    for each in wanted:
        if (given := request.mapped.get(each.name)) is not None:
            lines[_key(*each.key)] = (
                _inline({"column": given.column, "unit": given.unit})
                if given.column
                else json.dumps(given.columns or given.constant, ensure_ascii=False)
            )
    return lines


def suggest_source(folder: Path, request: Request, wanted: Sequence[Wanted]) -> str | None:
    """Write the likeliest `[[source]]` for a request's file. Returns None if it would add nothing."""
    try:
        cuts = sample(matching_files(folder, request.keys.file or "")[0], request.keys.table, request.home)
    except InputError:
        return None
    if across := find_periods_across(cuts):
        lines = dict(_lines_across(request, wanted, *across))
    elif layout := find_layout(cuts):
        lines = dict(_lines_down(request, wanted, layout))
    else:
        return None
    given = _given_lines(request, wanted)
    if lines.items() <= given.items():
        return None
    lines |= {key: value for key, value in given.items() if key.startswith("table.")}
    body = [
        f"file = {_quoted(request.keys.file or '')}",
        *(f"{key} = {value}" for key, value in lines.items()),
    ]
    instead = "the key series" if request.is_series else "its present one"
    return "\n".join(
        [
            f"This would most likely read it, at the end of the TOML file and in place of {instead}:",
            "[[source]]",
            *body,
        ]
    )
