"""RDB, the tab-separated format of the US Geological Survey's gauges."""

import re
from collections.abc import Iterable, Iterator, Sequence

from hydrouc.errors import InputError
from hydrouc.formats.base.table.cells import Line

_FORMAT = re.compile(r"\d{1,3}[sdn]")
_ZONE_COLUMN = "tz_cd"
# Hours from UTC. Elsewhere these letters name several zones, but the Survey's are those of the United States.
_STANDARD = {
    "AST": -4,
    "EST": -5,
    "CST": -6,
    "MST": -7,
    "PST": -8,
    "AKST": -9,
    "HST": -10,
    "SST": -11,
    "GST": 10,
}
_DAYLIGHT = {code.replace("ST", "DT"): hours + 1 for code, hours in _STANDARD.items()}
_OFFSETS = {code: f"{hours:+03}:00" for code, hours in (_STANDARD | _DAYLIGHT | {"UTC": 0, "GMT": 0}).items()}


def is_format_row(cells: Sequence[str]) -> bool:
    """Tell the row below the header, which gives each column's width and type, like `5s 20d 14n`."""
    return len(cells) > 1 and all(_FORMAT.fullmatch(cell.strip()) for cell in cells)


def with_offsets(source: str, rows: Iterable[Line], names: Sequence[str], time_place: int) -> Iterator[Line]:
    """Add to each row's time the offset of its `tz_cd`, and pass over comments."""
    zone_place = names.index(_ZONE_COLUMN) if _ZONE_COLUMN in names else None
    for line, cells in rows:
        if cells[0].startswith("#"):
            continue
        if cells[0][-1:] == "s" and is_format_row(cells):
            raise InputError(
                f"{source}, line {line}: a second site's table begins here. Export one site to a file."
            )
        if zone_place is not None and len(cells) > max(zone_place, time_place) and ":" in cells[time_place]:
            code = cells[zone_place].strip()
            # An unknown code stays a word, for the reader of times to place by the zone or to refuse.
            cells[time_place] = (
                f"{cells[time_place].strip()} UTC{_OFFSETS[code]}"
                if code in _OFFSETS
                else f"{cells[time_place]} {code}"
            )
        yield line, cells
