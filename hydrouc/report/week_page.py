"""Build report.html of a schedule."""

from collections.abc import Sequence
from itertools import groupby

from hydrouc.arrays import Bools, true_runs
from hydrouc.formats.base.inputs import InputFile
from hydrouc.formats.results.orders import TimeFormatter, day_text, switches
from hydrouc.report import week_text
from hydrouc.report.binding import binding_limits
from hydrouc.report.page import render
from hydrouc.report.plotting import Json
from hydrouc.report.time_axis import edges, written
from hydrouc.report.week_figures import hill_charts, plant_figure, river_figure
from hydrouc.river.handover import instants
from hydrouc.river.routing import in_transit_hm3
from hydrouc.river.schedule import carried_hm3, directions_with_start, generating_m3s, pumped_m3s
from hydrouc.river.solution import Solution
from hydrouc.river.week import Order, Week

_MOST_ORDERS = 1000  # some ten printed pages; the files have the rest


def _upcoming_orders_by_day(solution: Solution) -> Json:
    week, moments = solution.week, TimeFormatter(solution.week)
    first = solution.revision.first_period if solution.revision else 0
    found = [each for each in switches(solution.schedule) if each.period >= first]
    days = groupby(found[:_MOST_ORDERS], lambda each: day_text(week.times[each.period]))
    return {
        "before": _running_before(solution, first),
        "days": [(day, [(moments.clock(week.times[it.period]), it) for it in own]) for day, own in days],
        "left_out": len(found[_MOST_ORDERS:]),
    }


def _running_before(solution: Solution, period: int) -> list[tuple[str, list[str]]]:
    """List (plant, its running units) just before a period."""
    found = []
    for index in solution.week.river.network.upstream_first():
        plant, states = solution.week.river.plants[index], directions_with_start(solution.schedule, index)
        names = [
            unit.name if state > 0 else f"{unit.name} (pumping)"
            for unit, state in zip(plant.units, states[:, period], strict=True)
            if state
        ]
        if names:
            found.append((plant.name, names))
    return found


def week_page(solution: Solution, inputs: Sequence[InputFile] = ()) -> str:
    """Return the HTML of a schedule's report."""
    week = solution.week
    times, order = [written(instant) for instant in instants(week)], week.river.network.upstream_first()
    return render(
        "week.html",
        inputs,
        solution=solution,
        headline=week_text.headline(solution),
        objective_meaning=week_text.objective_meaning(solution),
        status=week_text.status_text(solution),
        times=times,
        edges=edges(week).tolist(),
        steps=_period_lengths_text(week),
        soft=week_text.violation_lines(solution.soft_violations),
        replan=_replan_section(solution, times),
        water=_water_table(solution),
        orders=_upcoming_orders_by_day(solution),
        binding=binding_limits(solution),
        river_figure=river_figure(solution),
        plants=[_plant_section(solution, plant, times) for plant in order],
    )


def _period_lengths_text(week: Week) -> str:
    shortest, longest = 60 * week.hours.min(), 60 * week.hours.max()
    lengths = f"{shortest:g}" if shortest == longest else f"{shortest:g} to {longest:g}"
    return f"{week.periods} period{'' if week.periods == 1 else 's'} of {lengths} min"


def _replan_section(solution: Solution, times: list[str]) -> Json | None:
    if (revision := solution.revision) is None:
        return None
    return {
        "start": times[revision.first_period],
        "tables": [
            table(revision, solution.schedule) for table in (week_text.cost_table, week_text.plant_table)
        ],
        "events": week_text.event_lines(revision, solution.schedule),
        "past": week_text.violation_lines(revision.past_violations),
    }


def _water_table(solution: Solution) -> dict[str, list[float]]:
    """Return the water table's columns by heading, in hm3 by plant: only those that this river needs."""
    week, schedule = solution.week, solution.schedule
    columns = {"Turbined": carried_hm3(week, generating_m3s(schedule))}
    if any(plant.pumping_capacity_m3s for plant in week.river.plants):
        columns["Pumped"] = carried_hm3(week, pumped_m3s(schedule))
    columns["Spill"] = carried_hm3(week, schedule.plan.spill_m3s)
    columns |= {"Initial volume": schedule.volume_hm3[:, 0], "Final volume": schedule.volume_hm3[:, -1]}
    if any(plant.travel_hours for plant in week.river.plants):
        columns["In transit at the end"] = in_transit_hm3(week, schedule.plan.outflow_m3s)
    return {heading: values.tolist() for heading, values in columns.items()}


def _order_text(order: Order) -> str:
    parts = {
        "must run": order.must_run or None,
        "fixed at {:g} MW": order.fixed_mw,
        "at most {:g} MW": order.max_mw,
        "at most {:g} m³/s": order.max_flow_m3s,
    }
    return ", ".join(text.format(value) for text, value in parts.items() if value is not None)


def _plant_section(solution: Solution, plant: int, times: list[str]) -> Json:
    week, schedule = solution.week, solution.schedule
    owner = week.river.plants[plant]
    directions, out = schedule.plan.directions(plant), ~week.in_service(plant)

    def lines(flags: Bools, remark: str = "") -> list[str]:
        return [f"{times[first]} to {times[end]}{remark}" for first, end in true_runs(flags).tolist()]

    units = [
        {
            "name": unit.name,
            "energy_mwh": week.hours @ schedule.power_mw[plant][index],
            "hours": week.hours @ (directions[index] != 0),
            "starts": schedule.started[plant][index].sum(),
            "runs": sorted(lines(directions[index] > 0) + lines(directions[index] < 0, ": pumping")),
            "limits": lines(out[index], ": outage")
            + [
                line
                for order in week.orders
                if (order.plant, order.unit) == (owner.name, unit.name)
                for line in lines(week.touched(order), f": {_order_text(order)}")
            ],
        }
        for index, unit in enumerate(owner.units)
    ]
    return {
        "name": owner.name,
        "index": plant,
        "energy_mwh": week.hours @ schedule.power_mw[plant].sum(axis=0),
        "starts": schedule.started[plant].sum(),
        "units": units,
        "figure": plant_figure(solution, plant),
        "hills": hill_charts(schedule, plant),
    }
