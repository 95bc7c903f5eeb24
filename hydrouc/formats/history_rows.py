"""Read a record's rows as numbers in time order, and turn their stamps into unbroken steps."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydrouc.arrays import Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.table import Table, fold
from hydrouc.formats.base.table.cells import shown
from hydrouc.formats.base.table.dates import HOUR, SECOND
from hydrouc.formats.base.table.layout import says_end
from hydrouc.formats.base.table.numbers import STATES
from hydrouc.formats.column_map import SETTINGS_HOME, ColumnMap
from hydrouc.formats.sources.source import SECOND_HOURS, YEAR_HOURS, blank_rows

# What loggers, historians and spreadsheets write for no reading. These may fill a whole column.
_MARKERS = re.compile(
    r"#.*|[-\u2013\u2014*.?]*|nan|n[/.]?[ad]\.?|null|none|m|missing|error|invalid|offline|bad( input| data)?"
    r"|i/o timeout|(comm|calc) fail(ed)?|no (data|sample)|pt created|shutdown|scan off|configure|intf shut"
    r"|not connect"
)
_HUGE = 1e30  # keeps a sentinel such as 1e308 absurd, without overflow in sums
_NEIGHBOURS = 9  # on each side, to tell the step in force
_GAP = 1.5  # steps: more than any jitter, less than one missing row
_IRREGULAR_GAP = 10.0  # typical steps, in a record that is written only when something changes


@dataclass(frozen=True, eq=False)
class Rows:
    stamps_seconds: Ints  # [row], increasing
    offsets_seconds: Ints | None  # [row]
    lengths_seconds: Ints | None  # [row], if the file states them
    at_end: bool  # whether a stamp is the end of its row's period


def _readings(table: Table, header: str, columns: ColumnMap, is_state: bool, notes: list[str]) -> Floats:
    values, texts = table.readings(header, percent=is_state)
    words = {text: fold(text) for text in set(texts.values())}
    if is_state:
        for row in [row for row, text in texts.items() if words[text] in STATES]:
            values[row] = STATES[words[texts.pop(row)]]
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
                f"instead of {one[at]:g}. Keep one row, or pick each plant's with where.{clocks}",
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
    table: Table, columns: ColumnMap, headers: Sequence[str], states: set[str], notes: list[str]
) -> tuple[Rows, dict[str, Floats]]:
    """Return the rows in time order, and by header their values in the file's units.

    `states` are the headers that may hold true and false. Adds to `notes`.
    """
    is_blank = blank_rows(table, headers)
    table.refuse_short(np.flatnonzero(~is_blank))
    problems, values, remarks = Problems(), {}, list[str]()
    times = problems.attempt(
        table.times, columns.time.columns, at_end=columns.stamp == "end", is_blank=is_blank
    )
    for header in headers:
        if (
            read := problems.attempt(_readings, table, header, columns, header in states, remarks)
        ) is not None:
            values[header] = read
    problems.refuse_any()
    assert times is not None
    at_end = columns.stamp == "end" and times.ends is None
    header = columns.time.clock or columns.time.column
    if columns.stamp is None and times.ends is None and (times.counts_to_24 or says_end(header)):
        sign = "Times of 24:00 suggest" if times.counts_to_24 else f"The header {header!r} suggests"
        notes.append(
            f"{sign} stamps at the end of each period, but they were read as its start. "
            f'If so, set time.stamp = "end" in {SETTINGS_HOME}.'
        )
    stamps = (times.microseconds + SECOND // 2) // SECOND
    notes += remarks
    if len(times.rows) < len(table):
        table = table.subset(times.rows)
        values = {header: column[times.rows] for header, column in values.items()}
    hours = columns.hours or "hours"
    if stated := hours in table and (columns.hours is not None or hours not in (*values, columns.time.clock)):
        values[hours] = table.numbers(hours)
    elif stated := times.ends is not None:
        hours = columns.time.column
        values[hours] = (times.ends - times.microseconds) / HOUR
    rows = _distinct(table, stamps, values, times.offsets_seconds is not None, notes)
    for header in values:
        values[header] = values[header][rows]
    if not stated and len(rows) == 1:
        raise table.fault(
            0, "one time alone does not tell how long its period is. Add rows, or a column 'hours'."
        )
    offsets = None if times.offsets_seconds is None else times.offsets_seconds[rows]
    lengths = _stated_lengths(table, hours, values[hours], rows, stamps[rows], at_end) if stated else None
    return Rows(stamps[rows], offsets, lengths, at_end), values


def merge_rows(
    source: str, parts: Sequence[tuple[Rows, dict[str, Floats]]]
) -> tuple[Rows, list[dict[str, Floats]]]:
    """Put the rows of several plants on all their stamps. Where a plant has no row, its values are NaN."""
    if len(parts) == 1:
        return parts[0][0], [parts[0][1]]
    all_stamps = np.concatenate([rows.stamps_seconds for rows, _ in parts])
    stamps, firsts, places = np.unique(all_stamps, return_index=True, return_inverse=True)
    steps = {
        int(np.median(np.diff(rows.stamps_seconds))) for rows, _ in parts if len(rows.stamps_seconds) > 1
    }
    zoned = {rows.offsets_seconds is not None for rows, _ in parts}
    if len(zoned) > 1 or (
        steps and (max(steps) > 1.1 * min(steps) or np.median(np.diff(stamps)) < 0.9 * min(steps))
    ):
        raise InputError(
            f"{source}: the plants' rows are not stamped at the same times. Export them all at one step."
        )

    def shared(arrays: list[Ints | None]) -> Ints | None:
        given = [array for array in arrays if array is not None]
        return np.concatenate(given)[firsts] if given else None

    spread = []
    for (_, values), own in zip(
        parts, np.split(places, np.cumsum([len(rows.stamps_seconds) for rows, _ in parts])), strict=False
    ):
        spread.append({header: np.full(len(stamps), np.nan) for header in values})
        for header, column in values.items():
            spread[-1][header][own] = column
    offsets, lengths = (
        shared([rows.offsets_seconds for rows, _ in parts]),
        shared([rows.lengths_seconds for rows, _ in parts]),
    )
    return Rows(stamps, offsets, lengths, parts[0][0].at_end), spread


@dataclass(frozen=True, eq=False)
class Steps:
    edges_seconds: Ints  # [step + 1]
    step_of: Ints  # [row]
    edge_of: Ints  # [row]: the edge at its stamp

    def by_step(self, values: Floats) -> Floats:
        spread = np.full(len(self.edges_seconds) - 1, np.nan)
        spread[self.step_of] = values
        return spread

    def by_edge(self, values: Floats) -> Floats:
        spread = np.full(len(self.edges_seconds), np.nan)
        spread[self.edge_of] = values
        return spread


def _step_before(spacings: Ints) -> Floats:
    """[spacing + 1]: the median of the spacings before each stamp; NaN for the first."""
    windows = np.sort(sliding_window_view(np.r_[np.full(_NEIGHBOURS, np.nan), spacings], _NEIGHBOURS))
    counts = np.minimum(np.arange(len(windows)), _NEIGHBOURS)
    return np.asarray(windows[np.arange(len(windows)), (counts - 1) // 2])


def is_irregular(stamps_seconds: Ints) -> bool:
    spacings = np.abs(np.diff(stamps_seconds))
    alike = np.abs(np.diff(spacings)) <= 0.25 * spacings[1:]
    return len(spacings) >= _NEIGHBOURS and bool(alike.mean() < 0.4)


def _lengths_seconds(stamps_seconds: Ints) -> Ints:
    """[row], for stamps at the start. A row lasts until the next, unless rows are missing there."""
    spacings = np.diff(stamps_seconds)
    if is_irregular(stamps_seconds):
        typical = int(np.median(spacings))
        return np.asarray(np.r_[np.where(spacings > _IRREGULAR_GAP * typical, typical, spacings), typical])
    # The step may change on the way, so a spacing is a gap only if it is long for both of its sides.
    before, after = _step_before(spacings), _step_before(spacings[::-1])[::-1][1:]
    sides = np.array([before[:-1], after])
    counts = np.arange(len(spacings))
    # Near an end of the record, one or two long spacings may be gaps themselves.
    doubtful = (np.array([counts, counts[::-1]]) < 3) & (sides > _GAP * spacings)
    usual = np.fmax(*np.where(doubtful, np.nan, sides))
    own = np.where(np.isnan(sides[0]) | (_GAP * sides[0] > spacings), usual, sides[0])
    lengths = np.where(spacings > _GAP * usual, own, spacings)
    # The last row goes on at the latest step; the median only takes the jitter out of it.
    last = before[-1] if abs(before[-1] - lengths[-1]) < 0.25 * lengths[-1] else lengths[-1]
    return np.asarray(np.r_[lengths, last], dtype=np.int64)


def steps_of(stamps_seconds: Ints, at_end: bool, lengths_seconds: Ints | None = None) -> Steps:
    """The stamps increase. Stated lengths do not overlap; without them there are two rows at least."""
    if lengths_seconds is None:
        lengths_seconds = (
            _lengths_seconds(-stamps_seconds[::-1])[::-1] if at_end else _lengths_seconds(stamps_seconds)
        )
    starts = stamps_seconds - lengths_seconds * at_end
    edges = np.union1d(starts, starts + lengths_seconds)
    step_of = np.searchsorted(edges, starts)
    return Steps(edges, step_of, step_of + at_end)
