"""A dispatch's main figures in words, the same in the terminal and in the report."""

from hydrouc.report.headline import gap_text
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import System

_STATUS = {
    "complete": "complete",
    "time limit": "stopped at the time limit, with the best dispatch so far",
    "interrupted": "interrupted, with the best dispatch so far",
}
_COSTS = {
    "fixed": "Thermal, fixed",
    "energy": "Thermal, output",
    "starts": "Thermal, starts",
    "stops": "Thermal, stops",
    "deficit": "Unserved energy",
    "water": "Stored water used",
    "rivers": "Rivers",
}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def contents(system: System) -> str:
    counts = {
        "thermal unit": len(system.thermals),
        "renewable": len(system.renewables),
        "reservoir": len(system.water.reservoirs),
        "arc": len(system.water.arcs),
        "unit-level river": len(system.rivers),
    }
    periods = f"{counted(system.periods, 'period')} of {60 * system.step_hours:g} min"
    return ", ".join([periods, *(counted(count, noun) for noun, count in counts.items() if count)])


def _money(outcome: Outcome, amount: float) -> str:
    return f"{amount:z,.{2 if abs(outcome.account.cost) < 1e4 else 0}f}"


def headline(outcome: Outcome) -> dict[str, str]:
    return {
        "Cost": _money(outcome, outcome.account.cost),
        "Bound": "none" if outcome.bound is None else _money(outcome, outcome.bound),
        "Gap": gap_text(outcome.gap),
        "Demand": f"{outcome.system.demand_mw.sum() * outcome.system.step_hours:z,.0f} MWh",
        "Unserved": f"{outcome.unserved_mwh:,.{3 if 0 < outcome.unserved_mwh < 1 else 1}f} MWh",
        "Thermal starts": f"{outcome.account.starts:,}",
    }


def cost_rows(outcome: Outcome) -> list[tuple[str, str]]:
    """Of the kinds that cost anything."""
    shown = {kind: _money(outcome, cost) for kind, cost in outcome.account.costs.items()}
    nothing = _money(outcome, 0.0)
    return [(_COSTS.get(kind, kind.capitalize()), text) for kind, text in shown.items() if text != nothing]


def status_text(outcome: Outcome) -> str:
    return _STATUS[outcome.status]
