"""A schedule's main figures, violations and re-plan changes as text, for the terminal and the report."""

from collections import defaultdict
from collections.abc import Iterable

from hydrouc.river.audit import Violation
from hydrouc.river.revision import Revision, plant_changes, unit_changes, value_from
from hydrouc.river.routing import in_transit_hm3
from hydrouc.river.schedule import Schedule, carried_hm3, demand_totals
from hydrouc.river.solution import Solution
from hydrouc.river.week import Week

_STATUS = {
    "complete": "complete",
    "time limit": "stopped at the time limit, with the best schedule so far",
    "interrupted": "interrupted, with the best schedule so far",
}
Table = list[tuple[str, ...]]  # the headings first
_TOTALS = {
    "energy_mwh": ("Energy (MWh)", 1),
    "spill_hm3": ("Spill (hm3)", 2),
    "starts": ("Starts", 0),
    "final_volume_hm3": ("Final volume (hm3)", 2),
}
_EVENTS = {"start": "start", "stop": "stop", "pump_start": "pumping start", "pump_stop": "pumping stop"}


def objective_name(week: Week) -> str:
    """Return the objective's label: "Cost" for a demand, whose objective is the negative of a cost."""
    return "Cost" if week.objective == "demand" else "Objective"


def objective_text(week: Week, objective: float, sign: str = "") -> str:
    """Format an objective as people are shown it: for a demand, as a cost."""
    return amount_text(week, -objective if week.objective == "demand" else objective, sign)


def amount_text(week: Week, amount: float, sign: str = "") -> str:
    """Format an amount in the objective's unit."""
    return f"{amount:{sign}z,.1f}{'' if week.objective == 'revenue' else ' MWh'}"


def gap_text(gap: float | None) -> str:
    """Format a gap in per cent, up to 100: near an objective of 0 a larger one says nothing."""
    return "unknown" if gap is None else "over 100 %" if gap > 1 else f"{100 * gap:z.3f} %"


def headline(solution: Solution) -> dict[str, str]:
    """Return a schedule's main figures as text, by label."""
    week, schedule = solution.week, solution.schedule
    rows = {
        objective_name(week): objective_text(week, schedule.objective),
        "Bound": "none" if solution.bound is None else objective_text(week, solution.bound),
        "Gap": gap_text(solution.gap),
        "Energy": f"{schedule.energy_mwh:z,.1f} MWh",
    }
    if week.objective == "demand":
        demand = demand_totals(schedule)
        rows["Water used"] = amount_text(week, demand.water_used_mwh)
        rows["Shortfall"] = amount_text(week, demand.shortfall_mwh)
        rows["Surplus"] = amount_text(week, demand.surplus_mwh)
    rows["Starts"] = f"{schedule.starts:,}"
    # What a reservoir without a powerhouse releases has passed no turbine by.
    powered = [bool(plant.units) for plant in week.river.plants]
    rows["Spill"] = f"{carried_hm3(week, schedule.plan.spill_m3s)[powered].sum():z,.2f} hm3"
    if any(plant.travel_hours for plant in week.river.plants):
        rows["In transit"] = f"{in_transit_hm3(week, schedule.plan.outflow_m3s).sum():z,.2f} hm3"
    if any(state.end_value for state in week.states):
        rows["End value"] = amount_text(week, schedule.end_value, "+")
    if solution.soft_violations:
        rows["Penalties"] = amount_text(week, schedule.penalties)
    return rows


def objective_meaning(solution: Solution) -> str:
    """Say in words what a schedule's objective is made of."""
    week, plants = solution.week, range(len(solution.week.states))
    events = "start and stop" if any(week.stop_charges(plant).any() for plant in plants) else "start"
    valued = any(state.end_value for state in week.states)
    if week.objective == "demand":
        stored = ", less the end value" if valued else ""
        return f"water used, weighed by its head, plus all penalties{stored}; less is better"
    text = f"energy less {events} penalties" if week.objective == "energy" else f"revenue less {events} costs"
    text += ", less penalties for soft limits" if solution.soft_violations else ""
    return text + (", plus the end value" if valued else "")


def status_text(solution: Solution) -> str:
    """Say in words how a run ended."""
    return _STATUS[solution.status]


def violation_lines(violations: Iterable[Violation]) -> list[str]:
    """Return a line for each rule and place that is violated, in however many periods; the dearest first."""
    groups = defaultdict(list)
    for found in violations:
        groups[found.plant, found.unit, found.rule].append(found)
    lines = []
    for group in sorted(groups.values(), key=lambda group: -sum(found.penalty or 0.0 for found in group)):
        worst = max(group, key=lambda found: abs(found.amount))
        lines.append(f"{worst} (the worst of {len(group):,} periods)" if len(group) > 1 else str(worst))
    return lines


def cost_table(revision: Revision, new: Schedule) -> Table:
    """Return a table of a re-plan's old and new objective, from its start and for the whole week."""
    week, first = new.week, revision.first_period
    values = {
        f"From {week.times[first].isoformat()}": (value_from(revision.old, first), value_from(new, first)),
        "Whole week": (revision.old.objective, new.objective),
    }
    rows: Table = [(objective_name(week), "Old plan", "New plan", "Change")]
    for name, (before, after) in values.items():
        change = objective_text(week, after - before, "+")
        rows.append((name, objective_text(week, before), objective_text(week, after), change))
    return rows


def plant_table(revision: Revision, new: Schedule) -> Table:
    """Return a table of each plant's totals after a re-plan, with their changes."""
    cells = defaultdict(list)
    for change in plant_changes(revision.old, new):
        decimals = _TOTALS[change.quantity][1]
        difference = round(change.new - change.old, decimals)
        changed = f" ({difference:+,.{decimals}f})" if difference else ""
        cells[change.plant].append(f"{change.new:z,.{decimals}f}{changed}")
    headings = ("Plant", *(heading for heading, _ in _TOTALS.values()))
    return [headings, *((plant, *row) for plant, row in cells.items())]


def event_lines(revision: Revision, new: Schedule) -> list[str]:
    """Return a line for each start or stop that a re-plan adds or drops."""
    return [
        f"{change.time.isoformat()}: {change.plant}, unit {change.unit}: "
        f"{_EVENTS[change.quantity]} {'added' if change.new else 'dropped'}"
        for change in unit_changes(revision.old, new)
        if change.time is not None
    ]
