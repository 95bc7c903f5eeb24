"""A system's cascades, each with its charts of volume and flow."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.report.dispatch_figures import MOST_LINES, figure, line, shades, steps, styles
from hydrouc.report.plotting import BLUE, VERMILION, Json, Panel, numbers
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import Water


@dataclass(frozen=True)
class Cascade:
    """Reservoirs that arcs connect. Labels leave out what the title says."""

    title: str
    reservoirs: dict[int, str]
    arcs: dict[int, str]


def _cascade(water: Water, members: list[int], arcs: list[int]) -> Cascade:
    names = [water.reservoirs[index].name for index in members] + [water.arcs[index].name for index in arcs]
    first, *_ = names[0].split(" ")
    if len(names) > 1 and all(name.startswith(f"{first} ") for name in names):
        title, names = first, [name.removeprefix(f"{first} ") for name in names]
    else:
        title = names[0] if len(members) == 1 else f"{names[0]} to {names[len(members) - 1]}"
    own, rest = names[: len(members)], names[len(members) :]
    return Cascade(title, dict(zip(members, own, strict=True)), dict(zip(arcs, rest, strict=True)))


def cascades(water: Water) -> list[Cascade]:
    firsts = np.arange(len(water.reservoirs))  # of the cascade that each is in
    for arc in water.arcs:
        if arc.target is not None:
            low, high = sorted(firsts[[arc.source, arc.target]])
            firsts[firsts == high] = low
    owners = firsts[[arc.source for arc in water.arcs]]
    return [
        _cascade(water, np.flatnonzero(firsts == first).tolist(), np.flatnonzero(owners == first).tolist())
        for first in np.unique(firsts)
    ]


def volumes(outcome: Outcome, index: int) -> Floats:
    """[period + 1]"""
    initial, ends = outcome.system.water.reservoirs[index].initial_volume, outcome.dispatch.volume[index]
    return np.asarray(np.r_[ends[-1] if initial is None else initial, ends])


def filling_percent(outcome: Outcome, index: int) -> Floats:
    """[period + 1]: 0 at the least of its limits, and 100 at the greatest."""
    reservoir, held = outcome.system.water.reservoirs[index], volumes(outcome, index)
    known = np.r_[held, reservoir.min_volume, reservoir.max_volume]
    known = known[np.isfinite(known)]
    return np.asarray(100 * (held - known.min()) / (np.ptp(known) or 1.0))


def decimals_for(values: Floats) -> int:
    """Four digits of the largest."""
    largest = float(np.abs(values).max(initial=0.0))
    return int(np.clip(3 - np.floor(np.log10(largest or 1.0)), 0, 9))


def pretty(unit: str) -> str:
    return unit.replace("m3", "m³")


def _volume_panel(outcome: Outcome, cascade: Cascade) -> Panel:
    title, unit = "Volume (% of its range)", pretty(outcome.system.water.volume_unit)
    filled = np.array([filling_percent(outcome, index) for index in cascade.reservoirs])
    if len(filled) > MOST_LINES:
        return shades(title, list(cascade.reservoirs.values()), filled[:, 1:], "full", ["#e6f2fa", BLUE])
    traces = []
    for (index, name), row, (colour, dash) in zip(cascade.reservoirs.items(), filled, styles(), strict=False):
        held = volumes(outcome, index)
        points = {"x0": 0, "dx": 1, "y": numbers(row, 1), "customdata": numbers(held, decimals_for(held))}
        traces.append(line(name, f"%, %{{customdata:,}} {unit}", {"color": colour, "dash": dash}) | points)
    return Panel(title, 150, traces, {"range": [-4, 104]})


def _flow_panels(outcome: Outcome, cascade: Cascade) -> list[Panel]:
    flows, unit = outcome.dispatch.arc_flow, pretty(outcome.system.water.flow_unit)
    noise = 1e-6 * np.abs(flows[list(cascade.arcs)]).max(initial=0.0)
    used = {index: name for index, name in cascade.arcs.items() if np.abs(flows[index]).max() > noise}
    rows = flows[list(used)]
    pumping = "; pumping is negative" if (rows < -noise).any() else ""
    if len(used) > MOST_LINES:
        shares = 100 * rows / np.abs(rows).max(axis=1, keepdims=True)
        title, colours = f"Flow (% of the arc's greatest){pumping}", [VERMILION, "#ffffff", BLUE]
        return [shades(title, list(used.values()), shares, "of its greatest", colours, -100)]
    traces = [
        steps(name, row, unit, {"color": colour, "dash": dash}, decimals_for(row))
        for name, row, (colour, dash) in zip(used.values(), rows, styles(), strict=False)
    ]
    return [Panel(f"Flow ({unit}){pumping}", 170, traces)] if traces else []


def cascade_figure(outcome: Outcome, cascade: Cascade) -> Json:
    return figure([_volume_panel(outcome, cascade), *_flow_panels(outcome, cascade)])
