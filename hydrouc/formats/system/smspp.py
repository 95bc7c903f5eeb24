"""An SMS++ UCBlock, with SMS++'s own meaning. It has no step length, so a step is taken as an hour."""

import io
import math
from pathlib import Path

import h5py
import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base.size_limits import CURVE_POINTS, PERIODS, SYSTEM_PARTS, TABLE_CELLS
from hydrouc.formats.oversize import refuse_oversize
from hydrouc.system.model import Arc, Area, EndCost, Points, Reservoir, System, Thermal, Water

# Of one variable: 40 MB as floats. Declared values take no room in a file, so a tiny one can ask for more.
MOST_VALUES = TABLE_CELLS // 20


def _attribute(item: h5py.HLObject, key: str) -> str:
    """Return an HDF5 attribute as text; empty if it is absent."""
    value = item.attrs.get(key, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


class NetcdfGroup:
    """One group of an SMS++ netCDF4 file, which keeps count of what was read so that nothing is ignored."""

    def __init__(self, path: Path, group: h5py.Group, periods: int = 0) -> None:
        self.path, self.periods, self._group = path, periods, group
        self.name: str = group.name.removeprefix("/").removeprefix("Block_0/")
        self._unread = {key for key in group if not self._is_dimension(key)}

    @property
    def kind(self) -> str:
        return _attribute(self._group, "type")

    def __contains__(self, key: str) -> bool:
        return key in self._group

    def fault(self, cause: str) -> InputError:
        """Return an InputError that names this group and the cause."""
        return InputError(f"{self.path}, {self.name or 'top level'}: {cause}")

    def child(self, key: str) -> "NetcdfGroup":
        if not isinstance(self._item(key), h5py.Group):
            raise self.fault(f"the group {key} is missing. Add it, or correct the count of such groups.")
        self._unread.discard(key)
        return NetcdfGroup(self.path, self._group[key], self.periods)

    def size(self, key: str, default: int | None = None) -> int:
        """Return the size of a dimension."""
        item = self._item(key)
        if not isinstance(item, h5py.Dataset):
            if default is None:
                raise self.fault(f"the dimension {key} is missing. Add it.")
            return default
        self._unread.discard(key)
        if (size := int(item.shape[0] if item.shape else self.integers(key, 1)[0])) < 0:
            raise self.fault(f"{key} is {size}. Give 0 or more.")
        return size

    def values(self, key: str, default: float | None = None) -> Floats:
        """Return a variable's values. One that declares too many is refused before it is read."""
        if not isinstance(item := self._item(key), h5py.Dataset):
            if default is None:
                raise self.fault(f"the variable {key} is missing. Add it.")
            return np.array(float(default))
        self._unread.discard(key)
        if item.dtype.kind not in "fiu" or item.shape is None or item.external or item.is_virtual:
            raise self.fault(f"{key} is not an array of numbers of a usable size, stored in this file.")
        if (declared := math.prod(item.shape)) > MOST_VALUES:
            raise self.fault(
                f"{key} has {declared:,} values, and the limit is {MOST_VALUES:,}. Check its dimensions."
            )
        if (chunk := math.prod(item.chunks or ())) > MOST_VALUES:  # a chunk is unpacked whole
            raise self.fault(f"{key} is stored in chunks of {chunk:,} values. Write it with smaller ones.")
        values = np.array(item[()], float)
        # netCDF fills what was never written with about 1e37.
        if np.isnan(values).any() or (np.abs(values / 9.969209968386869e36 - 1) < 1e-6).any():
            raise self.fault(f"{key} has values that were never set, or are not numbers. Fill them in.")
        return values

    def each(self, key: str, count: int, default: float | None = None) -> Floats:
        """Return a variable as `count` values, from one or from that many."""
        if (values := self.values(key, default)).size not in (1, count):
            raise self.fault(f"{key} has {values.size} values. Give 1 or {count}.")
        return np.asarray(np.broadcast_to(values.ravel(), count))

    def integers(self, key: str, count: int, default: int | None = None) -> Ints:
        values = self.each(key, count, default)
        if (values != values.round()).any() or np.abs(values).max(initial=0) > 2**31:
            raise self.fault(f"{key} must hold whole numbers of a usable size. Correct it.")
        return values.astype(np.int64)

    def series(
        self, key: str, default: float | None = None, count: int = 1, time_first: bool = False
    ) -> Floats:
        """Return a variable as [count, period], from a scalar, a whole series or a compressed one."""
        values = self.values(key, default)
        if values.ndim == 2:
            values = values.T if time_first else values
        elif values.ndim < 2:
            values = values.reshape((1, -1) if count == 1 else (-1, 1))
        if values.ndim != 2 or len(values) not in (1, count):
            axes = "(time, arc)" if time_first else "(reservoir, time)"
            raise self.fault(
                f"{key} has the shape {self._group[key].shape}. Give {axes}, for {count} of them."
            )
        if (length := values.shape[1]) not in (1, self.periods):
            values = values[:, self._intervals(key, length)]
        return np.array(np.broadcast_to(values, (count, self.periods)))

    def refuse_the_rest(self, idle_at_zero: tuple[str, ...] = (), idle: tuple[str, ...] = ()) -> None:
        """Refuse each unread variable, but those that are `idle`, or `idle_at_zero` and 0."""
        for key in sorted(self._unread - {*idle, "ChangeIntervals"}):
            if key not in idle_at_zero or self.values(key).any():
                raise self.fault(
                    f"it holds {key}, which hydrouc does not model. Remove it to dispatch without it."
                )

    def _intervals(self, key: str, length: int) -> Ints:
        """Return each period's interval. ChangeIntervals lists their last steps, but for the very last."""
        if "ChangeIntervals" not in self or length > self.periods:
            raise self.fault(
                f"{key} has {length} values in time. Give 1 or {self.periods}, or ChangeIntervals."
            )
        lasts = self.values("ChangeIntervals").ravel()
        if len(lasts) not in (length, length - 1):
            raise self.fault(
                f"{key} has {length} values in time, and ChangeIntervals has {len(lasts)}. Match them."
            )
        edges = np.r_[-1, lasts[: length - 1], self.periods - 1]
        if (edges != edges.round()).any() or not (np.diff(edges) > 0).all():
            raise self.fault(
                f"ChangeIntervals must rise in whole steps, from 0 to below {self.periods - 1}. Correct it."
            )
        return np.searchsorted(lasts[: length - 1], np.arange(self.periods))

    def _item(self, key: str) -> object:
        """Return a member, or None if it is absent or a link, which could lead to another file."""
        return self._group[key] if isinstance(self._group.get(key, getlink=True), h5py.HardLink) else None

    def _is_dimension(self, key: str) -> bool:
        item = self._item(key)
        return isinstance(item, h5py.Dataset) and "netCDF dimension but not" in _attribute(item, "NAME")


_MOST_PART_PERIODS = 2_000_000  # each takes up to six series, so about 100 MB


class HydroBlocks:
    """Gathers SMS++'s hydro blocks into one graph. Flows are volumes a step, in the file's own unit."""

    def __init__(self) -> None:
        self._reservoirs: list[Reservoir] = []
        self._arcs: list[Arc] = []
        self._end_costs: list[EndCost] = []

    def water(self) -> Water:
        parts = tuple(self._reservoirs), tuple(self._arcs), tuple(self._end_costs)
        return Water(*parts, 1.0, volume_unit="volume units", flow_unit="volume units a step", one_way=False)

    def add_system(self, system: NetcdfGroup, warnings: list[str]) -> None:
        """Add a HydroSystemUnitBlock: its hydro units, and its cost on the final volumes."""
        first = len(self._reservoirs)
        for number in range(system.size("NumberHydroUnits")):
            self.add_unit(system.child(f"HydroUnitBlock_{number}"), warnings)
        if "PolyhedralFunctionBlock" in system:
            self._add_end_cost(system.child("PolyhedralFunctionBlock"), range(first, len(self._reservoirs)))
        system.refuse_the_rest()

    def add_unit(self, unit: NetcdfGroup, warnings: list[str]) -> None:
        """Add the reservoirs and arcs of a HydroUnitBlock."""
        count, arcs = unit.size("NumberReservoirs", 1), unit.size("NumberArcs", 1)
        first = len(self._reservoirs)
        if not count or not arcs or max(count, arcs) * unit.periods > TABLE_CELLS // 100:
            raise unit.fault(
                f"it has {count:,} reservoirs and {arcs:,} arcs. Give at least one, and no absurd number."
            )
        self._refuse_oversize(unit, count + arcs)
        label = unit.name.replace("/HydroUnitBlock_", ".")
        low, high, inflow = (
            unit.series(key, default, count)
            for key, default in (("MinVolumetric", 0), ("MaxVolumetric", None), ("Inflows", 0))
        )
        for index, initial in enumerate(unit.each("InitialVolumetric", count, 0.0).tolist()):
            name = f"{label} reservoir {index}"
            self._reservoirs.append(
                Reservoir(name, low[index], high[index], inflow[index], None if initial < 0 else initial)
            )
        sources, targets = _ends(unit, count, arcs)
        limits = [
            unit.series(key, 0.0, arcs, time_first=True)
            for key in ("MinFlow", "MaxFlow", "MinPower", "MaxPower")
        ]
        ramps = [unit.series(key, np.inf, arcs, time_first=True) for key in ("DeltaRampUp", "DeltaRampDown")]
        before = unit.each("InitialFlowRate", arcs, 0.0)
        uphill, downhill = unit.integers("UphillFlow", arcs, 0), unit.integers("DownhillFlow", arcs, 0)
        for index, pieces in enumerate(_pieces(unit, warnings, *limits)):
            least, most, least_mw, most_mw, rise, fall = (values[index] for values in (*limits, *ramps))
            self._arcs.append(
                Arc(
                    name=f"{label} arc {index}",
                    source=first + int(sources[index]),
                    target=first + int(targets[index]) if targets[index] < count else None,
                    min_flow=least,
                    max_flow=most,
                    min_mw=least_mw,
                    max_mw=most_mw,
                    pieces=pieces,
                    ramp_up_per_hour=rise,
                    ramp_down_per_hour=fall,
                    initial_flow=float(before[index]),
                    travel_hours=float(downhill[index]),
                    draw_delay_hours=float(uphill[index]),
                )
            )
        unit.refuse_the_rest(("ActivePowerCost",), ("PrimaryRho", "SecondaryRho", "InertiaPower"))

    def _refuse_oversize(self, unit: NetcdfGroup, added: int) -> None:
        """Refuse too many arcs and reservoirs, which the file's count of units does not show."""
        parts = len(self._reservoirs) + len(self._arcs) + added
        if parts > SYSTEM_PARTS or parts * unit.periods > _MOST_PART_PERIODS:
            raise unit.fault(
                f"with it there are {parts:,} reservoirs and arcs over {unit.periods:,} periods. The limits "
                f"are {SYSTEM_PARTS:,}, and {_MOST_PART_PERIODS:,} for the product. Split the horizon."
            )

    def _add_end_cost(self, function: NetcdfGroup, reservoirs: range) -> None:
        slopes, constants = np.zeros((0, len(reservoirs))), np.zeros(0)
        if "PolyFunction_A" in function or "PolyFunction_b" in function:  # one without rows has neither
            slopes = np.atleast_2d(function.values("PolyFunction_A"))
            constants = function.values("PolyFunction_b").ravel()
        if slopes.shape != (len(constants), len(reservoirs)):
            raise function.fault(
                f"PolyFunction_A has the shape {slopes.shape}. Give a row for each of the {len(constants)} "
                f"values of PolyFunction_b, and a column for each of the {len(reservoirs)} reservoirs."
            )
        if not function.size("PolyFunction_sign", 1):
            raise function.fault("the function is concave. hydrouc takes only a convex one.")
        if np.isfinite(floor := float(function.each("PolyFunction_lb", 1, -np.inf)[0])):
            slopes, constants = np.vstack([slopes, np.zeros(len(reservoirs))]), np.r_[constants, floor]
        function.refuse_the_rest()
        if len(constants):
            self._end_costs.append(EndCost(tuple(reservoirs), slopes, constants))


def _ends(unit: NetcdfGroup, reservoirs: int, arcs: int) -> tuple[Ints, Ints]:
    """Return the reservoir at which each arc of a hydro block starts, and that at which it ends."""
    if reservoirs == 1 and "StartArc" not in unit and "EndArc" not in unit:
        return np.zeros(arcs, np.int64), np.ones(arcs, np.int64)
    sources, targets = unit.integers("StartArc", arcs), unit.integers("EndArc", arcs)
    for key, ends, last in (("StartArc", sources, reservoirs - 1), ("EndArc", targets, reservoirs)):
        if len(wrong := np.flatnonzero((ends < 0) | (ends > last))):
            raise unit.fault(
                f"{key} of arc {wrong[0]} is reservoir {ends[wrong[0]]}, which is out of range: there are "
                f"{reservoirs} reservoirs, so it must lie from 0 to {last}. Correct it, or NumberReservoirs."
            )
    if len(loops := np.flatnonzero(sources == targets)):
        raise unit.fault(f"arc {loops[0]} ends in the reservoir where it starts. Correct StartArc or EndArc.")
    return sources, targets


def _pieces(
    unit: NetcdfGroup, warnings: list[str], low: Floats, high: Floats, low_mw: Floats, high_mw: Floats
) -> list[Points]:
    """Return each arc's linear pieces of power against flow, as (slope, intercept)."""
    pumps = (low < 0).any(axis=1)
    if len(mixed := np.flatnonzero(pumps & (high > 0).any(axis=1))):
        raise unit.fault(
            f"arc {mixed[0]} has flow bounds of mixed sign (MinFlow {low[mixed[0]].min():g}, MaxFlow "
            f"{high[mixed[0]].max():g}), so it is neither a turbine nor a pump. Split it into one of each."
        )
    counts = unit.integers("NumberPieces", len(low), 1)
    if (
        (counts < 1).any()
        or (counts[pumps] > 1).any()
        or counts.sum() != unit.size("TotalNumberPieces", int(counts.sum()))
    ):
        raise unit.fault(
            "NumberPieces must be 1 for a pump, 1 or more for a turbine, and add up to TotalNumberPieces."
        )
    if counts.sum() > 100 * CURVE_POINTS:
        raise unit.fault(f"NumberPieces add up to {counts.sum():,}. Give at most {100 * CURVE_POINTS:,}.")
    has_power = (high_mw > 0).any() or pumps.any()
    slopes = unit.each("LinearTerm", int(counts.sum()), None if has_power else 0.0).copy()
    constants, firsts = unit.each("ConstantTerm", len(slopes), 0.0).copy(), np.cumsum(counts) - counts
    constants[firsts[pumps]] = 0.0
    if len(reversed_ := np.flatnonzero(pumps & (slopes[firsts] < 0))):
        named = f"the pump on arc {', '.join(map(str, reversed_))} has a negative LinearTerm"
        if (high_mw[reversed_] > 0).any() or (low_mw[reversed_] >= 0).all(axis=1).any():
            raise unit.fault(f"{named}, so it would generate while pumping. Make it positive.")
        warnings.append(
            f"{unit.name}: {named}. Its power limits show that it consumes, so the sign is reversed."
        )
        slopes[firsts[reversed_]] *= -1
    pairs = list(zip(slopes.tolist(), constants.tolist(), strict=True))
    return [tuple(pairs[first : first + count]) for first, count in zip(firsts, counts, strict=True)]


_ZONES = ("NumberPrimaryZones", "NumberSecondaryZones", "NumberInertiaZones")
_SERVICES = (*_ZONES, "NumberPollutants", "NumberLines")
# They only matter in a file that asks for reserve or inertia, and such a file is refused.
_OFFERS = ("PrimaryRho", "SecondaryRho", "InertiaCommitment")
_IDLE_AT_ZERO = (
    *("PrimarySpinningReserveCost", "SecondarySpinningReserveCost"),
    *("FixToMaximum", "InvestmentCost", "ConstantTerm"),
)


def read_smspp(path: Path, content: bytes) -> System:
    """Read the content of an SMS++ netCDF4 file as a system."""
    try:
        # What overflows is refused by name afterwards.
        with h5py.File(io.BytesIO(content), "r") as file, np.errstate(over="ignore", invalid="ignore"):
            if "Block_1" in file:
                raise InputError(
                    f"{path}: it holds several blocks. Save the one to dispatch in a file of its own."
                )
            return _system(NetcdfGroup(path, file).child("Block_0"))
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:  # all h5py's
        raise InputError(
            f"{path}: this netCDF4 file is damaged ({error}). Fetch or write it again."
        ) from None


def _system(block: NetcdfGroup) -> System:
    """Return the system that a UCBlock describes."""
    if block.kind != "UCBlock":
        raise block.fault(f"its type is {block.kind!r}. hydrouc reads a UCBlock.")
    block.periods = block.size("TimeHorizon")
    if not 0 < block.periods <= PERIODS:
        raise block.fault(f"TimeHorizon is {block.periods:,}. Give from 1 to {PERIODS:,}.")
    refuse_oversize(block.path, block.size("NumberUnits"), block.periods)
    _refuse_network(block)
    demand, thermals, hydro = _demand_mw(block), [], HydroBlocks()
    notes, warnings = list[str](), list[str]()
    for number in range(block.size("NumberUnits")):
        unit = block.child(f"UnitBlock_{number}")
        if unit.kind == "ThermalUnitBlock":
            thermals.append(_thermal(unit, notes))
        elif unit.kind == "HydroUnitBlock":
            hydro.add_unit(unit, warnings)
        elif unit.kind == "HydroSystemUnitBlock":
            hydro.add_system(unit, warnings)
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
        warnings=tuple(warnings),
    )


def _refuse_network(block: NetcdfGroup) -> None:
    """Refuse a block with several nodes, lines, reserve zones or pollutants."""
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


def _demand_mw(block: NetcdfGroup) -> Floats:
    """Return each period's demand, from the UCBlock or from that period's NetworkBlock."""
    own = {t: block.child(f"NetworkBlock_{t}") for t in range(block.periods) if f"NetworkBlock_{t}" in block}
    given = [t for t, network in own.items() if "ActiveDemand" in network]
    demand = block.series("ActivePowerDemand", 0.0 if len(given) == block.periods else None)[0]
    for t in given:
        demand[t] = own[t].each("ActiveDemand", 1)[0]
    for network in own.values():
        network.refuse_the_rest(idle_at_zero=("ConstantTerm",))
    return np.asarray(demand)


def _thermal(unit: NetcdfGroup, notes: list[str]) -> Thermal:
    """Return the model's thermal unit for a ThermalUnitBlock."""
    scale = float(unit.each("Scale", 1, 1.0)[0])  # copies that are committed together: one larger unit
    if not 0 < scale < np.inf:
        raise unit.fault(f"Scale is {scale:g}. Give a number above 0.")

    def series(key: str, default: float | None = 0.0) -> Floats:
        return np.asarray(unit.series(key, default)[0])

    if ((share := series("Availability", 1.0)) < 0).any() or (share > 1).any():
        raise unit.fault("Availability must lie from 0 to 1. Correct it.")
    least, most = series("MinPower") * (share > 0), series("MaxPower", None) * share
    start, stop = (series(key) if key in unit else least for key in ("StartUpLimit", "ShutDownLimit"))
    up, down = (max(int(unit.integers(key, 1, 1)[0]), 1) for key in ("MinUpTime", "MinDownTime"))
    power = float(unit.each("InitialPower", 1, 0.0)[0])
    served = int(unit.integers("InitUpDownTime", 1, up if power else -down)[0])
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
