"""A solution's main figures in words, the same in the terminal and in the report."""

from hydrouc.river.solution import Solution
from hydrouc.river.water import hm3_per_m3s

_STATUS = {
    "complete": "complete",
    "time limit": "stopped at the time limit, with the best schedule so far",
    "interrupted": "interrupted, with the best schedule so far",
}


def headline(solution: Solution) -> dict[str, str]:
    schedule = solution.schedule
    unit = " MWh" if solution.week.objective == "energy" else ""
    spill_hm3 = hm3_per_m3s(solution.week) * float(schedule.plan.spill_m3s.sum())
    return {
        "Objective": f"{schedule.objective:z,.1f}{unit}",
        "Bound": "none" if solution.bound is None else f"{solution.bound:z,.1f}{unit}",
        "Gap": "unknown" if solution.gap is None else f"{100 * solution.gap:z.3f} %",
        "Energy": f"{schedule.energy_mwh:z,.1f} MWh",
        "Starts": f"{schedule.starts:,}",
        "Spill": f"{spill_hm3:z,.2f} hm3",
    }


def objective_meaning(solution: Solution) -> str:
    return (
        "energy less start penalties" if solution.week.objective == "energy" else "revenue less start costs"
    )


def status_text(solution: Solution) -> str:
    return _STATUS[solution.status]
