"""The rows of a text file, whatever separates its cells; and RDB, the US Geological Survey's format."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table.cells import Line, check_size
from hydrouc.formats.base.table.dates import is_serial
from hydrouc.formats.base.table.header import find_header, shortfall
from hydrouc.formats.base.table.names import fold

_FORMAT = re.compile(r"\d{1,3}[sdn]")
# Hours from UTC. Elsewhere these letters name several zones, but the Survey's are those of the United States.
_STANDARD = {"AST": -4, "EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10}
_STANDARD |= {"SST": -11, "GST": 10}  # Samoa and Guam
_DAYLIGHT = {code.replace("ST", "DT"): hours + 1 for code, hours in _STANDARD.items()}
_OFFSETS = {code: f"UTC{hours:+03}:00" for code, hours in (_STANDARD | _DAYLIGHT).items()}


SEPARATORS = (",", ";", "\t", "|")
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?[,;\t ]*\n', re.IGNORECASE)
_CHUNK = 1_000_000  # characters
_TIME = r"(\d{4}-\d\d-\d\d[^,;\s]*|\d+[/.-]\w+[/.-]\d+|[34]\d{4}([.,]\d+)?)( [\d:+-]+( ?[AP]M)?)?"


def _chunks(text: str, start: int) -> Iterator[io.StringIO]:
    """Yield the text in whole lines, a part at a time, since a StringIO takes four bytes for a character."""
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        yield io.StringIO(text[start:end], newline="\n")
        start = end


def text_rows(path: Path, text: str, separator: str) -> Iterator[Line]:
    """Yield each row of delimited text that holds anything, with its line number."""
    declared = _DECLARED.match(text)
    lines = chain.from_iterable(_chunks(text, declared.end() if declared else 0))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    between = re.escape(separator)
    swallowed = re.compile(rf"\n(.*{between})?{_TIME}{between}")
    line = first = 2 if declared else 1
    try:
        for cells in reader:
            following = first + reader.line_num
            if following > line + 1 and any(map(swallowed.search, cells)):
                raise InputError(
                    f"{path}, line {line}: a quote opens here and swallows the rows below. "
                    "Close it or remove it."
                )
            if len(cells) > size_limits.TABLE_COLUMNS:
                check_size(path, 0, len(cells), 0)
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield line, cells
            line = following
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: this is not valid CSV ({error}). Check its quotes.") from None


def declared_separator(text: str) -> str | None:
    """Return the separator that a first line like Excel's `sep=;` declares, if there is one."""
    return declared[1] if (declared := _DECLARED.match(text)) else None


def find_separator(path: Path, text: str, required: Sequence[str], known: Collection[str]) -> str:
    """Return the declared separator, or the one under which the header has the required names."""
    if declared := declared_separator(text):
        return declared
    shortfalls = {}
    for separator in SEPARATORS:
        top: list[Line] = []
        with suppress(InputError):  # it is met again if the rows before it make this separator win
            top.extend(islice(text_rows(path, text, separator), size_limits.TITLE_ROWS + 1))
        if not top:  # nothing but separators, or a fault in the first row, which is the one to report
            shortfalls[separator] = (False, 0, 0)
        elif (header := find_header(top, required, known)).is_sure:
            return separator
        else:
            shortfalls[separator] = shortfall(header)
    return min(shortfalls, key=shortfalls.__getitem__)


def miscounted(cells: int, named: int) -> str:
    """Word that a row has another number of cells than the header."""
    return f"the row has {cells} cells and the header names {named} columns."


def aligned(
    path: Path,
    rows: Iterable[Line],
    named: int,
    width: int,
    separator: str,
    padding_is_safe: bool,
    short: dict[int, int] | None = None,
) -> Iterator[Line]:
    """Refuse a row whose cells may have slipped. Of the header's `width` cells, `named` are in use.

    With `short`, a row that lacks cells is filled up instead, and its count of cells is kept there by line.
    """
    for row in rows:
        line, cells = row
        if len(cells) < named and short is not None:
            short[line] = len(cells)
            cells += [""] * (named - len(cells))
        elif len(cells) != named:
            counts = f"{path}, line {line}: {miscounted(len(cells), named)}"
            if len(cells) < named:
                raise InputError(f"{counts} Give a cell for each column.")
            # Only a comma can also be part of a number, and push its decimals into an unnamed column.
            beyond = cells[named if separator == "," else width :]
            if "".join(beyond).strip() or (len(cells) > width and not padding_is_safe):
                raise InputError(
                    f"{counts} Look for a decimal comma, a thousands separator or an unnamed column."
                )
        yield row


def is_format_row(cells: Sequence[str]) -> bool:
    """Tell the row below an RDB header, which gives each column's width and type, like `5s 20d 14n`."""
    formats = sum(_FORMAT.fullmatch(cell.strip()) is not None for cell in cells)
    return formats > 1 and 2 * formats > len(cells)


def with_offsets(source: str, rows: Iterable[Line], names: Sequence[str], time_place: int) -> Iterator[Line]:
    """Add to each RDB row's time the offset of its `tz_cd`, and pass over comments."""
    zone_place = next((at for at, name in enumerate(names) if fold(name) == fold("tz_cd")), None)
    for line, cells in rows:
        if cells[0].startswith("#"):
            continue
        if cells[0][-1:] == "s" and is_format_row(cells):
            raise InputError(
                f"{source}, line {line}: a second site's table begins here. Export one site to a file."
            )
        if zone_place is not None and len(cells) > zone_place and len(cells) > time_place:
            time, code = cells[time_place].strip(), cells[zone_place].strip()
            # An unknown code stays a word, for the reader of times to place by the zone or to refuse.
            zone = _OFFSETS.get(code, code)
            if ":" in time:
                cells[time_place] = f"{time} {zone}"
            elif is_serial(time):  # its time of day is in its decimals
                cells[time_place] = f"{time} 00:00 {zone}"
        yield line, cells
