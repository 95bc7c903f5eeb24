"""A dispatch's main figures in words, the same in the terminal and in the report."""

from pathlib import Path
from typing import TYPE_CHECKING

from hydrouc.formats.system.results import RIVERS, UPLIFTED, Security, area_figures, file_names, lowest_outage
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.report.week_text import gap_text
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import System
from hydrouc.words import counted

if TYPE_CHECKING:
    from hydrouc.frequency.simulator import ContingencyAnalysis

STATUS_TEXT = {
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
    "hurdles": "Hurdle costs",
    "stores": "Stores, in and out",
    "stored energy": "Stored energy used",
}


def contents(system: System) -> str:
    """Describe a system by its periods and the number of each kind of part."""
    counts = {
        "area": len(system.areas) if system.areas[1:] else 0,
        "link": len(system.links),
        "thermal unit": len(system.thermals),
        "cluster": len(system.clusters),
        "renewable": len(system.renewables),
        "reservoir": len(system.water.reservoirs),
        "arc": len(system.water.arcs),
        "unit-level river": len(system.rivers),
        "energy reservoir": sum(store.kind == "reservoir" for store in system.stores),
        "storage": sum(store.kind == "storage" for store in system.stores),
        "constraint": len(system.constraints),
    }
    periods = f"{counted(system.periods, 'period')} of {60 * system.step_hours:g} min"
    return ", ".join([periods, *(counted(count, noun) for noun, count in counts.items() if count)])


def _money(outcome: Outcome, amount: float) -> str:
    """Format an amount, with decimals only if the dispatch's cost is small."""
    return f"{amount:z,.{2 if abs(outcome.account.cost) < 1e4 else 0}f}"


def headline(outcome: Outcome, security: Security | None = None) -> dict[str, str]:
    """Return the cost, bound, gap, demand, unserved energy and starts as labelled texts."""
    assumed = " (assumed)" if security and security.assumption else ""
    proven = security.secured.proven_bound if assumed and security and security.secured else None
    return {
        "Cost": _money(outcome, outcome.account.cost),
        f"Bound{assumed}": "none" if outcome.bound is None else _money(outcome, outcome.bound),
        f"Gap{assumed}": gap_text(outcome.gap),
        **({} if proven is None else {"Proven bound": _money(outcome, proven)}),
        "Demand": f"{outcome.system.demand_mw.sum() * outcome.system.step_hours:z,.0f} MWh",
        "Unserved": f"{outcome.unserved_mwh:,.{3 if 0 < outcome.unserved_mwh < 1 else 1}f} MWh",
        "Thermal starts": f"{outcome.account.starts:,}",
    }


def nadir_text(nadir_hz: float) -> str:
    """Format a nadir in Hz, or as "collapse"."""
    return f"{nadir_hz:.3f} Hz" if nadir_hz > 0 else "collapse"


def rocof_text(outages: "ContingencyAnalysis") -> str:
    """Format the highest rate of change of frequency of any outage."""
    rate = outages.rocof_hz_per_s.max()
    return f"{rate:.3f} Hz/s" if rate < float("inf") else "no inertia left"


def lowest_text(system: System, outages: "ContingencyAnalysis") -> str:
    """Describe the lowest nadir, with the outage and the period that cause it."""
    row, period = lowest_outage(outages)
    if not outages.happens[row, period]:
        return f"{nadir_text(outages.lowest_hz)}, since nothing that can be lost gives power"
    lost = f"{outages.names[row]} ({outages.loss_mw[row, period]:,.1f} MW)"
    return f"{nadir_text(outages.lowest_hz)}, after the loss of {lost} at {system.when(period)}"


def criteria_text(criteria: SecurityCriteria) -> str:
    """Describe the security criteria in words."""
    asked = [
        criteria.nadir_hz and f"a nadir of at least {criteria.nadir_hz:g} Hz",
        criteria.rocof_hz_per_s and f"a RoCoF of at most {criteria.rocof_hz_per_s:g} Hz/s",
        criteria.primary_reserve and "N-1 primary reserve",
    ]
    return ", ".join(text for text in asked if isinstance(text, str)) or "none"


def security_headline(outcome: Outcome, security: Security | None) -> dict[str, str]:
    """Return the lowest nadir, the highest RoCoF and the cost of security as labelled texts."""
    if security is None:
        return {}
    outages = security.outages
    rows = {"Lowest nadir": nadir_text(outages.lowest_hz), "Highest RoCoF": rocof_text(outages)}
    if (secured := security.secured) is not None:
        rows["Cost of security"] = f"{secured.cost_percent:.2f} %"
        rows["Cost without it"] = _money(outcome, secured.plain.account.cost)
        rows["Nadir without it"] = nadir_text(secured.plain_outages.lowest_hz)
    return rows


def cost_rows(outcome: Outcome) -> list[tuple[str, str]]:
    """Return a label and an amount for each kind of cost that is not 0."""
    shown = {kind: _money(outcome, cost) for kind, cost in outcome.account.costs.items()}
    nothing = _money(outcome, 0.0)
    return [(_COSTS.get(kind, kind.capitalize()), text) for kind, text in shown.items() if text != nothing]


def area_rows(outcome: Outcome) -> list[list[str]]:
    """Return a table row for each area: name, demand, net import, unserved, surplus and mean price."""
    rows = []
    for name, figures in area_figures(outcome).items():
        cells = ("none" if at is None else f"{at:z,.{2 * ('price' in key)}f}" for key, at in figures.items())
        rows.append([name, *cells])
    return rows


def area_lines(outcome: Outcome) -> list[str]:
    """Return a line of the terminal's summary for each area."""
    return [
        f"{name}: demand {demand} MWh, net import {imported}, unserved {unserved}; mean price {price}"
        for name, demand, imported, unserved, _, price in area_rows(outcome)
    ]


def terminal_rows(
    outcome: Outcome, security: Security | None, out: Path, seconds: float
) -> list[tuple[str, str]]:
    """Return the labelled lines that `hydrouc dispatch` prints at its end."""
    rows = list(headline(outcome, security).items())
    rows[1:1] = [(f"  {kind}", cost) for kind, cost in cost_rows(outcome)]
    if security is not None:
        rows += [("Rules", criteria_text(security.secured.criteria))] if security.secured else []
        lowest = {"Lowest nadir": lowest_text(outcome.system, security.outages)}
        rows += (security_headline(outcome, security) | lowest).items()
    rows.append(("Status", f"{STATUS_TEXT[outcome.status]} ({seconds:.1f} s)"))
    rows.append(("Files", f"{', '.join(file_names(outcome.system, security is not None)[:-1])} in {out}"))
    rows += [("First pass", str(out / UPLIFTED))] if outcome.uplifted else []
    rows += [("River", str(out / RIVERS / river.name)) for river in outcome.system.rivers]
    return [*rows, ("Report", str(out / "report.html"))]
