"""A plant's units in the outer model: each may take any flow that it could at any head."""

from dataclasses import dataclass, replace

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.limits import has_limit
from hydrouc.river.model import Unit
from hydrouc.river.rules.power import RESERVE
from hydrouc.river.week import Week
from hydrouc.schedule.diagnosis import extremes
from hydrouc.schedule.milp.switching import Running
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear


class Choices:
    """Adds binaries to a programme, and remembers their columns."""

    def __init__(self, program: LinearProgram, length: int) -> None:
        self.program, self.length = program, length
        self.columns: Ints = np.zeros(0, np.int64)

    def binaries(self, periods: Ints) -> Linear:
        added = self.program.columns(np.zeros(len(periods)), 1.0)
        self.columns = np.r_[self.columns, added]
        return Linear.spread(self.length, periods, added)

    def ranges(self, periods: Ints, ranges: Floats) -> tuple[Linear, Linear]:
        """Whether one of the ranges [range, (low, high)] is taken, and the value in it or else 0."""
        taken, values = [], []
        for low, high in ranges:
            taken.append(self.binaries(periods))
            extra = Linear.spread(self.length, periods, self.program.columns(np.zeros(len(periods)), 1.0))
            self.program.require(extra - taken[-1], high=0.0)
            values.append(taken[-1] * low + extra * (high - low))
        return Linear.total(self.length, taken), Linear.total(self.length, values)


@dataclass(frozen=True, eq=False)
class Units:
    running: list[Running]  # [unit]
    off_output: list[Linear]  # [unit], 1 where it generates other than its fixed output
    flows_m3s: list[Linear]  # [unit], generating
    pumped_m3s: Linear
    reserve_mw: Linear


def add_units(choices: Choices, week: Week, index: int) -> Units:
    program, periods = choices.program, week.periods
    plant, in_service = week.river.plants[index], week.in_service(index)
    heads_m, none = extremes.head_range_m(week, index), Linear.known(np.zeros(periods))
    running = [Running(none, none)] * len(plant.units)
    flows, off_output = [none] * len(plant.units), [none] * len(plant.units)
    pumped, reserves = none, []

    def generate(number: int, unit: Unit, free: Ints) -> Linear:
        generating, flow = choices.ranges(free, extremes.flow_ranges_m3s(unit, heads_m))
        flows[number] += flow
        if len(generating.columns) and has_limit(week, RESERVE):
            reserves.append(
                Linear.spread(periods, free, program.columns(np.full(len(free), -np.inf), np.inf))
            )
            for idle_mw, mw_per_m3s in extremes.reserve_lines(unit, heads_m):
                program.require(reserves[-1] - generating * idle_mw + flow * mw_per_m3s, high=0.0)
        return generating

    unfixed = replace(week, orders=tuple(it.model_copy(update={"fixed_mw": None}) for it in week.orders))
    for (number, unit, duty), (_, loose, _) in zip(week.duties(index), unfixed.duties(index), strict=True):
        free, so_far = duty[in_service[number, duty]], running[number]
        generating = generate(number, unit, free)
        if loose.power_mw != unit.power_mw:  # a unit that is excused from its output need not stop
            disobeying = generate(number, loose, free)
            off_output[number] += disobeying
            generating += disobeying
        pumping, lifted = choices.ranges(free, np.array([unit.pump.flow_m3s] if unit.pump else []))
        running[number] = Running(so_far.generating + generating, so_far.pumping + pumping)
        pumped += lifted
    pumps = choices.binaries(np.arange(periods)) if plant.pumping_capacity_m3s else none
    for state in running:
        program.require(state.generating + pumps, high=1.0)
        program.require(state.pumping - pumps, high=0.0)
    return Units(running, off_output, flows, pumped, Linear.total(periods, reserves))
