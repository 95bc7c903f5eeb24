"""SMS++'s hydro blocks, gathered into one graph. Flows are volumes a step, in the file's own unit."""

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.formats.base.size_limits import CURVE_POINTS, SYSTEM_PARTS, TABLE_CELLS
from hydrouc.formats.system.netcdf import Group
from hydrouc.system.model import Arc, EndCost, Points, Reservoir, Water

_MOST_PART_PERIODS = 2_000_000  # each takes up to six series, so about 100 MB


class Hydro:
    def __init__(self) -> None:
        self._reservoirs: list[Reservoir] = []
        self._arcs: list[Arc] = []
        self._end_costs: list[EndCost] = []

    def water(self) -> Water:
        parts = tuple(self._reservoirs), tuple(self._arcs), tuple(self._end_costs)
        return Water(*parts, 1.0, volume_unit="volume units", flow_unit="volume units a step", one_way=False)

    def add_system(self, system: Group, notes: list[str]) -> None:
        first = len(self._reservoirs)
        for number in range(system.size("NumberHydroUnits")):
            self.add_unit(system.child(f"HydroUnitBlock_{number}"), notes)
        if "PolyhedralFunctionBlock" in system:
            self._add_end_cost(system.child("PolyhedralFunctionBlock"), range(first, len(self._reservoirs)))
        system.refuse_the_rest()

    def add_unit(self, unit: Group, notes: list[str]) -> None:
        count, arcs, first = (
            unit.size("NumberReservoirs", 1),
            unit.size("NumberArcs", 1),
            len(self._reservoirs),
        )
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
        before, uphill, downhill = (
            unit.each("InitialFlowRate", arcs, 0.0),
            unit.whole("UphillFlow", arcs, 0),
            unit.whole("DownhillFlow", arcs, 0),
        )
        for index, pieces in enumerate(_pieces(unit, notes, *limits)):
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

    def _refuse_oversize(self, unit: Group, added: int) -> None:
        """Blocks are not among the file's units, so their arcs and reservoirs are counted here."""
        parts = len(self._reservoirs) + len(self._arcs) + added
        if parts > SYSTEM_PARTS or parts * unit.periods > _MOST_PART_PERIODS:
            raise unit.fault(
                f"with it there are {parts:,} reservoirs and arcs over {unit.periods:,} periods. The limits "
                f"are {SYSTEM_PARTS:,}, and {_MOST_PART_PERIODS:,} for the product. Split the horizon."
            )

    def _add_end_cost(self, function: Group, reservoirs: range) -> None:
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


def _ends(unit: Group, reservoirs: int, arcs: int) -> tuple[Ints, Ints]:
    if reservoirs == 1 and "StartArc" not in unit and "EndArc" not in unit:
        return np.zeros(arcs, np.int64), np.ones(arcs, np.int64)
    sources, targets = unit.whole("StartArc", arcs), unit.whole("EndArc", arcs)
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
    unit: Group, notes: list[str], low: Floats, high: Floats, low_mw: Floats, high_mw: Floats
) -> list[Points]:
    pumps = (low < 0).any(axis=1)
    if len(mixed := np.flatnonzero(pumps & (high > 0).any(axis=1))):
        raise unit.fault(
            f"arc {mixed[0]} has flow bounds of mixed sign (MinFlow {low[mixed[0]].min():g}, MaxFlow "
            f"{high[mixed[0]].max():g}), so it is neither a turbine nor a pump. Split it into one of each."
        )
    counts = unit.whole("NumberPieces", len(low), 1)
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
    slopes = unit.each(
        "LinearTerm", int(counts.sum()), None if (high_mw > 0).any() or pumps.any() else 0.0
    ).copy()
    constants, firsts = unit.each("ConstantTerm", len(slopes), 0.0).copy(), np.cumsum(counts) - counts
    constants[firsts[pumps]] = 0.0
    if len(reversed_ := np.flatnonzero(pumps & (slopes[firsts] < 0))):
        named = f"the pump on arc {', '.join(map(str, reversed_))} has a negative LinearTerm"
        if (high_mw[reversed_] > 0).any() or (low_mw[reversed_] >= 0).all(axis=1).any():
            raise unit.fault(f"{named}, so it would generate while pumping. Make it positive.")
        notes.append(
            f"Warning: {unit.name}: {named}. Its power limits show that it consumes, so the sign is reversed."
        )
        slopes[firsts[reversed_]] *= -1
    pairs = list(zip(slopes.tolist(), constants.tolist(), strict=True))
    return [tuple(pairs[first : first + count]) for first, count in zip(firsts, counts, strict=True)]
