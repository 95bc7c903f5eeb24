"""Tiny random systems of areas, links, clusters and stores, and their least cost found another way.

Counts of running units are enumerated and judged by walking through the periods. What is left is a linear
programme on a dense matrix, with levels as sums of flows and Kirchhoff's law as a sum around the one loop.
"""

import itertools
import math
from collections import defaultdict

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.system.builders import area, cluster, constraint, hurdles, link, network, store

PERIODS = 3


def random_network(seed):
    rng = np.random.default_rng(seed)

    def series(low, high):
        return rng.integers(low, high + 1, PERIODS).astype(float)

    def maybe(value, otherwise=None):
        return value if rng.random() < 0.5 else otherwise

    hours, meshed = float(rng.choice([0.5, 1, 8, 12])), rng.random() < 0.5
    areas = [
        area(name, series(0, 60), deficit_cost_per_mwh=200 + 10 * at, surplus_cost_per_mwh=float(at))
        for at, name in enumerate("abc")
    ]
    links = [
        link(at, (at + 1) % 3, forward_mw=series(5, 40), backward_mw=series(5, 40),
             hurdles=maybe(hurdles(series(0, 5), series(0, 5), maybe(series(-3, 3), 0))),
             impedance=float(rng.integers(1, 5)) if meshed else None)
        for at in range(3)
    ]  # fmt: skip
    units = cluster(
        unit_min_mw=30, available_mw=rng.choice([0, 50, 80, 100, 100, 100], PERIODS),
        cost_per_mwh=series(5, 50),
        fixed_cost_per_hour=maybe(300, 0), start_cost=maybe(400 * hours, 0),
        min_up_hours=hours * rng.integers(0, 5), min_down_hours=hours * rng.integers(0, 4) * 0.9,
        running_before=maybe(int(rng.integers(0, 3))),
    )  # fmt: skip
    dam = store(
        area=1, max_input_mw=maybe(15, 0), input_efficiency=0.75, output_factor=maybe(1.25, 1),
        inflow_mw=series(0, 15), max_overflow_mw=20, overflow_cost_per_mwh=3, max_level_mwh=40 * hours,
        min_level_mwh=series(0, 1) * hours, initial_mwh=maybe(20 * hours), output_cost_per_mwh=series(0, 30),
        input_cost_per_mwh=series(-20, 2), level_cost_per_mwh_hour=maybe(0.1, 0), one_way=rng.random() < 0.5,
        change_cost_per_mw=maybe(4), range_cost_per_mw=maybe(9), daily_modulation=maybe(1.3),
        end_value=maybe(((0, 5), (10 * hours, 900 * hours), (30 * hours, 1200 * hours)), ()),
    )  # fmt: skip
    span = maybe(2)
    terms = ("cluster", 0, 1, int(rng.integers(-2, 3))), ("link", 1, -0.5), ("output", 0, 2, 1)
    rules = [constraint(*terms, high=90 * (hours * span if span else 1), span_steps=span)]
    parts = {"links": links, "clusters": [units], "stores": [dam], "constraints": maybe(rules, [])}
    return network(*areas, **parts, step_hours=hours, cyclic=bool(rng.random() < 0.5))


def _starts(case, counts):
    """None if the counts break a minimum time."""
    units, periods = case.clusters[0], range(PERIODS)
    most = [math.ceil(mw / units.unit_max_mw) for mw in units.available_mw]
    first = counts[0] if units.running_before is None else units.running_before

    def on(t):
        return counts[t] if t >= 0 or case.cyclic else first

    def there(t):
        return most[t] if t >= 0 or case.cyclic else max(most[0], first)

    def window(t, hours):
        steps = min(max(math.ceil(hours / case.step_hours - 1e-9), 1), PERIODS)
        return range(t + 1 - steps, t + 1)

    def rise(series, t, sign=1):
        return max(sign * (series(t) - series(t - 1)), 0)

    for t in periods:
        up, down = window(t, units.min_up_hours), window(t, units.min_down_hours)
        held = sum(rise(on, k) - min(rise(on, k, -1), rise(there, k, -1)) for k in up)
        rested = there(down[0] - 1) + sum(rise(there, k) - rise(on, k, -1) for k in down)
        if not held <= counts[t] <= min(rested, most[t]):
            return None
    return sum(rise(on, t) for t in periods)


class _Linear:
    """A row is a list of (column's name, weight)."""

    def __init__(self):
        self.columns, self.rows = {}, []

    def column(self, name, low, high, cost=0.0, whole=False):
        self.columns[name] = low, high, cost, whole

    def row(self, entries, low, high):
        weights = defaultdict(float)
        for name, weight in entries:
            weights[name] += weight
        self.rows.append((weights, low, high))

    def least(self):
        low, high, cost, whole = zip(*self.columns.values(), strict=True)
        weights, lows, highs = zip(*self.rows, strict=True)
        matrix = [[row.get(name, 0) for name in self.columns] for row in weights]
        rows = LinearConstraint(matrix, lows, highs)
        found = milp(
            cost, constraints=rows, bounds=Bounds(low, high), integrality=whole, options={"mip_rel_gap": 0}
        )
        return found.fun if found.success else math.inf


def _add_grid(lp, case, t):
    hours = case.step_hours
    for at, line in enumerate(case.links):
        lp.column(("link", at, t), -line.backward_mw[t], line.forward_mw[t])
        if toll := line.hurdles:
            lp.column(("toll", at, t), 0, math.inf, hours)
            for rate in (toll.forward_cost_per_mwh[t], -toll.backward_cost_per_mwh[t]):
                lp.row(
                    [(("toll", at, t), 1), (("link", at, t), -rate)], -rate * toll.loop_flow_mw[t], math.inf
                )
    if case.links[0].impedance:
        lp.row([(("link", at, t), line.impedance) for at, line in enumerate(case.links)], 0, 0)
    local = [[(("cluster", 0, t), 1)], [(("output", 0, t), 1), (("input", 0, t), -1)], []]
    for at, place in enumerate(case.areas):
        lp.column(("short", at, t), 0, math.inf, hours * place.deficit_cost_per_mwh)
        lp.column(("over", at, t), 0, math.inf, hours * place.surplus_cost_per_mwh)
        flows = [(("link", at, t), -1), (("link", (at - 1) % 3, t), 1)]
        missed = [(("short", at, t), 1), (("over", at, t), -1)]
        lp.row(local[at] + flows + missed, place.demand_mw[t], place.demand_mw[t])


def _add_store(lp, case):
    dam, hours = case.stores[0], case.step_hours
    lp.column("first", *((-math.inf, math.inf) if dam.initial_mwh is None else [dam.initial_mwh] * 2))
    lp.column("one", 1, 1)
    lp.column("range", 0, math.inf, dam.range_cost_per_mw or 0)
    level, day = [("first", 1)], round(24 / hours)
    for t in range(PERIODS):
        output, taken, spilt = (("output", 0, t), ("input", 0, t), ("overflow", 0, t))
        lp.column(output, 0, dam.max_output_mw[t], hours * dam.output_cost_per_mwh[t])
        lp.column(taken, 0, dam.max_input_mw[t], hours * dam.input_cost_per_mwh[t])
        lp.column(spilt, 0, dam.max_overflow_mw[t], hours * dam.overflow_cost_per_mwh)
        rates = {"one": dam.inflow_mw[t], output: -dam.output_factor, taken: dam.input_efficiency, spilt: -1}
        level = level + [(name, hours * rate) for name, rate in rates.items()]
        lp.column(
            ("held", t), dam.min_level_mwh[t], dam.max_level_mwh[t], hours * dam.level_cost_per_mwh_hour[t]
        )
        lp.row([*level, (("held", t), -1)], 0, 0)
        if dam.one_way:
            lp.column(("way", t), 0, 1, whole=True)
            lp.row([(output, 1), (("way", t), -20)], -math.inf, 0)
            lp.row([(taken, 1), (("way", t), 20)], -math.inf, 20)
        lp.column(("change", t), 0, math.inf, (dam.change_cost_per_mw or 0) * (t > 0 or case.cyclic))
        for sign in (1, -1):
            lp.row(
                [(("change", t), 1), (output, sign), (("output", 0, (t - 1) % PERIODS), -sign)], 0, math.inf
            )
        for other in range(PERIODS):
            lp.row([("range", 1), (output, -1), (("output", 0, other), 1)], 0, math.inf)
        if dam.daily_modulation:
            same = [("output", 0, k) for k in range(PERIODS) if k // day == t // day]
            lp.row([(output, -1), *((name, dam.daily_modulation / len(same)) for name in same)], 0, math.inf)
    if dam.initial_mwh is None:
        lp.row(level[1:], 0, 0)
    if dam.end_value:
        lp.column("worth", -math.inf, math.inf, -1)
        lp.row(level, dam.end_value[0][0], dam.end_value[-1][0])
        for (left, low), (right, high) in itertools.pairwise(dam.end_value):
            slope = (high - low) / (right - left)
            lp.row([("worth", 1), (("held", PERIODS - 1), -slope)], -math.inf, low - slope * left)


def _add_constraint(lp, case, rule):
    span, hours = (rule.span_steps, case.step_hours) if rule.span_steps else (1, 1)
    for index, (low, high) in enumerate(zip(rule.low, rule.high, strict=True)):
        reads = [
            (term, t + term.offset_steps) for term in rule.terms for t in range(PERIODS) if t // span == index
        ]
        inside = [(term, t % PERIODS) for term, t in reads if case.cyclic or 0 <= t < PERIODS]
        lp.row([((term.quantity, term.index, t), hours * term.weight) for term, t in inside], low, high)


def least_cost(case):
    lp, units, hours, best = _Linear(), case.clusters[0], case.step_hours, math.inf
    _add_store(lp, case)
    for t in range(PERIODS):
        _add_grid(lp, case, t)
    for rule in case.constraints:
        _add_constraint(lp, case, rule)
    for counts in itertools.product(range(3), repeat=PERIODS):
        if (starts := _starts(case, counts)) is not None:
            for t, count in enumerate(counts):
                most = min(count * units.unit_max_mw, units.available_mw[t])
                lp.column(("cluster", 0, t), count * units.unit_min_mw, most, hours * units.cost_per_mwh[t])
            fixed = starts * units.start_cost + hours * sum(counts) * units.fixed_cost_per_hour
            best = min(best, fixed + lp.least())
    return best
