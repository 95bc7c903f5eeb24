"""Rules that tie several keys of a river together. Each raises ValueError with the cause and a remedy."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.fields import repeated, suggest

if TYPE_CHECKING:
    from hydrouc.river.model import Efficiency, Forebay, Plant, River, Tailrace, Unit

# Up to this flow a unit counts as stopped, so it needs more in order to run.
_STOPPED_M3S = 1e-3
_SAMPLES = 9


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
            raise ValueError(f"{place} holds {max(row)}, which looks like per cent. Divide by 100.")
        for value in row:
            if not 0 <= value <= 1:
                raise ValueError(f"{place} holds {value}. Give efficiencies as fractions from 0 to 1.")


def check_unit(unit: Unit) -> None:
    if unit.pump is not None and "flow_m3s" not in unit.model_fields_set:
        return
    for key, limits, zone_key, zones, floor in (
        ("flow_m3s", unit.flow_m3s, "forbidden_m3s", unit.forbidden_m3s, _STOPPED_M3S),
        ("power_mw", unit.power_mw, "forbidden_mw", unit.forbidden_mw, 0.0),
    ):
        if limits is None:
            continue
        least, greatest = limits
        if greatest <= floor:
            raise ValueError(
                f"{key} = {list(limits)} leaves nothing to run at. Raise the greatest value; "
                "to keep the unit stopped, give it an outage in the week file."
            )
        # Zones are open, so the greatest allowed value is the range's top or a zone's bottom.
        tops = [top for top in (greatest, *(low for low, _ in zones)) if least <= top <= greatest]
        if not any(top > floor and not any(low < top < high for low, high in zones) for top in tops):
            raise ValueError(
                f"{zone_key} covers all of {key} = {list(limits)}, which leaves nothing to run at. "
                "Narrow the forbidden zones."
            )


def _levels_m(curve: Forebay | Tailrace, least: float, greatest: float) -> Floats:
    """Levels across a range; a table's extremes are among them."""
    points = np.linspace(least, greatest, _SAMPLES)
    if curve.polynomial is not None:
        return np.asarray(np.polyval(curve.polynomial[::-1], points))
    assert curve.axis is not None and curve.level_m is not None
    return np.asarray(
        np.interp(np.r_[points, np.clip(curve.axis, least, greatest)], curve.axis, curve.level_m)
    )


def _check_polynomial_scale(unit: Unit, least_head_m: float, greatest_head_m: float) -> None:
    """A fit may stray at its corners, so only one that is never a fraction is refused."""
    if unit.efficiency.polynomial is None:
        return
    q = np.linspace(*unit.flow_m3s, _SAMPLES)[:, None]
    h = np.linspace(least_head_m, greatest_head_m, _SAMPLES) - unit.loss_coefficient * q * q
    one, by_q, by_h, by_qh, by_qq, by_hh = unit.efficiency.polynomial
    values = one + by_q * q + by_h * h + by_qh * q * h + by_qq * q * q + by_hh * h * h
    if not (values.max() > 0 and values.min() <= 1 + 1e-9):
        raise ValueError(
            f"efficiency.polynomial of unit {unit.name!r} gives {values.min():.4g} to {values.max():.4g} "
            "over the unit's flows and the plant's heads. It must give a fraction from 0 to 1, not per cent; "
            "the order of its terms is 1, q, h, qh, q^2, h^2."
        )


def check_plant(plant: Plant) -> None:
    if (name := repeated(unit.name for unit in plant.units)) is not None:
        raise ValueError(f"two units are named {name!r}. Give each its own name.")
    if plant.travel_hours > 0 and plant.downstream is None:
        raise ValueError(
            "travel_hours is given, but downstream is not. Name the plant that receives the water, "
            "or remove travel_hours."
        )
    if not plant.units:
        return
    with np.errstate(all="ignore"):
        forebay = _levels_m(plant.forebay, *plant.volume_hm3)
        tailrace = _levels_m(plant.tailrace, 0.0, sum(unit.flow_m3s[1] for unit in plant.units))
        greatest_head_m = forebay.max() - tailrace.min()
        if not (np.isfinite(forebay).all() and np.isfinite(tailrace).all() and greatest_head_m > 0):
            raise ValueError(
                f"there is no positive gross head: the forebay is at most {forebay.max():.6g} m and the "
                f"tailrace at least {tailrace.min():.6g} m. Give both above the same datum, and "
                "polynomials with the constant term first."
            )
        plant_loss_m = plant.loss_coefficient * np.square(sum(unit.flow_m3s[1] for unit in plant.units))
        least_head_m = max(0.0, forebay.min() - tailrace.max() - plant_loss_m)
        for unit in plant.units:
            _check_polynomial_scale(unit, least_head_m, greatest_head_m)


def check_river(river: River) -> None:
    if not river.plants:
        raise ValueError("the river has no plants. Add at least one [[plant]].")
    if (name := repeated(plant.name for plant in river.plants)) is not None:
        raise ValueError(f"two plants are named {name!r}. Give each its own name.")
    below = {plant.name: plant.downstream for plant in river.plants}
    for name, downstream in below.items():
        if downstream is not None and downstream not in below:
            raise ValueError(
                f"plant {name!r}, key downstream: there is no plant {downstream!r}. "
                f"{suggest(downstream, below, 'plants')} Leave the key out where the water leaves the river."
            )
    for name in below:
        path = [name]
        while (step := below[path[-1]]) is not None:
            if step in path:
                cycle = " -> ".join(map(repr, [*path[path.index(step) :], step]))
                raise ValueError(
                    f"the downstream keys form a cycle: {cycle}. Remove downstream from the lowest plant."
                )
            path.append(step)
