"""report.html: one schedule, for people."""

from datetime import datetime, timedelta

from hydrouc.report.headline import headline, objective_meaning, status_text
from hydrouc.report.page import render
from hydrouc.report.plotting import Json
from hydrouc.report.unit_chart import spans
from hydrouc.report.week_figures import plant_figure, river_figure
from hydrouc.river.schedule import STOPPED_M3S
from hydrouc.river.solution import Solution
from hydrouc.river.water import hm3_per_m3s


def week_page(solution: Solution) -> str:
    week = solution.week
    instants = [*week.times, week.times[-1] + timedelta(hours=week.step_hours)]
    times = [_written(instant) for instant in instants]
    return render(
        "week.html",
        solution=solution,
        headline=headline(solution),
        objective_meaning=objective_meaning(solution),
        status=status_text(solution),
        times=times,
        river_figure=river_figure(solution),
        plants=[_plant(solution, plant, times) for plant in week.river.upstream_first()],
    )


def _written(time: datetime) -> str:
    """The offset stands apart, because "01:00-05:00" reads as a span of four hours."""
    text = time.isoformat(" ", "seconds")
    clock, offset = text[:19].removesuffix(":00"), text[19:]
    return f"{clock} UTC{offset}" if offset else clock


def _plant(solution: Solution, plant: int, times: list[str]) -> Json:
    week, schedule = solution.week, solution.schedule
    available = week.available(plant)
    running = schedule.plan.flow_m3s[plant] > STOPPED_M3S
    units = [
        {
            "name": unit.name,
            "energy_mwh": week.step_hours * schedule.power_mw[plant][index].sum(),
            "hours": week.step_hours * running[index].sum(),
            "starts": schedule.started[plant][index].sum(),
            "runs": [(times[first], times[end]) for first, end in spans(running[index])],
            "outages": [(times[first], times[end]) for first, end in spans(~available[index])],
        }
        for index, unit in enumerate(week.river.plants[plant].units)
    ]
    return {
        "name": week.river.plants[plant].name,
        "energy_mwh": week.step_hours * schedule.power_mw[plant].sum(),
        "starts": schedule.started[plant].sum(),
        "turbined_hm3": hm3_per_m3s(week) * schedule.plan.flow_m3s[plant].sum(),
        "spill_hm3": hm3_per_m3s(week) * schedule.plan.spill_m3s[plant].sum(),
        "volume_hm3": schedule.volume_hm3[plant],
        "units": units,
        "figure": plant_figure(solution, plant),
    }
