"""A plan is the decisions; a schedule is a plan with everything that the physics derives from it."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.river.physics import inlet_head_m, unit_power_mw
from hydrouc.river.water import midpoints, volumes_hm3
from hydrouc.river.week import Week

# A unit with no more flow than this is stopped.
STOPPED_M3S = 1e-3


@dataclass(frozen=True, eq=False)
class Plan:
    flow_m3s: tuple[Floats, ...]  # [plant][unit, period]
    spill_m3s: Floats  # [plant, period]

    @property
    def turbined_m3s(self) -> Floats:
        return np.array([flow.sum(axis=0) for flow in self.flow_m3s])

    @property
    def outflow_m3s(self) -> Floats:
        return self.turbined_m3s + self.spill_m3s


@dataclass(frozen=True, eq=False)
class Schedule:
    plan: Plan
    power_mw: tuple[Floats, ...]  # [plant][unit, period]
    started: tuple[Bools, ...]  # [plant][unit, period]
    volume_hm3: Floats  # [plant, period + 1], the initial volume first
    inlet_head_m: Floats  # [plant, period], before each unit's own loss
    objective: float
    energy_mwh: float
    starts: int


def replay(week: Week, plan: Plan) -> Schedule:
    volume = volumes_hm3(week, plan.outflow_m3s)
    middle = midpoints(volume)
    heads, powers, starts = [], [], []
    charges = 0.0
    for index, (plant, flow) in enumerate(zip(week.river.plants, plan.flow_m3s, strict=True)):
        head = inlet_head_m(plant, middle[index], flow.sum(axis=0), plan.spill_m3s[index])
        running = flow > STOPPED_M3S
        power = np.array([unit_power_mw(unit, q, head) for unit, q in zip(plant.units, flow, strict=True)])
        started = running & ~np.column_stack([week.running_before(index), running[:, :-1]])
        charges += float(week.start_charges(index) @ started.sum(axis=1))
        heads.append(head)
        powers.append(np.where(running, power, 0.0))
        starts.append(started)
    energy_mwh = week.step_hours * np.vstack(powers).sum(axis=0)
    return Schedule(
        plan=plan,
        power_mw=tuple(powers),
        started=tuple(starts),
        volume_hm3=volume,
        inlet_head_m=np.array(heads),
        objective=float(energy_mwh @ week.value_per_mwh()) - charges,
        energy_mwh=float(energy_mwh.sum()),
        starts=int(sum(started.sum() for started in starts)),
    )
