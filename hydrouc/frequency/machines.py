"""Everything in a system that can be lost or can help, and how a dispatch runs it."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.river.schedule import Plan, replay
from hydrouc.river.zones import greatest_power_mw
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import CoupledRiver, Dynamics, System


@dataclass(frozen=True)
class Turbine:
    """A generating unit of a coupled river: its indices, its name and its dynamics."""

    river: int
    plant: int
    unit: int
    name: str
    dynamics: Dynamics


@dataclass(frozen=True)
class NonSynchronousSource:
    """A renewable, arc or store that a fault can trip, and that has no inertia or governor."""

    name: str
    field: str  # of a dispatch
    index: int
    share: float


@dataclass(frozen=True, eq=False)
class MachineOperation:
    """Each machine's state, power and reserve, [machine, period]: thermal units, then turbines."""

    running: Bools
    power_mw: Floats
    reserve_mw: Floats  # primary


def turbines_of(system: System) -> list[Turbine]:
    """List the rivers' generating units that have dynamics."""
    return [
        Turbine(index, plant, number, name, dynamics)
        for index, river in enumerate(system.rivers)
        for plant, number, name, unit, dynamics in river.units()
        if dynamics is not None and unit.generates
    ]


def sources_of(system: System) -> list[NonSynchronousSource]:
    """List the renewables, arcs and stores of which a fault can take some power."""
    every = [(each.name, "renewable_mw", at, each.trip_share) for at, each in enumerate(system.renewables)]
    for at, arc in enumerate(system.water.arcs):
        every.append((arc.name, "arc_mw", at, arc.trip_share * bool((arc.max_mw > 0).any())))
    every += [(each.name, "output_mw", at, 1.0) for at, each in enumerate(system.stores)]
    return [NonSynchronousSource(name, field, at, share) for name, field, at, share in every if share > 0]


def machines_of(system: System) -> tuple[list[str], list[Dynamics]]:
    """Return the names and the dynamics of the thermal units, then of the turbines."""
    thermals = [(unit.name, unit.dynamics) for unit in system.thermals if unit.dynamics is not None]
    every = [*thermals, *((each.name, each.dynamics) for each in turbines_of(system))]
    return [name for name, _ in every], [dynamics for _, dynamics in every]


def fits(system: System, cells: int) -> bool:
    """Return whether a system's machines times its periods are at most so many."""
    return (len(system.thermals) + len(turbines_of(system))) * system.periods <= cells


def most_reserve_mw(dynamics: Dynamics) -> float:
    """Return the most primary reserve that a machine can give; 0 without a governor."""
    return 0.0 if dynamics.droop is None else dynamics.primary_reserve_mw


def _river_mw(river: CoupledRiver, plan: Plan) -> list[Floats]:
    """Return for each plant its units' power and greatest power, [(power, greatest), unit, period]."""
    schedule, found = replay(river.week, plan), []
    for plant, (power, inlet) in enumerate(zip(schedule.power_mw, schedule.unit_inlet_m, strict=True)):
        top = np.zeros(power.shape)
        for index, unit, periods in river.week.duties(plant):
            top[index, periods] = greatest_power_mw(unit, inlet[index, periods])
        found.append(np.array([power, top]))
    return found


def turbine_powers_mw(system: System, plans: tuple[Plan, ...]) -> Floats:
    """Return each turbine's power and its greatest at that head, [2, turbine, period]."""
    rivers = [_river_mw(river, plan) for river, plan in zip(system.rivers, plans, strict=True)]
    own = [rivers[at.river][at.plant][:, at.unit] for at in turbines_of(system)]
    return np.reshape(own, (-1, 2, system.periods)).swapaxes(0, 1)


def turbine_operation(system: System, plans: tuple[Plan, ...]) -> MachineOperation:
    """Return how the plans run the turbines. One that pumps counts as stopped, to be safe."""
    turbines, (power, top) = turbines_of(system), turbine_powers_mw(system, plans)
    running = np.reshape([plans[at.river].directions(at.plant)[at.unit] for at in turbines], power.shape) > 0
    most = np.array([most_reserve_mw(each.dynamics) for each in turbines])[:, None]
    return MachineOperation(running, running * power.clip(0), running * np.minimum(top - power, most).clip(0))


def operation_of(
    system: System, dispatch: Dispatch, turbines: MachineOperation | None = None
) -> MachineOperation:
    """Return how a dispatch runs all machines. `turbines` stands in for the rivers' plans."""
    top = np.reshape([unit.max_mw for unit in system.thermals], (-1, system.periods))
    running, power = (dispatch.running > 0) & (top > 0), dispatch.thermal_mw
    most = np.array([most_reserve_mw(each) for each in machines_of(system)[1][: len(top)]])[:, None]
    hydro = turbines or turbine_operation(system, dispatch.plans)
    return MachineOperation(
        np.vstack([running, hydro.running]),
        np.vstack([running * power.clip(0), hydro.power_mw]),
        np.vstack([running * np.minimum(top - power, most).clip(0), hydro.reserve_mw]),
    )
