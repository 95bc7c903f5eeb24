"""A record's rows in time order, each time once, with its columns as numbers."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.formats.column_map import ColumnMap
from hydrouc.formats.history_columns import SETTINGS_HOME
from hydrouc.formats.problems import Problems
from hydrouc.formats.series_file import SECOND_HOURS, YEAR_HOURS
from hydrouc.formats.table import Table, fold
from hydrouc.formats.table.cells import shown
from hydrouc.formats.table.dates import SECOND

# What loggers, historians and spreadsheets write for no reading. These may fill a whole column.
_MARKERS = re.compile(
    r"#.*|[-\u2013\u2014*.?]*|nan|n[/.]?[ad]\.?|null|none|m|missing|error|invalid|offline|bad( input| data)?"
    r"|i/o timeout|(comm|calc) fail(ed)?|no (data|sample)|pt created|shutdown|scan off|configure|intf shut"
    r"|not connect"
)
_STATES = dict.fromkeys(("true", "yes", "vrai", "oui", "verdadeiro", "sim"), 1.0)
_STATES |= dict.fromkeys(("false", "no", "faux", "non", "falso", "n\xe3o"), 0.0)
_HUGE = 1e30  # keeps a sentinel such as 1e308 absurd, without overflow in sums


@dataclass(frozen=True, eq=False)
class Rows:
    stamps_seconds: Ints  # [row], increasing
    offsets_seconds: Ints | None  # [row]
    lengths_seconds: Ints | None  # [row], if the file states them
    values: dict[str, Floats]  # by header: [row], in the file's units


def _readings(table: Table, header: str, columns: ColumnMap, is_state: bool, notes: list[str]) -> Floats:
    values, texts = table.readings(header, percent=is_state)
    words = {text: fold(text) for text in set(texts.values())}
    if is_state:
        for row in [row for row, text in texts.items() if words[text] in _STATES]:
            values[row] = _STATES[words[texts.pop(row)]]
    own = {fold(word) for word in columns.missing if isinstance(word, str)}
    usual = {text for text, word in words.items() if word in own or _MARKERS.fullmatch(word)}
    if len(strange := [row for row, text in texts.items() if text not in usual]) > np.isfinite(values).sum():
        raise table.fault(
            strange[0],
            f"{shown(texts[strange[0]])} is not a number, nor is most of this column. Write plain numbers, "
            f"with no unit; or, if it means no reading, list it under missing in {SETTINGS_HOME}.",
            header,
        )
    if texts:
        commonest = ", ".join(shown(text) for text, _ in Counter(texts.values()).most_common(3))
        notes.append(
            f"Column {header!r} has text instead of a number in {len(texts):,} of its rows ({commonest}), "
            f"first on line {table.lines[min(texts)]}; read as no reading."
        )
    values[np.isin(values, [number for number in columns.missing if not isinstance(number, str)])] = np.nan
    if np.isnan(values).all():
        notes.append(f"Column {header!r} has no reading at all.")
    return values.clip(-_HUGE, _HUGE)


def _distinct(table: Table, stamps: Ints, values: dict[str, Floats], zoned: bool, notes: list[str]) -> Ints:
    order = np.argsort(stamps, kind="stable")
    again = np.flatnonzero(np.diff(stamps[order]) == 0) + 1
    repeats, originals = order[again], order[again - 1]
    for header, column in values.items():
        one, other = column[originals], column[repeats]
        if len(differing := np.flatnonzero((one != other) & ~(np.isnan(one) & np.isnan(other)))):
            at = differing[0]
            clocks = (
                ""
                if zoned
                else f" If the clocks go back here, set time_zone under [table] in {SETTINGS_HOME}."
            )
            raise table.fault(
                int(repeats[at]),
                f"the row repeats the time of line {table.lines[originals[at]]}, but has {other[at]:g} "
                f"instead of {one[at]:g}. Keep one row.{clocks}",
                header,
            )
    if len(repeats):
        notes.append(
            f"Rows that repeat another exactly were dropped: {len(repeats):,}, "
            f"first on line {table.lines[repeats.min()]}."
        )
    return np.delete(order, again)


def _stated_lengths(table: Table, header: str, hours: Floats, rows: Ints, stamps: Ints, at_end: bool) -> Ints:
    if len(absurd := np.flatnonzero((hours < SECOND_HOURS) | (hours > YEAR_HOURS))):
        cause = f"{hours[absurd[0]]:g} is no period's length. Give between a second and a year."
        raise table.fault(int(rows[absurd[0]]), cause, header)
    lengths = np.round(hours * 3600).astype(np.int64)
    room = np.r_[lengths[0], np.diff(stamps)] if at_end else np.r_[np.diff(stamps), lengths[-1]]
    slack = np.maximum(lengths // 10, 1)  # for rounded cells and jitter in the stamps
    if len(overlapping := np.flatnonzero(lengths > room + slack)):
        at = overlapping[0]
        cause = f"{hours[at]:g} is more than the {room[at] / 3600:g} h between the rows. Correct one of them."
        raise table.fault(int(rows[at]), cause, header)
    return np.where(room <= lengths + slack, room, lengths)


def read_rows(
    table: Table, columns: ColumnMap, headers: Iterable[str], states: set[str], notes: list[str]
) -> Rows:
    """`states` are the headers that may hold true and false. Adds to `notes`."""
    at_end = columns.time.stamp == "end"
    problems, values, remarks = Problems(), {}, list[str]()
    times = problems.attempt(table.times, columns.time.column, columns.time.clock, at_end=at_end)
    for header in headers:
        if (
            read := problems.attempt(_readings, table, header, columns, header in states, remarks)
        ) is not None:
            values[header] = read
    problems.refuse_any()
    assert times is not None
    if times.has_hour_24 and "stamp" not in columns.time.model_fields_set:
        notes.append(
            "Times of 24:00 suggest stamps at the end of each period, but they were read as its start. "
            f'If so, set time.stamp = "end" in {SETTINGS_HOME}.'
        )
    stamps = (times.microseconds + SECOND // 2) // SECOND
    notes += remarks
    hours = columns.hours or "hours"
    if stated := hours in table and (columns.hours is not None or hours not in (*values, columns.time.clock)):
        values[hours] = table.numbers(hours)
    rows = _distinct(table, stamps, values, times.offsets_seconds is not None, notes)
    for header in values:
        values[header] = values[header][rows]
    if not stated and len(rows) == 1:
        raise table.fault(
            0, "one time alone does not tell how long its period is. Add rows, or a column 'hours'."
        )
    return Rows(
        stamps[rows],
        None if times.offsets_seconds is None else times.offsets_seconds[rows],
        _stated_lengths(table, hours, values[hours], rows, stamps[rows], at_end) if stated else None,
        values,
    )
