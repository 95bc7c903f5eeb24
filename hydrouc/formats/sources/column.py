"""One series of a source: its values in the model's unit, and what each period takes of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base.problems import refuse_alike
from hydrouc.formats.base.table import fold
from hydrouc.formats.base.table.numbers import STATES, not_a_number
from hydrouc.formats.base.table.units import PRICE, measure, unit_in_header, unit_in_name, units_for
from hydrouc.formats.oversize import too_large
from hydrouc.formats.sources.conversion import Conversion, conversion, unit_remedy, unstated_unit
from hydrouc.formats.sources.keys import ColumnKeys
from hydrouc.formats.sources.source import Source, Wanted
from hydrouc.formats.sources.spans import Spans, coarser_spans, held_spans
from hydrouc.words import counted

_LONG_HOLD = 10  # times a column's usual step: past it, a row without a successor is worth a warning
_SENTINELS = (-999, -999.9, -9999, -9999.9, -99999, -999999)  # what loggers write for no reading


def value_fault(wanted: Wanted, value: float) -> str | None:
    """Say why a series cannot have this value, if it cannot."""
    if wanted.kind == "flag" and value not in (0, 1):
        return f"{value:g} is neither 0 nor 1, as {wanted.key[-1]} needs. Correct it."
    if wanted.kind == "state" and not 0 <= value <= 1:
        return f"{value:g} is not from 0 to 1. Give 1 for a unit in service, and 0 for one that is out."
    if abs(value) > wanted.greatest:
        return too_large(value, wanted.greatest)
    if wanted.kind == "amount" and value < 0:
        if wanted.may_be_empty:
            return f"{value:g} is negative. Give 0 or more, or leave the cell empty."
        return f"{value:g} is negative, which {wanted.key[-1]} cannot be. Give 0 or more."
    return None


def resample(spans: Spans, values: Floats, edges: Ints, combine: str) -> Floats:
    """Give each period the time-weighted mean of its rows, or their highest or lowest value.

    The spans cover the periods without a hole. NaN plays no part, unless a period has nothing else.
    """
    cuts = np.union1d(edges, spans.starts[spans.starts > edges[0]])
    pieces = values[np.searchsorted(spans.starts, cuts[:-1], "right") - 1]
    firsts = np.searchsorted(cuts, edges[:-1])
    lowest, highest = np.fmin.reduceat(pieces, firsts), np.fmax.reduceat(pieces, firsts)
    if combine != "mean":
        return np.asarray(lowest if combine == "lowest" else highest)
    weights = np.where(np.isnan(pieces), 0.0, np.diff(cuts))
    totals = np.add.reduceat(np.nan_to_num(pieces) * weights, firsts)
    # The clip keeps a value that holds throughout a period exact to the last digit.
    return np.asarray(np.clip(totals / np.maximum(np.add.reduceat(weights, firsts), 1), lowest, highest))


def _hours_text(hours: float) -> str:
    return f"{hours * 60:g} min" if hours < 1 else f"{hours:g} h"


@dataclass(frozen=True, eq=False)
class Column:
    """One series as a source gives it. Its `spans` may be longer than the source's rows."""

    source: Source
    wanted: Wanted
    keys: ColumnKeys
    conversion: Conversion
    spans: Spans
    hours: Floats  # [table's row]: the time over which an amount is spread, however long its rate then holds
    written: Floats  # [table's row], summed over the headers, in the file's unit; NaN without a number
    unread: dict[int, tuple[str, str]]  # by table's row: the header and the text of a cell without a number
    is_coarser: bool = False

    @property
    def label(self) -> str:
        return " + ".join(self.keys.headers)

    @property
    def place(self) -> str:
        return f"{self.source.table.source}, column {self.label!r}"

    @property
    def end(self) -> int | None:
        """The end of the last row that has a value, if any has."""
        filled = self.spans.ends[~np.isnan(self.written[self.spans.rows])]
        return int(filled[-1]) if len(filled) else None

    def _values(self, spans: Spans) -> Floats:
        """Return the values of these rows in the model's unit."""
        with np.errstate(over="ignore"):
            return self.conversion.apply(self.written[spans.rows], self.hours[spans.rows])

    def _cell_faults(self, spans: Spans) -> Iterator[InputError]:
        """Yield an error for each of these rows that has no value, or one that the series cannot take."""
        table, wanted, values = self.source.table, self.wanted, self._values(spans)
        is_odd = ~(np.abs(values) <= wanted.greatest)
        if wanted.kind != "signed":
            is_odd |= values < 0
        if wanted.kind in ("flag", "state"):
            is_odd |= ~np.isin(values, (0, 1)) if wanted.kind == "flag" else values > 1
        for row, value in sorted(zip(spans.rows[is_odd].tolist(), values[is_odd].tolist(), strict=True)):
            header, text = self.unread.get(row, (self.label, None))
            if text is None:
                cause = value_fault(wanted, value) or too_large(value, wanted.greatest)
                yield table.fault(row, cause, header)
            elif text and not self._is_marker(text):
                yield table.fault(row, not_a_number(text), header)
            elif not wanted.may_be_empty:
                cause = (
                    "means no reading, which leaves a hole. Fill it in, or set hold_hours in a [[source]]."
                )
                yield table.fault(row, f"{text!r} {cause}", header) if text else table.empty(row, header)

    def _is_marker(self, text: str) -> bool:
        """Tell a text, or a number, that the user has listed as meaning no reading."""
        markers = (*self.source.request.keys.missing, *self.keys.missing)
        return fold(text) in {fold(each) if isinstance(each, str) else repr(float(each)) for each in markers}

    def check_cells(self, start: int, end: int) -> None:
        """Refuse what the rows between two instants hold that this series cannot take."""
        table, wanted, spans = self.source.table, self.wanted, self.spans.within(start, end)
        table.refuse_short(spans.rows)
        if self.conversion.is_amount and table.merged.intersection(self.keys.headers):
            raise InputError(
                f"{self.place}: a merged cell in {self.keys.unit} may be the amount of each of its rows, "
                "or of all together. Unmerge it: a value above empty cells is for them all."
            )
        is_ours = self.label == wanted.name and unit_in_name(self.label) == wanted.unit
        for header in self.keys.headers if self.keys.unit is None and not is_ours else ():
            if named := unstated_unit(header, wanted.unit, self.hours[spans.rows]):
                raise InputError(f"{table.source}: for {wanted.key[-1]}, {unit_remedy(header, named)}")
        refuse_alike(self._cell_faults(spans), self.place)

    def _holes(self, start: int, end: int) -> Iterator[InputError]:
        """Yield an error for each time between two instants that no row covers, or that two rows do."""
        source, written = self.source, self.source.spans.written
        first, last = int(self.spans.starts[0]), int(self.spans.ends[-1])
        if first > start or last < end:
            yield InputError(
                f"{source.table.source}: its rows cover {written(first)} to {written(last)}, but the "
                f"horizon is {written(start)} to {written(end)}. Export more, or change start and end."
            )
            return
        reached, resumed = self.spans.ends[:-1], self.spans.starts[1:]
        is_inside = (np.maximum(reached, resumed) > start) & (np.minimum(reached, resumed) < end)
        for before in np.flatnonzero((reached != resumed) & is_inside).tolist():
            stop, restart = written(int(reached[before])), written(int(resumed[before]))
            if reached[before] < resumed[before]:
                cause = f"there is a hole in the horizon, from {stop} to {restart}."
                remedy = "Add its rows, or let the value before it hold with hold_hours in a [[source]]."
            else:
                cause = f"the row begins at {restart}, and the one before it lasts until {stop}."
                remedy = "Keep one of them, or pick one kind with where in a [[source]]."
            yield source.table.fault(
                int(self.spans.rows[before + 1]), f"{cause} {remedy}{source.clock_advice}"
            )

    def _contradictions(self, start: int, end: int) -> Iterator[InputError]:
        """Yield an error for each row between two instants that repeats a time with another value."""
        source = self.source
        for instant, row, original in source.repeated(start, end):
            if not np.array_equal(self.written[row], self.written[original], equal_nan=True):
                cause = f"repeats the time of {source.table.place(original)}, with another value."
                remedy = f"Keep one row, or pick one kind with where in a [[source]].{source.clock_advice}"
                yield source.table.fault(row, f"{source.spans.written(instant)} {cause} {remedy}")

    def in_periods(self, edges: Ints) -> Floats:
        """Return the series' value in each period between these edges. Refuses a hole among them."""
        start, end = int(edges[0]), int(edges[-1])
        spans = self.spans.within(start, end)
        refuse_alike(self._contradictions(start, end), self.source.table.source)
        refuse_alike(self._holes(start, end), self.source.table.source)
        return resample(spans, self._values(spans), edges, self.wanted.combine)

    def warnings(self, start: int, end: int) -> Iterator[str]:
        """Yield what had to be assumed about the column, between two instants."""
        source, wanted, spans = self.source, self.wanted, self.spans.within(start, end)
        usual, usual_here, longest = np.median(self.spans.hours), np.median(spans.hours), spans.hours.max()
        if self.is_coarser:
            every = _hours_text(usual_here)
            yield f"{self.place}: it is filled only every {every}, so each value holds that long."
        is_stated = source.tells_lengths or source.request.keys.hold_hours is not None
        is_steady = len(spans) > 1 and longest <= 2 * usual_here
        if longest > _LONG_HOLD * usual and not is_stated and not is_steady:
            place = source.table.place(int(spans.rows[spans.hours.argmax()]))
            lengths = f"{_hours_text(longest)}, and most for {_hours_text(usual)}"
            yield f"{place}: the row holds for {lengths}. Are rows missing?"
        for row in spans.rows[np.isin(self.written[spans.rows], _SENTINELS)][:1].tolist():
            remedy = "If it means no reading, list it under missing in a [[source]]."
            yield f"{source.table.place(row)}: {self.written[row]:g} is taken for {wanted.name}. {remedy}"
        for header in self.keys.headers if self.keys.unit is None and wanted.unit else ():
            named = measure(unit_in_header(header) or "") if header.endswith((")", "]")) else None
            if named and named not in units_for("MWh" if wanted.unit == PRICE else wanted.unit):
                cause = f"the header says {named.name}, but {wanted.key[-1]} is in {wanted.unit}."
                yield f"{self.place}: {cause} Is it the right column?"

    def describe(self, start: int, end: int) -> str:
        """Say what was taken between two instants: column, unit, zone, stamps, step and range."""
        source, spans = self.source, self.spans.within(start, end)
        values, unit = self._values(spans), self.keys.unit or self.wanted.unit
        origin = f"{self.wanted.name} from column {self.label!r}" + (f" in {unit}" if unit else "")
        rows = counted(len(spans), "row")
        if source.is_dated:
            stamps = (spans.ends if source.at_end else spans.starts)[[0, -1]].tolist()
            first, last = map(source.spans.written, stamps)
            rows += f" {'ending' if source.at_end else 'from'} {first} to {last} ({source.clock})"
        steps = " to ".join(dict.fromkeys(map(_hours_text, (spans.hours.min(), spans.hours.max()))))
        extremes = "no values"
        if not np.isnan(values).all():
            extremes = f"values {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
            extremes += f" {self.wanted.unit}" if self.keys.unit and self.wanted.unit else ""
        return f"{source.table.source}: {origin}; {rows}; step {steps}; {extremes}."


def _sum_cells(source: Source, keys: ColumnKeys, is_state: bool) -> tuple[Floats, dict[int, tuple[str, str]]]:
    """Sum a series' headers row by row. Returns a column's `written` and `unread`."""
    sentinels = [each for each in (*source.request.keys.missing, *keys.missing) if not isinstance(each, str)]
    total, unread = np.zeros(len(source.table)), dict[int, tuple[str, str]]()
    for header in keys.headers:
        values, texts = source.table.readings(header, percent=is_state)
        for row, text in texts.items() if is_state else ():
            values[row] = STATES.get(fold(text), np.nan)
        for row in np.flatnonzero(np.isin(values, sentinels)).tolist():
            texts[row] = repr(float(values[row]))
            values[row] = np.nan
        unread |= {row: (header, texts.get(row, "")) for row in np.flatnonzero(np.isnan(values)).tolist()}
        total += values
    return total, unread


def read_column(source: Source, wanted: Wanted) -> Column:
    """Read the cells of one series. What is no number is refused later, and only inside the horizon."""
    keys, hold_hours = source.columns[wanted.name], source.request.keys.hold_hours
    change = conversion(keys.unit, wanted.unit, keys.offset_m)
    assert change is not None  # the keys were checked before any file was read
    written, unread = _sum_cells(source, keys, wanted.kind == "state")
    is_known = ~np.isnan(written) | wanted.may_be_empty
    coarser = None
    has_text = any(text for _, text in unread.values())
    if source.is_dated and not has_text and (hold_hours is None or change.is_amount):
        coarser = coarser_spans(source.spans, is_known[source.spans.rows], source.at_end)
    spans = coarser or source.spans
    hours = np.full(len(written), np.nan)
    hours[spans.rows] = spans.hours
    if hold_hours is not None and is_known[spans.rows].any():
        spans = held_spans(spans, is_known[spans.rows], hold_hours, source.at_end)
    return Column(source, wanted, keys, change, spans, hours, written, unread, coarser is not None)
