"""Violations and a re-plan's changes in words, the same in the terminal and in the report."""

from collections import defaultdict
from collections.abc import Iterable

from hydrouc.report.headline import objective_name, objective_text
from hydrouc.river.audit import Violation
from hydrouc.river.revision import Revision, plant_changes, unit_changes, value_from
from hydrouc.river.schedule import Schedule

Table = list[tuple[str, ...]]  # the headings first

_TOTALS = {
    "energy_mwh": ("Energy (MWh)", 1),
    "spill_hm3": ("Spill (hm3)", 2),
    "starts": ("Starts", 0),
    "final_volume_hm3": ("Final volume (hm3)", 2),
}
_EVENTS = {"start": "start", "stop": "stop", "pump_start": "pumping start", "pump_stop": "pumping stop"}


def violation_lines(violations: Iterable[Violation]) -> list[str]:
    """One line for each rule and place, however many periods it concerns; the dearest first."""
    groups = defaultdict(list)
    for found in violations:
        groups[found.plant, found.unit, found.rule].append(found)
    lines = []
    for group in sorted(groups.values(), key=lambda group: -sum(found.penalty or 0.0 for found in group)):
        worst = max(group, key=lambda found: abs(found.amount))
        lines.append(f"{worst} (the worst of {len(group):,} periods)" if len(group) > 1 else str(worst))
    return lines


def cost_table(revision: Revision, new: Schedule) -> Table:
    week, first = new.week, revision.first_period
    values = {
        f"From {week.times[first].isoformat()}": (value_from(revision.old, first), value_from(new, first))
    }
    values["Whole week"] = revision.old.objective, new.objective
    rows: Table = [(objective_name(week), "Old plan", "New plan", "Change")]
    for name, (before, after) in values.items():
        change = objective_text(week, after - before, "+")
        rows.append((name, objective_text(week, before), objective_text(week, after), change))
    return rows


def plant_table(revision: Revision, new: Schedule) -> Table:
    """The week's totals, each with its change."""
    cells = defaultdict(list)
    for change in plant_changes(revision.old, new):
        decimals = _TOTALS[change.quantity][1]
        difference = round(change.new - change.old, decimals)
        changed = f" ({difference:+,.{decimals}f})" if difference else ""
        cells[change.plant].append(f"{change.new:z,.{decimals}f}{changed}")
    headings = ("Plant", *(heading for heading, _ in _TOTALS.values()))
    return [headings, *((plant, *row) for plant, row in cells.items())]


def event_lines(revision: Revision, new: Schedule) -> list[str]:
    return [
        f"{change.time.isoformat()}: {change.plant}, unit {change.unit}: "
        f"{_EVENTS[change.quantity]} {'added' if change.new else 'dropped'}"
        for change in unit_changes(revision.old, new)
        if change.time is not None
    ]
