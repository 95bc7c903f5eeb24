"""One series of a source: its values in the model's unit, and what each period takes of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base.problems import refuse_alike
from hydrouc.formats.base.table import fold
from hydrouc.formats.base.table.dates import HOUR
from hydrouc.formats.base.table.numbers import STATES, not_a_number
from hydrouc.formats.base.table.units import PRICE, measure, unit_in_header, unit_in_name, units_for
from hydrouc.formats.oversize import too_large
from hydrouc.formats.sources.conversion import Conversion, conversion, unit_remedy, unstated_unit
from hydrouc.formats.sources.keys import ColumnKeys
from hydrouc.formats.sources.source import Source, Wanted
from hydrouc.formats.sources.spans import Spans, coarser_spans
from hydrouc.words import counted

_LONG_HOLD = 10  # times a column's usual step: past it, a row without a successor is worth a warning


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
    """A wanted series as one source gives it. `spans` may be coarser than the source's."""

    source: Source
    wanted: Wanted
    keys: ColumnKeys
    spans: Spans
    written: Floats  # [table's row], summed over the headers, in the file's unit; NaN without a number
    unread: dict[int, tuple[str, str]]  # by table's row: the header and the text of a cell without a number
    is_coarser: bool = False

    @property
    def label(self) -> str:
        return " + ".join(self.keys.headers)

    @property
    def end(self) -> int | None:
        """The end of the last row that has a value, if any has."""
        filled = self.spans.ends[~np.isnan(self.written[self.spans.rows])]
        return int(filled[-1]) if len(filled) else None

    @property
    def _conversion(self) -> Conversion:
        found = conversion(self.keys.unit, self.wanted.unit, self.keys.offset_m)
        assert found is not None  # the keys were checked before any file was read
        return found

    def _values(self, spans: Spans) -> Floats:
        with np.errstate(over="ignore"):
            return self._conversion.apply(self.written[spans.rows], spans.hours)

    def _cell_faults(self, spans: Spans) -> Iterator[InputError]:
        table, wanted, values = self.source.table, self.wanted, self._values(spans)
        is_odd = ~(np.abs(values) <= wanted.greatest) | ((values < 0) & (wanted.kind != "signed"))
        is_odd |= (values > 1) & (wanted.kind == "state") | ~np.isin(values, (0, 1)) & (wanted.kind == "flag")
        for row, value in sorted(zip(spans.rows[is_odd].tolist(), values[is_odd].tolist(), strict=True)):
            header, text = self.unread.get(row, (self.label, None))
            if text is None:
                yield table.fault(
                    row, value_fault(wanted, value) or too_large(value, wanted.greatest), header
                )
            elif text and not _is_marker(self.source, self.keys, text):
                yield table.fault(row, not_a_number(text), header)
            elif text and not wanted.may_be_empty:
                yield table.fault(
                    row,
                    f"{text!r} means no reading, which leaves a hole. Fill it in, or set hold_hours in a "
                    "[[source]].",
                    header,
                )
            elif not wanted.may_be_empty:
                yield table.empty(row, header)

    def check_cells(self, start: int, end: int) -> None:
        """Refuse what the rows between two instants hold that this series cannot take."""
        table, spans = self.source.table, self.spans.within(start, end)
        table.refuse_short(spans.rows)
        if self._conversion.is_amount and table.merged.intersection(self.keys.headers):
            raise InputError(
                f"{table.source}, column {self.label!r}: a merged cell in {self.keys.unit} may be the "
                "amount of "
                "each of its rows, or of all together. Unmerge it: a value above empty cells is for them all."
            )
        if self.keys.unit is None and not self._has_own_unit:
            for header in self.keys.headers:
                if named := unstated_unit(header, self.wanted.unit, spans.hours):
                    raise InputError(
                        f"{table.source}: for {self.wanted.key[-1]}, {unit_remedy(header, named)}"
                    )
        refuse_alike(self._cell_faults(spans), f"{table.source}, column {self.label!r}")

    @property
    def _has_own_unit(self) -> bool:
        return self.label == self.wanted.name and unit_in_name(self.label) == self.wanted.unit

    def _holes(self, spans: Spans, start: int, end: int) -> Iterator[InputError]:
        source, written = self.source, self.source.spans.written
        if not len(spans) or spans.starts[0] > start or spans.ends[-1] < end:
            first, last = int(self.spans.starts[0]), int(self.spans.ends[-1])
            if first > start or last < end:
                yield InputError(
                    f"{source.table.source}: its rows cover {written(first)} to {written(last)}, but the "
                    "horizon is "
                    f"{written(start)} to {written(end)}. Export more, or change start and end."
                )
                return
        reached, resumed = self.spans.ends[:-1], self.spans.starts[1:]
        is_inside = (np.maximum(reached, resumed) > start) & (np.minimum(reached, resumed) < end)
        for before in np.flatnonzero((reached != resumed) & is_inside).tolist():
            times = written(int(reached[before])), written(int(resumed[before]))
            if reached[before] < resumed[before]:
                cause = (
                    f"there is a hole in the horizon, from {times[0]} to {times[1]}. Add its rows, or let "
                    "the value before it hold with hold_hours in a [[source]]."
                )
            else:
                cause = (
                    f"the row begins at {times[1]}, and the one before it lasts until {times[0]}. Keep one "
                    "of them, or pick one kind with where in a [[source]]."
                )
            yield source.table.fault(int(self.spans.rows[before + 1]), cause + source.clock_advice)

    def _contradictions(self, start: int, end: int) -> Iterator[InputError]:
        source, repeats = self.source, self.source.repeats.within(start, end)
        originals = source.spans.rows[np.searchsorted(source.spans.starts, repeats.starts)]
        for instant, row, original in zip(
            repeats.starts.tolist(), repeats.rows.tolist(), originals.tolist(), strict=True
        ):
            if not np.array_equal(self.written[row], self.written[original], equal_nan=True):
                yield source.table.fault(
                    row,
                    f"{source.spans.written(instant)} repeats the time of {source.table.place(original)}, "
                    "with another "
                    f"value. Keep one row, or pick one kind with where in a [[source]].{source.clock_advice}",
                )

    def over(self, edges: Ints) -> Floats:
        """[period]: the series in the periods between these edges. Refuses a hole among them."""
        start, end = int(edges[0]), int(edges[-1])
        spans = self.spans.within(start, end)
        refuse_alike(self._contradictions(start, end), self.source.table.source)
        refuse_alike(self._holes(spans, start, end), self.source.table.source)
        return resample(spans, self._values(spans), edges, self.wanted.combine)

    def warnings(self, start: int, end: int) -> Iterator[str]:
        """Yield what had to be assumed about the column, between two instants."""
        table, spans = self.source.table, self.spans.within(start, end)
        place = f"{table.source}, column {self.label!r}"
        if self.is_coarser:
            yield (
                f"{place}: it is filled only every {_hours_text(float(np.median(spans.hours)))}, so each "
                "value holds that long."
            )
        usual = np.median(self.spans.hours)
        if (
            not self.source.tells_lengths
            and self.source.request.keys.hold_hours is None
            and spans.hours.max() > _LONG_HOLD * usual
            and not _is_steady(spans)
        ):
            row = int(spans.rows[spans.hours.argmax()])
            yield (
                f"{table.place(row)}: the row holds for {_hours_text(spans.hours.max())}, and most for "
                f"{_hours_text(usual)}. Are rows missing?"
            )
        for header in self.keys.headers if self.keys.unit is None and self.wanted.unit else ():
            named = measure(unit_in_header(header) or "") if header.endswith((")", "]")) else None
            if named and named not in units_for("MWh" if self.wanted.unit == PRICE else self.wanted.unit):
                yield (
                    f"{place}: the header says {named.name}, but {self.wanted.key[-1]} is in "
                    f"{self.wanted.unit}. Is it the right column?"
                )

    def describe(self, start: int, end: int) -> str:
        """Say what was taken between two instants: column, unit, zone, stamps, step and range."""
        source, spans = self.source, self.spans.within(start, end)
        values, unit = self._values(spans), self.keys.unit or self.wanted.unit
        parts = [f"{self.wanted.name} from column {self.label!r}" + (f" in {unit}" if unit else "")]
        if source.is_dated:
            first, last = (spans.ends if source.at_end else spans.starts)[[0, -1]].tolist()
            stamped = "ending" if source.at_end else "from"
            parts.append(
                f"{counted(len(spans), 'row')} {stamped} {source.spans.written(first)} to "
                f"{source.spans.written(last)} "
                f"({source.clock})"
            )
        else:
            parts.append(counted(len(spans), "row"))
        steps = dict.fromkeys(map(_hours_text, (spans.hours.min(), spans.hours.max())))
        parts.append(f"step {' to '.join(steps)}")
        in_unit = f" {self.wanted.unit}" if self.keys.unit and self.wanted.unit else ""
        parts.append(
            "no values"
            if np.isnan(values).all()
            else f"values {np.nanmin(values):.6g} to {np.nanmax(values):.6g}{in_unit}"
        )
        return f"{source.table.source}: {'; '.join(parts)}."


def _is_steady(spans: Spans) -> bool:
    return bool(spans.hours.max() <= 2 * np.median(spans.hours)) and len(spans) > 1


def _is_marker(source: Source, keys: ColumnKeys, text: str) -> bool:
    """Tell a text, or a number, that the user has listed as meaning no reading."""
    markers = (*source.request.keys.missing, *keys.missing)
    return fold(text) in {
        fold(marker) if isinstance(marker, str) else repr(float(marker)) for marker in markers
    }


def _held(spans: Spans, is_filled: Bools, hold_hours: float, at_end: bool) -> Spans:
    """Let each value hold through the empty rows beside it, for up to `hold_hours` in all."""
    kept, hold = spans[is_filled], round(min(hold_hours, 1e6) * HOUR)
    if at_end:
        reach = np.maximum(kept.ends - hold, np.r_[spans.starts[0], kept.ends[:-1]])
        return replace(kept, starts=np.minimum(kept.starts, reach))
    reach = np.minimum(kept.starts + hold, np.r_[kept.starts[1:], spans.ends[-1]])
    return replace(kept, ends=np.maximum(kept.ends, reach))


def read_column(source: Source, wanted: Wanted) -> Column:
    """Read the cells of one series. What is no number is refused later, and only inside the horizon."""
    table, keys = source.table, source.columns[wanted.name]
    numbers = [
        marker for marker in (*source.request.keys.missing, *keys.missing) if not isinstance(marker, str)
    ]
    total, unread = np.zeros(len(table)), dict[int, tuple[str, str]]()
    for header in keys.headers:
        values, texts = table.readings(header, percent=wanted.kind == "state")
        if wanted.kind == "state":
            for row, text in texts.items():
                values[row] = STATES.get(fold(text), np.nan)
        for row in np.flatnonzero(np.isin(values, numbers)).tolist():
            texts[row], values[row] = repr(float(values[row])), np.nan
        unread |= {row: (header, texts.get(row, "")) for row in np.flatnonzero(np.isnan(values)).tolist()}
        total += values
    column = Column(source, wanted, keys, source.spans, total, unread)
    is_filled = ~np.isnan(total[source.spans.rows])
    if wanted.may_be_empty or is_filled.all() or not is_filled.any() or not source.is_dated:
        return column
    if (hold_hours := source.request.keys.hold_hours) is not None:
        return replace(column, spans=_held(source.spans, is_filled, hold_hours, source.at_end))
    has_text = any(text for _, text in unread.values())
    coarser = None if has_text else coarser_spans(source.spans, is_filled, source.at_end)
    return column if coarser is None else replace(column, spans=coarser, is_coarser=True)
