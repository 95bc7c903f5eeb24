"""One coupled river: its linearisation for the system model, and its share turned into a schedule."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.river.audit.derived_limits import outage_overrides
from hydrouc.river.limits import hard_range
from hydrouc.river.physics import MW_PER_M3S_M, STOPPED_M3S, unit_power_mw
from hydrouc.river.routing import (
    at_head_time,
    end_share,
    given_supply_m3s,
    gross_heads_m,
    plant_gross_m,
    volumes_hm3,
)
from hydrouc.river.rule_set import solver_for
from hydrouc.river.rules.base import Solver
from hydrouc.river.rules.power_ramp import POWER_RAMP
from hydrouc.river.rules.ramps import OUTFLOW_RAMP, TURBINED_RAMP
from hydrouc.river.rules.releases import OUTFLOW
from hydrouc.river.schedule import Plan, Schedule, replay
from hydrouc.river.solution import Solution, Status
from hydrouc.river.week import Week
from hydrouc.schedule.balance import end_gain_table, spill_limits_m3s, volume_limits_hm3
from hydrouc.schedule.feasible import steady_outflow_m3s
from hydrouc.schedule.incumbent import Incumbent
from hydrouc.schedule.milp.search import repair
from hydrouc.schedule.modes import Modes, best_path, plant_modes
from hydrouc.schedule.run import solve
from hydrouc.schedule.unit_flows import UnitFlows, flows_from_tables
from hydrouc.system.formulation.river import LinearisedRiver, PlantView
from hydrouc.system.model import Arc, CoupledRiver, EndCost, Reservoir, Water
from hydrouc.tables.combinations import NEVER_M3S, PlantTables
from hydrouc.tables.store import TableStore

_LOADS = np.array([0.0, 0.4, 0.55, 0.68, 0.8, 0.9, 1.0])  # between the units' least flow and their greatest
_MOST_COUNTS = 9  # the others are mixes of these
_NUDGE = 1e-3
_BAND_PRICE = 30.0  # times the dearest marginal price


@dataclass(frozen=True, eq=False)
class RiverShare:
    """The flows, power and running units [plant, period] that the system model asks of a river."""

    turbined_m3s: Floats
    spill_m3s: Floats
    power_mw: Floats
    running: Ints


class RiverSubproblem:
    """One coupled river: it linearises itself, follows its share, and bounds its profit."""

    def __init__(self, river: CoupledRiver, store: TableStore, clock: Clock) -> None:
        self.name, self.week, self.store, self.clock = river.name, river.week, store, clock
        self.area, plants = river.area, self.week.river.plants
        tables = (PlantTables(plant, store, clock) for plant in plants)
        self.modes = [plant_modes(self.week, at, each) for at, each in enumerate(tables)]
        # Far beyond any power, so that a bound may rest on it.
        flows = [(-10 * plant.pumping_capacity_m3s, 2 * plant.capacity_m3s) for plant in plants]
        self.range_mw: Floats = MW_PER_M3S_M * np.array([at.tables.heads_m[-1] for at in self.modes]) @ flows

    def steady_flows_m3s(self) -> tuple[Floats, Floats]:
        """Return steady turbined and spilled flows. Raises NoScheduleError if none fit."""
        try:
            outflow = steady_outflow_m3s(self.week, self.modes, self.clock)[0]
        except NoScheduleError as error:
            raise NoScheduleError(f"The river {self.name!r}: {error}") from None
        turbined = np.minimum(outflow, [[plant.capacity_m3s] for plant in self.week.river.plants])
        return turbined, outflow - turbined

    def view(self, turbined_m3s: Floats, spill_m3s: Floats, trust_radius: float) -> LinearisedRiver:
        """Linearise the river around these flows."""
        return linearise(self.week, self.modes, turbined_m3s, spill_m3s, trust_radius, self.area)

    def first_guess(self, share: RiverShare, price_per_mwh: Floats) -> UnitFlows:
        """Return the best unit flows for a share's outflows, with its numbers of units if they fit."""
        week = replace(self.week, price=price_per_mwh.clip(0))
        outflow = share.turbined_m3s + share.spill_m3s
        modes, commitment = [replace(plant, week=week) for plant in self.modes], []
        for plant, gross, flow, running in zip(
            modes, gross_heads_m(week, outflow), outflow, share.running, strict=True
        ):
            values = plant.values(gross, flow, slack=0.02)
            dearest = np.abs(values[np.isfinite(values)]).max() + plant.switch_charge.max()
            off_count = np.abs(plant.members.sum(axis=1)[:, None] - running)
            commitment.append(best_path(plant, values - dearest * off_count)[0])
        return flows_from_tables(week, modes, outflow, np.array(commitment))

    def follow(self, start: UnitFlows, price_per_mwh: Floats, band_mw: Floats, switch: bool) -> Schedule:
        """Return an audited schedule near `start`, with its power in the band if it can be.

        With `switch`, units may be switched to get there.
        """
        dear = _BAND_PRICE * max(float(np.abs(price_per_mwh).max()), 1.0)
        soft = self.week.soft.model_copy(update={"demand_per_mwh": dear})
        best = Incumbent(
            replace(self.week, price=price_per_mwh, power_band_mw=band_mw, soft=soft), self.clock
        )
        settled = best.polisher.polish(start, 0.02, tolerance=1e-7)
        best.offer(settled.plan(best.week))
        if best.schedule is None or switch:
            unguided = best.schedule is None and solver_for(self.week) >= Solver.MILP_ALONE
            repair(settled, best, self.clock, cold_start=unguided)
        if best.schedule is None:
            raise NoScheduleError(
                f"No schedule of the river {self.name!r} was found near its share of the demand. The nearest "
                f"breaks a rule: {best.last_violations[0]}. See if its week can be scheduled alone."
            )
        return best.schedule

    def most_profit(self, price_per_mwh: Floats, known: Plan) -> float | None:
        """Return a proven bound on what the river earns at these prices, after its own costs."""
        clock = Clock(self.clock.remaining_seconds, parent=self.clock)
        week = replace(self.week, price=price_per_mwh)
        return solve(week, method="refined", store=self.store, clock=clock, warm_start=known).bound


def river_solution(river: CoupledRiver, plan: Plan, price_per_mwh: Floats, status: Status) -> Solution:
    """Return a river's plan as a solution of its week at the system's marginal prices."""
    week = replace(river.week, price=price_per_mwh)
    note = "This schedule is part of a system's dispatch. Its prices are the system's marginal prices."
    return Solution(week, replay(week, plan), "refined", status, None, None, {}, (note,))


def linearise(
    week: Week,
    modes: list[Modes],
    turbined_m3s: Floats,
    spill_m3s: Floats,
    trust_radius: float,
    area: int,
    setting_hm3: Floats | None = None,
) -> LinearisedRiver:
    """Linearise a river around these flows, with volumes within `trust_radius` of their range.

    `setting_hm3` gives other volumes than theirs at which to take the heads.
    """
    volume = volumes_hm3(week, turbined_m3s + spill_m3s)
    setting = at_head_time(week, volume) if setting_hm3 is None else setting_hm3
    flows = zip(modes, turbined_m3s, spill_m3s, strict=True)
    plants = tuple(_plant(plant, setting, turbined, spill) for plant, turbined, spill in flows)
    reach = trust_radius * np.array([[np.ptp(plant.volume_hm3)] for plant in week.river.plants])
    low, high = (volume + np.array([-reach, reach])).clip(*volume_limits_hm3(week))[:, :, 1:]
    reservoirs = []
    for at, (plant, supply) in enumerate(zip(week.river.plants, given_supply_m3s(week), strict=True)):
        reservoirs.append(
            Reservoir(plant.name, low[at], high[at], supply, week.states[at].initial_volume_hm3)
        )
    arcs = (replace(arc, area=area) for at, plant in enumerate(plants) for arc in _arcs(week, at, plant))
    end_costs = (cost for index in range(len(plants)) for cost in _end_cost(week, index))
    water = Water(tuple(reservoirs), tuple(arcs), tuple(end_costs), one_way=False)
    return LinearisedRiver(water, plants, end_share(week), turbined_m3s.clip(0))


def _plant(modes: Modes, volume_hm3: Floats, turbined_m3s: Floats, spill_m3s: Floats) -> PlantView:
    """Return a plant's operating points at these volumes, and its power's slopes by volume and spill."""
    week, index, plant = modes.week, modes.plant, modes.tables.plant

    def gross_m(flow_m3s: Floats, more_hm3: float = 0.0) -> Floats:
        nudge = more_hm3 * (np.arange(len(volume_hm3)) == index)[:, None]
        return plant_gross_m(week, index, volume_hm3 + nudge, flow_m3s + spill_m3s)

    gross, counts = gross_m(turbined_m3s), modes.members.sum(axis=1)
    tables, periods, points = modes.outflow, np.arange(week.periods), []
    least = tables.least_at(gross)[0]
    most = np.array([np.interp(gross, tables.heads_m, at) for at in tables.most_m3s])
    usable = modes.allowed & (least < NEVER_M3S)
    usable |= modes.allowed & ~usable.any(axis=0)
    for count in _counts(counts, usable):
        own = np.flatnonzero(counts == count)
        typical = np.full(week.periods, 0.85 * most[own].mean())
        mode = own[np.where(usable[own], tables.best_at(gross, typical)[own], -np.inf).argmax(axis=0)]
        low, high = np.minimum(least, most)[mode, periods], most[mode, periods]
        flows = low + (_LOADS if count else _LOADS[:1])[:, None] * (high - low)
        for flow in flows:
            power = tables.best_at(gross_m(flow), flow)[mode, periods]
            points.append([np.where(usable[mode, periods], count, np.nan), flow, power])
    if plant.pumping_capacity_m3s:
        points.append(_pumping_point(modes, gross_m(0 * spill_m3s)))
    best_mw = np.where(usable, tables.best_at(gross, turbined_m3s.clip(0)), 0.0).max(axis=0)
    mw_per_m = best_mw / gross.clip(0.1)
    units, flow, power = np.moveaxis(np.array(points), 0, -1)
    outflow = hard_range(week, index, OUTFLOW)
    return PlantView(
        units=units,
        flow_m3s=flow,
        power_mw=power,
        volume_hm3=volume_hm3[index],
        spill_m3s=spill_m3s,
        mw_per_hm3=mw_per_m * (gross_m(turbined_m3s, _NUDGE) - gross_m(turbined_m3s, -_NUDGE)) / (2 * _NUDGE),
        mw_per_spill_m3s=mw_per_m * (gross_m(turbined_m3s + _NUDGE) - gross) / _NUDGE,
        outflow_m3s=np.array([outflow[0] - plant.pumping_capacity_m3s, outflow[1]]),
        outflow_change_m3s=hard_range(week, index, *(() if plant.pumping_capacity_m3s else (OUTFLOW_RAMP,))),
        running_before=int(week.running_before(index).sum()),
        start_cost=float(week.start_charges(index).sum()) / max(len(plant.units), 1),
        stop_cost=float(week.stop_charges(index).sum()) / max(len(plant.units), 1),
    )


def _counts(counts: np.ndarray, usable: np.ndarray) -> list[int]:
    """Return a spread of the numbers of running units, with each period's fewest and most."""
    every = np.unique(counts)
    spread = every[np.linspace(0, len(every) - 1, min(len(every), _MOST_COUNTS)).round().astype(int)]
    fewest = np.where(usable, counts[:, None], every[-1]).min(axis=0)
    most = np.where(usable, counts[:, None], 0).max(axis=0)
    return sorted(set(np.r_[spread, fewest, most].tolist()))


def _pumping_point(modes: Modes, gross_m: Floats) -> list[Floats]:
    """Return the operating point (units, flow, power) with every pump at full flow."""
    flow, power = np.zeros((2, len(gross_m)))
    for unit, serves in zip(modes.tables.plant.units, modes.week.in_service(modes.plant), strict=True):
        if unit.pump is not None:
            flow -= serves * unit.pump.flow_m3s[1]
            power += serves * unit_power_mw(unit, np.full(len(gross_m), -unit.pump.flow_m3s[1]), gross_m)
    return [np.where(flow < 0, 0.0, np.nan), flow, power]


def _turbined_ramp_m3s_per_hour(week: Week, index: int, view: PlantView) -> Floats:
    """Return how fast the system's model lets a plant's turbined flow change, [(fall, rise), period].

    A ramp of power counts at the plant's usual power per m3/s; the river's own schedule keeps it exactly.
    """
    plant, ramp = week.river.plants[index], np.full((2, week.periods), np.inf)
    if plant.pumping_capacity_m3s or not (runs := (view.units > 0) & (view.power_mw > 0)).any():
        return ramp
    mw_per_m3s = float(np.median(view.power_mw[runs] / view.flow_m3s[runs].clip(STOPPED_M3S)))
    for rule, per_m3s in ((TURBINED_RAMP, 1.0), (POWER_RAMP, mw_per_m3s)):
        if (rates := getattr(plant, rule.name)) is not None:
            eased = np.array(rates)[:, None] + outage_overrides(week)[index].ramps[rule.name] / week.hours
            ramp = np.minimum(ramp, eased / per_m3s)
    return ramp


def _arcs(week: Week, index: int, view: PlantView) -> list[Arc]:
    """Return a plant's two arcs: its powerhouse and its spillway."""
    plant, none = week.river.plants[index], np.zeros(week.periods)
    exists, free = np.isfinite(view.units), none + np.inf
    flows = np.where(exists, view.flow_m3s, np.nan)
    # Room for what a higher head adds; the surfaces set the power.
    top = none + 1.5 * float(np.abs(view.power_mw[exists]).max())
    fall, rise = _turbined_ramp_m3s_per_hour(week, index, view)
    source, target, travel_hours = week.river.network.reaches[index]
    ends = source, target
    arc = partial(Arc, travel_hours=travel_hours)
    limits = np.nanmin(flows, axis=1), np.nanmax(flows, axis=1), -top, top
    before = dict(week.states[index])["previous_turbined_m3s"]
    turbines = arc(plant.name, *ends, *limits, (), rise, fall, initial_flow=before)
    least, most = spill_limits_m3s(week, index)
    spillway = arc(f"{plant.name} spill", *ends, least, most, none, none, (), free, free)
    return [turbines, spillway]


def _end_cost(week: Week, index: int) -> list[EndCost]:
    """Return the value of a plant's final volume as an end cost, if it has any."""
    volumes, gains = end_gain_table(week, index)
    if not gains.any() or len(volumes) < 2:
        return []
    slopes = np.diff(gains) / np.diff(volumes)
    return [EndCost((index,), -slopes[:, None], slopes * volumes[:-1] - gains[:-1])]
