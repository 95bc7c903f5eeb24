"""Levels and efficiencies, one number at a time.

Products stand in for powers: on absurd input they give infinity, which the rules report, where `**` raises.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any


def _bracket(axis: Sequence[float], x: float) -> tuple[int, int, float]:
    """The table's points on either side of x, and the upper one's share. Past an end, that end twice."""
    upper = bisect_right(axis, x)
    if upper == 0:
        return 0, 0, 0.0
    if upper == len(axis):
        return upper - 1, upper - 1, 0.0
    return upper - 1, upper, (x - axis[upper - 1]) / (axis[upper] - axis[upper - 1])


def _look_up(axis: Sequence[float], values: Sequence[float], x: float) -> float:
    lower, upper, share = _bracket(axis, x)
    return values[lower] + share * (values[upper] - values[lower])


def level_m(
    axis: Sequence[float] | None, levels: Sequence[float] | None, terms: Sequence[float] | None, x: float
) -> float:
    if terms is None:
        assert axis is not None and levels is not None
        return _look_up(axis, levels, x)
    level = 0.0
    for term in reversed(terms):
        level = level * x + term
    return level


def efficiency(
    flows: Sequence[float] | None,
    heads: Sequence[float] | None,
    values: Sequence[Any] | None,
    terms: Sequence[float] | None,
    q: float,
    h: float,
) -> float:
    if terms is not None:
        return sum(a * b for a, b in zip(terms, (1.0, q, h, q * h, q * q, h * h), strict=True))
    assert flows is not None and values is not None
    if heads is None:
        return _look_up(flows, values, q)
    lower, upper, share = _bracket(heads, h)
    return (1 - share) * _look_up(flows, values[lower], q) + share * _look_up(flows, values[upper], q)
