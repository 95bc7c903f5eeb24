"""Readings that no river could give. The margins are wide, because the river file may be rough."""

import numpy as np

from hydrouc.history.screening.columns import Column, Site
from hydrouc.history.screening.series import quantile, stretches
from hydrouc.river.physics import HM3_PER_M3S_HOUR
from hydrouc.words import counted

NOISE = 0.01  # of capacity: a flow this near zero is zero
STATION_LOAD = 0.05  # of capacity: the power that a stopped machine may draw, or seem to give
FAR = 2.0  # times capacity
GREATEST_RIVER_M3S = 3e5
LEVEL_RANGE_M = 50.0
_CODES = (9999, 9999.9, 9999.99, 32767, 32768, 65535, 99999, 999999)
_SENTINELS = (*_CODES, *(-code for code in _CODES), -99, -99.9, -999, -999.9, -999.99)


def reject_out_of_range(site: Site) -> list[str]:
    """Also sets noise below zero to zero, and returns the notes that say so."""
    plant, notes = site.plant, []
    for column in (*site.by_step, site.volume):
        column.reject_where("impossible", np.isinf(column.values), "not a finite number")
        _reject_sentinels(column)
    machines = [(site.turbined, site.power, plant.pumping_capacity_m3s > 0)]
    for unit, flow, power in zip(plant.units, site.unit_flows, site.unit_powers, strict=True):
        machines.append((flow, power, unit.pump is not None))
    for flow, power, pumps in machines:
        most_m3s = FAR * flow.scale if plant.units else GREATEST_RIVER_M3S
        _keep_within(flow, -most_m3s if pumps else -NOISE * flow.scale, most_m3s)
        _keep_within(power, -(FAR if pumps else STATION_LOAD) * power.scale, FAR * power.scale)
    _keep_within(site.spill, -NOISE * site.spill.scale, GREATEST_RIVER_M3S)
    _keep_within(site.inflow, -GREATEST_RIVER_M3S, GREATEST_RIVER_M3S)
    least, most = plant.volume_hm3
    margin_hm3 = max((most - least) / 2, 0.1 * most, HM3_PER_M3S_HOUR * site.turbined.scale)
    _keep_within(site.volume, least - margin_hm3, most + margin_hm3)
    for gauge in (site.tailrace, site.tailwater):
        usual_m = quantile(gauge.values, 0.5)
        _keep_within(gauge, usual_m - LEVEL_RANGE_M, usual_m + LEVEL_RANGE_M)
    for flow in (site.spill, *(flow for flow, _, pumps in machines if not pumps)):
        if (below := flow.values < 0).any():
            notes.append(
                f"{flow.name}: {counted(below.sum(), 'reading')} just below zero, "
                f"down to {flow.show(flow.values[below].min())}, "
                f"{'was' if below.sum() == 1 else 'were'} set to 0."
            )
            flow.values[below] = 0.0
    return notes


def _keep_within(column: Column, low: float, high: float) -> None:
    column.reject_where("impossible", column.values < low, f"below the least credible {column.show(low)}")
    column.reject_where("impossible", column.values > high, f"above the most credible {column.show(high)}")


def _reject_sentinels(column: Column) -> None:
    """A large river does pass 9999 m3/s, so the code must also stand far from the other readings."""
    size = np.abs(column.values)
    if (coded := np.isin(column.values, _SENTINELS)).any():
        others = column.values[~coded & np.isfinite(size)]
        far = (size > 2 * max(quantile(np.abs(others), 0.99), column.scale)) | (
            (column.values < 0) & (quantile(others, 0.01) >= 0)
        )
        column.reject_where("impossible", coded & far, "a logger's code for no reading")


def reject_power_without_flow(site: Site, sites: list[Site]) -> None:
    """One of the two meters is wrong, and a third reading says which where there is one."""
    units_m3s = np.sum([flow.values for flow in site.unit_flows], axis=0) if site.unit_flows else np.nan
    pairs = [(site.turbined, site.power, units_m3s + np.zeros(site.history.steps))]
    for flow, power in zip(site.unit_flows, site.unit_powers, strict=True):
        pairs.append((flow, power, site.turbined.values - (units_m3s - flow.values)))
    for flow, power, third_m3s in pairs:
        no_flow = np.abs(flow.values) <= NOISE * flow.scale
        running = np.r_[False, np.abs(flow.values) > NOISE * flow.scale, False]
        for first, end in stretches(no_flow & (power.values > STATION_LOAD * power.scale)):
            before, after = running[first], running[end + 1]
            if end - first == 1 and before != after:
                continue  # the two meters saw a start or a stop a moment apart
            seen_mw, third = power.values[first:end], third_m3s[first:end]
            if np.isfinite(third).any():
                flow_is_wrong = quantile(third, 0.5) > 0.5 * flow.scale * seen_mw.min() / power.scale
            else:
                flow_is_wrong = before or after
            detail = f"{power.show(seen_mw.max())} with no flow"
            (flow if flow_is_wrong else power).reject("impossible", first, end, detail)
