"""What the other columns say that a column should read, up to a slowly changing error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.history.screening.columns import Column, Site
from hydrouc.history.screening.series import departure, quantile, resolution
from hydrouc.river.physics import HM3_PER_M3S_HOUR, gross_head_m, level_m


@dataclass(frozen=True, eq=False)
class Witness:
    name: str
    values: Floats  # [step], in the judged column's unit
    direct: bool = True  # False if a fault in a third column would show in it just the same
    blur: float = 0.0  # what a gauge's resolution leaves uncertain in one step


def witnesses(site: Site, sites: list[Site]) -> Iterator[tuple[Column, list[Witness]]]:
    """Later columns are judged by what is left of the earlier ones."""
    for column, heard in _all(site, sites):
        if column.given:
            yield column, [witness for witness in heard if np.isfinite(witness.values).any()]


def _all(site: Site, sites: list[Site]) -> Iterator[tuple[Column, list[Witness]]]:
    head = _relative_head(site)
    for flow, power in zip(site.unit_flows, site.unit_powers, strict=True):
        if flow.given or power.given:
            rate = _mw_per_m3s(flow, power, head)
            by_power = Witness("the unit's power", power.values / rate)
            yield flow, [by_power, _remainder(site.turbined, site.unit_flows, flow)]
            by_flow = Witness("the unit's flow", flow.values * rate)
            yield power, [by_flow, _remainder(site.power, site.unit_powers, power)]
    rate = _mw_per_m3s(site.turbined, site.power, head)
    by_power = Witness("the power", site.power.values / rate)
    yield site.turbined, [by_power, _total(site, site.unit_flows), _balance(site, sites, site.turbined)]
    yield site.power, [Witness("the flow", site.turbined.values * rate), _total(site, site.unit_powers)]
    yield site.spill, [_balance(site, sites, site.spill), *_spill_by_tailrace(site)]
    yield site.inflow, [_balance(site, sites, site.inflow)]
    rating_m = level_m(site.plant.tailrace, np.maximum(site.outflow_m3s, 0.0))
    yield site.tailrace, [Witness("the outflow", rating_m)]
    yield site.tailwater, [Witness("the tailrace", site.tailrace.values - rating_m, direct=False)]


def _relative_head(site: Site) -> Floats:
    """[step]: 1 at the usual head, and wherever the head is unknown."""
    volume = site.volume.values - departure(site.volume.values, site.reach)
    head_m = gross_head_m(site.plant, np.fmax(volume[:-1], volume[1:]), site.outflow_m3s)
    usual_m = quantile(head_m, 0.5)
    return np.nan_to_num(head_m / usual_m, nan=1.0).clip(0.5, 2) if usual_m > 0 else np.ones(len(head_m))


def _mw_per_m3s(flow: Column, power: Column, head: Floats) -> Floats:
    """[step]. It comes from the record itself, because the river file's efficiencies may be guesses."""
    rate = np.full(len(head), np.nan)
    for sign in (1, -1):  # pumping has a rate of its own
        running = (sign * flow.values > 0.05 * flow.scale) & (sign * power.values > 0)
        if running.any():
            usual = quantile(power.values[running] / (flow.values * head)[running], 0.5)
            where = (flow.values < 0) | (power.values < 0) if sign < 0 else slice(None)
            rate[where] = usual * head[where]
    return rate


def _sum(columns: list[Column], steps: int) -> Floats:
    return sum((column.values for column in columns), np.zeros(steps))


def _total(site: Site, units: list[Column]) -> Witness:
    return Witness("the units' sum", _sum(units, site.history.steps) + (0.0 if units else np.nan))


def _remainder(total: Column, units: list[Column], unit: Column) -> Witness:
    others = _sum([other for other in units if other is not unit], len(total.values))
    return Witness("the plant's total", total.values - others, direct=False)


def _balance(site: Site, sites: list[Site], column: Column) -> Witness:
    """Says nothing without a recorded inflow, which could then explain anything."""
    hm3_per_m3s = HM3_PER_M3S_HOUR * site.hours
    surplus = site.net_flow_m3s(sites) - np.diff(site.volume.values) / hm3_per_m3s
    values = column.values + (-surplus if column is site.inflow else surplus)
    blur = resolution(site.volume.values) / (HM3_PER_M3S_HOUR * site.step_hours)
    return Witness("the water balance", values + (0.0 if site.inflow.given else np.nan), False, blur)


def _spill_by_tailrace(site: Site) -> Iterator[Witness]:
    if not site.tailrace.given:
        return
    flows = np.linspace(0.0, max(4 * site.spill.scale, 2 * quantile(site.outflow_m3s, 0.99)), 400)
    rating_m = level_m(site.plant.tailrace, flows)
    if rating_m[-1] > rating_m[0] and (np.diff(rating_m) >= 0).all():
        bias_m = quantile(site.tailrace.values - np.interp(site.outflow_m3s, flows, rating_m), 0.5)
        outflow = np.interp(site.tailrace.values - bias_m, rating_m, flows)
        blur = resolution(site.tailrace.values) * flows[-1] / (rating_m[-1] - rating_m[0])
        yield Witness("the tailrace", outflow - site.turbined.values, False, blur)
