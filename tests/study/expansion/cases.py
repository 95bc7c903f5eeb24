"""Invented expansions. In `pair`, the north makes power at 10 and the south, which uses it, at 50."""

from dataclasses import replace

import numpy as np

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.study.expansion.model import Candidate, Expansion
from hydrouc.study.model import StudyHurdles, StudyLink, series
from hydrouc.study.run import run_year
from tests.study.builders import HOURS, SOLVER, area, cluster, hourly, study

SAVING = 40 * 168  # of a MW that is used all week


def link(source=0, target=1, mw=0.0, **changes):
    return replace(StudyLink(f"{source} to {target}", source, target, hourly(mw), hourly(mw)), **changes)


def candidate(cost, max_mw=100.0, unit_mw=None, link=0, shares=(1, 1)):
    return Candidate(f"at {cost}", link, cost, max_mw, *map(hourly, shares), unit_mw)


def pair(demand, *candidates, south=None, **changes):
    parts = {
        "areas": (area(0, "north"), south or area(demand, "south")),
        "clusters": (cluster(10), cluster(50, area=1)),
        "links": (link(),),
        "second_pass": False,
    }
    return Expansion(study(0, **parts | changes), candidates)


def seeded(seed, unit_mw):
    """Three areas in a loop, over two years of unequal weight. Its hours repeat after four."""
    random = np.random.default_rng(seed)

    def yearly(low, high):
        return series(np.tile(random.uniform(low, high, (2, 4)), HOURS // 4), np.arange(2))

    def toll():
        return hourly(random.uniform(-3, 2, 4))  # in some hours a round trip earns

    links = tuple(
        link(
            at, (at + 1) % 3, 5.0, hurdles=StudyHurdles(toll(), toll()), impedance=seed % 2 * (at + 1) or None
        )
        for at in range(3)
    )
    made = study(
        0,
        *(
            cluster(cost, unit_mw=mw, area=at)
            for at, (cost, mw) in enumerate([(10, 150), (40, 60), (90, 70)])
        ),
        areas=tuple(area(0, name, demand_mw=yearly(20, 80)) for name in "abc"),
        links=links,
        years=(0, 1),
        weights=np.array([1.0, 3.0]),
        second_pass=False,
    )
    candidates = (
        Candidate(f"c{at}", at, random.uniform(500, 4000), 60.0, yearly(0.5, 1), yearly(0.5, 1), unit_mw)
        for at in (0, 2)
    )
    return Expansion(made, tuple(candidates))


def true_cost(expansion, investment_mw):
    """By plain runs of the study, with none of the expansion's own code. Infinite if one fails."""
    made, costs = expansion.study, []
    for year in made.years:
        links = []
        for index, each in enumerate(made.links):
            forward, backward = each.forward_mw.of(year), each.backward_mw.of(year)
            for built, mw in zip(expansion.candidates, investment_mw, strict=True):
                forward = forward + (built.link == index) * mw * built.forward_share.of(year)
                backward = backward + (built.link == index) * mw * built.backward_share.of(year)
            links.append(replace(each, forward_mw=series(forward), backward_mw=series(backward)))
        try:
            costs.append(run_year(replace(made, links=tuple(links)), year, Clock(), SOLVER).first_pass_cost)
        except NoScheduleError:
            return np.inf
    annual = [each.annual_cost_per_mw for each in expansion.candidates]
    return np.average(costs, weights=made.weights * np.ones(len(costs))) + np.dot(annual, investment_mw)
