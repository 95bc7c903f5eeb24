"""Values of a week that are allowed but implausible for its river."""

from collections.abc import Iterator

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.doubts import full_power_mw, river_doubts
from hydrouc.river.week import Week

_MOST_NOTES = 10
_FLOOD = 15  # times the turbines' flow, throughout; cfs make it 35


def _inflow(week: Week, index: int) -> Iterator[str]:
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


def _water(week: Week, index: int) -> Iterator[str]:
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


def _power(week: Week, index: int | None, most_mw: float) -> Iterator[str]:
    for key in ("demand_mw", "reserve_mw"):
        if (asked := week.given(index, key, 0.0).max()) > 10 * most_mw > 0:
            yield f"{key} reaches {asked:,.6g}, but the units give about {most_mw:,.4g} MW. Is it in kW?"


def _charges(week: Week, index: int, power_mw: Floats, price: float) -> Iterator[str]:
    for key, charges in (("start_cost", week.start_charges(index)), ("stop_cost", week.stop_charges(index))):
        if len(dear := np.flatnonzero((power_mw > 0) & (charges > 48 * power_mw * price))):
            charge, hours = charges[dear[0]], charges[dear[0]] / (power_mw[dear[0]] * price)
            yield (
                f"{key} = {charge:g} is {hours:,.0f} hours of full output of unit "
                f"{week.river.plants[index].units[dear[0]].name!r} at the highest price. Is it in another "
                "currency than the price?"
            )


def _free_starts(week: Week, index: int) -> Iterator[str]:
    keys, plant = ("start_penalty_mwh", "start_cost"), week.river.plants[index]
    counts, idle = keys[::-1] if week.objective == "revenue" else keys
    owners = (plant, *plant.units)
    if any(getattr(at, idle) for at in owners) and not any(counts in at.model_fields_set for at in owners):
        yield f"starts are free: the {week.objective} objective counts {counts}, not {idle}. Give both?"


def week_doubts(week: Week) -> list[str]:
    """Those of its river are not among them."""
    found, total_mw = [], 0.0
    price = float(np.abs(week.value_per_mwh()).max()) if week.objective == "revenue" else 0.0
    if 0 < price < 1:
        found.append(f"the price is at most {price:.3g}, but is read per MWh. Is it per kWh?")
    with np.errstate(all="ignore"):
        for index, plant in enumerate(week.river.plants):
            power_mw = np.array(full_power_mw(plant))
            total_mw += power_mw.sum()
            own = [*_inflow(week, index), *_water(week, index), *_power(week, index, power_mw.sum())]
            own += _charges(week, index, power_mw, price) if price >= 1 else ()
            own += _free_starts(week, index)
            found += [f"plant {plant.name!r}: {doubt}" for doubt in own]
    return [*found, *_power(week, None, total_mw)]


def doubt_notes(week: Week) -> list[str]:
    """For a schedule's notes."""
    doubts = [*week.reading.warnings, *river_doubts(week.river), *week_doubts(week)]
    notes = [f"Warning: {doubt}" for doubt in doubts[:_MOST_NOTES]]
    if rest := len(doubts) - len(notes):
        notes.append(f"`hydrouc validate` lists {rest:,} more warnings.")
    return notes
