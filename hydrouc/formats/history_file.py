"""Read a river's record, in the History format or in the user's own through a column map."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydrouc.arrays import Bools, Floats, Ints, true_runs
from hydrouc.errors import InputError
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.table import Table, fold
from hydrouc.formats.base.table.cells import shown
from hydrouc.formats.base.table.dates import HOUR, SECOND
from hydrouc.formats.base.table.layout import says_end
from hydrouc.formats.base.table.numbers import STATES
from hydrouc.formats.base.table.units import unit_in_name
from hydrouc.formats.column_map import (
    SETTINGS_HOME,
    ColumnMap,
    PlantColumns,
    RecordKey,
    read_column_map,
    read_columns,
)
from hydrouc.formats.sources.conversion import conversion, unit_remedy, unstated_unit
from hydrouc.formats.sources.keys import ColumnKeys
from hydrouc.formats.sources.source import SECOND_HOURS, YEAR_HOURS, blank_rows
from hydrouc.history.record import Finding, History, PlantRecord
from hydrouc.river.model import Plant, River
from hydrouc.river.physics import level_m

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
_POINTS = 4097  # across the reservoir's range, for a polynomial
_FAR_M = 100.0  # from a level that the model holds constant: a sentinel, whatever the datum
_REMEDY = "Correct the river's forebay, or give the record a column of volumes."


@dataclass(frozen=True, eq=False)
class RecordRows:
    """The time stamps of a record's rows, with their UTC offsets and stated lengths."""

    stamps_seconds: Ints  # [row], increasing
    offsets_seconds: Ints | None  # [row]
    lengths_seconds: Ints | None  # [row], if the file states them
    at_end: bool  # whether a stamp is the end of its row's period


def _column_values(table: Table, header: str, columns: ColumnMap, is_state: bool, notes: list[str]) -> Floats:
    """Read one column as numbers, with NaN for "no reading", and note any text in it."""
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


def _distinct_rows(
    table: Table, stamps: Ints, values: dict[str, Floats], zoned: bool, notes: list[str]
) -> Ints:
    """Return the rows in time order without exact repeats, and refuse repeats that differ."""
    order = np.argsort(stamps, kind="stable")
    again = np.flatnonzero(np.diff(stamps[order]) == 0) + 1
    repeats, originals = order[again], order[again - 1]
    for header, column in values.items():
        one, other = column[originals], column[repeats]
        if len(differing := np.flatnonzero((one != other) & ~(np.isnan(one) & np.isnan(other)))):
            at = differing[0]
            hint = f" If the clocks go back here, set time_zone under [table] in {SETTINGS_HOME}."
            raise table.fault(
                int(repeats[at]),
                f"the row repeats the time of line {table.lines[originals[at]]}, but has {other[at]:g} "
                f"instead of {one[at]:g}. Keep one row, or pick each plant's with where.{hint * (not zoned)}",
                header,
            )
    if len(repeats):
        notes.append(
            f"Rows that repeat another exactly were dropped: {len(repeats):,}, "
            f"first on line {table.lines[repeats.min()]}."
        )
    return np.delete(order, again)


def _checked_row_lengths_seconds(
    table: Table, header: str, hours: Floats, rows: Ints, stamps: Ints, at_end: bool
) -> Ints:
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
) -> tuple[RecordRows, dict[str, Floats]]:
    """Return the rows in time order, and by header their values in the file's units.

    `states` are the headers that may hold true and false. Adds to `notes`.
    """
    is_blank = blank_rows(table, headers)
    table.refuse_short(np.flatnonzero(~is_blank))
    problems, values, remarks = Problems(), {}, list[str]()
    stamps_at_end = columns.stamp == "end"
    times = problems.attempt(table.times, columns.time.columns, at_end=stamps_at_end, is_blank=is_blank)
    for header in headers:
        read = problems.attempt(_column_values, table, header, columns, header in states, remarks)
        if read is not None:
            values[header] = read
    problems.refuse_any()
    assert times is not None
    at_end = stamps_at_end and times.ends is None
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
    rows = _distinct_rows(table, stamps, values, times.offsets_seconds is not None, notes)
    for header in values:
        values[header] = values[header][rows]
    if not stated and len(rows) == 1:
        cause = "one time alone does not tell how long its period is. Add rows, or a column 'hours'."
        raise table.fault(0, cause)
    offsets = None if times.offsets_seconds is None else times.offsets_seconds[rows]
    lengths = (
        _checked_row_lengths_seconds(table, hours, values[hours], rows, stamps[rows], at_end)
        if stated
        else None
    )
    return RecordRows(stamps[rows], offsets, lengths, at_end), values


def merge_rows(
    source: str, parts: Sequence[tuple[RecordRows, dict[str, Floats]]]
) -> tuple[RecordRows, list[dict[str, Floats]]]:
    """Put the rows of several plants on all their stamps. Where a plant has no row, its values are NaN."""
    if len(parts) == 1:
        return parts[0][0], [parts[0][1]]
    own_stamps = [rows.stamps_seconds for rows, _ in parts]
    stamps, firsts = np.unique(np.concatenate(own_stamps), return_index=True)
    steps = {int(np.median(np.diff(own))) for own in own_stamps if len(own) > 1}
    zoned = {rows.offsets_seconds is not None for rows, _ in parts}
    out_of_step = steps and (max(steps) > 1.1 * min(steps) or np.median(np.diff(stamps)) < 0.9 * min(steps))
    if len(zoned) > 1 or out_of_step:
        raise InputError(
            f"{source}: the plants' rows are not stamped at the same times. Export them all at one step."
        )

    def shared(arrays: list[Ints | None]) -> Ints | None:
        given = [array for array in arrays if array is not None]
        return np.concatenate(given)[firsts] if given else None

    spread = []
    for rows, values in parts:
        places = np.searchsorted(stamps, rows.stamps_seconds)
        spread.append({header: _scattered(column, places, len(stamps)) for header, column in values.items()})
    offsets = shared([rows.offsets_seconds for rows, _ in parts])
    lengths = shared([rows.lengths_seconds for rows, _ in parts])
    return RecordRows(stamps, offsets, lengths, parts[0][0].at_end), spread


def _scattered(values: Floats, places: Ints, size: int) -> Floats:
    """Return an array with the values at these places, and NaN elsewhere."""
    spread = np.full(size, np.nan)
    spread[places] = values
    return spread


@dataclass(frozen=True, eq=False)
class RecordSteps:
    """A record's unbroken steps of time, and which step and edge each row belongs to."""

    edges_seconds: Ints  # [step + 1]
    step_of: Ints  # [row]
    edge_of: Ints  # [row]: the edge at its stamp

    def by_step(self, values: Floats) -> Floats:
        """Spread values by row over the steps, with NaN where rows are missing."""
        return _scattered(values, self.step_of, len(self.edges_seconds) - 1)

    def by_edge(self, values: Floats) -> Floats:
        """Spread values by row over the steps' edges, with NaN where there is no stamp."""
        return _scattered(values, self.edge_of, len(self.edges_seconds))


def _step_before(spacings: Ints) -> Floats:
    """Return the median of the spacings before each stamp; NaN for the first."""
    windows = np.sort(sliding_window_view(np.r_[np.full(_NEIGHBOURS, np.nan), spacings], _NEIGHBOURS))
    counts = np.minimum(np.arange(len(windows)), _NEIGHBOURS)
    return np.asarray(windows[np.arange(len(windows)), (counts - 1) // 2])


def _has_irregular_stamps(stamps_seconds: Ints) -> bool:
    spacings = np.abs(np.diff(stamps_seconds))
    alike = np.abs(np.diff(spacings)) <= 0.25 * spacings[1:]
    return len(spacings) >= _NEIGHBOURS and bool(alike.mean() < 0.4)


def _lengths_seconds(stamps_seconds: Ints) -> Ints:
    """Infer each row's length from stamps at the start: until the next row, unless rows are missing."""
    spacings = np.diff(stamps_seconds)
    if _has_irregular_stamps(stamps_seconds):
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


def steps_of(stamps_seconds: Ints, at_end: bool, lengths_seconds: Ints | None = None) -> RecordSteps:
    """Build unbroken steps from increasing stamps. Without stated lengths it needs two rows at least."""
    if lengths_seconds is None and at_end:
        lengths_seconds = _lengths_seconds(-stamps_seconds[::-1])[::-1]
    elif lengths_seconds is None:
        lengths_seconds = _lengths_seconds(stamps_seconds)
    starts = stamps_seconds - lengths_seconds * at_end
    edges = np.union1d(starts, starts + lengths_seconds)
    step_of = np.searchsorted(edges, starts)
    return RecordSteps(edges, step_of, step_of + at_end)


def _invertible_forebay(plant: Plant) -> tuple[Floats, Floats]:
    """Return the forebay's volumes and levels, as far beyond the reservoir's range as the level rises."""
    least, greatest = plant.volume_hm3
    if plant.forebay.volume_hm3 is None:
        volumes = np.linspace(2 * least - greatest, 2 * greatest - least, 3 * _POINTS - 2)
    else:
        volumes = np.array(plant.forebay.volume_hm3)
    levels = level_m(plant.forebay, volumes)
    rounding = 1e-9 * (greatest - least)
    falls = np.flatnonzero(np.diff(levels) < -1e-12)
    below, above = falls[volumes[falls + 1] <= least + rounding], falls[volumes[falls] >= greatest - rounding]
    if len(below) + len(above) < len(falls):
        raise ValueError(
            f"the forebay of {plant.name!r} falls as the volume rises, so a level does not tell "
            f"the volume. {_REMEDY}"
        )
    kept = slice(below.max(initial=-1) + 1, above.min(initial=len(volumes)) + 1)
    volumes, levels = volumes[kept], levels[kept]
    rises = np.flatnonzero(np.diff(levels) > 0)
    kept = slice(rises[0], rises[-1] + 2) if len(rises) else slice(0)
    return volumes[kept], levels[kept]


def volumes_at_hm3(plant: Plant, levels_m: Floats) -> tuple[Floats, list[str]]:
    """Convert forebay levels to volumes, with notes. Raises ValueError with the cause and a remedy.

    A reading becomes NaN only if it is absurd and the curve cannot show that in the volume.
    """
    least, greatest = plant.volume_hm3
    if "forebay" not in plant.model_fields_set:
        if least == greatest:
            return np.where(np.isnan(levels_m), np.nan, least), []
        raise ValueError(f"{plant.name!r} has no forebay to turn a level into a volume. {_REMEDY}")
    volumes, levels = _invertible_forebay(plant) if least < greatest else (np.empty(0), np.empty(0))
    if not len(volumes):
        middle = (least + greatest) / 2
        note = (
            f"{plant.name}: the forebay is flat, so its level does not tell the volume; "
            f"{middle:g} hm3 is assumed throughout."
        )
        sane = np.abs(levels_m - level_m(plant.forebay, middle)) <= _FAR_M
        return np.where(sane, middle, np.nan), [note] * (least < greatest)
    slopes = np.diff(volumes)[[0, -1]] / np.diff(levels)[[0, -1]]
    under, over = np.minimum(levels_m - levels[0], 0), np.maximum(levels_m - levels[-1], 0)
    notes = []
    if past := int(np.sum(over - under > 1e-9)):
        notes.append(
            f"{plant.name}: the level lies outside the forebay curve ({levels[0]:g} to {levels[-1]:g} m) in "
            f"{past:,} of the rows, by up to {np.nanmax(over - under):.3g} m; "
            "the curve was extended in a straight line."
        )
    return np.interp(levels_m, levels, volumes) + slopes[0] * under + slopes[1] * over, notes


@dataclass(eq=False)
class _RecordBuilder:
    """Turns a record's rows into each plant's series, and gathers notes and findings on them."""

    path: Path
    river: River
    sources: dict[RecordKey, ColumnKeys]
    rows: RecordRows
    values: list[dict[str, Floats]]  # [plant], by header: [row], in the file's units
    steps: RecordSteps
    notes: list[str]
    findings: list[Finding] = field(default_factory=list)

    def by_row(self, key: RecordKey) -> Floats | None:
        """Return a quantity for each row, in the model's unit; None if the record lacks it."""
        if (source := self.sources.get(key)) is None:
            return None
        total = np.full(len(self.rows.stamps_seconds), source.constant or 0.0)
        unit, hours = unit_in_name(key.quantity), np.diff(self.steps.edges_seconds)[self.steps.step_of] / 3600
        for header in source.headers:
            is_unstated = source.unit is None and header != key.name(self.river)
            if is_unstated and (named := unstated_unit(header, unit, hours)):
                raise InputError(f"{self.path}: for {key.name(self.river)}, {unit_remedy(header, named)}")
            values = self.values[key.plant][header]
            total += np.where(np.isin(values, source.missing), np.nan, values)
        found = conversion(source.unit, unit, source.offset_m)
        assert found is not None
        return found.apply(total, hours)

    def by_step(self, key: RecordKey) -> Floats | None:
        return None if (values := self.by_row(key)) is None else self.steps.by_step(values)

    def by_unit(self, plant: int, quantity: str) -> Floats | None:
        """Return a quantity as [unit, step]; None if no unit has it."""
        units = range(len(self.river.plants[plant].units))
        found = [self.by_step(RecordKey(plant, unit, quantity)) for unit in units]
        if all(values is None for values in found):
            return None
        unknown = np.full(len(self.steps.edges_seconds) - 1, np.nan)
        return np.array([unknown if values is None else values for values in found])

    def impossible(self, key: RecordKey, wrong: Bools, values: Floats, why: str) -> None:
        """Add a finding for each run of steps that is marked `wrong`."""
        name = key.name(self.river)
        edges = self.steps.edges_seconds.tolist() if wrong.any() else []
        for first, end in true_runs(wrong).tolist():
            detail = f"{values[first]:g}, {why}"
            self.findings.append(Finding("impossible", name, edges[first], edges[end], detail, "left out"))

    def volumes_hm3(self, index: int) -> Floats:
        plant, key = self.river.plants[index], RecordKey(index, None, "forebay_m")
        volumes, levels = self.by_row(RecordKey(index, None, "volume_hm3")), self.by_row(key)
        if levels is None:
            if volumes is None:  # a reservoir of one volume needs no reading
                volumes = np.full(len(self.rows.stamps_seconds), plant.volume_hm3[0])
        elif volumes is not None:
            self.notes.append(f"{plant.name}: the record has both volumes and levels; the volumes were used.")
        else:
            try:
                volumes, notes = volumes_at_hm3(plant, levels)
            except ValueError as error:
                raise InputError(f"{self.path}: column {key.name(self.river)!r}: {error}") from None
            self.notes += notes
            absurd = self.steps.by_step(np.where(np.isnan(volumes), levels, np.nan))
            self.impossible(key, ~np.isnan(absurd), absurd, "far from the forebay's level")
        return self.steps.by_edge(volumes)

    def units_out(self, plant: int) -> Bools | None:
        if (states := self.by_unit(plant, "available")) is None:
            return None
        for unit, state in enumerate(states):
            wrong = (state < 0) | (state > 1)
            self.impossible(RecordKey(plant, unit, "available"), wrong, state, "not 0 or 1")
        # A mean between 0 and 1 is an outage in part of the step, and an outage takes all that it touches.
        return (states >= 0) & (states < 1)

    def record(self, plant: int) -> PlantRecord:
        """Assemble one plant's series."""

        def own(quantity: str) -> Floats | None:
            return self.by_step(RecordKey(plant, None, quantity))

        turbined, spill, unit_flows = own("turbined_m3s"), own("spill_m3s"), self.by_unit(plant, "flow_m3s")
        if turbined is None:
            none = self.steps.by_step(np.zeros(len(self.rows.stamps_seconds)))
            turbined = none if unit_flows is None else unit_flows.sum(axis=0)
        if spill is None:
            outflow = own("outflow_m3s")
            assert outflow is not None
            spill = outflow - turbined
        return PlantRecord(
            turbined_m3s=turbined,
            spill_m3s=spill,
            volume_hm3=self.volumes_hm3(plant),
            inflow_m3s=own("inflow_m3s"),
            power_mw=own("power_mw"),
            tailrace_m=own("tailrace_m"),
            tailwater_m=own("tailwater_m"),
            unit_flow_m3s=unit_flows,
            unit_power_mw=self.by_unit(plant, "power_mw"),
            unit_out=self.units_out(plant),
        )


def _edge_offsets(rows: RecordRows, steps: RecordSteps) -> Ints | None:
    """Return the UTC offset at each edge. One without a stamp takes that of the row that it bounds."""
    if rows.offsets_seconds is None:
        return None
    offsets = np.zeros_like(steps.edges_seconds)
    for edges in (steps.step_of, steps.step_of + 1, steps.edge_of):
        offsets[edges] = rows.offsets_seconds
    return offsets


def _with_column_map_outages(history: History, columns: ColumnMap, path: Path | None) -> History:
    plants, edges = list(history.plants), history.edges_seconds
    for number, outage in enumerate(columns.outage, 1):
        if outage.start.tzinfo is not None and history.offsets_seconds is None:
            raise InputError(
                f"{path}: outage number {number}: its times have a UTC offset, unlike those of the record. "
                "Remove the offsets, or set time_zone under [table]."
            )
        index = history.river.index(outage.plant)
        units = [unit.name for unit in history.river.plants[index].units]
        if (out := plants[index].unit_out) is None:
            out = np.zeros((len(units), history.steps), dtype=bool)
            plants[index] = replace(plants[index], unit_out=out)
        start, end = history.second(outage.start), history.second(outage.end)
        out[units.index(outage.unit)] |= (edges[1:] > start) & (edges[:-1] < end)
    return replace(history, plants=tuple(plants))


def _plant_rows(
    table: Table, river: River, columns: ColumnMap, sources: dict[RecordKey, ColumnKeys], notes: list[str]
) -> tuple[RecordRows, list[dict[str, Floats]]]:
    """Read the rows, and each plant's values in them. Plants with the same `where` are read together."""
    filters = [
        tuple((columns.where | columns.plant.get(plant.name, PlantColumns()).where).items())
        for plant in river.plants
    ]
    groups, parts = list(dict.fromkeys(filters)), []
    for group in groups:
        own = {key: source for key, source in sources.items() if filters[key.plant] == group}
        headers = list(dict.fromkeys(header for source in own.values() for header in source.headers))
        states = {header for key in own if key.quantity == "available" for header in own[key].headers}
        parts.append(read_rows(table.where(dict(group)), columns, headers, states, notes))
    rows, values = merge_rows(table.source, parts)
    return rows, [values[groups.index(group)] for group in filters]


def read_history(path: Path, river: River, columns: Path | None = None) -> History:
    """Read a river's record, unscreened. Raises InputError with the place, the cause and the remedy."""
    column_map = ColumnMap() if columns is None else read_column_map(columns, river)
    table, sources = read_columns(path, river, column_map)
    notes = [f"Warning: {warning}" for warning in table.warnings]
    ignored = set(map(fold, column_map.ignore))
    if unused := [name for name in table.unused if fold(name) not in ignored]:
        more = f" and {len(unused) - 20} more" if len(unused) > 20 else ""
        notes.append(f"These columns of the record were not used: {', '.join(map(repr, unused[:20]))}{more}.")
    rows, values = _plant_rows(table, river, column_map, sources, notes)
    del table  # the text is as large as all the numbers
    steps = steps_of(rows.stamps_seconds, rows.at_end, rows.lengths_seconds)
    if rows.lengths_seconds is None and _has_irregular_stamps(rows.stamps_seconds):
        notes.append(
            "The rows keep to no regular step, so only a very long pause was taken for missing rows."
        )
    reading = _RecordBuilder(path, river, sources, rows, values, steps, notes)
    plants = tuple(reading.record(plant) for plant in range(len(river.plants)))
    offsets, findings = _edge_offsets(rows, steps), tuple(reading.findings)
    history = History(river, steps.edges_seconds, offsets, plants, findings, tuple(dict.fromkeys(notes)))
    return _with_column_map_outages(history, column_map, columns)
