"""Detect a record's faulty readings: impossible values, spikes, frozen sensors and jumps in level.

The margins are wide, because the river file may be rough. A spike or a frozen reading counts only if
its witnesses say so: the estimates of that column from the other columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from hydrouc.arrays import Floats, Ints, true_runs
from hydrouc.history.record import Finding
from hydrouc.history.screening.columns import (
    ScreenedColumn,
    ScreenedPlant,
    constant_runs,
    departure,
    drift,
    quantile,
    resolution,
    spread,
)
from hydrouc.river.physics import HM3_PER_M3S_HOUR, gross_head_m, level_m
from hydrouc.words import counted

NOISE = 0.01  # of capacity: a flow this near zero is zero
STATION_LOAD = 0.05  # of capacity: the power that a stopped machine may draw, or seem to give
FAR = 2.0  # times capacity
GREATEST_RIVER_M3S = 3e5
LEVEL_RANGE_M = 50.0  # from a tail level's median: no flood moves it further
_CODES = (9999, 9999.9, 9999.99, 32767, 32768, 65535, 99999, 999999)
_SENTINELS = (*_CODES, *(-code for code in _CODES), -99, -99.9, -999, -999.9, -999.99)
SPIKE_SHARE = 0.1  # of capacity
SPIKE_M = 0.5  # the least spike in a tail level
SPIKE_NOISES = 8.0  # times the disagreement that nine steps in ten stay within
FROZEN_HOURS = 6.0  # a shorter constant run is ordinary
FROZEN_SHARE = 0.03  # of capacity
FROZEN_M = 0.1  # the least movement that a frozen tail level must have missed
FROZEN_DRIFTS = 3.0  # times the witness's usual drift, which could explain less
UNUSUAL = 5.0  # times the column's usual hold
WAVE_M = 0.1  # wind and surges move a gauge this much with no water behind it
FROZEN_FOREBAY_M = 0.03  # the least movement that a frozen forebay gauge must have missed
METER_ERROR = 0.25  # of the flow, in one step


def reject_out_of_range(site: ScreenedPlant) -> list[str]:
    """Reject readings that no river could give, and zero the noise below zero. Returns notes on that."""
    plant, notes = site.plant, []
    for column in (*site.by_step, site.volume):
        column.reject_where("impossible", np.isinf(column.values), "not a finite number")
        _reject_sentinels(column)
    machines = [(site.turbined, site.power, plant.pumping_capacity_m3s > 0)]
    for unit, flow, power in zip(plant.units, site.unit_flows, site.unit_powers, strict=True):
        machines.append((flow, power, unit.pump is not None))
    for flow, power, pumps in machines:
        most_m3s = FAR * flow.scale if plant.units else GREATEST_RIVER_M3S
        _reject_outside(flow, -most_m3s if pumps else -NOISE * flow.scale, most_m3s)
        _reject_outside(power, -(FAR if pumps else STATION_LOAD) * power.scale, FAR * power.scale)
    _reject_outside(site.spill, -NOISE * site.spill.scale, GREATEST_RIVER_M3S)
    _reject_outside(site.inflow, -GREATEST_RIVER_M3S, GREATEST_RIVER_M3S)
    least, most = plant.volume_hm3
    margin_hm3 = max((most - least) / 2, 0.1 * most, HM3_PER_M3S_HOUR * site.turbined.scale)
    _reject_outside(site.volume, least - margin_hm3, most + margin_hm3)
    for gauge in (site.tailrace, site.tailwater):
        usual_m = quantile(gauge.values, 0.5)
        _reject_outside(gauge, usual_m - LEVEL_RANGE_M, usual_m + LEVEL_RANGE_M)
    for flow in (site.spill, *(flow for flow, _, pumps in machines if not pumps)):
        if (below := flow.values < 0).any():
            notes.append(
                f"{flow.name}: {counted(below.sum(), 'reading')} just below zero, "
                f"down to {flow.show(flow.values[below].min())}, "
                f"{'was' if below.sum() == 1 else 'were'} set to 0."
            )
            flow.values[below] = 0.0
    return notes


def _reject_outside(column: ScreenedColumn, low: float, high: float) -> None:
    column.reject_where("impossible", column.values < low, f"below the least credible {column.show(low)}")
    column.reject_where("impossible", column.values > high, f"above the most credible {column.show(high)}")


def _reject_sentinels(column: ScreenedColumn) -> None:
    """Reject loggers' codes like 9999 if they stand far from the other readings: a river may pass 9999."""
    size = np.abs(column.values)
    if (coded := np.isin(column.values, _SENTINELS)).any():
        others = column.values[~coded & np.isfinite(size)]
        far = size > 2 * max(quantile(np.abs(others), 0.99), column.scale)
        far |= (column.values < 0) & (quantile(others, 0.01) >= 0)
        column.reject_where("impossible", coded & far, "a logger's code for no reading")


def reject_power_without_flow(site: ScreenedPlant, sites: list[ScreenedPlant]) -> None:
    """Reject the power or the flow where there is power but no flow. A third meter may say which."""
    units_m3s = np.sum([flow.values for flow in site.unit_flows], axis=0) if site.unit_flows else np.nan
    pairs = [(site.turbined, site.power, units_m3s + np.zeros(site.history.steps))]
    for flow, power in zip(site.unit_flows, site.unit_powers, strict=True):
        pairs.append((flow, power, site.turbined.values - (units_m3s - flow.values)))
    for flow, power, third_m3s in pairs:
        no_flow = np.abs(flow.values) <= NOISE * flow.scale
        running = np.r_[False, np.abs(flow.values) > NOISE * flow.scale, False]
        for first, end in true_runs(no_flow & (power.values > STATION_LOAD * power.scale)):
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


@dataclass(frozen=True, eq=False)
class Witness:
    """An independent estimate of a column from the other columns, up to a slowly changing error."""

    name: str
    values: Floats  # [step], in the judged column's unit
    direct: bool = True  # False if a fault in a third column would show in it just the same
    blur: float = 0.0  # what a gauge's resolution leaves uncertain in one step


def witnesses(
    site: ScreenedPlant, sites: list[ScreenedPlant]
) -> Iterator[tuple[ScreenedColumn, list[Witness]]]:
    """Yield each recorded column with its witnesses, which are built from what earlier tests have left."""
    for column, heard in _columns_with_witnesses(site, sites):
        if column.given:
            yield column, [witness for witness in heard if np.isfinite(witness.values).any()]


def _columns_with_witnesses(
    site: ScreenedPlant, sites: list[ScreenedPlant]
) -> Iterator[tuple[ScreenedColumn, list[Witness]]]:
    head = _relative_head(site)
    for flow, power in zip(site.unit_flows, site.unit_powers, strict=True):
        if flow.given or power.given:
            rate = _mw_per_m3s(flow, power, head)
            by_power = Witness("the unit's power", power.values / rate)
            yield flow, [by_power, _plant_remainder_witness(site.turbined, site.unit_flows, flow)]
            by_flow = Witness("the unit's flow", flow.values * rate)
            yield power, [by_flow, _plant_remainder_witness(site.power, site.unit_powers, power)]
    rate = _mw_per_m3s(site.turbined, site.power, head)
    by_power = Witness("the power", site.power.values / rate)
    yield (
        site.turbined,
        [
            by_power,
            _units_sum_witness(site, site.unit_flows),
            _water_balance_witness(site, sites, site.turbined),
        ],
    )
    yield (
        site.power,
        [Witness("the flow", site.turbined.values * rate), _units_sum_witness(site, site.unit_powers)],
    )
    yield site.spill, [_water_balance_witness(site, sites, site.spill), *_spill_witness_from_tailrace(site)]
    yield site.inflow, [_water_balance_witness(site, sites, site.inflow)]
    rating_m = level_m(site.plant.tailrace, np.maximum(site.outflow_m3s, 0.0))
    yield site.tailrace, [Witness("the outflow", rating_m)]
    yield site.tailwater, [Witness("the tailrace", site.tailrace.values - rating_m, direct=False)]


def _relative_head(site: ScreenedPlant) -> Floats:
    """Return each step's head as a share of the usual one; 1 where it is unknown."""
    volume = site.volume.values - departure(site.volume.values, site.reach)
    head_m = gross_head_m(site.plant, np.fmax(volume[:-1], volume[1:]), site.outflow_m3s)
    usual_m = quantile(head_m, 0.5)
    return np.nan_to_num(head_m / usual_m, nan=1.0).clip(0.5, 2) if usual_m > 0 else np.ones(len(head_m))


def _mw_per_m3s(flow: ScreenedColumn, power: ScreenedColumn, head: Floats) -> Floats:
    """Estimate the power per flow in each step from the record, since the river file may be a guess."""
    rate = np.full(len(head), np.nan)
    for sign in (1, -1):  # pumping has a rate of its own
        running = (sign * flow.values > 0.05 * flow.scale) & (sign * power.values > 0)
        if running.any():
            usual = quantile(power.values[running] / (flow.values * head)[running], 0.5)
            where = (flow.values < 0) | (power.values < 0) if sign < 0 else slice(None)
            rate[where] = usual * head[where]
    return rate


def _sum_of_columns(columns: list[ScreenedColumn], steps: int) -> Floats:
    return sum((column.values for column in columns), np.zeros(steps))


def _units_sum_witness(site: ScreenedPlant, units: list[ScreenedColumn]) -> Witness:
    return Witness("the units' sum", _sum_of_columns(units, site.history.steps) + (0.0 if units else np.nan))


def _plant_remainder_witness(
    total: ScreenedColumn, units: list[ScreenedColumn], unit: ScreenedColumn
) -> Witness:
    others = _sum_of_columns([other for other in units if other is not unit], len(total.values))
    return Witness("the plant's total", total.values - others, direct=False)


def _water_balance_witness(
    site: ScreenedPlant, sites: list[ScreenedPlant], column: ScreenedColumn
) -> Witness:
    """Estimate a flow from the water balance. Without a recorded inflow the estimate is NaN."""
    hm3_per_m3s = HM3_PER_M3S_HOUR * site.hours
    surplus = site.net_flow_m3s(sites) - np.diff(site.volume.values) / hm3_per_m3s
    values = column.values + (-surplus if column is site.inflow else surplus)
    blur = resolution(site.volume.values) / (HM3_PER_M3S_HOUR * site.step_hours)
    return Witness("the water balance", values + (0.0 if site.inflow.given else np.nan), False, blur)


def _spill_witness_from_tailrace(site: ScreenedPlant) -> Iterator[Witness]:
    if not site.tailrace.given:
        return
    flows = np.linspace(0.0, max(4 * site.spill.scale, 2 * quantile(site.outflow_m3s, 0.99)), 400)
    rating_m = level_m(site.plant.tailrace, flows)
    if rating_m[-1] > rating_m[0] and (np.diff(rating_m) >= 0).all():
        bias_m = quantile(site.tailrace.values - np.interp(site.outflow_m3s, flows, rating_m), 0.5)
        outflow = np.interp(site.tailrace.values - bias_m, rating_m, flows)
        blur = resolution(site.tailrace.values) * flows[-1] / (rating_m[-1] - rating_m[0])
        yield Witness("the tailrace", outflow - site.turbined.values, False, blur)


def reject_spikes(site: ScreenedPlant, sites: list[ScreenedPlant]) -> None:
    """Reject spikes in flows, powers and tail levels that a witness denies and none confirms."""
    for column, heard in witnesses(site, sites):
        least = SPIKE_M if column in (site.tailrace, site.tailwater) else SPIKE_SHARE * column.scale
        away = departure(column.values, site.reach)
        suspect = np.abs(away) > least
        if not suspect.any():
            continue
        denied, confirmed = np.zeros((2, len(away)), dtype=bool)
        for witness in heard:
            unexplained = departure(column.values - witness.values, site.reach)
            noise = max(SPIKE_NOISES * quantile(np.abs(unexplained), 0.9), 3 * witness.blur)
            # A witness that is too coarse to see a change of this size abstains.
            sees = np.isfinite(unexplained) & (np.abs(away) > noise)
            # It must itself be steady: if it moved another way, either could be at fault.
            differs = (unexplained * away > 0.5 * away**2) & (unexplained * away < 2 * away**2)
            denied |= sees & differs
            confirmed |= sees & (np.abs(unexplained) <= 0.5 * np.abs(away))
        if column is site.tailwater:  # it follows waters outside the record, but no level leaps and returns
            denied |= np.abs(away) > max(2 * SPIKE_M, SPIKE_NOISES * quantile(np.abs(away), 0.9))
        column.reject_where("spike", suspect & denied & ~confirmed)


def long_holds(site: ScreenedPlant, column: ScreenedColumn) -> tuple[Ints, float]:
    """Return the constant runs that are long enough to judge, and the length of a typical reading's run."""
    found = constant_runs(column.values)
    lengths = found[:, 1] - found[:, 0]
    alone = np.ones(np.isfinite(column.values).sum() - lengths.sum())
    usual_steps = quantile(np.r_[alone, np.repeat(lengths, lengths)], 0.5)
    return found[lengths >= max(FROZEN_HOURS / site.step_hours, 4)], usual_steps


def reject_hold(
    site: ScreenedPlant, column: ScreenedColumn, first: int, end: int, witness: str, moved: float
) -> None:
    """Reject a constant run as frozen, except for its first reading, which was still true."""
    held = f"{column.show(column.values[first])} for {(end - first) * site.step_hours:.4g} h"
    size = column.show(float(f"{moved:.3g}"))
    column.reject("frozen", first + 1, end, f"{held}, while {witness} shows a change of {size}")


def reject_frozen(site: ScreenedPlant, sites: list[ScreenedPlant]) -> None:
    """Reject flows, powers and tail levels that stay constant while their witnesses move."""
    for column, heard in witnesses(site, sites):
        found, usual_steps = long_holds(site, column)
        if not heard or not len(found):
            continue
        is_level = column in (site.tailrace, site.tailwater)
        least = max(FROZEN_M, 3 * resolution(column.values)) if is_level else FROZEN_SHARE * column.scale
        errors = [column.values - witness.values for witness in heard]
        for first, end in found:
            value, unusual = column.values[first], end - first >= UNUSUAL * usual_steps
            if value == 0 and column in (site.turbined, *site.unit_flows):
                continue  # a stopped machine, or else power with no flow
            # Efficiency moves power against flow by some per cent, so a likely set point needs more.
            needed = least if unusual or is_level else max(least, 0.1 * abs(value))
            against = _witnesses_that_moved(heard, errors, first, end, needed)
            enough = 1 if unusual and column is not site.spill else 2
            if len(against) >= enough or any(witness.direct for witness, _ in against):
                reject_hold(site, column, first, end, against[0][0].name, against[0][1])


def _witnesses_that_moved(
    heard: list[Witness], errors: list[Floats], first: int, end: int, needed: float
) -> list[tuple[Witness, float]]:
    """Return the witnesses that moved in a stretch, and by how much; none if one of them stood still."""
    against = []
    for witness, error in zip(heard, errors, strict=True):
        moved = spread(witness.values[first:end])
        if moved <= needed / 2 and witness.blur <= needed:
            return []
        if moved > max(needed, 3 * witness.blur) and moved > FROZEN_DRIFTS * drift(error, first, end):
            against.append((witness, moved))
    return against


def _hm3_per_m(site: ScreenedPlant) -> float:
    """Return the reservoir's mean volume per metre. One without levels is taken as 10 m deep."""
    depth_m = float(np.ptp(level_m(site.plant.forebay, site.plant.volume_hm3)))
    return site.volume.scale / (depth_m or 10.0)


def _stored_hm3(site: ScreenedPlant, net_m3s: Floats) -> Floats:
    """Return the net inflow summed to each edge. Unknown flows count as 0, unrecorded inflow as steady."""
    if not site.inflow.given:
        imbalance_m3s = net_m3s - np.diff(site.volume.values) / (HM3_PER_M3S_HOUR * site.hours)
        net_m3s = net_m3s - quantile(imbalance_m3s, 0.5)
    return np.asarray(np.r_[0.0, np.cumsum(np.nan_to_num(HM3_PER_M3S_HOUR * site.hours * net_m3s))])


def _unexplained_hm3(site: ScreenedPlant, net_m3s: Floats) -> tuple[Floats, Floats]:
    """Return each step's change of volume that the flows do not explain, and how much is tolerated."""
    hm3_per_m3s = HM3_PER_M3S_HOUR * site.hours
    surplus_m3s = np.diff(site.volume.values) / hm3_per_m3s - np.nan_to_num(net_m3s)
    excess = departure(surplus_m3s, site.reach) * hm3_per_m3s
    flow_m3s = np.fmax(np.fmax(site.outflow_m3s, np.abs(net_m3s)), site.turbined.scale)
    # A flow that is not recorded could have changed by as much as the whole river.
    share = np.where(np.isfinite(net_m3s) & site.inflow.given, METER_ERROR, 2.0)
    noise_hm3 = SPIKE_NOISES * quantile(np.abs(excess), 0.9)
    gauge_hm3 = max(WAVE_M * _hm3_per_m(site), 3 * resolution(site.volume.values), noise_hm3)
    return excess, gauge_hm3 + share * flow_m3s * hm3_per_m3s


def reject_level_spikes(site: ScreenedPlant, sites: list[ScreenedPlant]) -> None:
    """Reject spikes in a reservoir's volume that its water balance does not explain."""
    net_m3s = site.net_flow_m3s(sites)
    allowed = _unexplained_hm3(site, net_m3s)[1]
    allowed = np.maximum(np.r_[allowed[0], allowed], np.r_[allowed, allowed[-1]])
    away = departure(site.volume.values, site.reach)
    unexplained = departure(site.volume.values - _stored_hm3(site, net_m3s), site.reach)
    site.volume.reject_where("spike", (np.abs(away) > allowed) & (np.abs(unexplained) > allowed))


def reject_frozen_levels(site: ScreenedPlant, sites: list[ScreenedPlant]) -> None:
    """Reject a reservoir's volume where it stays constant while its water balance moves."""
    volume, net_m3s = site.volume, site.net_flow_m3s(sites)
    found, usual_steps = long_holds(site, volume)
    if volume.scale == 0:
        return  # the plant has no storage to move
    stored = _stored_hm3(site, net_m3s)
    if not site.inflow.given:  # the inflow could offset whatever is slower than a day
        stored -= uniform_filter1d(stored, 2 * round(12 / site.step_hours) + 1, mode="nearest")
    error = volume.values - stored
    least_hm3 = max(FROZEN_FOREBAY_M * _hm3_per_m(site), 3 * resolution(volume.values))
    for first, end in found:
        moved = spread(stored[first:end])
        if moved <= least_hm3 or np.isfinite(net_m3s[first : end - 1]).mean() < 0.8:
            continue
        if site.inflow.given:
            frozen = moved > FROZEN_DRIFTS * drift(error, first, end)
        else:  # a level controller follows any inflow, so the hold must be out of character
            frozen = end - first >= max(2 * UNUSUAL * usual_steps, 24 / site.step_hours)
        if frozen:
            reject_hold(site, volume, first, end, "the water balance", moved)


def jumps(site: ScreenedPlant, sites: list[ScreenedPlant]) -> list[Finding]:
    """List lasting jumps in volume that flows do not explain. They are kept: either side may be right."""
    excess, allowed = _unexplained_hm3(site, site.net_flow_m3s(sites))
    volume, edges = site.volume, site.history.edges_seconds
    stepped = np.abs(np.diff(volume.values)) > allowed / 2  # or else the fault is in a flow
    found = []
    for first, end in true_runs(stepped & (np.abs(excess) > allowed)):
        before, after = volume.values[[first, end]]
        detail = f"from {before:.6g} to {volume.show(after)}, which the flows do not explain"
        found.append(Finding("jump", volume.name, int(edges[first]), int(edges[end]), detail, "kept"))
    return found


# Each test leaves cleaner witnesses for the next, at the plant below too.
TESTS = (reject_frozen, reject_power_without_flow, reject_spikes, reject_frozen_levels, reject_level_spikes)
