"""Random small rivers with random rules. A plan is drawn first, and every rule is laid around it."""

from collections import Counter
from itertools import groupby

import numpy as np

from hydrouc.river.model import River
from hydrouc.river.physics import level_m
from hydrouc.river.routing import at_head_time, supply_m3s
from hydrouc.river.schedule import Plan, PlantQuantities, replay
from hydrouc.river.week import Order, PlantState, Week
from hydrouc.river.week_keys import Soft
from tests.builders import at, lay_limits, random_levels, random_outages, random_units

# What the brute force of the bound's tests can check.
KEPT = (
    *("generator", "backwater", "head_at", "uneven", "zones by head", "stops", "lake", "releases"),
    *("end", "volume", "outflow", "spill"),
)
EVERYTHING = (
    *KEPT,
    "spillway",
    "times",
    "starts",
    "orders",
    "ramps",
    "reserve",
    "soft",
    "penstock",
    "pump",
    "demand",
)


def ruled_week(seed, kinds=EVERYTHING, *, plants=None, units=None, periods=None, share=None):
    """(week, a feasible plan), with about this `share` of these kinds of rule."""
    rng = np.random.default_rng([seed, 1])
    share = share or rng.choice([0.15, 0.3, 0.6])
    maker = _Maker(
        rng, {kind for kind in kinds if rng.random() < share}, periods or rng.choice([1, 3, 6, 10])
    )
    count = plants or int(rng.integers(1, 4))
    for index in range(count):
        maker.draw_plant(index, count, units or int(rng.integers(1, 4)))
    maker.draw_water()
    schedule = replay(maker.week(), maker.plan())
    for index in range(count):
        maker.lay_unit_rules(index, schedule)
        maker.lay_water_rules(index, schedule)
        maker.lay_end(index, schedule)
    maker.lay_power_rules(replay(maker.week(), maker.plan()))
    return maker.week(), maker.plan()


class _Maker:
    def __init__(self, rng, kinds, periods):
        self.rng, self.kinds, self.periods = rng, kinds, int(periods)
        self.step_hours = float(rng.choice([0.25, 1, 1, 4]))
        self.hours = self.step_hours * rng.choice([0.5, 1, 1, 3] if "uneven" in kinds else [1], periods)
        self.edges = np.r_[0, self.hours.cumsum()].tolist()
        self.objective = "demand" if "demand" in kinds else str(rng.choice(["energy", "revenue"]))
        self.price = rng.uniform(rng.choice([20, 20, -40]), 100, periods)
        self.per_mwh = 50 if self.objective == "revenue" else 1
        self.plants, self.states, self.flows, self.spills, self.heads_m, self.sizes_m3s = (
            [] for _ in range(6)
        )
        self.outages, self.orders, self.series, self.soft, self.inflow = [], [], {}, {}, None

    def has(self, kind, chance=0.7):
        return kind in self.kinds and self.rng.random() < chance

    def plan(self):
        return Plan(tuple(self.flows), np.array(self.spills))

    def week(self):
        return Week(
            river=River(plant=self.plants, head_at="end" if "head_at" in self.kinds else "middle"),
            times=tuple(map(at, self.edges[:-1])),
            step_hours=self.step_hours,
            objective=self.objective,
            inflow_m3s=self.inflow,
            price=self.price if self.objective == "revenue" else None,
            states=tuple(PlantState(**state) for state in self.states),
            outages=tuple(self.outages),
            orders=tuple(self.orders),
            durations_hours=self.hours if "uneven" in self.kinds else None,
            series=dict(self.series),
            soft=Soft(**self.soft),
        )

    def draw_plant(self, index, count, units):
        """Machines and flows. The reservoir and the levels are placeholders until the water is drawn."""
        rng, name, head_m = self.rng, f"P{index}", float(self.rng.choice([20, 60, 300]))
        fleet = random_units(rng, units, head_m)
        size_m3s = sum(keys["flow_m3s"][1] for keys in fleet)
        lake = index < count - 1 and self.has("lake")
        fleet, pumps = [] if lake else fleet, not lake and self.has("pump")
        keys = {"name": name, "volume_hm3": [0, 1], "unit": fleet, "forebay": {"polynomial": [1]}}
        if fleet:
            keys["tailrace"] = {"polynomial": [0]}
            self._equip(keys, head_m, size_m3s, pumps)
        if index < count - 1:
            lag = 0.0 if pumps else float(rng.choice([0, 0.4, 1, 2.5]))
            keys |= {
                "downstream": f"P{rng.integers(index + 1, count)}",
                "travel_hours": lag * self.step_hours,
            }
        flows, before = self._draw_flows(name, fleet)
        state = {"initial_volume_hm3": 0, "previous_outflow_m3s": float(rng.uniform(0, size_m3s))}
        for key, way in (("running", 1), ("pumping", -1)):
            state[key] = [unit["name"] for unit, was in zip(fleet, before, strict=True) if was == way]
        if self.has("releases"):
            flows_m3s = rng.uniform(0, size_m3s, 2).tolist()
            state["releases"] = {"hours": [self.step_hours, self.step_hours / 2], "outflow_m3s": flows_m3s}
        spills = rng.random(self.periods) < (1 if lake else rng.choice([0, 0, 0.4, 1]))
        self.spills.append(size_m3s * rng.uniform(0.05, rng.choice([0.2, 1]), self.periods) * spills)
        self.plants.append(keys)
        self.states.append(state)
        self.flows.append(flows)
        self.heads_m.append(head_m)
        self.sizes_m3s.append(size_m3s)

    def _equip(self, keys, head_m, size_m3s, pumps):
        rng, fleet = self.rng, keys["unit"]
        unit_mw = 0.009 * head_m * size_m3s / len(fleet)
        for event in ("start", "stop") if self.has("stops") else ("start",):
            for owner in (keys, *fleet[: rng.integers(2)]):
                charge_mwh = unit_mw * float(rng.choice([0, 0.02, 0.3]))
                owner |= {f"{event}_penalty_mwh": charge_mwh, f"{event}_cost": 50 * charge_mwh}
        if self.has("generator"):
            shares = rng.uniform(0.92, 0.99, 3).tolist()
            for unit in fleet:
                unit["generator"] = {"shaft_mw": [0, 0.5 * unit_mw, unit_mw], "efficiency": shares}
        if len(fleet) > 1 and self.has("penstock"):
            keys["penstock"] = [{"units": ["G0", "G1"], "loss_coefficient": 0.06 * head_m / size_m3s**2}]
        if pumps:
            most = fleet[0]["flow_m3s"][1]
            chart = {"flow_m3s": [0.5 * most, most], "values": [0.8, 0.88]}
            fleet[0]["pump"] = {
                "flow_m3s": [float(rng.choice([0.5, 0.9])) * most, 0.9 * most],
                "efficiency": chart,
            }

    def _draw_flows(self, name, fleet):
        """Flows [unit, period] in runs of a few periods, and each unit's direction before the week."""
        rng, shape = self.rng, (len(fleet), self.periods + 1)
        held = np.maximum.accumulate(np.arange(shape[1]) * (rng.random(shape) < 0.5), axis=1)
        ways = np.take_along_axis(rng.random(shape) < rng.choice([0.4, 0.8]), held, axis=1).astype(int)
        if fleet and "pump" in fleet[0]:
            pumping = (rng.random(shape[1]) < 0.35)[held[0]]
            ways[:, pumping], ways[0, pumping] = 0, -1
        if "uneven" not in self.kinds:
            ways[:, 1:] *= random_outages(rng, name, fleet, self.periods, self.step_hours, self.outages)
        flows = np.zeros((len(fleet), self.periods))
        for flow, way, unit in zip(flows, ways[:, 1:], fleet, strict=True):
            low, high = unit["flow_m3s"]
            load = rng.uniform(-0.2, 1.2, self.periods)
            flow += (way > 0) * (low + load * (high - low)).clip(max(low, 0.05 * high), high)
            if "pump" in unit:
                flow -= (way < 0) * rng.uniform(*unit["pump"]["flow_m3s"], self.periods)
        return flows, ways[:, 0]

    def draw_water(self):
        rng, outflow = self.rng, self.plan().outflow_m3s
        self.inflow = np.zeros(outflow.shape)
        drawn = outflow - supply_m3s(self.week(), outflow)
        for index, (keys, size_m3s) in enumerate(zip(self.plants, self.sizes_m3s, strict=True)):
            self.inflow[index] = drawn[index].mean() + size_m3s * rng.normal(0, 0.15, self.periods)
            volume = np.r_[0, np.cumsum(0.0036 * self.hours * (self.inflow[index] - drawn[index]))]
            below, above = 0.0036 * self.step_hours * size_m3s * rng.uniform(1, 20, 2) * (rng.random() < 0.7)
            volume += 5 + below - volume.min()
            keys["volume_hm3"] = [5.0, float(volume.max() + above)]
            self.states[index]["initial_volume_hm3"] = float(volume[0])
            levels = random_levels(rng, self.heads_m[index], keys["volume_hm3"], size_m3s)
            keys |= levels if keys["unit"] else {"forebay": levels["forebay"]}
        for index, keys in enumerate(self.plants):
            if keys["unit"] and self.has("backwater"):
                source, levels = "series", [0, 1]
                if "downstream" in keys and rng.random() < 0.7:
                    source, levels = (
                        "downstream",
                        50 + self.heads_m[int(keys["downstream"][1:])] * np.r_[0.8, 1.01],
                    )
                else:
                    self.series[index, "tailwater_m"] = rng.uniform(-0.2, 1.2, self.periods)
                rise_m = [0.01 * self.heads_m[index], 0.05 * self.heads_m[index]]
                keys["tailrace"]["backwater"] = {
                    "source": source,
                    "level_m": list(map(float, levels)),
                    "rise_m": rise_m,
                }

    def _spare(self):
        """The share by which a limit clears the plan: often nothing."""
        return float(self.rng.choice([0, 0.02, 0.2]))

    def _sometimes(self, values):
        return np.where(np.arange(self.periods)[::-1] % self.rng.integers(1, 4) == 0, values, np.nan)

    def lay_unit_rules(self, index, schedule):
        fleet, state, inlets = self.plants[index]["unit"], self.states[index], schedule.unit_inlet_m[index]
        lay_limits(self.rng, fleet, self.flows[index], inlets)
        for unit, flow, inlet, power in zip(
            fleet, self.flows[index], inlets, schedule.power_mw[index], strict=True
        ):
            if (flow > 0).any() and self.has("zones by head"):
                self._lay_zones(unit, flow[flow > 0], inlet[flow > 0], self.heads_m[index])
            before = (unit["name"] in state["running"]) - (unit["name"] in state["pumping"])
            self._lay_times(unit, state, np.r_[before, np.sign(flow)])
            if self.has("orders", 0.6):
                self._lay_order(self.plants[index]["name"], unit, flow, power)

    def _lay_zones(self, unit, flow_m3s, inlet_m, head_m):
        heads, most = np.r_[0.5, 1.2] * head_m, unit["flow_m3s"][1]
        slope = self.rng.uniform(0, 0.3) * most / head_m
        at_no_head = np.sort(flow_m3s - slope * inlet_m)

        def table(low, high):
            ends = ((end + slope * heads).clip(0).tolist() for end in (low, high))
            return dict(zip(("low_m3s", "high_m3s"), ends, strict=True)) | {"head_m": heads.tolist()}

        if at_no_head[0] + slope * heads[0] > 0.2 * most:
            unit["flow_by_head"] = table(
                at_no_head[0] - self._spare() * most, at_no_head[-1] + self._spare() * most
            )
            if len(flow_m3s) > 1 and np.diff(at_no_head).max() > 0.05 * most:
                low, high = at_no_head[np.diff(at_no_head).argmax() :][:2]
                unit["forbidden_by_head"] = [table(low + 0.1 * (high - low), high - 0.1 * (high - low))]

    def _lay_times(self, unit, state, ways):
        """`ways` begins with the direction before the week."""
        served = self.step_hours * float(self.rng.choice([0.5, 2, 50]))
        spans = [
            (way, sum(hours for _, hours in run))
            for way, run in groupby(zip(ways, [served, *self.hours], strict=True), lambda pair: pair[0])
        ]
        longest = 2 * self.edges[-1]
        if self.has("times"):
            state.setdefault("hours_in_state", {})[unit["name"]] = served
            unit["min_up_hours"] = float(min((hours for way, hours in spans[:-1] if way), default=longest))
            if not (ways[1:] * ways[:-1] < 0).any():
                unit["min_down_hours"] = float(
                    min((hours for way, hours in spans[:-1] if not way), default=longest)
                )
        if self.has("starts"):
            earlier = state.setdefault("starts_today", {})[unit["name"]] = int(self.rng.integers(2))
            days = [int(self.edges[period] // 24) for period in np.flatnonzero(np.diff(ways) * ways[1:])]
            unit["max_starts_per_day"] = max([1, *Counter([0] * earlier + days).values()])

    def _lay_order(self, plant, unit, flow_m3s, power_mw):
        first, last = sorted(self.rng.integers(0, self.periods, 2).tolist())
        kind = self.rng.choice(["must_run", "fixed_mw", "max_mw", "max_flow_m3s"])
        span = slice(first, (first if kind == "fixed_mw" else last) + 1)
        most = float((flow_m3s if kind == "max_flow_m3s" else power_mw)[span].max())
        if flow_m3s[span].min() > 0 or (kind.startswith("max") and most > 0):
            value = {"must_run": True, "fixed_mw": most}.get(kind, most * (1 + self._spare()))
            start, end = at(self.edges[span.start]), at(self.edges[span.stop])
            self.orders.append(Order(plant=plant, unit=unit["name"], start=start, end=end, **{kind: value}))

    def lay_water_rules(self, index, schedule):
        keys, state, spill, volume = (
            self.plants[index],
            self.states[index],
            self.spills[index],
            schedule.volume_hm3[index],
        )
        generating, size_m3s = self.flows[index].clip(0).sum(axis=0), self.sizes_m3s[index]
        for kind, name, values, scale in (
            ("volume", "volume_hm3", volume[1:], np.ptp(keys["volume_hm3"])),
            ("outflow", "outflow_m3s", generating + spill, size_m3s),
            ("spill", "spill_m3s", spill, size_m3s),
        ):
            for side, sign in (("min", -1), ("max", 1)):
                if self.has(kind, 0.6):
                    limit = (values + sign * self._spare() * scale).clip(
                        *keys["volume_hm3"] if kind == "volume" else (0, None)
                    )
                    self.series[index, f"{side}_{name}"] = self._sometimes(limit)
        if self.has("spill", 0.4):
            keys["max_spill_m3s"] = float(spill.max() * (1 + self._spare()))
        forebay = schedule.week.river.plants[index].forebay
        if self.has("spillway"):
            level = level_m(forebay, at_head_time(schedule.week, volume))[spill > 0]
            depth_m = 0.02 * self.heads_m[index]
            crest = float(level.min(initial=level_m(forebay, volume.max())) - depth_m)
            slope = (spill[spill > 0] / (level - crest)).max(initial=1e-3) * (1 + self._spare())
            keys["spillway"] = {
                "level_m": [crest, crest + 20 * depth_m],
                "capacity_m3s": [0, float(20 * depth_m * slope)],
            }
        before = (
            state["releases"]["outflow_m3s"][-1] if "releases" in state else state["previous_outflow_m3s"]
        )
        ramps = {
            "outflow_ramp_m3s_per_hour": np.r_[before, generating + spill],
            "level_ramp_m_per_hour": level_m(forebay, volume),
        }
        if keys["unit"]:
            state["previous_turbined_m3s"] = float(generating[0])
            ramps["turbined_ramp_m3s_per_hour"] = np.r_[generating[0], generating]
        for key, values in ramps.items():
            if self.has("ramps", 0.5):
                rates = np.diff(values) / self.hours
                keys[key] = [float(max(rate.max(), 1e-3) * (1 + self._spare())) for rate in (-rates, rates)]

    def lay_end(self, index, schedule):
        state, (low, high) = self.states[index], self.plants[index]["volume_hm3"]
        final = state["final_volume_hm3"] = float(schedule.volume_hm3[index, -1])
        if self.has("end", 0.9):
            state["final_volume_hm3"] = [
                None,
                [max(low, final - 0.1 * (high - low)), min(high, final + 0.1)],
            ][self.rng.integers(2)]
            if state["final_volume_hm3"] is None or self.rng.random() < 0.5:
                worth = (
                    2.4 * sum(self.heads_m[index:]) * self.per_mwh * (high - low) * self.rng.uniform(0.5, 1.5)
                )
                state["end_value"] = {
                    "volume_hm3": [low, (low + high) / 2, high],
                    "value": [0, 0.6 * worth, worth],
                }
            if self.rng.random() < 0.3:
                self.soft["final_volume_per_hm3"] = self._soft_price(2.4 * max(self.heads_m))

    def _soft_price(self, mwh):
        return mwh * self.per_mwh * float(self.rng.choice([0.1, 1, 20]))

    def lay_power_rules(self, schedule):
        owners = [index for index, keys in enumerate(self.plants) if keys["unit"]]
        for kind in ("reserve", "demand"):
            if kind in self.kinds:
                owner = [None, owners[0]][self.rng.integers(2)]
                chosen = owners if owner is None else [owner]
                if kind == "reserve":
                    held = sum(PlantQuantities(schedule, plant).reserve_mw for plant in chosen)
                    self.series[owner, "reserve_mw"] = self._sometimes(held * (0.99 - self._spare()))
                else:
                    self.series[owner, "demand_mw"] = sum(
                        schedule.power_mw[at].sum(axis=0) for at in chosen
                    ).clip(0)
        per_hm3 = 2.4 * max(self.heads_m)
        typical_mwh = {
            "volume_per_hm3_hour": per_hm3 / 5,
            "outflow_per_hm3": per_hm3,
            "spill_per_hm3": per_hm3,
        }
        typical_mwh |= {"flow_ramp_per_m3s": 0.002 * per_hm3, "level_ramp_per_m": 10, "reserve_per_mwh": 0.3}
        self.soft |= {key: self._soft_price(mwh) for key, mwh in typical_mwh.items() if self.has("soft")}
