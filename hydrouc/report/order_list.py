"""The order list of the report: the starts and stops still to come, day by day."""

from itertools import groupby

from hydrouc.formats.results.orders import Moments, day_text, switches
from hydrouc.report.plotting import Json
from hydrouc.river.figures import directions_with_start
from hydrouc.river.solution import Solution

_MOST_ORDERS = 1000  # some ten printed pages; the files have the rest


def order_list(solution: Solution) -> Json:
    week, moments = solution.week, Moments(solution.week)
    first = solution.revision.first_period if solution.revision else 0
    found = [each for each in switches(solution.schedule) if each.period >= first]
    days = groupby(found[:_MOST_ORDERS], lambda each: day_text(week.times[each.period]))
    return {
        "before": _running_before(solution, first),
        "days": [
            (day, [(moments.clock(week.times[each.period]), each) for each in orders]) for day, orders in days
        ],
        "left_out": len(found[_MOST_ORDERS:]),
    }


def _running_before(solution: Solution, period: int) -> list[tuple[str, list[str]]]:
    """The state from which the orders begin: (plant, its units that run)."""
    found = []
    for index in solution.week.river.upstream_first():
        plant, states = solution.week.river.plants[index], directions_with_start(solution.schedule, index)
        names = [
            unit.name if state > 0 else f"{unit.name} (pumping)"
            for unit, state in zip(plant.units, states[:, period], strict=True)
            if state
        ]
        if names:
            found.append((plant.name, names))
    return found
