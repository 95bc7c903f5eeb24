"""The unit-level MILP at one iterate's heads.

Each concave segment of each unit has a binary and weights on its corners that sum to it, which is the
convex hull of "stopped or on the curve". Twins share one integer count, which leaves no symmetry.
"""

from dataclasses import dataclass

import highspy
import numpy as np

from benchmarks.baseline import twins
from benchmarks.milp.pieces import Segments, segments, upper_hull
from benchmarks.milp.river import add_head_change, add_water, add_worth, mw_per_m
from hydrouc.arrays import Floats, Ints
from hydrouc.river.physics import level_m
from hydrouc.river.schedule import STOPPED_M3S, Plan, Schedule
from hydrouc.river.week import Week
from hydrouc.river.zones import distance_outside
from hydrouc.solvers.compiled import quiet_highs
from hydrouc.solvers.linear import LinearProgram

_LOSS_PIECES = 16


@dataclass(frozen=True, eq=False)
class _Group:
    plant: int
    units: list[int]
    curve: Segments
    count: Ints  # [segment], columns
    weight: Ints  # [point], columns


class Model:
    def __init__(self, week: Week, around: Schedule, reach: float) -> None:
        self.week, self.around, self.program = week, around, LinearProgram()
        self.water = add_water(self.program, week, around, reach)
        self.groups: list[_Group] = []
        for index in range(len(week.river.plants)):
            self._add_plant(index)
        self.integers = np.concatenate([group.count for group in self.groups]).astype(np.int32)

    def _add_plant(self, index: int) -> None:
        week, program = self.week, self.program
        power = add_worth(program, week)
        total = program.rows(np.zeros(week.periods), 0.0)
        program.add(total, self.water.turbined[index], -1.0)
        enough = program.rows(week.fewest_units(index), np.inf)
        for units in twins(week, index):
            group = self._add_group(index, units)
            curve = group.curve
            program.add(total[curve.period[curve.owner]], group.weight, curve.flow_m3s)
            program.add(power[curve.period[curve.owner]], group.weight, curve.power_mw)
            program.add(enough[curve.period], group.count)
        self._add_head(index, power)

    def _add_group(self, index: int, units: list[int]) -> _Group:
        week, program = self.week, self.program
        curve = segments(week.river.plants[index].units[units[0]], self.around.inlet_head_m[index])
        most = week.available(index)[units].sum(axis=0)
        count = program.columns(0.0, most[curve.period])
        weight = program.columns(np.zeros(len(curve.owner)), np.inf)
        on_curve = program.rows(np.zeros(len(count)), 0.0)
        program.add(on_curve, count, -1.0)
        program.add(on_curve[curve.owner], weight)
        program.add(program.rows(-np.inf, most)[curve.period], count)
        # With no minimum up or down times, "starts >= rise in the count" is already the convex hull.
        starts = program.columns(np.zeros(week.periods), most, -week.start_charges(index)[units[0]])
        before = np.r_[week.running_before(index)[units].sum(), np.zeros(week.periods - 1)]
        rise = program.rows(-np.inf, before)
        followed = curve.period + 1 < week.periods
        program.add(rise, starts, -1.0)
        program.add(rise[curve.period], count)
        program.add(rise[curve.period[followed] + 1], count[followed], -1.0)
        self.groups.append(_Group(index, units, curve, count, weight))
        return self.groups[-1]

    def _add_head(self, index: int, power: Ints) -> None:
        """Volume and spill act to first order. The plant's own flow acts through convex pieces with the
        same slope at the iterate: a tangent alone would swing the load from one iteration to the next."""
        week, program, plant = self.week, self.program, self.week.river.plants[index]
        plan, head = self.around.plan, self.around.inlet_head_m[index]
        turbined, spill = plan.turbined_m3s[index], plan.spill_m3s[index]
        # A relaxed iterate has units below their least flow; they stand for a part of a loaded unit.
        loads = [
            flow.clip(unit.flow_m3s[0] + STOPPED_M3S)
            for unit, flow in zip(plant.units, plan.flow_m3s[index], strict=True)
        ]
        rates = np.array(
            [mw_per_m(unit, load, head) / load for unit, load in zip(plant.units, loads, strict=True)]
        )
        rate = np.average(rates, axis=0, weights=plan.flow_m3s[index] + 1e-9)  # MW for each m and m3/s
        change = add_head_change(program, week, self.water, index, self.around, with_turbined=False)
        program.add(power, change, rate * turbined)

        grid = np.linspace(0, sum(unit.flow_m3s[1] for unit in plant.units), _LOSS_PIECES + 1)
        flows = np.column_stack([np.tile(grid, (week.periods, 1)), turbined])
        drop_m = level_m(plant.tailrace, flows + spill[:, None]) + plant.loss_coefficient * flows**2
        gain_mw = rate[:, None] * grid * (drop_m[:, -1:] - drop_m[:, :-1])
        hulls = [(gain, upper_hull(grid, gain)) for gain in gain_mw]
        slopes = np.diff([np.interp(grid, grid[hull], gain[hull]) for gain, hull in hulls]) / grid[1]
        # At a negative price the pieces would fill in the wrong order, so the tangent stands in.
        tangent = slopes[np.arange(week.periods), (turbined // grid[1]).astype(int).clip(0, _LOSS_PIECES - 1)]
        slopes = np.where(week.value_per_mwh()[:, None] < 0, tangent[:, None], slopes)
        pieces = program.columns(np.zeros(slopes.shape), grid[1])
        filled = program.rows(np.zeros(week.periods), 0.0)
        program.add(filled[:, None], pieces)
        program.add(filled, self.water.turbined[index], -1.0)
        program.add(power[:, None], pieces, slopes)

    def _counts_of_iterate(self) -> Floats:
        """[integer]: the iterate's own commitment."""
        counts = []
        for group in self.groups:
            curve, count = group.curve, np.zeros(len(group.count))
            for flow in self.around.plan.flow_m3s[group.plant][group.units]:
                distance = distance_outside(curve.range_m3s[:, None], flow[curve.period])[:, 0]
                order = np.lexsort((distance, curve.period))
                nearest = order[np.unique(curve.period[order], return_index=True)[1]]
                count[nearest] += flow[curve.period[nearest]] > STOPPED_M3S
            counts.append(count)
        return np.concatenate(counts)

    def relax(self, seconds: float) -> Plan | None:
        """The linear relaxation's flows. Interior point takes a third of the simplex method's time here."""
        values = self._run({"time_limit": seconds, "solver": "ipm"}, whole=False)
        return None if values is None else self._plan(values, relaxed=True)

    def solve(self, seconds: float, gap: float, *, warm: bool) -> Plan | None:
        """The best plan found, if any. A warm solve starts from the iterate's commitment."""
        start = self._counts_of_iterate() if warm else None
        values = self._run({"time_limit": seconds, "mip_rel_gap": gap}, whole=True, start=start)
        return None if values is None else self._plan(values, relaxed=False)

    def _run(
        self, options: dict[str, float | str], *, whole: bool, start: Floats | None = None
    ) -> Floats | None:
        (least, most, gain), (row_low, row_high) = self.program.bounds()
        matrix, kinds = self.program.matrix(), np.zeros(len(gain), np.int32)
        kinds[self.integers] = whole
        highs = quiet_highs()
        for option, value in options.items():
            highs.setOptionValue(option, value)
        sense, by_column = int(highspy.ObjSense.kMaximize), int(highspy.MatrixFormat.kColwise)
        sizes = (len(gain), len(row_low), matrix.nnz, by_column, sense, 0.0)
        entries = (matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
        highs.passModel(*sizes, gain, least, most, row_low, row_high, *entries, kinds)
        if start is not None:
            highs.setSolution(len(start), self.integers, start)
        highs.run()
        found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        return np.array(highs.getSolution().col_value) if found else None

    def _plan(self, values: Floats, *, relaxed: bool) -> Plan:
        """Twins in one segment share its flow equally, which is best on a concave curve."""
        week = self.week
        flows = tuple(np.zeros((len(plant.units), week.periods)) for plant in week.river.plants)
        for group in self.groups:
            curve, flow = group.curve, flows[group.plant]
            total = np.bincount(curve.owner, values[group.weight] * curve.flow_m3s, len(group.count))
            counts, loaded = values[group.count], np.zeros(week.periods, int)
            if relaxed:
                running = np.bincount(curve.period, counts, week.periods)
                shares = (running - np.arange(len(group.units))[:, None]).clip(0, 1) / running.clip(1e-9)
                flow[group.units] = shares * np.bincount(curve.period, total, week.periods)
                continue
            for segment in np.flatnonzero(counts > 0.5):
                when, count = curve.period[segment], round(counts[segment])
                flow[group.units[loaded[when] : loaded[when] + count], when] = total[segment] / count
                loaded[when] += count
        return Plan(flows, values[self.water.spill].clip(0))
