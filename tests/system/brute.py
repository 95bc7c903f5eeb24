"""The optimum of a tiny system: every commitment, each with a plain linear programme of its own."""

from collections import defaultdict
from functools import cache
from itertools import groupby, pairwise, product
from math import floor, inf

import numpy as np
from scipy.optimize import milp

from hydrouc.system.model import System, Thermal


class Lp:
    """Variables are named by any key. Squares are approached from below by tangents."""

    def __init__(self):
        self.columns, self.rows, self.squares, self.constant = {}, [], [], 0.0

    def variable(self, key, low=0.0, high=inf, cost=0.0):
        self.columns[key] = (low, high, cost)
        return key

    def row(self, low, weights, high):
        self.rows.append((low, weights, high))

    def solve(self, cutoff=inf):
        """The least cost and where it is found; inf if there is none under the cutoff."""
        low, high, cost = np.array(list(self.columns.values()), float).T
        places = {key: place for place, key in enumerate(self.columns)}
        while (low <= high).all():
            matrix = np.zeros((len(self.rows), len(places)))
            for entries, (_, weights, _) in zip(matrix, self.rows, strict=True):
                entries[[places[key] for key in weights]] = list(weights.values())
            sides = [row[0] for row in self.rows], [row[2] for row in self.rows]
            found = milp(cost, bounds=(low, high), constraints=(matrix, *sides), options={"presolve": False})
            assert found.status in (0, 2), found.message
            if found.status or found.fun + self.constant >= cutoff:
                break
            at = dict(zip(places, found.x, strict=True))
            missed = [(root, square) for root, square in self.squares if at[root] ** 2 > at[square] + 1e-3]
            if not missed:
                return found.fun + self.constant, at
            for root, square in missed:
                self.row(-inf, {root: 2 * at[root], square: -1}, at[root] ** 2)
        return inf, None


def switching_cost(unit: Thermal, pattern, hours):
    """inf if the unit may not follow the pattern."""
    if (unit.must_run & ~np.array(pattern)).any():
        return inf
    spells = [(state, len(list(same))) for state, same in groupby((unit.running, *pattern))]
    cost, t = 0.0, -1
    for number, (state, steps) in enumerate(spells[:-1]):
        t += steps
        lasted = steps * hours if number else (steps - 1) * hours + unit.hours_in_state
        if lasted < (unit.min_up_hours if state else unit.min_down_hours):
            return inf
        if state and t == 0 and (unit.initial_mw or 0) > min(unit.stop_limit_mw[0], unit.stop_power_mw[0]):
            return inf
        tiers = unit.cooling_costs or ((0, 0),)
        cooling = max([tiers[0][1], *(charge for least, charge in tiers if lasted >= least)])
        cost += unit.stop_cost[t] if state else unit.start_cost[t] + cooling
    return cost


def _add_period(lp: Lp, system: System, t, running):
    hours, supply, held, demand = system.step_hours, {}, {}, system.demand_mw[t]
    for i, (unit, on) in enumerate(zip(system.thermals, running, strict=True)):
        if not on:
            demand += unit.idle_mw[t]
            continue
        power = lp.variable(("power", i, t), unit.min_mw[t], unit.max_mw[t], hours * unit.cost_per_mwh[t])
        reserve = lp.variable(("reserve", i, t), 0, inf if unit.gives_reserve else 0)
        lp.row(-inf, {power: 1, reserve: 1}, unit.max_mw[t])
        supply[power] = held[reserve] = 1
        lp.constant += hours * unit.fixed_cost_per_hour[t]
        if unit.cost_per_mw2h[t]:
            lp.squares.append((power, lp.variable(("square", i, t), cost=hours * unit.cost_per_mw2h[t])))
            for mw in np.linspace(unit.min_mw[t], unit.max_mw[t], 9):
                lp.row(-inf, {power: 2 * mw, ("square", i, t): -1}, mw**2)
        if unit.cost_curve:
            shares = {lp.variable(("share", i, t, mw), cost=hours * cost): mw for mw, cost in unit.cost_curve}
            lp.row(1, dict.fromkeys(shares, 1), 1)
            lp.row(0, shares | {power: -1}, 0)
    for i, source in enumerate(system.renewables):
        price = hours * source.curtailment_cost_per_mwh
        supply[lp.variable(("renewable", i, t), source.min_mw[t], source.max_mw[t], -price)] = 1
        lp.constant += price * source.max_mw[t]
    for i, arc in enumerate(system.water.arcs):
        flow = lp.variable(("flow", i, t), arc.min_flow[t], arc.max_flow[t])
        supply[power := lp.variable(("arc", i, t), arc.min_mw[t], arc.max_mw[t])] = 1
        for slope, constant in arc.pieces if arc.pumps or arc.max_mw[t] else ():
            lp.row(0 if arc.pumps else -inf, {power: 1, flow: -slope}, constant)
    for i, lake in enumerate(system.water.reservoirs):
        lp.variable(("volume", i, t), lake.min_volume[t], lake.max_volume[t])
    for i, end in enumerate(system.water.end_costs if t == system.periods - 1 else ()):
        cost = lp.variable(("end", i), -inf, inf, 1)
        for slopes, constant in zip(end.slopes, end.constants, strict=True):
            finals = {("volume", r, t): -slope for r, slope in zip(end.reservoirs, slopes, strict=True)}
            lp.row(constant, finals | {cost: 1}, inf)
    for name, price, side, sign in (
        ("deficit", system.areas[0].deficit_cost_per_mwh, supply, 1),
        ("surplus", system.areas[0].surplus_cost_per_mwh, supply, -1),
        ("lack", system.reserve_cost_per_mwh, held, 1),
    ):
        side[lp.variable((name, t), 0, 0 if price is None else inf, hours * (price or 0))] = sign
    lp.row(demand, supply, demand)
    lp.row(system.reserve_mw[t], held, inf)


def _link_thermals(lp: Lp, system: System, patterns):
    for i, (unit, pattern) in enumerate(zip(system.thermals, patterns, strict=True)):
        known = unit.initial_mw is not None
        lp.variable(("power", i, -1), unit.initial_mw or 0, unit.initial_mw or 0)
        for t, (ran, runs) in enumerate(pairwise((unit.running, *pattern))):
            power, before = ("power", i, t), ("power", i, t - 1)
            if ran and runs and (t or known):
                rise, fall = unit.ramp_up_mw_per_hour[t], unit.ramp_down_mw_per_hour[t]
                lp.row(-inf, {power: 1, ("reserve", i, t): 1, before: -1}, rise * system.step_hours)
                lp.row(-inf, {before: 1, power: -1}, fall * system.step_hours)
            elif runs and not ran:
                lp.row(-inf, {power: 1, ("reserve", i, t): 1}, unit.start_limit_mw[t])
            elif ran and not runs and t:
                lp.row(-inf, {before: 1, ("reserve", i, t - 1): 1}, unit.stop_limit_mw[t])
                lp.row(-inf, {before: 1}, unit.stop_power_mw[t])


def _link_water(lp: Lp, system: System):
    water, hours, periods = system.water, system.step_hours, system.periods
    size, moves = water.volume_per_flow_hour * hours, defaultdict(lambda: defaultdict(float))
    for i, arc in enumerate(water.arcs):
        lp.variable(("flow", i, -1), *((-inf, inf) if arc.initial_flow is None else [arc.initial_flow] * 2))
        earlier = lp.variable(("earlier", i), arc.earlier_flow, arc.earlier_flow)
        for t in range(periods):
            change = {("flow", i, t): 1, ("flow", i, t - 1): -1}
            lp.row(-arc.ramp_down_per_hour[t] * hours, change, arc.ramp_up_per_hour[t] * hours)
            moment = t + arc.draw_delay_hours / hours
            for lands in (floor(moment), floor(moment) + 1):
                moves[arc.source, lands]["flow", i, t] -= size * (1 - abs(moment - lands))
        for t in range(-10, periods):
            moment = t + arc.travel_hours / hours
            for lands in (floor(moment), floor(moment) + 1):
                moves[arc.target, lands][earlier if t < 0 else ("flow", i, t)] += size * (
                    1 - abs(moment - lands)
                )
    for i, lake in enumerate(water.reservoirs):
        first = ("volume", i, periods - 1)
        if lake.initial_volume is not None:
            first = lp.variable(("volume", i, -1), lake.initial_volume, lake.initial_volume)
        for t in range(periods):
            moves[i, t][("volume", i, t - 1) if t else first] += 1
            moves[i, t]["volume", i, t] -= 1
            lp.row(-size * lake.inflow[t], moves[i, t], -size * lake.inflow[t])


def _one_way(lp: Lp, system: System, cutoff):
    """Wherever a pump and a turbine run together, try each without the other."""
    cost, at = lp.solve(cutoff)
    arcs = list(enumerate(system.water.arcs)) if at and system.water.one_way else []
    for (i, up), (j, down), t in product(arcs, arcs, range(system.periods)):
        beside = (up.source, up.target) == (down.source, down.target) and down.max_mw[t] > 0
        if beside and at["flow", i, t] < -1e-6 and at["flow", j, t] > 1e-6:
            cost = inf
            for key in (("flow", i, t), ("flow", j, t)):
                low, high, _ = kept = lp.columns[key]
                lp.variable(key, max(low, 0), min(high, 0))
                cost = min(cost, _one_way(lp, system, min(cutoff, cost)))
                lp.columns[key] = kept
            break
    return cost


def optimum(system: System) -> float:
    """inf if the system is infeasible."""

    @cache
    def alone(t, running):
        """Without the links between periods, so that most commitments need no programme."""
        _add_period(lp := Lp(), system, t, running)
        return lp.solve()[0]

    choices = []
    for unit in system.thermals:
        patterns = product((False, True), repeat=system.periods)
        costs = {pattern: switching_cost(unit, pattern, system.step_hours) for pattern in patterns}
        choices.append([choice for choice in costs.items() if choice[1] < inf])
    candidates, best = [], inf
    for chosen in product(*choices):
        patterns, switching = [pattern for pattern, _ in chosen], sum(cost for _, cost in chosen)
        states = [tuple(pattern[t] for pattern in patterns) for t in range(system.periods)]
        least = switching + sum(alone(t, running) for t, running in enumerate(states))
        candidates.append((least, switching, patterns, states))
    for least, switching, patterns, states in sorted(candidates):
        if least >= best - 1e-6:
            break
        lp = Lp()
        lp.constant = switching
        for t, running in enumerate(states):
            _add_period(lp, system, t, running)
        _link_thermals(lp, system, patterns)
        _link_water(lp, system)
        best = min(best, _one_way(lp, system, best))
    return best
