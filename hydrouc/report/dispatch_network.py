"""The charts of a dispatch's areas, links and stores."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.report.dispatch_figures import MOST_AREAS, MOST_LINES, figure, line, shades, stack_panel, steps
from hydrouc.report.plotting import BLUE, INK, VERMILION, Json, Panel, label, numbers
from hydrouc.system.dispatch import Outcome
from hydrouc.system.totals import area_totals_mw

Section = tuple[str, str, Json]  # a title, a remark and a figure
_LIMIT = {"color": INK, "dash": "dot", "width": 1}
_FAR = 20  # times the greatest value: a limit beyond that would flatten the chart


def _near(limit: Floats, values: Floats) -> Floats:
    return np.where(np.abs(limit) <= _FAR * max(np.abs(values).max(), 1.0), limit, np.nan)


def _areas(outcome: Outcome) -> Section:
    totals, count = area_totals_mw(outcome), len(outcome.system.areas)
    panels = [
        stack_panel(outcome, {kind: rows[area] for kind, rows in totals.items()}, area)
        for area in range(min(count, MOST_AREAS))
    ]
    more = f" The charts show the first {MOST_AREAS} areas; areas.csv has all." if count > MOST_AREAS else ""
    return (
        "Areas",
        f"Power against each area's demand. What it exports or draws is below zero.{more}",
        figure(panels),
    )


def _links(outcome: Outcome) -> Section:
    system, flows, panels = outcome.system, outcome.dispatch.link_mw, []
    remark = "A flow is positive in its link's forward direction."
    if len(flows) > MOST_LINES:
        ahead, back = (
            np.array([getattr(each, key) for each in system.links]) for key in ("forward_mw", "backward_mw")
        )
        capacity = np.where(flows < 0, back, ahead)
        loads = 100 * np.divide(flows, capacity, out=np.zeros(flows.shape), where=capacity > 0)
        names, colours = [link.name for link in system.links], [VERMILION, "#ffffff", BLUE]
        return (
            "Links",
            remark,
            figure([shades("Flow (% of capacity)", names, loads, "of capacity", colours, -100)]),
        )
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
    system = outcome.system
    kinds = ((system.areas[1:], _areas), (system.links, _links), (system.stores, _stores))
    return [section(outcome) for parts, section in kinds if parts]
