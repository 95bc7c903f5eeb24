"""The two stages of Séguin, Côté and Audet (2016), with their equation numbers.

Loading, (18) to (23), chooses each period's discharge, volume and a weight for each surface, blind to starts.
Commitment, (24) to (29), then chooses each period's combination.
"""

from dataclasses import dataclass, replace

import numpy as np
from pyomo import core as pyo
from scipy.interpolate import NdBSpline

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.river.limits import volume_extent_hm3
from hydrouc.river.routing import gross_heads_m, hm3_per_m3s
from hydrouc.river.week import Week
from hydrouc.schedule.balance import add_balance, as_storage, flow_scales_m3s, initial_hm3
from hydrouc.schedule.modes import Modes, availability_sets
from hydrouc.schedule.unit_flows import UnitFlows, flows_from_tables
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.nonlinear import Constraints, maximise
from hydrouc.solvers.pyomo_models import solve_model
from hydrouc.tables.combinations import PlantTables
from hydrouc.tables.surfaces import Surfaces, surfaces

# Spreads each corner over about 2 % of the plant's capacity, which halves Ipopt's iterations.
_BLURS = 16
# Late iterations move single periods from one surface to a near tie, and gain next to nothing.
_RELAXED_ITERATIONS, _FIXED_ITERATIONS = 130, 30
_FULL_EFFORT_SIZE = 400  # plants times periods
# Ipopt damps all scaled variables alike. Scaled down, the weights are left free to follow the flows.
_WEIGHT_SIZE = 20.0


def two_stages(week: Week, modes: list[Modes], floor_m3s: Floats, clock: Clock) -> UnitFlows:
    """Run the paper's loading and commitment stages, and return unit flows that are still to be polished."""
    with clock.step("Loading (Ipopt)"):
        outflow = load(week, [plant.tables for plant in modes], floor_m3s, clock)
    with clock.step("Commitment (MILP)"):
        gross = gross_heads_m(week, outflow)
        commitment = []
        for index, plant in enumerate(modes):
            # A little slack, or rounding in stage 1 would bar units that sit at their least flow.
            values = plant.values(gross[index], outflow[index], slack=1e-6)
            charges = week.start_charges(index)
            commitment.append(commit(values, plant.members, charges, week.running_before(index), clock))
        return flows_from_tables(week, modes, outflow, np.array(commitment))


@dataclass(frozen=True, eq=False)
class Block:
    """The variables and splines of the periods in which a plant has one set of power surfaces."""

    table: Surfaces
    spline: NdBSpline
    worth: Floats  # [period], per MW
    volume: Ints  # [period], at mid-period
    discharge: Ints  # [period]
    weights: Ints  # [period, surface]
    choice_rows: Ints  # [period]
    may_stop: bool

    def term(self, point: Floats, by_volume: int = 0, by_discharge: int = 0) -> Floats:
        """Return the surfaces' worth, or a derivative of it, [period, surface]."""
        at = np.column_stack([point[self.volume], point[self.discharge]])
        return np.asarray(self.worth[:, None] * self.spline(at, nu=(by_volume, by_discharge)))

    def weighted(self, point: Floats, by_volume: int, by_discharge: int) -> Floats:
        """Return the weighted sum of the surfaces' worth, or of a derivative of it, [period]."""
        return np.asarray((point[self.weights] * self.term(point, by_volume, by_discharge)).sum(axis=1))

    def least_and_best_m3s(self, point: Floats) -> Floats:
        """Return the least discharge that gives power, and the most efficient, at the mean volume."""
        table = self.table
        row = np.abs(table.volume_hm3 - point[self.volume].mean()).argmin()
        by_flow = np.nan_to_num(np.fmax.reduce(table.power_mw[:, row])) / table.discharge_m3s.clip(1e-9)
        return table.discharge_m3s[[(by_flow > 0).argmax(), by_flow.argmax()]]


@dataclass(frozen=True, eq=False)
class Production:
    """The loading problem's objective (18), the worth of the power, with exact derivatives for Ipopt."""

    blocks: list[Block]

    def value(self, point: Floats) -> float:
        return float(sum(block.weighted(point, 0, 0).sum() for block in self.blocks))

    def gradient(self, point: Floats) -> Floats:
        gradient = np.zeros(len(point))
        for block in self.blocks:
            gradient[block.volume] = block.weighted(point, 1, 0)
            gradient[block.discharge] = block.weighted(point, 0, 1)
            gradient[block.weights] = block.term(point)
        return gradient

    def hessian_places(self) -> tuple[Ints, Ints]:
        pairs = []
        for block in self.blocks:
            volume, discharge = block.volume[:, None], block.discharge[:, None]
            pairs += [(volume, volume), (volume, discharge), (discharge, discharge)]
            pairs += [(block.weights, volume), (block.weights, discharge)]
        places = np.hstack([np.reshape(np.broadcast_arrays(*pair), (2, -1)) for pair in pairs])
        return places.max(axis=0), places.min(axis=0)

    def hessian(self, point: Floats) -> Floats:
        entries = []
        for block in self.blocks:
            entries += [block.weighted(point, *order) for order in ((2, 0), (1, 1), (0, 2))]
            entries += [block.term(point, 1, 0).ravel(), block.term(point, 0, 1).ravel()]
        return np.concatenate(entries)


@dataclass(frozen=True, eq=False)
class LoadingProblem:
    """The paper's first stage as Ipopt takes it: objective, constraints and starting point."""

    production: Production
    constraints: Constraints
    start: Floats  # the middle of each range, as in the paper
    discharge: Ints  # [plant, period]


def loading_problem(week: Week, tables: list[PlantTables], floor_m3s: Floats) -> LoadingProblem:
    """Build the paper's relaxed loading problem for a week."""
    program = LinearProgram()
    balance = add_balance(program, week, np.array([floor_m3s, np.full(floor_m3s.shape, np.inf)]))
    low, high = np.array([volume_extent_hm3(week, plant) for plant in range(len(tables))]).T[:, :, None]
    # A little wider than the true limits, which the storage already has: Ipopt dislikes duplicates.
    margin = 1e-3 * (high - low) + 1e-4
    volume = program.columns(np.broadcast_to(low - margin, floor_m3s.shape), high + margin)
    initial = np.broadcast_to(initial_hm3(week), floor_m3s.shape)
    links = program.rows(initial, initial)
    program.add(links, volume)
    for ends in (balance.storage[:, :-1], balance.storage[:, 1:]):
        program.add(links, ends, -hm3_per_m3s(week) / 2)

    blocks = _blocks(program, week, tables, volume, balance.outflow)
    columns, row_limits = program.bounds()
    capacity = flow_scales_m3s(week)[:, None]
    span = np.maximum(high - low, hm3_per_m3s(week) * capacity)
    sizes = np.ones(columns.shape[1])
    row_sizes = np.ones(row_limits.shape[1])
    start = np.zeros(columns.shape[1])
    sizes[balance.outflow], sizes[volume], sizes[balance.storage] = capacity, span, span / hm3_per_m3s(week)
    row_sizes[balance.rows], row_sizes[links] = capacity, span
    start[balance.outflow] = np.maximum((floor_m3s + capacity) / 2, floor_m3s)
    start[volume], start[balance.storage] = (low + high) / 2, as_storage(week, (low + high) / 2)
    for block in blocks:
        sizes[block.weights] = _WEIGHT_SIZE
        start[block.weights] = 1 / (block.weights.shape[1] + block.may_stop)
    constraints = Constraints(program.matrix().tocoo(), row_limits, columns[:2], row_sizes, sizes)
    return LoadingProblem(Production(blocks), constraints, start, balance.outflow)


def load(week: Week, tables: list[PlantTables], floor_m3s: Floats, clock: Clock) -> Floats:
    """Solve the paper's loading problem with Ipopt, and return each plant's outflow, [plant, period]."""
    problem = loading_problem(week, tables, floor_m3s)
    if not problem.production.blocks:
        return floor_m3s
    # An iteration's time grows faster than the problem, so a large one gets fewer.
    share = min(1.0, (_FULL_EFFORT_SIZE / floor_m3s.size) ** 0.4)
    relaxed, rounded = round(share * _RELAXED_ITERATIONS), round(share * _FIXED_ITERATIONS)
    point = maximise(problem.production, problem.constraints, problem.start, clock, 0.1, relaxed)
    point[problem.discharge] = _gathered(week, problem, point, floor_m3s)
    # The optimum is integral, but an interior point may stop between tied surfaces: round, fix, solve again.
    limits, row_limits = problem.constraints.limits.copy(), problem.constraints.row_limits.copy()
    for block in problem.production.blocks:
        term = block.term(point)
        chosen = np.arange(term.shape[1]) == term.argmax(axis=1)[:, None]
        point[block.weights] = limits[:, block.weights] = chosen & ((term > 0) | (not block.may_stop))
        row_limits[:, block.choice_rows] = [[-1.0], [2.0]]
    fixed = replace(problem.constraints, limits=limits, row_limits=row_limits)
    return maximise(problem.production, fixed, point, clock, 1e-5, rounded)[problem.discharge]


def _gathered(week: Week, problem: LoadingProblem, point: Floats, floor_m3s: Floats) -> Floats:
    """Return the discharges, with those too small for any turbine pooled into periods in which one can run.

    Below a least flow the objective is flat, so Ipopt leaves such water to be spilled. The solve
    that follows restores the water balance.
    """
    marks = np.zeros((2, len(point)))
    for block in problem.production.blocks:
        if block.may_stop:
            marks[:, block.discharge] = np.outer(block.least_and_best_m3s(point), block.worth > 0)
    gathered = point[problem.discharge]
    for plant, discharge, floor, least, best in zip(
        week.river.plants, gathered, floor_m3s, *marks[:, problem.discharge], strict=True
    ):
        idle = np.flatnonzero(np.maximum(discharge, floor) < least)
        if not len(idle):
            continue
        pooled = np.cumsum((discharge - floor)[idle].clip(0))
        needed, ideal = (least - floor)[idle].min(), (best - floor)[idle].min()
        storable = np.ptp(plant.volume_hm3) / hm3_per_m3s(week) + pooled[-1] / len(idle)
        if min(pooled[-1], storable) >= needed:
            runs = min(max(round(pooled[-1] / ideal), np.ceil(pooled[-1] / storable)), pooled[-1] // needed)
            chosen = idle[np.searchsorted(pooled, (np.arange(runs) + 0.5) * pooled[-1] / runs)]
            discharge[idle] = floor[idle]
            discharge[chosen] += pooled[-1] / runs
    return gathered


def _blocks(
    program: LinearProgram, week: Week, tables: list[PlantTables], volume: Ints, discharge: Ints
) -> list[Block]:
    """Add the surfaces' weights to the programme; return a block for each set of available units."""
    # At a negative price the units run as low as they may, whatever the discharge: a constant.
    worth = week.value_per_mwh().clip(0)
    # At exactly 0 a token worth, large enough for Ipopt to see, sends water to the units before the spillway.
    worth = np.where(week.value_per_mwh() == 0, 1e-3 * (worth.mean() or 1.0), worth)
    blocks, peak_mw = [], 1e-9
    for plant, plant_tables in enumerate(tables):
        for available, periods in availability_sets(week, plant):
            if not available:
                continue
            fewest = min(plant_tables.plant.min_units, len(available))
            table = surfaces(plant_tables, available)
            spline = smooth(table, fewest)
            weights = program.columns(np.zeros((len(periods), spline.c.shape[2])), np.inf)
            rows = program.rows(np.full(len(periods), 1.0 if fewest else -np.inf), 1.0)
            program.add(rows[:, None], weights)
            at = (volume[plant, periods], discharge[plant, periods])
            blocks.append(Block(table, spline, worth[periods], *at, weights, rows, may_stop=not fewest))
            peak_mw = max(peak_mw, spline.c.max())
    size = peak_mw * max(worth.mean(), 1e-9)
    return [replace(block, worth=block.worth / size) for block in blocks]


def smooth(surfaces: Surfaces, least_count: int) -> NdBSpline:
    """Fit a cubic spline (volume, discharge) -> [surface] to the surfaces of `least_count` turbines or more.

    The table's values, blurred along the discharge, are the cubic spline's coefficients. Such a spline
    rounds each corner and, unlike one that interpolates, never swings above the table.
    """
    chosen = surfaces.power_mw[surfaces.counts >= least_count]
    widths = np.diff(surfaces.discharge_m3s)[:, None]
    share = widths[:-1] / (widths[:-1] + widths[1:])
    power = np.stack([_extended(surface, surfaces.discharge_m3s) for surface in chosen], axis=-1)
    for _ in range(_BLURS):
        power[:, 1:-1] = (1 - share) * power[:, :-2] / 2 + power[:, 1:-1] / 2 + share * power[:, 2:] / 2
    coefficients = np.pad(power, ((1, 1), (1, 1), (0, 0)), mode="reflect", reflect_type="odd")
    axes = surfaces.volume_hm3, surfaces.discharge_m3s
    knots = (np.pad(axis, 3, mode="reflect", reflect_type="odd") for axis in axes)
    return NdBSpline(tuple(knots), coefficients, 3)


def _extended(power_mw: Floats, discharge_m3s: Floats) -> Floats:
    """Fill a surface where the turbines cannot run, falling away steeply so that it never pays."""
    runs = np.isfinite(power_mw)
    if not runs.any():
        return np.full_like(power_mw, -1.0)
    filled = np.empty_like(power_mw)
    rows = np.flatnonzero(runs.any(axis=1))
    for row in rows:
        discharge, power = discharge_m3s[runs[row]], power_mw[row, runs[row]]
        slope = 3 * (power / discharge).max()
        outside = np.abs(discharge_m3s - discharge_m3s.clip(discharge[0], discharge[-1]))
        filled[row] = np.interp(discharge_m3s, discharge, power) - slope * np.minimum(outside, discharge[0])
    for row in np.flatnonzero(~runs.any(axis=1)):
        nearest = rows[np.abs(rows - row).argmin()]
        filled[row] = filled[nearest] - abs(row - nearest) * np.nanmax(power_mw) / 2
    return filled


def commit(values: Floats, members: Bools, charges: Floats, running_before: Bools, clock: Clock) -> Ints:
    """Solve the paper's commitment MILP: return the mode [period] that earns most after starts.

    `values` is [mode, period], -inf where barred; `members` is [mode, unit]; the rest are [unit].
    """
    useful = _undominated(values, members, charges)
    choices = [np.flatnonzero(column).tolist() for column in useful.T]
    model = pyo.ConcreteModel()
    pairs = [(t, mode) for t, modes in enumerate(choices) for mode in modes]
    model.chosen = pyo.Var(pairs, domain=pyo.Binary)
    # A start is whole once the combinations are, so it need not be declared binary.
    model.started = pyo.Var(range(len(choices)), np.flatnonzero(charges).tolist(), bounds=(0, 1))
    _add_one_combination(model, choices)
    _add_starts(model, choices, members, running_before)
    _add_objective(model, values, charges)
    solved = solve_model(model, clock)
    assert solved, "every period has a mode, and any sequence of modes is feasible"
    return np.array([max(modes, key=lambda m: model.chosen[t, m].value) for t, modes in enumerate(choices)])


def _undominated(values: Floats, members: Bools, charges: Floats) -> Bools:
    """Mark the modes that lose no more than the starts that a swap for the period's best could add."""
    swap = (members[:, None, :] != members[values.argmax(axis=0)]) @ charges
    return np.asarray(values + swap >= values.max(axis=0))


def _add_one_combination(model: pyo.ConcreteModel, choices: list[list[int]]) -> None:
    """Add (25): exactly one combination runs in each period."""
    model.one_combination = pyo.ConstraintList()
    for t, modes in enumerate(choices):
        model.one_combination.add(pyo.quicksum(model.chosen[t, mode] for mode in modes) == 1)


def _add_starts(model: pyo.ConcreteModel, choices: list[list[int]], members: Bools, before: Bools) -> None:
    """Add (26) and (27), which count a unit's starts, summed over the combinations that hold it.

    As printed, (26) would charge every unit of a new combination, also those that were running.
    """
    holds = members.T.tolist()

    def running(t: int, unit: int) -> object:
        if t < 0:
            return int(before[unit])
        return pyo.quicksum(model.chosen[t, mode] for mode in choices[t] if holds[unit][mode])

    model.starts = pyo.ConstraintList()
    for t, unit in model.started:
        model.starts.add(model.started[t, unit] + running(t - 1, unit) >= running(t, unit))


def _add_objective(model: pyo.ConcreteModel, values: Floats, charges: Floats) -> None:
    """Add (24), less each period's best value, so that the solver sees only the differences."""
    gain = values - values.max(axis=0)
    power = pyo.quicksum(float(gain[mode, t]) * model.chosen[t, mode] for t, mode in model.chosen)
    starts = pyo.quicksum(float(charges[unit]) * model.started[t, unit] for t, unit in model.started)
    model.objective = pyo.Objective(expr=power - starts, sense=pyo.maximize)
