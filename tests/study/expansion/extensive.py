"""Seeded expansions, and their oracle: one programme over all years and weeks, with none of hydrouc's models.

A week repeats its first four hours. By symmetry so does one of its optima, and the oracle needs only those.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from hydrouc.study.expansion.model import Candidate, Expansion, InvestmentLimit
from hydrouc.study.model import BindingConstraint, StudyHurdles, series
from hydrouc.system.model import Term
from tests.study.builders import area, cluster, daily, hourly, study
from tests.study.expansion.cases import link

REPEATS = 42


def tangled(seed):
    """Three areas in a loop. Sizes and prices range over orders of magnitude, and some weeks cannot run."""
    random = np.random.default_rng(seed)
    mw, money = 10.0 ** random.integers(-1, 4), 10.0 ** random.integers(-1, 4)

    def yearly(low, high):
        hours = np.tile(random.uniform(low, high, (2, 4, 4)), REPEATS).reshape(2, -1)
        return series(hours, np.arange(2))

    def share():
        drawn = yearly(-0.2, 1.2)
        return replace(drawn, values=drawn.values.clip(0, 1))

    def capacities():
        return (yearly(0, 20 * mw), yearly(0, 20 * mw)) if random.random() < 0.6 else (hourly(0), hourly(0))

    meshed, tolled, links = random.random() < 0.5, random.random() < 0.5, []
    for at in range(3):
        tolls = StudyHurdles(yearly(-2 * money, 4 * money), yearly(-2 * money, 4 * money)) if tolled else None
        made = link(at, (at + 1) % 3, hurdles=tolls, impedance=meshed * (at + 1.0) or None)
        links.append(replace(made, **dict(zip(("forward_mw", "backward_mw"), capacities(), strict=True))))
    deficits = [1e3 * money, 1e5 * money, None if random.random() < 0.5 else 3e3 * money]
    terms = (Term("link", 0, 1.0), Term("link", 1, -0.5))
    made = study(
        0,
        *(
            cluster(cost * money, unit_mw=size * mw, area=at)
            for at, (cost, size) in enumerate([(10 * random.integers(2), 200), (40, 60), (90, 60)])
        ),
        areas=tuple(
            area(0, name, demand_mw=yearly(10 * mw, 80 * mw), deficit_cost_per_mwh=cost)
            for name, cost in zip("abc", deficits, strict=True)
        ),
        links=tuple(links),
        bindings=(
            BindingConstraint("corridor", terms, "hour", hourly(-np.inf), yearly(20 * mw, 90 * mw)),
            BindingConstraint("fuel", (Term("cluster", 0, 1.0),), "week", daily(0), daily(24 * 120 * mw)),
        ),
        weeks=2,
        years=(0, 1),
        weights=random.uniform(0.1, 3, 2),
        second_pass=False,
    )
    candidates = []
    for number, at in enumerate([*random.permutation(3)[:2], random.integers(3)]):
        cost = money * random.choice([0, 1e2, 3e3, 2e4, 1e7], p=[0.1, 0.2, 0.4, 0.2, 0.1])
        unit_mw = random.choice([None, 7 * mw, 28 * mw])
        most_mw = mw * random.choice([56, 140, 28_000])
        candidates.append(Candidate(f"c{number}", int(at), cost, most_mw, share(), share(), unit_mw))
    limits = [
        InvestmentLimit(
            "most", money * random.uniform(0, 1e4, 3), high=money * mw * random.uniform(1e5, 1e6)
        ),
        InvestmentLimit("least", np.array([1.0, -1.0, 0.0]), low=mw * random.uniform(0, 20)),
    ]
    installed = {candidates[0].link: capacities()} if random.random() < 0.5 else {}
    kept = tuple(each for each in limits if random.random() < 0.4)
    return Expansion(made, tuple(candidates), kept, installed, cost_years=random.choice([1, 0.25]))


def least_cost(expansion, fixed_mw=None):
    """Of a `tangled` expansion; infinite if nothing runs. `fixed_mw` waives the limits and the units."""
    made, columns, rows = expansion.study, [], []

    def column(cost=0.0, low=0.0, high=np.inf, whole=False):
        columns.append((cost, low, high, whole))
        return len(columns) - 1

    steps = np.array([each.unit_mw or 1.0 for each in expansion.candidates])
    for at, each in enumerate(expansion.candidates):
        ends = np.array([0, each.max_mw] if fixed_mw is None else [fixed_mw[at]] * 2) / steps[at]
        cost = expansion.cost_years * each.annual_cost_per_mw * steps[at]
        column(cost, *ends.round(12), fixed_mw is None and each.unit_mw is not None)
    for limit in expansion.limits if fixed_mw is None else ():
        rows.append((dict(enumerate(limit.weights * steps)), limit.low, limit.high))

    def add_hour(year, hour, weight):
        """Returns the first cluster's column."""

        def now(given):
            return given.of(year)[hour]

        powers = [column(weight * now(c.cost_per_mwh), 0, now(c.available_mw)) for c in made.clusters]
        balances, flows = [{power: 1, column(): -1} for power in powers], []
        for at, line in enumerate(made.links):
            flows.append(flow := column(low=-np.inf))
            balances[line.source][flow], balances[line.target][flow] = -1, 1
            there_mw, legs = expansion.installed_mw.get(at, (line.forward_mw, line.backward_mw)), []
            for way, own in zip(("forward", "backward"), there_mw, strict=True):
                toll = now(getattr(line.hurdles, f"{way}_cost_per_mwh")) if line.hurdles else 0
                legs.append(column(weight * toll))
                built = {
                    place: -steps[place] * now(getattr(each, f"{way}_share"))
                    for place, each in enumerate(expansion.candidates)
                    if each.link == at
                }
                rows.append(({legs[-1]: 1} | built, -np.inf, now(own)))
            rows.append(({flow: -1, legs[0]: 1, legs[1]: -1}, 0, 0))
        for balance, place in zip(balances, made.areas, strict=True):
            if place.deficit_cost_per_mwh:
                balance[column(weight * place.deficit_cost_per_mwh, 0, now(place.demand_mw) + 1e-5)] = 1
            rows.append((balance, now(place.demand_mw), now(place.demand_mw)))
        if made.links[0].impedance:
            rows.append(({flow: line.impedance for flow, line in zip(flows, made.links, strict=True)}, 0, 0))
        rows.append(({flows[0]: 1, flows[1]: -0.5}, -np.inf, now(made.bindings[0].high)))
        return powers[0]

    for year, week in product(made.years, range(made.weeks)):
        weight = REPEATS * made.weights[year] / made.weights.sum()
        burnt = {add_hour(year, 168 * week + hour, weight): REPEATS for hour in range(4)}
        rows.append((burnt, 0, 7 * made.bindings[1].high.of(year)[0]))
    costs, lows, highs, whole = np.array(columns, float).T
    matrix = [[entries.get(at, 0) for at in range(len(columns))] for entries, *_ in rows]
    limits = LinearConstraint(matrix, *np.array([ends for _, *ends in rows]).T)
    found = milp(
        costs, integrality=whole, bounds=Bounds(lows, highs), constraints=limits, options={"mip_rel_gap": 0}
    )
    assert found.status in (0, 2), found.message
    return found.fun if found.success else np.inf
