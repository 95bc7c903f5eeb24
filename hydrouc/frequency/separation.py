"""The separation of nadir cuts in one model, and the secure dispatch of a fixed commitment."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.frequency import machines
from hydrouc.frequency.banks import IdenticalUnits, largest_losses_mw, others_mw, power_ranges_mw
from hydrouc.frequency.cuts import NadirCuts
from hydrouc.frequency.formulation import load_terms
from hydrouc.frequency.machines import MachineOperation, fits, most_reserve_mw
from hydrouc.frequency.simulator import Contingencies
from hydrouc.frequency.swing import COUNT, POWER, RESERVE
from hydrouc.river.schedule import Plan
from hydrouc.solvers.compiled import CompiledModel, Point
from hydrouc.solvers.linear import Entries, sparse_rows
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.dispatch_model import DispatchModel
from hydrouc.system.model import System

_ROUGH = 2e-3  # of the loss: as near as a relaxation needs to come
# Machines times periods. A tiny system could be enumerated, so it is searched to its optimum.
TINY_CELLS, SMALL_CELLS = 36, 1000
_STALLED = 5e-5  # of the cost: a round of cuts that gains less is the last
_MOST_ROUNDS, _MOST_RELAXED_ROUNDS = 60, 25  # of cuts; they only stop a runaway
_MOST_STARTS, _MOST_PLANE_ROUNDS = 8, 30  # of the descent; they only stop a runaway
_REACHES = (1.0, 0.05, 0.01)  # of a unit's size: the planes of a long step may also pass under the limit
_NEAR_LIMIT = 0.03  # of the loss: an outage so near to the limit gets its plane at the start
_PRECISION = 1e-7  # of the cost
_DEARER = 100.0  # times the search's price of an excess, so that no saving is worth one
MARGIN = 1e-4  # of the loss, under caution: cuts approach the limit from outside
_NEW_AT_ONCE = 12  # new cuts: each takes many simulations, and often answers for other cases
_NEAR = 0.03  # a cut that is this near to binding is stated too, since the next point may break it
_BROKEN_MW = 1e-6
_CELLS = 2_000_000  # cuts times cases that are held in memory at once


class CutSeparator:
    """Finds the nadir cuts that a model's solutions break, and adds them as rows.

    Outages (`trips`) are banks, then sources. Without `cuts`, the model's own rows are all the criteria.
    """

    def __init__(
        self, model: DispatchModel, banks: Sequence[IdenticalUnits], cuts: NadirCuts | None, whole: System
    ) -> None:
        """`whole` is the system with its rivers, if the model stands without them."""
        self.model = model
        self.compiled = model.compiled
        self.system = system = model.system
        self.banks = banks
        self.cuts = cuts
        self.with_rivers = whole
        self.turbine_rows = np.flatnonzero([bank.turbine is not None for bank in banks])
        self.tiny = fits(whole, TINY_CELLS)
        self.deficit = self.model.grid("deficit")
        self.load_mw, self.sheds = load_terms(system, self.compiled.limits[1, self.deficit])
        self.totals = model.grid("total").reshape(3, -1, system.periods)
        self.lost = model.grid("lost").reshape(3, -1, system.periods).copy()
        self.excess, self.caution = self.compiled.columns("excess"), self.compiled.columns("caution")
        singles = np.flatnonzero([bank.count == 1 for bank in banks])
        self.lost[:, singles] = self.totals[:, singles]
        # [bank][count - 1, period]
        self.chosen = [
            self.model.grid(f"bank[{at}].chosen") if bank.count > 1 else self.totals[COUNT, at, None]
            for at, bank in enumerate(banks)
        ]
        own = zip(banks, self.chosen, strict=True)
        self.choices = [rows for bank, rows in own if bank.count > 1 or bank.turbine]
        self._low_mw, self._top_mw = power_ranges_mw(banks)
        self._most_mw = np.array([most_reserve_mw(bank.dynamics) for bank in banks])
        self.largest_mw = largest_losses_mw(whole, banks)
        least_mw = system.demand_mw - self.compiled.limits[1, self.deficit].sum(axis=0)
        self.may_idle = least_mw <= others_mw(whole)[1] + 1e-6  # [period]: with no power from any bank
        # 1 here lifts the commitment hull, whose rows would take a part of the marginal prices.
        self.hull_off: Ints = np.zeros(0, np.int64)
        self.stated = set[tuple[int, int, int]]()  # (cut, outage, period)
        self._model_rows = self.compiled.matrix.shape[0]

    def copy(self, rows: Bools | None = None) -> "CutSeparator":
        """Return a separator on a copy of the model, or of some of its `rows`. It shares the pool of cuts."""
        other = copy(self)
        other.model = copy(self.model)
        other.model.separator = None  # a cycle would keep each copy's solver in memory
        other.compiled = other.model.compiled = self.compiled.copy(rows)
        other.stated = set(self.stated if rows is None else ())
        return other

    def without_cuts(self) -> "CutSeparator":
        """Return a copy with the model's own rows only. They come first, so keep their numbers."""
        return self.copy(np.arange(self.compiled.matrix.shape[0]) < self._model_rows)

    def binaries(self) -> Ints:
        """Return the 0-1 columns [row, period] that say which dispatches a commitment allows."""
        modes = self.model.grid("water.pumping", optional=True), self.model.grid("store_filling")
        return np.vstack([*self.chosen, *modes])

    def fix_turbines(self, limits: Floats, plans: tuple[Plan, ...]) -> None:
        """Fix each turbine's state, power and reserve in `limits`, as the plans run it."""
        run, rows = machines.turbine_operation(self.with_rivers, plans), self.turbine_rows
        limits[:, self.compiled.columns("held")] = 1.0
        for row, running in zip(rows, run.running, strict=True):
            limits[:, self.chosen[row][0]] = running
        limits[:, self.totals[POWER, rows]] = run.power_mw
        limits[:, self.totals[RESERVE, rows]] = run.reserve_mw
        top_mw = machines.turbine_powers_mw(self.with_rivers, plans).max(axis=0)
        self._top_mw[rows] = np.where(run.running, top_mw, self._top_mw[rows])

    def turbines(self, point: Point) -> MachineOperation:
        """Return the turbines' operation at a point, as the model estimates it."""
        rows = self.turbine_rows
        count, power, _ = point.values[self.totals[:, rows]].clip(0)
        reserve = count.round() * np.minimum(self._top_mw[rows] - power, self._most_mw[rows, None]).clip(0)
        return MachineOperation(count > 0.5, power, reserve)

    def share_equally(self, dispatch: Dispatch) -> Dispatch:
        """Give a bank's running units equal loads. That costs no more, since they have one convex cost."""
        power = dispatch.thermal_mw.copy()
        for bank in (bank for bank in self.banks if len(bank.groups) > 1):
            members = [member for at in bank.groups for member in self.model.groups[at].members]
            running = dispatch.running[members]
            power[members] = running * power[members].sum(axis=0) / running.sum(axis=0).clip(1)
        return replace(dispatch, thermal_mw=power)

    def relax(self, limits: Floats, clock: Clock) -> Point | None:
        """Solve the linear relaxation, adding nadir cuts until they stop raising its cost."""
        point = self.compiled.relax(limits, clock)
        for _ in range(_MOST_RELAXED_ROUNDS):
            if point is None or not separate(self, point, _ROUGH).any():
                break
            before, point = point, self.compiled.relax(limits, clock)
            if point is not None and point.cost - before.cost < _STALLED * abs(point.cost):
                break
        return point

    def solve_fixed(self, limits: Floats, clock: Clock, share: float) -> Point | None:
        """Return a fixed commitment's secure dispatch, or None; a tiny system's exact optimum."""
        point = self.solve_secure(limits, clock, share)
        if self.cuts is None or not self.tiny or limits[1, self.excess].any():
            return point
        own = descend(self, limits, point, clock)
        if own is None or self.failing(own).any() or (point is not None and point.cost < own.cost):
            return point
        return own

    def failing(self, point: Point) -> Bools:
        """Mark the periods in which a point misses the criteria."""
        return np.asarray(point.values[self.excess] > 1e-7)

    def solve_secure(self, limits: Floats, clock: Clock, share: float) -> Point | None:
        """Solve and add narrowed cuts until the point is secure; None if it cannot be.

        This is Algorithm 1 of Cardozo, Capely and van Ackooij, with cuts that outlive it.
        """
        limits = limits.copy()
        limits[:, self.caution] = limits[:, self.hull_off] = 1.0
        point = self.compiled.relax(limits, clock, cold_start=True)
        return self.model.resolve(point, limits, clock, lambda at: self.add_cuts(at, share), _MOST_ROUNDS)

    def with_exact_cost(self, point: Point) -> Point:
        """Return a point at its exact cost and within the hull, so that it can start a search."""
        values = point.values.copy()
        values[self.hull_off] = 0.0
        return self.model.with_exact_cost(Point(point.cost, values, point.prices))

    def add_cuts(self, point: Point, share: float) -> bool:
        """Add the nadir cuts and the tangents that a point breaks; return whether there were any."""
        return bool(separate(self, point, 0.0).any()) | self.model.add_tangent_cuts(point, share)

    def cases(self, point: Point) -> tuple[Contingencies, Ints, Ints]:
        """Return every outage that takes some power at a point, with its number and its period."""
        loss = point.values[self.lost[POWER]] - point.values[self.excess]
        trips, periods = np.nonzero(loss > 1e-6)
        left = self.left(point, trips, periods)
        there, top = left[:, COUNT] > 1e-6, self._top_mw.T[periods]
        # What a machine that is off would be worth, it is worth at its least load.
        power = np.where(there, left[:, POWER] / left[:, COUNT].clip(1e-6), self._low_mw.T[periods])
        power = power.clip(0, top)
        states = np.stack([left[:, COUNT] * there, power, np.minimum(top - power, self._most_mw)], axis=1)
        load_mw = (self.load_mw - (point.values[self.deficit] * self.sheds).sum(axis=0)).clip(0)
        return Contingencies(states, load_mw[periods], loss[trips, periods]), trips, periods

    def left(self, point: Point, trips: Ints, periods: Ints) -> Floats:
        """Return the totals that each outage leaves, [case, (count, power, reserve), bank]."""
        own = np.arange(len(self.banks)) == trips[:, None]
        taken = own[:, None] * point.values[self.lost[:, trips, periods]].T[:, :, None]
        return np.asarray(point.values[self.totals].transpose(2, 0, 1)[periods] - taken)

    def entries(self, weights: Floats, by_loss: Floats | float, trips: Ints, periods: Ints) -> Entries:
        """Return matrix entries with a row for each outage: weights x what is left + by_loss x loss."""
        rows, own = np.arange(len(trips)), np.flatnonzero(trips < len(self.banks))
        return [
            (rows[:, None, None], self.totals.transpose(2, 0, 1)[periods], weights),
            (own[:, None], self.lost[:, trips[own], periods[own]].T, -weights[own, :, trips[own]]),
            (rows, self.lost[POWER, trips, periods], by_loss),
        ]


def add_at_least(compiled: CompiledModel, entries: Entries, low: Floats) -> None:
    """Add the rows entries @ x >= low to a compiled model."""
    compiled.add_rows(sparse_rows(entries, len(low), len(compiled.costs)), low, np.full(len(low), np.inf))


def separator_of(model: DispatchModel) -> CutSeparator:
    """Return the separator of a model that was built under frequency security."""
    assert isinstance(model.separator, CutSeparator)
    return model.separator


def descend(separator: CutSeparator, limits: Floats, start: Point | None, clock: Clock) -> Point | None:
    """Return a fixed commitment's cheapest secure dispatch, using only planes taken at its own outages.

    The pool's cuts are taken anywhere. Where the bearable loss is not concave they pass under it, and hold a
    dispatch too far from the limit. The result is a local optimum, with an excess where it is not secure.
    """
    limits, best = limits.copy(), None
    limits[1, separator.excess], limits[:, separator.caution] = np.inf, 0.0  # the lifted cuts allow it
    power = separator.totals[POWER]
    for reach in _REACHES:
        reach_mw = reach * separator.largest_mw[: len(power)]
        # Each start drops the planes of the last, which may pass under the limit here.
        for _ in range(_MOST_STARTS):
            own, near = separator.without_cuts(), limits.copy()
            own.compiled.set_costs(own.excess, _DEARER * own.compiled.costs[own.excess])
            if best is not None:
                near[:, power] = (best.values[power] + [-reach_mw, reach_mw]).clip(*limits[:, power])
            point = _within_planes(own, near, best or start, clock)
            if point is None or (best is not None and point.cost > best.cost - _PRECISION * abs(point.cost)):
                break
            # Limits that only keep a step short would take a part of the marginal prices.
            short = best is not None and reach < 1 and not separator.failing(best).any()
            best = replace(point, prices=best.prices) if best and short else point
    return best


def _within_planes(
    separator: CutSeparator, limits: Floats, start: Point | None, clock: Clock
) -> Point | None:
    """Solve and add local planes until the point is secure; None if that does not settle."""
    if start is not None:
        _add_planes(separator, start, _NEAR_LIMIT)
    for _ in range(_MOST_PLANE_ROUNDS):
        if (point := separator.compiled.relax(limits, clock)) is None:
            break
        # Half the margin, since planes approach the limit from outside.
        planes = _add_planes(separator, point, MARGIN / 2)
        tangents = separator.model.add_tangent_cuts(point, _PRECISION)
        if not planes and not tangents:
            return separator.with_exact_cost(point)
    return None


def _add_planes(separator: CutSeparator, point: Point, larger: float) -> bool:
    """Add a plane for each outage that would fail if this share `larger`; return whether any was."""
    cuts, (cases, trips, periods) = separator.cuts, separator.cases(point)
    assert cuts is not None
    near = cuts.simulator.respond(cases.scaled(1 + larger)).nadir_hz < cuts.nadir_hz
    if not near.any():
        return False
    weights, by_load, _, _ = cuts.tangents(cases[near], local=True)
    entries = plane_entries(separator, weights, by_load, -1 - MARGIN, trips[near], periods[near])
    add_at_least(separator.compiled, entries, -by_load * separator.load_mw[periods[near]])
    return True


def separate(separator: CutSeparator, point: Point, slack: float, simulate: bool = True) -> Bools:
    """Add the cuts that a point breaks by more than the share `slack`, and mark their periods.

    Known cuts are tried first. Without `simulate`, no others are made.
    """
    cut_in = np.zeros(separator.system.periods, bool)
    cases, trips, periods = separator.cases(point)
    if separator.cuts is None or not len(cases):
        return cut_in
    # Half the margin, so that a solver's tolerance cannot undo it.
    margin = float(point.values[separator.caution][0]) * MARGIN / 2
    cases = cases.scaled(1 - slack + margin)
    numbers, depth = _deepest_cuts(separator, point, cases, trips, periods, simulate)
    if (depth > _BROKEN_MW).any():
        near = np.flatnonzero(depth > -_NEAR * cases.loss_mw)
        keys = list(zip(numbers[near].tolist(), trips[near].tolist(), periods[near].tolist(), strict=True))
        new = near[np.array([key not in separator.stated for key in keys], bool)]
        separator.stated.update(keys)
        _add_cut_rows(separator, numbers[new], trips[new], periods[new])
        cut_in[periods[new[depth[new] > _BROKEN_MW]]] = True
    return cut_in


def _deepest_cuts(
    separator: CutSeparator,
    point: Point,
    cases: Contingencies,
    trips: Ints,
    periods: Ints,
    simulate: bool,
) -> tuple[Ints, Floats]:
    """Return each case's tightest cut and the MW by which it is broken, making new cuts as needed."""
    cuts, values = separator.cuts, point.values
    assert cuts is not None
    left, lifted = separator.left(point, trips, periods), 1 - float(values[separator.caution][0])
    sizes = [values[chosen].T[periods] for chosen in separator.chosen]  # [bank][case, count - 1]
    fewer = [np.c_[each, np.zeros(len(each))] for each in sizes]  # where the bank has lost a unit
    same = [np.c_[1 - each.sum(axis=1), each] for each in sizes]
    slots = np.hstack([np.where((trips == at)[:, None], fewer[at], same[at]) for at in range(len(sizes))])
    numbers, depth = np.zeros(len(cases), np.int64), np.full(len(cases), -np.inf)

    def consult(first: int, some: Ints) -> None:
        if first < len(cuts):
            allowed_mw = cuts.allowed_mw(left[some], cases.load_mw[some], slots[some], lifted, first)
            beyond = cases.loss_mw[some] - allowed_mw
            deeper = beyond.max(axis=0) > depth[some]
            numbers[some[deeper]] = first + beyond.argmax(axis=0)[deeper]
            depth[some[deeper]] = beyond.max(axis=0)[deeper]

    for some in np.array_split(np.arange(len(cases)), 1 + len(cases) * len(cuts) // _CELLS):
        consult(0, some)
    unsure = np.flatnonzero((depth <= _BROKEN_MW) & simulate)
    nadir = cuts.simulator.respond(cases[unsure]).nadir_hz
    unsafe = unsure[np.argsort(nadir, kind="stable")][: int((nadir < cuts.nadir_hz).sum())]
    while len(unsafe):  # one cut often answers for many cases
        tried, first = unsafe[:: -(-len(unsafe) // _NEW_AT_ONCE)], len(cuts)
        cuts.add(cases[tried])
        consult(first, unsafe)
        unsafe = unsafe[(depth[unsafe] <= _BROKEN_MW) & ~np.isin(unsafe, tried)]
    return numbers, depth


def plane_entries(
    separator: CutSeparator,
    weights: Floats,
    by_load: Floats,
    by_loss: Floats | float,
    trips: Ints,
    periods: Ints,
) -> Entries:
    """Return matrix entries for what a plane allows beyond each loss, but for the full load's part."""
    rows = np.arange(len(trips))
    return [
        *separator.entries(weights, by_loss, trips, periods),
        (rows, separator.excess[periods], 1.0),
        (rows, separator.deficit[:, periods], -by_load * separator.sheds[:, periods]),
    ]


def _add_cut_rows(separator: CutSeparator, numbers: Ints, trips: Ints, periods: Ints) -> None:
    """Add a row for each cut of the pool, at its outage and period."""
    cuts, rows = separator.cuts, np.arange(len(numbers))
    assert cuts is not None
    lift, away = cuts.lift_mw[numbers], cuts.away_mw[numbers, None] * cuts.homes[numbers]
    margin_mw, idle = MARGIN * separator.largest_mw[trips, periods], separator.may_idle[periods]
    # Where nothing need run, a margin in MW would forbid that. There it is a share of the loss itself.
    weights, by_load = cuts.weights[numbers], cuts.by_load[numbers]
    entries = plane_entries(separator, weights, by_load, -1.0 - MARGIN * idle, trips, periods)
    entries.append((rows, separator.caution, -lift - margin_mw))
    allowed = cuts.by_load[numbers] * separator.load_mw[periods] + lift + away.sum(axis=1) + margin_mw * idle
    by_bank = np.split(away, cuts.first_slots[1:-1], axis=1)
    for at, (chosen, slots) in enumerate(zip(separator.chosen, by_bank, strict=True)):
        # The outage's own bank ran one more before it. For the others, none is what the counts leave.
        other = trips != at
        weights = np.where(other[:, None], slots[:, :1] - slots[:, 1:], -slots[:, :-1])
        entries.append((rows[:, None], chosen.T[periods], weights))
        allowed = allowed - other * slots[:, 0]
    add_at_least(separator.compiled, entries, -allowed)
