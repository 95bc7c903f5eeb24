"""An SMS++ UCBlock, with SMS++'s own meaning. It has no step length, so a step is taken as an hour."""

import io
from pathlib import Path

import h5py
import numpy as np

from hydrouc.arrays import Floats
from hydrouc.errors import InputError
from hydrouc.formats.base.size_limits import PERIODS
from hydrouc.formats.system.netcdf import Group
from hydrouc.formats.system.oversize import refuse_oversize
from hydrouc.formats.system.smspp_hydro import Hydro
from hydrouc.system.model import Area, System, Thermal

_SERVICES = (
    "NumberPrimaryZones",
    "NumberSecondaryZones",
    "NumberInertiaZones",
    "NumberPollutants",
    "NumberLines",
)
# They only matter in a file that asks for reserve or inertia, and such a file is refused.
_OFFERS = ("PrimaryRho", "SecondaryRho", "InertiaCommitment")
_IDLE_AT_ZERO = (
    *("PrimarySpinningReserveCost", "SecondarySpinningReserveCost"),
    *("FixToMaximum", "InvestmentCost", "ConstantTerm"),
)


def read_smspp(path: Path, content: bytes) -> System:
    try:
        # What overflows is refused by name afterwards.
        with h5py.File(io.BytesIO(content), "r") as file, np.errstate(over="ignore", invalid="ignore"):
            if "Block_1" in file:
                raise InputError(
                    f"{path}: it holds several blocks. Save the one to dispatch in a file of its own."
                )
            return _system(Group(path, file).child("Block_0"))
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:  # all h5py's
        raise InputError(
            f"{path}: this netCDF4 file is damaged ({error}). Fetch or write it again."
        ) from None


def _system(block: Group) -> System:
    if block.kind != "UCBlock":
        raise block.fault(f"its type is {block.kind!r}. hydrouc reads a UCBlock.")
    block.periods = block.size("TimeHorizon")
    if not 0 < block.periods <= PERIODS:
        raise block.fault(f"TimeHorizon is {block.periods:,}. Give from 1 to {PERIODS:,}.")
    refuse_oversize(block.path, block.size("NumberUnits"), block.periods)
    _refuse_network(block)
    demand, thermals, hydro, notes = _demand_mw(block), [], Hydro(), list[str]()
    for number in range(block.size("NumberUnits")):
        unit = block.child(f"UnitBlock_{number}")
        if unit.kind == "ThermalUnitBlock":
            thermals.append(_thermal(unit, notes))
        elif unit.kind == "HydroUnitBlock":
            hydro.add_unit(unit, notes)
        elif unit.kind == "HydroSystemUnitBlock":
            hydro.add_system(unit, notes)
        else:
            raise unit.fault(f"it is a {unit.kind or 'block without a type'}, which hydrouc does not model.")
    block.refuse_the_rest(idle_at_zero=("GeneratorNode",), idle=("NodeName", "NetworkBlockClassname"))
    return System(
        block.path.stem,
        1.0,
        (Area("", demand),),
        np.zeros(len(demand)),
        tuple(thermals),
        water=hydro.water(),
        notes=tuple(notes),
    )


def _refuse_network(block: Group) -> None:
    for group in (block, *([block.child("NetworkData")] if "NetworkData" in block else [])):
        if (nodes := group.size("NumberNodes", 1)) > 1:
            raise group.fault(f"NumberNodes is {nodes}. hydrouc does not model a network; merge the nodes.")
        for key in _SERVICES:
            if group.size(key, 0):
                raise group.fault(
                    f"{key} is above 0, which hydrouc does not model. Remove it to dispatch without it."
                )
        if group is not block:
            group.refuse_the_rest(idle=("NodeName",))


def _demand_mw(block: Group) -> Floats:
    own = {t: block.child(f"NetworkBlock_{t}") for t in range(block.periods) if f"NetworkBlock_{t}" in block}
    given = [t for t, network in own.items() if "ActiveDemand" in network]
    demand = block.series("ActivePowerDemand", 0.0 if len(given) == block.periods else None)[0]
    for t in given:
        demand[t] = own[t].each("ActiveDemand", 1)[0]
    for network in own.values():
        network.refuse_the_rest(idle_at_zero=("ConstantTerm",))
    return np.asarray(demand)


def _thermal(unit: Group, notes: list[str]) -> Thermal:
    scale = float(unit.each("Scale", 1, 1.0)[0])  # copies that are committed together: one larger unit
    if not 0 < scale < np.inf:
        raise unit.fault(f"Scale is {scale:g}. Give a number above 0.")

    def series(key: str, default: float | None = 0.0) -> Floats:
        return np.asarray(unit.series(key, default)[0])

    if ((share := series("Availability", 1.0)) < 0).any() or (share > 1).any():
        raise unit.fault("Availability must lie from 0 to 1. Correct it.")
    least, most = series("MinPower") * (share > 0), series("MaxPower", None) * share
    start, stop = (series(key) if key in unit else least for key in ("StartUpLimit", "ShutDownLimit"))
    up, down = (max(int(unit.whole(key, 1, 1)[0]), 1) for key in ("MinUpTime", "MinDownTime"))
    power = float(unit.each("InitialPower", 1, 0.0)[0])
    served = int(unit.whole("InitUpDownTime", 1, up if power else -down)[0])
    if served > 0 and power < least[0]:
        notes.append(
            f"{unit.name}: InitialPower {power:g} is raised to MinPower {least[0]:g}, as SMS++ does."
        )
        power = float(least[0])
    rise, fall = series("DeltaRampUp", np.inf), series("DeltaRampDown", np.inf)
    if served > 0 and (power + rise[0] < least[0] or power - fall[0] > most[0]):
        raise unit.fault(
            f"its ramps cannot lead from InitialPower {power:g} to its limits in step 0. Correct one of them."
        )
    made = Thermal(
        name=unit.name,
        min_mw=scale * least,
        max_mw=scale * most,
        must_run=np.zeros(unit.periods, bool),
        fixed_cost_per_hour=scale * series("ConstTerm"),
        cost_per_mwh=series("LinearTerm"),
        cost_per_mw2h=series("QuadTerm") / scale,
        start_cost=scale * series("StartUpCost"),
        stop_cost=scale * series("ShutDownCost"),
        ramp_up_mw_per_hour=scale * rise,
        ramp_down_mw_per_hour=scale * fall,
        start_limit_mw=scale * start,
        stop_limit_mw=scale * stop,
        stop_power_mw=np.full(unit.periods, np.inf),
        idle_mw=scale * series("FixedConsumption"),
        min_up_hours=up,
        min_down_hours=down,
        running=served > 0,
        hours_in_state=abs(served),
        initial_mw=scale * power if served > 0 else None,
    )
    unit.refuse_the_rest(_IDLE_AT_ZERO, _OFFERS)
    return made
