"""The published method: loading, then commitment. Its flows come from tables, and are still to be settled."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.river.heads import gross_heads_m
from hydrouc.river.week import Week
from hydrouc.schedule.modes import Modes
from hydrouc.schedule.paper.commitment import commit
from hydrouc.schedule.paper.loading import load
from hydrouc.schedule.unit_flows import UnitFlows, flows_from_tables


def two_stages(week: Week, modes: list[Modes], floor_m3s: Floats, clock: Clock) -> UnitFlows:
    with clock.step("Loading (Ipopt)"):
        outflow = load(week, [plant.tables for plant in modes], floor_m3s, clock)
    with clock.step("Commitment (MILP)"):
        gross = gross_heads_m(week, outflow)
        commitment = [
            commit(
                # A little slack, or rounding in stage 1 would bar units that sit at their least flow.
                plant.values(gross[index], outflow[index], slack=1e-6),
                plant.members,
                week.start_charges(index),
                week.running_before(index),
                clock,
            )
            for index, plant in enumerate(modes)
        ]
        return flows_from_tables(week, modes, outflow, np.array(commitment))
