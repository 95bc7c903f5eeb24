"""A dispatch's report."""

from collections.abc import Sequence
from datetime import timedelta
from urllib.parse import quote

from hydrouc.formats.base.inputs import InputFile
from hydrouc.formats.system.results import RIVERS, notes_of
from hydrouc.formats.system.security import Security
from hydrouc.report.dispatch_figures import cluster_figure, commitment_figure, power_figure
from hydrouc.report.dispatch_frequency import convergence_figure, period_figure, trajectory_figure
from hydrouc.report.dispatch_graph import TANK_HEIGHT, TANK_WIDTH, graph
from hydrouc.report.dispatch_headline import (
    area_rows,
    contents,
    cost_rows,
    headline,
    rules_text,
    security_headline,
    status_text,
)
from hydrouc.report.dispatch_network import network_sections
from hydrouc.report.dispatch_water import cascade_figure, cascades, pretty
from hydrouc.report.page import render
from hydrouc.report.time_axis import written
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import System, Water
from hydrouc.system.totals import totals_mw

_ENERGIES = {
    "thermal": "Thermal units",
    "river": "Rivers",
    "turbine": "Hydro turbines",
    "renewable": "Renewables",
    "store_output": "From stores",
    "pump": "Drawn by pumps",
    "store_input": "Into stores",
    "idle": "Drawn by idle units",
    "curtailed": "Curtailed",
    "surplus": "Surplus",
    "deficit": "Unserved",
}


def _times(system: System) -> list[str]:
    """[period + 1], or none without a calendar."""
    if system.times is None:
        return []
    return list(map(written, (*system.times, system.times[-1] + timedelta(hours=system.step_hours))))


def _energy_rows(outcome: Outcome) -> list[tuple[str, str]]:
    mwh = {kind: row.sum() * outcome.system.step_hours for kind, row in totals_mw(outcome).items()}
    return [(name, f"{mwh[kind]:z,.0f}") for kind, name in _ENERGIES.items() if abs(mwh.get(kind, 0)) >= 0.5]


def _volume_suffix(water: Water) -> str:
    """A file's own unit has no name worth the room beside a tank."""
    return " hm³" if water.volume_unit == "hm3" else ""


def _frequency(system: System, security: Security) -> dict[str, object]:
    remarks, trajectories = trajectory_figure(system, security)
    secured = security.secured
    return {
        "rules": f"Rules: {rules_text(secured.rules)}." if secured else "No rule of security was asked for.",
        "periods": period_figure(system, security),
        "remarks": remarks,
        "trajectories": trajectories,
        "convergence": convergence_figure(security),
    }


def dispatch_page(
    outcome: Outcome, inputs: Sequence[InputFile] = (), security: Security | None = None
) -> str:
    system, water = outcome.system, outcome.system.water
    parts = cascades(water)
    return render(
        "dispatch.html",
        inputs,
        outcome=outcome,
        contents=contents(system),
        headline=headline(outcome, security),
        security_headline=security_headline(outcome, security),
        assumption=security and security.assumption,
        secured=bool(security and security.secured),
        frequency=security and _frequency(system, security),
        status=status_text(outcome),
        notes=notes_of(outcome),
        tables={("Cost by kind", ""): cost_rows(outcome), ("Energy by kind", "MWh"): _energy_rows(outcome)},
        times=_times(system),
        edges=list(range(system.periods + 1)),
        power=power_figure(outcome),
        commitment=commitment_figure(outcome),
        clusters=cluster_figure(outcome),
        areas=area_rows(outcome),
        network=network_sections(outcome),
        units_used=int(outcome.dispatch.running.any(axis=1).sum()),
        rivers=[(river.name, f"{RIVERS}/{quote(river.name)}/report.html") for river in system.rivers],
        cascades=[(cascade.title, cascade_figure(outcome, cascade)) for cascade in parts],
        scene={
            "graphs": [graph(outcome, cascade) for cascade in parts],
            "tank": {"width": TANK_WIDTH, "height": TANK_HEIGHT},
            "peak": int(system.demand_mw.argmax()),
            "times": _times(system),
            "volume_unit": _volume_suffix(water),
            "flow_unit": pretty(water.flow_unit),
        },
    )
