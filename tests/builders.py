"""Rivers and weeks for tests: some made by hand, and random ones that come with a feasible plan."""

from dataclasses import replace

import numpy as np

from hydrouc.clock import Clock
from hydrouc.river.audit import audit, claims_of
from hydrouc.river.model import Plant, River, Unit
from hydrouc.river.physics import HM3_PER_M3S_HOUR, inlet_head_m, unit_power_mw
from hydrouc.river.schedule import Plan
from hydrouc.river.week import Outage, PlantState, Week
from hydrouc.river.week_keys import Soft
from hydrouc.schedule.run import solve
from hydrouc.solvers.nonlinear import has_ipopt
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.store import TableStore
from tests.river.by_hand import PUMP, at, order, outage, plan, plant, pump, unit, week

__all__ = [
    "METHODS",
    "MW_PER_M3S",
    "PUMP",
    "at",
    "curved_plant",
    "curved_unit",
    "lake",
    "order",
    "outage",
    "plan",
    "plant",
    "pump",
    "random_week",
    "solved",
    "tables_of",
    "unit",
    "week",
    "with_head_at_end",
    "with_hours",
    "with_series",
    "with_soft",
    "with_state",
]

METHODS = ("paper", "refined")
QUICK_METHOD = "paper" if has_ipopt() else "refined"  # for tests that need any schedule
MW_PER_M3S = 0.981  # of `unit` in `plant`: 100 m of head and no losses


def curved_unit(name="G1", most_m3s=100.0, peak=0.93, **keys):
    """Runs from 30 % of its greatest flow, and is at its best at 80 %."""
    efficiency = {
        "flow_m3s": [share * most_m3s for share in (0.3, 0.55, 0.8, 1.0)],
        "values": [peak - loss for loss in (0.2, 0.06, 0.0, 0.04)],
    }
    return unit(name, **{"flow_m3s": [0.3 * most_m3s, most_m3s], "efficiency": efficiency} | keys)


def curved_plant(name="Dam", units=None, **keys):
    """About 100 m of head, which moves with the volume and the outflow."""
    levels = {
        "forebay": {"volume_hm3": [0, 8, 20], "level_m": [104, 110, 114]},
        "tailrace": {"polynomial": [10, 0.01]},
        "loss_coefficient": 2e-5,
    }
    return plant(name, units or [curved_unit("G1"), curved_unit("G2", 60, 0.91)], **levels | keys)


def lake(name="Lake", **keys):
    return Plant.model_validate({"name": name, "volume_hm3": [0, 20]} | keys)


def with_state(week, index=0, **keys):
    """The same week with some keys of one plant's state changed."""
    states = list(week.states)
    states[index] = PlantState(**states[index].model_dump() | keys)
    return replace(week, states=tuple(states))


def with_series(week, index=0, **values):
    """The same week with more series, for one plant or (None) the river. None in a series gives nothing."""
    given = {(index, key): np.full(week.periods, np.array(each, dtype=float)) for key, each in values.items()}
    return replace(week, series={**week.series, **given})


def with_soft(week, **prices):
    return replace(week, soft=Soft(**prices))


def with_hours(week, hours):
    times = tuple(map(at, np.cumsum([0.0, *hours[:-1]])))
    return replace(week, times=times, durations_hours=np.array(hours, dtype=float))


def with_head_at_end(week):
    return replace(week, river=week.river.model_copy(update={"head_at": "end"}))


def tables_of(plant, folder=None):
    """By default in the database that the whole test run shares."""
    return PlantTables(plant, TableStore(folder), Clock())


def solved(week, method="paper", **options):
    """The solution, after an audit of the test's own."""
    solution = solve(week, method=method, **{"store": TableStore(), "clock": Clock()} | options)
    assert audit(week, solution.schedule.plan, claims_of(solution.schedule)) == []
    assert solution.raw_bound is None or solution.bound is not None, "the bound is below an audited schedule"
    return solution


def random_week(seed, *, plants=None, units=None, periods=None, objective=None):
    """(week, a feasible plan). The flows are drawn first, and every limit is then laid around them.

    `plants`, `units` (for each plant), `periods` and `objective` are drawn unless given.
    """
    rng = np.random.default_rng(seed)
    count = plants or int(rng.integers(1, 5))
    periods = periods or int(rng.choice([1, 2, 5, 8, 12, 24]))
    objective = objective or str(rng.choice(["energy", "revenue"]))
    step_hours = float(rng.choice([0.25, 0.5, 1, 1, 2, 3]))
    arrivals_m3s = np.zeros((count, periods))
    drawn, outages = [], []
    for index in range(count):  # water only flows to a greater index
        name, head_m = f"P{index}", float(rng.choice([15, 40, 120, 400]) * rng.uniform(0.8, 1.2))
        fleet = random_units(rng, units or int(rng.integers(1, 5)), head_m)
        available = random_outages(rng, name, fleet, periods, step_hours, outages)
        min_units = int(rng.integers(1, len(fleet) + 1)) if rng.random() < 0.35 else 0
        flows = _random_flows(rng, fleet, available, min_units)
        capacity_m3s = sum(keys["flow_m3s"][1] for keys in fleet)
        spill = capacity_m3s * rng.uniform(0, 1, periods) * rng.choice([0, 0, 0, 0.1, 3])
        outflow = flows.sum(axis=0) + spill
        inflow, volume, limits = _random_water(rng, outflow - arrivals_m3s[index], capacity_m3s, step_hours)
        keys = {"name": name, "volume_hm3": limits, "min_units": min_units, "unit": fleet}
        keys |= random_levels(rng, head_m, limits, capacity_m3s)
        keys |= _random_charges(rng, fleet, 0.009 * head_m * capacity_m3s / len(fleet))
        if rng.random() < 0.3:
            keys["min_outflow_m3s"] = float(outflow.min() * rng.choice([0.5, 1]))
        previous_m3s = float(rng.uniform(0, capacity_m3s))
        if index < count - 1 and rng.random() < 0.9:
            below, lag = int(rng.integers(index + 1, count)), float(rng.choice([0, 0, 0.4, 1, 2.5, 30]))
            keys |= {"downstream": f"P{below}", "travel_hours": lag * step_hours}
            when = np.arange(periods)
            arrivals_m3s[below] += np.interp(when - lag, np.r_[-1, when], np.r_[previous_m3s, outflow])
        inlet_m = inlet_head_m(Plant(**keys), (volume[:-1] + volume[1:]) / 2, flows.sum(axis=0), spill)
        lay_limits(rng, fleet, flows, inlet_m)
        state = PlantState(
            initial_volume_hm3=float(volume[0]),
            final_volume_hm3=float(volume[-1]),
            running=[keys["name"] for keys in fleet if rng.random() < 0.5],
            previous_outflow_m3s=previous_m3s,
        )
        drawn.append((Plant(**keys), state, inflow, flows, spill))
    river, states, inflow, flows, spill = zip(*(drawn[i] for i in rng.permutation(count)), strict=True)
    price = rng.uniform(rng.choice([20, 20, -40]), 100, periods) * (rng.random(periods) > 0.05)
    made = Week(
        river=River(plant=river),
        times=tuple(at(period * step_hours) for period in range(periods)),
        step_hours=step_hours,
        objective=objective,
        inflow_m3s=np.array(inflow),
        price=price if objective == "revenue" else None,
        states=states,
        outages=tuple(outages),
    )
    return made, Plan(flows, np.array(spill))


def random_units(rng, count, head_m):
    """Keys of units; an identical unit shares its `efficiency` object with the one before it."""
    size_m3s, fleet = rng.choice([4, 40, 250]), []
    for number in range(count):
        if fleet and rng.random() < 0.35:
            fleet.append(fleet[-1] | {"name": f"G{number}"})
            continue
        most = float(size_m3s * rng.choice([0.25, 1, 1, 1]) * rng.uniform(0.7, 1.3))
        least = most * float(rng.choice([0, 0.2, 0.4, 0.4, 0.7]))
        peak, best, droop = rng.uniform(0.86, 0.94), rng.uniform(0.65, 0.95) * most, rng.uniform(0.1, 0.5)
        knots = np.linspace(least, most, rng.integers(2, 7))
        row = peak - droop * ((knots - best) / most) ** 2 + rng.uniform(-0.01, 0.01, len(knots))
        bend = droop / most**2
        terms = [peak - bend * best**2 - 0.1, 2 * bend * best, 0.2 / head_m, 0, -bend, -0.1 / head_m**2]
        rows = [(0.96 * row).tolist(), row.tolist()]
        efficiency = [
            {"flow_m3s": knots.tolist(), "values": row.tolist()},
            {"flow_m3s": knots.tolist(), "head_m": [0.8 * head_m, head_m], "values": rows},
            {"polynomial": [float(term) for term in terms]},
        ][rng.integers(3)]
        loss = float(rng.choice([0, 0.03]) * head_m / most**2)
        fleet.append(
            {
                "name": f"G{number}",
                "flow_m3s": [least, most],
                "efficiency": efficiency,
                "loss_coefficient": loss,
            }
        )
    return fleet


def random_outages(rng, name, fleet, periods, step_hours, outages):
    """[unit, period], what stays available; the outages are added to the list."""
    available = np.ones((len(fleet), periods), dtype=bool)
    for row, keys in zip(available, fleet, strict=True):
        if rng.random() < 0.2:
            first, last = sorted(rng.integers(0, periods, 2).tolist())
            row[first : last + 1] = False
            start, end = at((first + 0.25) * step_hours), at((last + 1) * step_hours)
            outages.append(Outage(plant=name, unit=keys["name"], start=start, end=end))
    return available


def _random_flows(rng, fleet, available, min_units):
    running = available & (rng.random(available.shape) < rng.choice([0.2, 0.6, 0.95]))
    for period in range(available.shape[1]):
        running[rng.permutation(np.flatnonzero(available[:, period]))[:min_units], period] = True
    low, high = np.array([keys["flow_m3s"] for keys in fleet]).T[:, :, None]
    load = rng.uniform(*[(-0.2, 1.2), (-0.1, 0.3), (0.7, 1.1)][rng.integers(3)], available.shape)
    return np.where(running, (low + load * (high - low)).clip(np.maximum(low, 0.05 * high), high), 0.0)


def _random_water(rng, drawn_m3s, capacity_m3s, step_hours):
    """Local inflow, the volumes, and their limits: none to spare, just enough, or ample."""
    storage = rng.choice(["none", "tight", "tight", "ample", "ample"])
    inflow = drawn_m3s.mean() + capacity_m3s * rng.normal(0, 0.15, len(drawn_m3s))
    if storage == "none":
        inflow = drawn_m3s
    hm3 = HM3_PER_M3S_HOUR * step_hours
    volume = np.r_[0.0, hm3 * np.cumsum(inflow - drawn_m3s)]
    below, above = hm3 * capacity_m3s * rng.uniform(1, 30, 2) * (storage == "ample")
    volume += rng.choice([0, 5, 2000]) + below - volume.min()
    return inflow, volume, [max(float(volume.min() - below), 0.0), float(volume.max() + above)]


def random_levels(rng, head_m, limits_hm3, capacity_m3s):
    low, span = limits_hm3[0], max(limits_hm3[1] - limits_hm3[0], 0.01)
    top, swing = 50 + head_m, head_m * float(rng.choice([0, 0.03, 0.2]))
    rise = head_m * float(rng.choice([0, 0.01, 0.05]))
    forebays = [
        {"volume_hm3": [low, low + span / 3, low + span], "level_m": [top - swing, top - swing / 2, top]},
        {"polynomial": [top - swing - swing * low / span, swing / span]},
    ]
    tailraces = [
        {"outflow_m3s": [0, capacity_m3s / 2, 3 * capacity_m3s], "level_m": [50, 50 + rise, 50 + 3 * rise]},
        {"polynomial": [50, rise / capacity_m3s]},
    ]
    return {
        "forebay": forebays[rng.integers(2)],
        "tailrace": tailraces[rng.integers(2)],
        "loss_coefficient": float(rng.choice([0, 0.04])) * head_m / capacity_m3s**2,
    }


def _random_charges(rng, fleet, unit_mw):
    def charges():
        penalty_mwh = unit_mw * float(rng.choice([0, 0.02, 0.3]))
        return {"start_penalty_mwh": penalty_mwh, "start_cost": 50 * penalty_mwh}

    for keys in fleet:
        if rng.random() < 0.2:
            keys |= charges()
    return charges()


def lay_limits(rng, fleet, flows_m3s, inlet_m):
    """Power limits and forbidden zones that the plan keeps, some of them with nothing to spare."""
    for chart in {id(keys["efficiency"]): keys["efficiency"] for keys in fleet}.values():
        twins = [number for number, keys in enumerate(fleet) if keys["efficiency"] is chart]
        running = flows_m3s[twins] > 0
        if not running.any():
            continue
        flow = flows_m3s[twins][running]
        inlet = np.broadcast_to(inlet_m, flows_m3s.shape)[twins]
        power = unit_power_mw(Unit(**fleet[twins[0]]), flows_m3s[twins], inlet)[running]
        limits = {}
        if rng.random() < 0.5:
            least, most = power.min() * rng.choice([0, 0.8, 0.98]), power.max() * rng.choice([1, 1.02, 1.2])
            limits["power_mw"] = [float(least), float(most)]
        for key, used in (("forbidden_m3s", np.unique(flow)), ("forbidden_mw", np.unique(power))):
            if len(used) > 1 and rng.random() < 0.3:
                widest = np.diff(used).argmax()
                low, high = used[widest : widest + 2].tolist()
                limits[key] = [[low + 0.1 * (high - low), high - 0.1 * (high - low)]]
        for number in twins:
            fleet[number] |= limits
