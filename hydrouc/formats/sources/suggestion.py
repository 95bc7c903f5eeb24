"""The `[[source]]` that would most likely read a file which has been refused."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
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
from hydrouc.formats.base.table.stamps import bare_clock
from hydrouc.formats.base.table.units import PRICE, unit_in_header
from hydrouc.formats.base.table.zones import zone_in_header
from hydrouc.formats.sources.conversion import conversion, unstated_unit
from hydrouc.formats.sources.keys import SourceKeys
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
_INTERVAL = re.compile(r"\d ?[-\u2013] ?\d\d?[:.]\d")
_NO_INFLOW = re.compile(r"turbin|spill|\b(gen|out)|outflow")
_SHORT_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)\2\d\d")


def _key(*parts: str) -> str:
    """Write a dotted TOML key."""
    return ".".join(part if re.fullmatch(r"[A-Za-z0-9_-]+", part) else _toml(part) for part in parts)


def _toml(value: object) -> str:
    """Write a TOML value. A table leaves out None, and is a bare value where one will do."""
    if isinstance(value, date):
        return value.isoformat()
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    given = {key: item for key, item in value.items() if item is not None}
    if list(given) in (["column"], ["columns"], ["constant"]):
        return _toml(*given.values())
    return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in given.items()) + " }"


def _looks_like_ends(layout: Layout, stamps: TimeColumns) -> bool:
    """Tell whether the stamps seem to mark the end of each period."""
    cells = layout.columns[stamps.clock or stamps.stamp]
    if stamps.end is not None or _INTERVAL.search(cells[0][len("2026-01-31") :] or cells[0]):
        return False
    numbers = [int(clock) for clock in map(bare_clock, cells) if clock.isdecimal()] if stamps.clock else []
    runs_to_24 = any(map(_END_OF_DAY.search, cells)) and not any(map(_START_OF_DAY.search, cells))
    return says_end(stamps.clock or stamps.stamp) or runs_to_24 or min(numbers, default=0) == 1


def _setting_lines(request: Request, texts: Sequence[str], needs_zone: bool) -> Iterator[tuple[str, str]]:
    """Yield the settings that stamps like these need, unless the user has given them or a horizon."""
    settings = request.keys.table
    zone = settings.time_zone or request.default_zone
    is_american = zone.startswith("America/") if zone else any(map(_AMERICAN.search, texts))
    if needs_zone and not zone:
        zone = "America/New_York" if is_american else "Europe/Paris"
        yield "table.time_zone", f'"{zone}"  # or whichever zone its clock keeps'
    dates = {(int(found[1]), int(found[3])) for text in texts if (found := _SHORT_DATE.match(text))}
    is_ambiguous = len(dates) == 1 and all(one != other and max(one, other) <= 12 for one, other in dates)
    if is_ambiguous and settings.date_order is None and not request.horizon:
        likely, other = ("month", "day") if is_american else ("day", "month")
        yield "table.date_order", f'"{likely}-first"  # or "{other}-first"'


def _likeliest(wanted: Wanted, headers: Sequence[str], units: Mapping[str, str]) -> str | None:
    """Pick the header that best suits a series, by its unit, its words and its plant's name."""

    def score(header: str) -> int:
        if wanted.key[-1] == "inflow_m3s" and _NO_INFLOW.search(fold(header)):
            return 0
        unit = units.get(header) or unit_in_header(header)
        has_word = wanted.unit in _WORDS and bool(_WORDS[wanted.unit].search(fold(header)))
        has_unit = bool(unit and conversion(unit, wanted.unit))
        has_name = any(fold(part) in fold(header) for part in wanted.key[1:])
        return 2 * has_word + has_unit + 2 * has_name if has_word or has_unit else 0

    return max((header for header in headers if score(header)), key=score, default=None)


def _column_lines(
    request: Request, wanted: Sequence[Wanted], headers: Sequence[str], units: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    """Yield a key for each series that the file seems to hold under another name, or in another unit."""
    free = [header for header in headers if not any(fold(header) == fold(each.name) for each in wanted)]
    for each in wanted:
        given, is_mapped = request.mapped.get(each.name, each.own_column), each.name in request.mapped
        keys = given.model_dump(exclude_defaults=True)
        if given.column is None:
            yield _key(*each.key), _toml(keys)
            continue
        header = next((header for header in headers if fold(header) == fold(given.column)), None)
        if header is None and (is_mapped or not request.mapped):
            near = get_close_matches(given.column, free, 1, 0.8) if is_mapped else []
            is_only_choice = len(free) == 1 and not any(_likeliest(other, free, units) for other in wanted)
            header = near[0] if near else free[0] if is_only_choice else _likeliest(each, free, units)
        if header is None:
            continue
        free = [other for other in free if other != header]
        stated = units.get(header, "").strip("[]()")
        unit = given.unit or unstated_unit(
            f"{header} [{stated}]" if stated else header, each.unit, np.zeros(1)
        )
        if unit or is_mapped or fold(header) != fold(each.name):
            yield _key(*each.key), _toml(keys | {"column": header, "unit": unit})


def _lines_down(request: Request, wanted: Sequence[Wanted], layout: Layout) -> Iterator[tuple[str, str]]:
    """Yield the keys for a table whose periods run down."""
    stamps, keys = layout.time_columns, request.keys
    assert stamps is not None
    if keys.time.column in layout.stamp_columns and keys.time.column != stamps.stamp:
        stamps = replace(
            keys.time.columns, clock=keys.time.clock if keys.time.clock in layout.columns else None
        )
    stamp = keys.stamp or ("end" if _looks_like_ends(layout, stamps) else None)
    if fold(stamps.stamp) != "time" or stamps.clock or stamps.end or stamp:
        zone = keys.time.zone if keys.time.zone in layout.columns else None
        parts = {"column": stamps.stamp, "clock": stamps.clock, "end": stamps.end, "zone": zone}
        yield "time", _toml(parts | {"stamp": stamp})
    if not keys.where and (header := layout.interleaving_column()):
        first, *others = dict.fromkeys(layout.columns[header])
        yield "where", f"{_toml({header: first})}  # or {', '.join(map(_toml, others[:8]))}"
    clocks = layout.columns[stamps.clock] if stamps.clock else []
    texts = [*layout.columns[stamps.stamp], *clocks, stamps.stamp, stamps.clock or ""]
    changes_clock = ("25" in clocks and "26" not in clocks) or any(map(_NEEDS_ZONE.search, texts))
    yield from _setting_lines(request, texts, changes_clock and not zone_in_header(stamps.stamp))
    others = [header for header in layout.columns if header not in (*layout.stamp_columns, stamps.clock)]
    numeric = [header for header in others if header and any(map(is_number, layout.columns[header]))]
    yield from _column_lines(request, wanted, numeric, layout.units)


def _lines_across(
    request: Request, wanted: Sequence[Wanted], grid: CellGrid, position: int, periods: range
) -> Iterator[tuple[str, str]]:
    """Yield the keys for a table whose periods run along the row at `position`."""
    yield "across", "true"
    dates = [cell.removeprefix(TYPED) for _, row in grid.rows for cell in row if is_dated(cell)]
    changes_clock = len(periods) in (23, 25, 92, 100) or any(map(_NEEDS_ZONE.search, dates))
    yield from _setting_lines(request, dates, changes_clock)
    leads = (cell for _, row in grid.rows[position + 1 :] for cell in row[: periods.start])
    labels = list(dict.fromkeys(cell for cell in leads if cell and not is_dated(cell)))
    yield from _column_lines(request, wanted, labels or ["price"], {})


def _given_lines(request: Request, wanted: Sequence[Wanted]) -> dict[str, str]:
    """Write what the user has given already, in the form of the lines above."""
    keys = request.keys
    given = keys.model_dump(include={*SourceKeys.model_fields} - {"file", "table"}, exclude_defaults=True)
    if keys.time.model_fields_set or keys.stamp:
        given["time"] = vars(keys.time) | {"stamp": keys.stamp}
    given |= {f"table.{key}": value for key, value in keys.table if value is not None and key != "stamp"}
    for each in wanted:
        if each.name in request.mapped:
            given[_key(*each.key)] = request.mapped[each.name].model_dump(exclude_defaults=True)
    return {key: _toml(value) for key, value in given.items()}


def suggest_source(folder: Path, request: Request, wanted: Sequence[Wanted]) -> str | None:
    """Write the likeliest `[[source]]` for a request's file. Returns None if it would add nothing."""
    try:
        grids = sample(matching_files(folder, request.keys.file or "")[0], request.keys.table, request.home)
    except InputError:
        return None
    if across := find_periods_across(grids):
        lines, unsuited = dict(_lines_across(request, wanted, *across)), ["time", "hours"]
    elif layout := find_layout(grids, request.headers):
        lines, unsuited = dict(_lines_down(request, wanted, layout)), ["time", "across", "date"]
    else:
        return None
    given = _given_lines(request, wanted)
    if lines.items() <= given.items():
        return None
    if not request.is_series:  # whose settings stay in the TOML file, as the source's defaults
        lines |= {key: value for key, value in given.items() if key not in (*lines, *unsuited)}
    instead = "the key series" if request.is_series else "its present one"
    heading = f"This would most likely read it, at the end of the TOML file and in place of {instead}:"
    body = (f"{key} = {value}" for key, value in lines.items())
    return "\n".join([heading, "[[source]]", f"file = {_toml(request.keys.file)}", *body])
