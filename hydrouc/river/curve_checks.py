"""Rules within one curve or table. Each raises ValueError with the cause and a remedy."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, cast

from hydrouc.river.fields import check_lengths

if TYPE_CHECKING:
    from hydrouc.river.curves import Efficiency, FlowsByHead, Forebay, Generator, Spillway, Tailrace


def _is_table(curve: Forebay | Tailrace | Efficiency, *needed: str, optional: str = "") -> bool:
    given = [key for key in (*needed, optional) if getattr(curve, key, None) is not None]
    if curve.polynomial is not None:
        if given:
            raise ValueError(f"both a table ({', '.join(given)}) and a polynomial are given. Keep one.")
        return False
    if missing := [key for key in needed if key not in given]:
        raise ValueError(f"{missing[0]} is missing. Give {' and '.join(needed)}, or a polynomial.")
    return True


def check_level_curve(curve: Forebay | Tailrace, axis_key: str) -> None:
    if _is_table(curve, axis_key, "level_m"):
        points, levels = len(curve.axis or ()), len(curve.level_m or ())
        if points != levels:
            raise ValueError(
                f"{axis_key} has {points} values and level_m has {levels}. Give one level for each point."
            )


def check_efficiency(chart: Efficiency) -> None:
    if not _is_table(chart, "flow_m3s", "values", optional="head_m"):
        if (terms := len(chart.polynomial or ())) != 6:
            raise ValueError(
                f"the polynomial has {terms} terms. Give 6, in the order 1, q, h, qh, q^2, h^2, "
                "with 0 for those that are absent."
            )
        return
    assert chart.values is not None and chart.flow_m3s is not None
    nested = isinstance(chart.values[0], tuple)
    rows = cast("tuple[tuple[float, ...], ...]", chart.values if nested else (chart.values,))
    if chart.head_m is None and nested:
        raise ValueError("values is a list of rows, but head_m is missing. Give head_m, or one flat list.")
    if chart.head_m is not None and (not nested or len(rows) != len(chart.head_m)):
        found = f"has {len(rows)} rows" if nested else "is one flat list"
        raise ValueError(
            f"head_m has {len(chart.head_m)} values and values {found}. Give one row [...] for each head."
        )
    for number, row in enumerate(rows, 1):
        place = f"row {number} of values" if nested else "values"
        if len(row) != len(chart.flow_m3s):
            raise ValueError(
                f"flow_m3s has {len(chart.flow_m3s)} values and {place} has {len(row)}. "
                "Give one efficiency for each flow."
            )
        if 2 < max(row) <= 100:
            raise ValueError(
                f"{place} holds {max(row)}, which looks like per cent. Divide by 100, or add percent = true."
            )
        for value in row:
            if not 0 <= value <= 1:
                raise ValueError(f"{place} holds {value}. Give efficiencies as fractions from 0 to 1.")


def check_generator(table: Generator) -> None:
    check_lengths(table, "shaft_mw", "efficiency")
    if table.shaft_mw[0] < 0:
        raise ValueError(f"shaft_mw holds {table.shaft_mw[0]}, which is negative. Give 0 or more.")
    for share in table.efficiency:
        if not 0 < share <= 1:
            raise ValueError(
                f"efficiency holds {share}. Give fractions above 0 and up to 1, not per cent; or add percent "
                "= true."
            )
    for (start, before), (end, after) in pairwise(zip(table.shaft_mw, table.efficiency, strict=True)):
        # The output is quadratic between two points, and where efficiency falls it is flattest at the end.
        if after + end * (after - before) / (end - start) <= 0:
            raise ValueError(
                f"efficiency falls so fast from shaft_mw = {start} to {end} that the output does not rise "
                "with the shaft's power. Correct the table."
            )


def check_flows_by_head(table: FlowsByHead) -> None:
    check_lengths(table, "head_m", "low_m3s", "high_m3s")
    for head, low, high in zip(table.head_m, table.low_m3s, table.high_m3s, strict=True):
        if not 0 <= low <= high:
            raise ValueError(
                f"at head_m = {head}, low_m3s is {low} and high_m3s is {high}. "
                "Give 0 or more, and the lesser flow as low_m3s."
            )


def check_spillway(table: Spillway) -> None:
    check_lengths(table, "level_m", "capacity_m3s")
    for before, after in pairwise(table.capacity_m3s):
        if after < before:
            raise ValueError(
                f"capacity_m3s falls from {before} to {after} as the level rises. Correct the table."
            )


def check_concave(volume_hm3: Sequence[float], value: Sequence[float], unit: str = "hm3") -> None:
    rises = zip(pairwise(volume_hm3), pairwise(value), strict=True)
    slopes = [(after - before) / (end - start) for (start, end), (before, after) in rises]
    for volume, (before, after) in zip(volume_hm3[1:], pairwise(slopes), strict=False):
        if not after - before <= 1e-9 * max(abs(before), abs(after)):
            raise ValueError(
                f"value is not concave: one more {unit} is worth {before:g} below {volume:g} {unit} and "
                f"{after:g} above. Make each further {unit} worth no more than the one before."
            )
