"""A dispatch's HTML report, with its sections on areas, links and stores."""

from collections.abc import Sequence
from datetime import timedelta
from urllib.parse import quote

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.base.inputs import InputFile
from hydrouc.formats.system.results import RIVERS, Security, notes_of
from hydrouc.report import dispatch_figures as charts
from hydrouc.report import dispatch_headline as texts
from hydrouc.report.dispatch_figures import MOST_AREAS, MOST_LINES, figure, line, shades, steps
from hydrouc.report.dispatch_headline import STATUS_TEXT, criteria_text
from hydrouc.report.dispatch_water import TANK_HEIGHT, TANK_WIDTH, cascade_figure, cascades, graph, pretty
from hydrouc.report.page import render
from hydrouc.report.plotting import BLUE, INK, VERMILION, Json, Panel, label, numbers
from hydrouc.report.time_axis import written
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import System
from hydrouc.system.totals import area_totals_mw, totals_mw

Section = tuple[str, str, Json]  # a title, a remark and a figure
_LIMIT = {"color": INK, "dash": "dot", "width": 1}
_FAR = 20  # times the greatest value: a limit beyond that would flatten the chart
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


def _near(limit: Floats, values: Floats) -> Floats:
    """Return a limit with NaN where it is so far beyond the values that it would flatten their chart."""
    return np.where(np.abs(limit) <= _FAR * max(np.abs(values).max(), 1.0), limit, np.nan)


def _areas(outcome: Outcome) -> Section:
    """Return the report's section with each area's power stack."""
    totals, count = area_totals_mw(outcome), len(outcome.system.areas)
    panels = [
        charts.stack_panel(outcome, {kind: rows[area] for kind, rows in totals.items()}, area)
        for area in range(min(count, MOST_AREAS))
    ]
    more = f" The charts show the first {MOST_AREAS} areas; areas.csv has all." if count > MOST_AREAS else ""
    remark = f"Power against each area's demand. What it exports or draws is below zero.{more}"
    return "Areas", remark, figure(panels)


def _links(outcome: Outcome) -> Section:
    """Return the report's section with each link's flow."""
    system, flows, panels = outcome.system, outcome.dispatch.link_mw, []
    remark = "A flow is positive in its link's forward direction."
    if len(flows) > MOST_LINES:
        ahead = np.array([link.forward_mw for link in system.links])
        back = np.array([link.backward_mw for link in system.links])
        capacity = np.where(flows < 0, back, ahead)
        loads = 100 * np.divide(flows, capacity, out=np.zeros(flows.shape), where=capacity > 0)
        names, colours = [link.name for link in system.links], [VERMILION, "#ffffff", BLUE]
        panel = shades("Flow (% of capacity)", names, loads, "of capacity", colours, -100)
        return "Links", remark, figure([panel])
    for link, flow in zip(system.links, flows, strict=True):
        traces = [
            steps("Flow", flow, "MW", {"color": BLUE}, 1),
            steps("Capacity", _near(link.forward_mw, flow), "MW", _LIMIT, 1),
            steps("Capacity back", _near(-link.backward_mw, flow), "MW", _LIMIT, 1) | {"showlegend": False},
        ]
        ends = " to ".join(system.areas[end].name for end in (link.source, link.target))
        panels.append(Panel(label(f"{link.name}: {ends} (MW)"), 100, traces))
    return "Links", remark, figure(panels)


def _stores(outcome: Outcome) -> Section:
    """Return the report's section with each store's level."""
    stores, levels, panels = outcome.system.stores, outcome.dispatch.level_mwh, []
    remark = "Levels at each period's end. stores.csv also has what goes in, comes out and overflows."
    if len(stores) > MOST_LINES:
        shares = 100 * levels / np.array([[store.max_level_mwh.max() or 1.0] for store in stores])
        names, title = [store.name for store in stores], "Level (% of its upper limit's peak)"
        return "Stores", remark, figure([shades(title, names, shares, "full", ["#e6f2fa", BLUE])])
    for store, level in zip(stores, levels, strict=True):
        held = np.r_[level[-1] if store.initial_mwh is None else store.initial_mwh, level]
        traces = [line("Level", "MWh", {"color": BLUE}) | {"x0": 0, "dx": 1, "y": numbers(held, 1)}]
        for name, limit in (("Upper limit", store.max_level_mwh), ("Lower limit", store.min_level_mwh)):
            traces.append(line(name, "MWh", _LIMIT) | {"x0": 1, "dx": 1, "y": numbers(_near(limit, held), 1)})
        panels.append(Panel(f"{label(store.name)} (MWh)", 110, traces))
    return "Stores", remark, figure(panels)


def network_sections(outcome: Outcome) -> list[Section]:
    """Return the sections on areas, links and stores, for those that the system has."""
    system = outcome.system
    kinds = ((system.areas[1:], _areas), (system.links, _links), (system.stores, _stores))
    return [section(outcome) for parts, section in kinds if parts]


def _times(system: System) -> list[str]:
    """Return the labels of the periods' edges; none without a calendar."""
    if system.times is None:
        return []
    return list(map(written, (*system.times, system.times[-1] + timedelta(hours=system.step_hours))))


def _energy_rows(outcome: Outcome) -> list[tuple[str, str]]:
    """Return a label and the MWh for each kind of energy that is not 0."""
    mwh = {kind: row.sum() * outcome.system.step_hours for kind, row in totals_mw(outcome).items()}
    return [(name, f"{mwh[kind]:z,.0f}") for kind, name in _ENERGIES.items() if abs(mwh.get(kind, 0)) >= 0.5]


def _frequency(system: System, security: Security) -> dict[str, object]:
    """Return the texts and figures of the report's section on frequency."""
    remarks, trajectories = charts.trajectory_figure(system, security)
    secured = security.secured
    criteria = (
        f"Rules: {criteria_text(secured.criteria)}." if secured else "No rule of security was asked for."
    )
    return {
        "rules": criteria,
        "periods": charts.period_figure(system, security),
        "remarks": remarks,
        "trajectories": trajectories,
        "convergence": charts.convergence_figure(security),
    }


def dispatch_page(
    outcome: Outcome, inputs: Sequence[InputFile] = (), security: Security | None = None
) -> str:
    """Render a dispatch's report as one HTML page."""
    system, water = outcome.system, outcome.system.water
    parts = cascades(water)
    return render(
        "dispatch.html",
        inputs,
        outcome=outcome,
        contents=texts.contents(system),
        headline=texts.headline(outcome, security),
        security_headline=texts.security_headline(outcome, security),
        assumption=security and security.assumption,
        secured=bool(security and security.secured),
        frequency=security and _frequency(system, security),
        status=STATUS_TEXT[outcome.status],
        notes=notes_of(outcome),
        tables={
            ("Cost by kind", ""): texts.cost_rows(outcome),
            ("Energy by kind", "MWh"): _energy_rows(outcome),
        },
        times=_times(system),
        edges=list(range(system.periods + 1)),
        power=charts.power_figure(outcome),
        commitment=charts.commitment_figure(outcome),
        clusters=charts.cluster_figure(outcome),
        areas=texts.area_rows(outcome),
        network=network_sections(outcome),
        units_used=int(outcome.dispatch.running.any(axis=1).sum()),
        rivers=[(river.name, f"{RIVERS}/{quote(river.name)}/report.html") for river in system.rivers],
        cascades=[(cascade.title, cascade_figure(outcome, cascade)) for cascade in parts],
        scene={
            "graphs": [graph(outcome, cascade) for cascade in parts],
            "tank": {"width": TANK_WIDTH, "height": TANK_HEIGHT},
            "peak": int(system.demand_mw.argmax()),
            "times": _times(system),
            "volume_unit": " hm³" if water.volume_unit == "hm3" else "",
            "flow_unit": pretty(water.flow_unit),
        },
    )
