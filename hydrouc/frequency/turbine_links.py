"""How the banks of single turbines are tied to the rivers' water and power in a system's model."""

from collections.abc import Sequence

import numpy as np
from pyomo import core as pyo
from scipy.sparse import csr_array

from hydrouc.frequency.banks import IdenticalUnits
from hydrouc.frequency.powerhouse import Powerhouse
from hydrouc.frequency.swing import COUNT, POWER
from hydrouc.frequency.turbine_curves import TurbineView
from hydrouc.solvers.linear_series import Linear
from hydrouc.solvers.pyomo_models import ArrayRows
from hydrouc.system.formulation.cascade import arc_sizes, origins, reservoir_sizes
from hydrouc.system.formulation.terms import Expression, total, variables
from hydrouc.system.model import System

_LINK_MW = 1e-3


def link_turbines(
    model: pyo.ConcreteModel,
    system: System,
    views: Sequence[TurbineView],
    banks: Sequence[IdenticalUnits],
    totals: Expression,
) -> None:
    """With `views`, each turbine's `model.bank` gains its `flow` in m3/s, and `unseen`.

    That is power which security would not see. It is 0, and there for its reduced cost.
    """
    plants: dict[tuple[int, int], dict[int, int]] = {}  # each unit's bank
    for index, bank in enumerate(banks):
        if (turbine := bank.turbine) is not None:
            plants.setdefault((turbine.river, turbine.plant), {})[turbine.unit] = index
    if not views:
        _link_to_sources(model, system, banks, totals)
        return
    for (river, plant), own in plants.items():
        curves = {unit: curve for unit, at in own.items() if (curve := banks[at].curve) is not None}
        house = Powerhouse(system.rivers[river].week, views[river], plant, curves)
        pairs = _links_to_water(model.river[river], system, views[river], plant, house)
        for unit, at in own.items():
            flow = variables(model.bank[at], "flow", 0, np.full(system.periods, np.inf))
            unseen = variables(model.bank[at], "unseen", 0, np.zeros(system.periods))
            pairs += [
                (house.on[unit], totals[COUNT][at]),
                (
                    house.unit_mw[unit],
                    [seen + more for seen, more in zip(totals[POWER][at], unseen, strict=True)],
                ),
                (house.unit_m3s[unit], flow),
            ]
        model.cost.expr += _in_place_of_surfaces(model.river[river].plant[plant], house, pairs)


def _link_to_sources(
    model: pyo.ConcreteModel, system: System, banks: Sequence[IdenticalUnits], totals: Expression
) -> None:
    """The rivers stand as one source for each area, after the system's own."""
    model.turbined = pyo.ConstraintList()
    pumps = any(plant.pumping_capacity_m3s for river in system.rivers for plant in river.week.river.plants)
    for source, area in enumerate(sorted({river.area for river in system.rivers}), len(system.renewables)):
        own = [
            totals[POWER][at]
            for at, bank in enumerate(banks)
            if bank.turbine is not None and system.rivers[bank.turbine.river].area == area
        ]
        for t in range(system.periods):
            beyond = pyo.quicksum(power[t] for power in own) - model.renewable[source * system.periods + t]
            model.turbined.add((-_LINK_MW, beyond, None if pumps else _LINK_MW))


def _links_to_water(
    block: pyo.Block, system: System, view: TurbineView, plant: int, house: Powerhouse
) -> list[tuple[Linear, list[Expression]]]:
    """The plant's count, flow and power, each with what the river's `block` has for it."""
    water, own = system.with_water(view.water), view.plants[plant]
    flow, power, volume, running = (
        np.fromiter(each.values(), object).reshape(-1, system.periods)
        for each in (block.flow, block.power, block.volume, block.running)
    )
    turbined, spill = (flow * arc_sizes(water)[:, None])[2 * plant : 2 * plant + 2]
    ends = origins(water)[plant] + reservoir_sizes(water)[plant] * np.r_[0.0, volume[plant]]
    setting = (1 - view.end_share) * ends[:-1] + view.end_share * ends[1:]
    by_head = own.mw_per_hm3 * (setting - own.volume_hm3) + own.mw_per_spill_m3s * (spill - own.spill_m3s)
    return [
        (Linear.total(system.periods, house.on.values()), list(running[plant])),
        (house.flow_m3s, list(turbined)),
        (house.power_mw, list(power[2 * plant] - by_head)),
    ]


def _in_place_of_surfaces(
    block: pyo.Block, house: Powerhouse, pairs: list[tuple[Linear, list[Expression]]]
) -> Expression:
    """States the house's programme in a plant's `block`, with each pair equal. Returns its charges."""
    block.del_component("surfaces")
    block.del_component("weight")
    program = house.program
    sides: list[Expression] = [0] * program.bounds()[1].shape[1]
    for series, expressions in pairs:
        program.require(series, 0.0, 0.0)
        sides += expressions
    program.gain(house.charges)
    (low, high, charges), rows = program.bounds()
    columns = variables(block, "house", low, high)
    for column in house.whole:
        columns[column].domain = pyo.Integers
    block.array_rows = ArrayRows(columns, csr_array(program.matrix()), sides, rows)
    return total(zip(charges.tolist(), columns, strict=True)) + program.constant
