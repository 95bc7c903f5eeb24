"""Values of a river or week that are allowed but implausible, most often because of a unit mix-up.

The thresholds lie outside what the world's plants span, so that a true description draws no warning.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.model import Efficiency, Plant, River, Unit
from hydrouc.river.physics import HM3_PER_M3S_HOUR, efficiency, gross_head_m, level_m, unit_power_mw
from hydrouc.river.week import Week

_HIGHEST_LEVEL_M = 5500
_HIGHEST_HEAD_M = 2000
_LARGEST_UNIT_M3S = 1300
_LARGEST_STORE_HM3 = 300_000
_LONGEST_STORE_YEARS = 30
_MINUTES_FROM = 60  # hours, for a travel time or a least run
_FOOT_M = 0.3048
# What a power limit comes to, as a share of the water's power, under each mix-up.
_MIX_UPS = (
    (1e3, "power_mw is in kW"),
    (1e6, "power_mw is in W"),
    (1e-3, "flow_m3s is in l/s, or power_mw in GW"),
    (_FOOT_M, "the levels are in feet"),
    (_FOOT_M**3, "flow_m3s is in cfs"),
    (_FOOT_M**4, "flow_m3s is in cfs and the levels are in feet"),
    (1e3 * _FOOT_M**3, "flow_m3s is in kcfs"),
    (1e3 * _FOOT_M**4, "flow_m3s is in kcfs and the levels are in feet"),
)


@dataclass(frozen=True)
class _GrossHeads:
    """A plant's least, usual and greatest gross head."""

    least_m: float  # empty, at full flow
    usual_m: float
    most_m: float  # full, at rest


def _gross_heads(plant: Plant) -> _GrossHeads:
    (low, high), flow = plant.volume_hm3, plant.capacity_m3s
    return _GrossHeads(*gross_head_m(plant, [low, (low + high) / 2, high], [flow, flow / 2, 0.0]).tolist())


def _span(values: Sequence[float], unit: str) -> str:
    """Format a range with its unit, as in "2 to 5 m"."""
    return f"{values[0]:,.6g} to {values[-1]:,.6g} {unit}"


def _lies_apart(axis: Sequence[float] | None, least: float, most: float, slack: float) -> bool:
    """Tell whether a table's axis lies wholly outside a range. One of a single point never does."""
    return axis is not None and len(axis) > 1 and (axis[0] > most + slack or axis[-1] < least - slack)


def _most_mw(unit: Unit, head_m: float) -> float:
    """Return a unit's greatest power at a head, whatever its limit on power."""
    flows = np.linspace(*unit.flow_m3s, 17)
    return float(unit_power_mw(unit, flows, np.full(len(flows), head_m)).max())


def full_power_mw(plant: Plant) -> list[float]:
    """Estimate each unit's greatest power at the plant's usual head."""
    head_m = _gross_heads(plant).usual_m
    return [min(max(_most_mw(unit, head_m), 0.0), (unit.power_mw or (0, np.inf))[1]) for unit in plant.units]


def _reservoir_warnings(plant: Plant) -> Iterator[str]:
    (low, high), points = plant.volume_hm3, plant.forebay.volume_hm3
    other_unit = "Are the volumes in m3 or acre-feet? 1 hm3 is 1,000,000 m3, or 810.7 acre-feet."
    hours = (high - low) / (HM3_PER_M3S_HOUR * plant.capacity_m3s) if plant.capacity_m3s else np.nan
    if high > _LARGEST_STORE_HM3:
        yield f"volume_hm3 reaches {high:,.0f}, more than any dam holds. {other_unit}"
    elif hours > _LONGEST_STORE_YEARS * 8766:
        yield f"the reservoir holds {hours / 8766:,.0f} years of its turbines' full flow. {other_unit}"
    elif 0 < hours < 1 / 60:
        yield (
            f"the reservoir holds {3600 * hours:.2g} seconds of its turbines' full flow. Are the volumes in "
            "km3, or the flows in l/s or cfs? For a plant with no storage, make both ends of volume_hm3 "
            "equal."
        )
    levels = level_m(plant.forebay, plant.volume_hm3).tolist()
    if points is not None and len(points) > 1 and len(set(plant.forebay.level_m or ())) > 1:
        slack = 0.02 * (high - low)
        if points[0] > low + slack or points[-1] < high - slack:
            yield (
                f"the forebay table covers {_span(points, 'hm3')}, but volume_hm3 is "
                f"{_span((low, high), 'hm3')}, and the level stays constant beyond the table. Is one in "
                "another unit, or one live and the other total storage?"
            )
    if levels[1] < levels[0] - 0.01:
        yield (
            f"the forebay falls from {_span(levels, 'm')} as the reservoir fills. Is the table reversed, or "
            "the polynomial's constant term not first?"
        )
    if max(levels) > _HIGHEST_LEVEL_M:
        yield f"the forebay reaches {max(levels):,.0f} m, above any reservoir. Are the levels in feet or cm?"
    if plant.spillway is not None and plant.spillway.level_m[0] > 1.5 * abs(max(levels)) + 10:
        yield (
            f"the spillway table covers {_span(plant.spillway.level_m, 'm')}, far above the forebay's "
            f"{_span(levels, 'm')}. Is it in feet, or above another datum?"
        )
    if plant.travel_hours >= _MINUTES_FROM:
        yield (
            f"travel_hours = {plant.travel_hours:g} is {plant.travel_hours / 24:.1f} days. Is it in minutes?"
        )


def _powerhouse_warnings(plant: Plant, heads: _GrossHeads) -> Iterator[str]:
    capacity = plant.capacity_m3s
    if heads.usual_m > _HIGHEST_HEAD_M:
        yield (
            f"the head is {heads.usual_m:,.0f} m, more than any plant has. Are the levels in feet, or the "
            "forebay and the tailrace above different datums?"
        )
    rise = float(np.diff(level_m(plant.tailrace, [0.0, capacity]))[0])
    if abs(rise) > 0.5 * heads.most_m:
        yield (
            f"the tailrace moves by {rise:,.3g} m up to the turbines' {capacity:,.6g} m3/s, against a head "
            f"of {heads.most_m:,.4g} m at rest. Is the curve, or are the units' flows, in another unit than "
            "m3/s?"
        )
    elif heads.usual_m < 0.5:
        yield (
            f"the usual head is {heads.usual_m:.2g} m. Are the forebay and the tailrace above the same datum?"
        )
    points = plant.tailrace.outflow_m3s
    if points is not None and len(set(plant.tailrace.level_m or ())) > 1 and points[-1] < 0.1 * capacity:
        yield (
            f"the tailrace table ends at {points[-1]:,.6g} m3/s, but the turbines pass {capacity:,.6g}. Is "
            "the table in kcfs, or are the units' flows in cfs or l/s?"
        )
    if plant.min_outflow_m3s > 3 * capacity:
        yield (
            f"min_outflow_m3s = {plant.min_outflow_m3s:g} is far above the {capacity:,.6g} m3/s that the "
            "turbines pass. Is it in cfs or l/s?"
        )


def _chart_warnings(
    key: str, chart: Efficiency, flow_m3s: Sequence[float], heads: _GrossHeads, loss_m: float
) -> Iterator[str]:
    low, high = flow_m3s
    flows = chart.flow_m3s
    if (
        flows is not None
        and len(flows) > 1
        and (flows[0] > 1.05 * high or not 0.4 * high < flows[-1] < 20 * high)
    ):
        yield (
            f"{key} is tabulated from {_span(flows, 'm3/s')}, but the unit runs from "
            f"{_span(flow_m3s, 'm3/s')}. Is the table against power or gate opening, in cfs, or are its "
            "flows and heads swapped?"
        )
    if _lies_apart(chart.head_m, heads.least_m - loss_m, heads.most_m, 0.2 * heads.most_m):
        yield (
            f"{key} is tabulated for heads of {_span(chart.head_m or (), 'm')}, but the plant's go from "
            f"{_span((heads.least_m, heads.most_m), 'm')}. Is one in feet, or are the table's flows and "
            "heads swapped?"
        )
    sample = np.linspace(low, high, 17)
    peak = float(efficiency(chart, sample, np.full(len(sample), heads.usual_m - loss_m / 2)).max())
    if not 0.5 <= peak <= 1.02:
        cause = "Was it divided by 100 twice, or is it MW per m3/s?"
        if chart.polynomial is not None:
            cause = "Are its terms in the order 1, q, h, qh, q^2, h^2, for m3/s and metres?"
        yield f"{key} peaks at {100 * peak:.3g} % at the usual head, where 80 to 95 % is common. {cause}"


def _power_limit_warnings(unit: Unit, head_m: float) -> Iterator[str]:
    if unit.power_mw is None or (water_mw := _most_mw(unit, head_m)) <= 0:
        return
    found = f"but {unit.flow_m3s[1]:,.6g} m3/s at the usual head of {head_m:,.4g} m gives {water_mw:,.4g} MW"
    if not 0.4 < (share := unit.power_mw[1] / water_mw) < 4:
        ratio, cause = min(_MIX_UPS, key=lambda mix_up: abs(np.log(share / mix_up[0])))
        cause = cause if 0.6 < share / ratio < 1.6 else "power_mw, flow_m3s or a level is in another unit"
        yield f"power_mw ends at {unit.power_mw[1]:,.6g}, {found}. Most likely {cause}."


def _full_loss_m(plant: Plant, unit: Unit) -> float:
    loss = plant.loss_coefficient * plant.capacity_m3s**2 + unit.loss_coefficient * unit.flow_m3s[1] ** 2
    for pipe in plant.penstocks:
        if unit.name in pipe.units:
            flow = sum(other.flow_m3s[1] for other in plant.units if other.name in pipe.units)
            loss += pipe.loss_coefficient * flow**2
    return loss


def _unit_warnings(plant: Plant, unit: Unit, heads: _GrossHeads, power_mw: float) -> Iterator[str]:
    for key in ("min_up_hours", "min_down_hours"):
        if (hours := getattr(unit, key)) >= _MINUTES_FROM:
            yield f"{key} = {hours:g} is {hours / 24:.1f} days. Is it in minutes?"
    if unit.pump is not None:
        yield from _chart_warnings("pump.efficiency", unit.pump.efficiency, unit.pump.flow_m3s, heads, 0.0)
    if not unit.generates:
        return
    if unit.flow_m3s[1] > _LARGEST_UNIT_M3S:
        yield (
            f"flow_m3s reaches {unit.flow_m3s[1]:,.6g}, more than any one turbine passes. Is it in cfs or "
            "l/s?"
        )
    if (loss_m := _full_loss_m(plant, unit)) > 0.25 * heads.usual_m > 0:
        yield (
            f"losses take {loss_m:,.3g} m of a head of {heads.usual_m:,.4g} m at full flow. loss_coefficient "
            "is in m per (m3/s)^2: is it given in metres or per cent, or are the flows in cfs?"
        )
        return  # the net head, on which the rest depends, is then in doubt too
    yield from _chart_warnings("efficiency", unit.efficiency, unit.flow_m3s, heads, loss_m)
    yield from _power_limit_warnings(unit, heads.usual_m)
    for key in ("start_penalty_mwh", "stop_penalty_mwh"):
        charge = getattr(plant, key) if getattr(unit, key) is None else getattr(unit, key)
        if charge > 10 * power_mw > 0:
            yield (
                f"{key} = {charge:g} is {charge / power_mw:,.0f} hours of full output. Is it in kWh, or a "
                f"sum of money, which belongs in {key.split('_')[0]}_cost?"
            )


def river_warnings(river: River) -> list[str]:
    """List a river's implausible values, each with its place and likely cause. Like units share a line."""
    found = []
    with np.errstate(all="ignore"):
        for plant in river.plants:
            heads = _gross_heads(plant)
            own = [
                *_reservoir_warnings(plant),
                *(_powerhouse_warnings(plant, heads) if plant.capacity_m3s else ()),
            ]
            found += [f"plant {plant.name!r}: {warning}" for warning in own]
            by_warning: dict[str, list[str]] = {}
            for unit, power_mw in zip(plant.units, full_power_mw(plant), strict=True):
                for warning in _unit_warnings(plant, unit, heads, power_mw):
                    by_warning.setdefault(warning, []).append(repr(unit.name))
            for warning, names in by_warning.items():
                more = f" and {len(names) - 1} more" * (len(names) > 1)
                found.append(f"plant {plant.name!r}, unit {names[0]}{more}: {warning}")
    return found


_MOST_NOTES = 10
_FLOOD = 15  # times the turbines' flow, throughout; cfs make it 35


def _inflow_warnings(week: Week, index: int) -> Iterator[str]:
    plant, inflow = week.river.plants[index], week.inflow_m3s[index]
    if not (capacity := plant.capacity_m3s):
        return
    usual, turbines = float(np.median(inflow)), f"the turbines pass {capacity:,.6g} m3/s"
    if usual > _FLOOD * capacity:
        yield (
            f"the inflow is about {usual:,.6g} m3/s, but {turbines}. Unless this is a flood, is it in cfs or "
            "l/s?"
        )
    elif len(wild := np.flatnonzero((inflow > 100 * capacity) | (inflow < -5 * capacity))):
        yield (
            f"the inflow is {inflow[wild[0]]:,.6g} m3/s at {week.times[wild[0]].isoformat()}, but "
            f"{turbines}. Is it a code for a missing reading, or a lost decimal mark?"
        )
    elif (
        0 < inflow.max() < 0.002 * capacity
        and not plant.pumping_capacity_m3s
        and not week.river.network.above(index)
    ):
        yield f"the inflow is at most {inflow.max():.3g} m3/s, but {turbines}. Is it in hm3 for each period?"


def _water_warnings(week: Week, index: int) -> Iterator[str]:
    plant, state = week.river.plants[index], week.states[index]
    passing = max(plant.capacity_m3s, float(week.inflow_m3s[index].max()))
    flows = {key: week.given(index, key, 0.0).max() for key in ("min_outflow_m3s", "min_spill_m3s")}
    for key, flow in (*flows.items(), ("previous_outflow_m3s", state.previous_outflow_m3s or 0.0)):
        if plant.capacity_m3s and flow > _FLOOD * passing:
            yield (
                f"{key} reaches {flow:,.6g}, but the turbines pass {plant.capacity_m3s:,.6g}. Is it in cfs "
                "or l/s?"
            )
    table, levels = plant.tailrace.backwater, week.series.get((index, "tailwater_m"))
    if table is not None and levels is not None and len(table.level_m) > 1:
        low, high, usual = table.level_m[0], table.level_m[-1], float(np.median(levels))
        if not 2 * low - high <= usual <= 2 * high - low:
            yield (
                f"tailwater_m is about {usual:,.6g}, but the backwater table covers {low:g} to {high:g} m. "
                "Is one in feet, or above another datum?"
            )


def _demand_warnings(week: Week, index: int | None, most_mw: float) -> Iterator[str]:
    for key in ("demand_mw", "reserve_mw"):
        if (asked := week.given(index, key, 0.0).max()) > 10 * most_mw > 0:
            yield f"{key} reaches {asked:,.6g}, but the units give about {most_mw:,.4g} MW. Is it in kW?"


def _cost_warnings(week: Week, index: int, power_mw: Floats, price: float) -> Iterator[str]:
    for key, charges in (("start_cost", week.start_charges(index)), ("stop_cost", week.stop_charges(index))):
        if len(dear := np.flatnonzero((power_mw > 0) & (charges > 48 * power_mw * price))):
            charge, hours = charges[dear[0]], charges[dear[0]] / (power_mw[dear[0]] * price)
            yield (
                f"{key} = {charge:g} is {hours:,.0f} hours of full output of unit "
                f"{week.river.plants[index].units[dear[0]].name!r} at the highest price. Is it in another "
                "currency than the price?"
            )


def _free_start_warnings(week: Week, index: int) -> Iterator[str]:
    keys, plant = ("start_penalty_mwh", "start_cost"), week.river.plants[index]
    counts, idle = keys[::-1] if week.objective == "revenue" else keys
    owners = (plant, *plant.units)
    if any(getattr(at, idle) for at in owners) and not any(counts in at.model_fields_set for at in owners):
        yield f"starts are free: the {week.objective} objective counts {counts}, not {idle}. Give both?"


def week_warnings(week: Week) -> list[str]:
    """List a week's implausible values, apart from those of its river."""
    found, total_mw = [], 0.0
    price = float(np.abs(week.value_per_mwh()).max()) if week.objective == "revenue" else 0.0
    if 0 < price < 1:
        found.append(f"the price is at most {price:.3g}, but is read per MWh. Is it per kWh?")
    with np.errstate(all="ignore"):
        for index, plant in enumerate(week.river.plants):
            power_mw = np.array(full_power_mw(plant))
            total_mw += power_mw.sum()
            own = [
                *_inflow_warnings(week, index),
                *_water_warnings(week, index),
                *_demand_warnings(week, index, power_mw.sum()),
            ]
            own += _cost_warnings(week, index, power_mw, price) if price >= 1 else ()
            own += _free_start_warnings(week, index)
            found += [f"plant {plant.name!r}: {warning}" for warning in own]
    return [*found, *_demand_warnings(week, None, total_mw)]


def plausibility_warnings(week: Week) -> list[str]:
    """Return the first few warnings on a week and its river, as notes for a schedule."""
    warnings = [*week.reading.warnings, *river_warnings(week.river), *week_warnings(week)]
    notes = [f"Warning: {warning}" for warning in warnings[:_MOST_NOTES]]
    if rest := len(warnings) - len(notes):
        notes.append(f"`hydrouc validate` lists {rest:,} more warnings.")
    return notes
