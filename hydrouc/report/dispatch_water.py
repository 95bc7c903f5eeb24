"""A system's cascades: charts of volume and flow, and a drawing of tanks and pipes that graph.js fills."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.report.dispatch_figures import MOST_LINES, figure, line, shades, steps, styles
from hydrouc.report.plotting import BLUE, VERMILION, Json, Panel, numbers, shortened
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import Arc, Water

TANK_WIDTH, TANK_HEIGHT = 64, 52
_COLUMN, _ROW, _OUTLET, _MARGIN = 200, 104, 36, 14
_BYPASS = 40  # the room on the left for a pipe that passes a row of tanks

Place = tuple[int, int]  # of a tank's upper left corner


@dataclass(frozen=True)
class Cascade:
    """Reservoirs that arcs connect, with labels that leave out what the title says."""

    title: str
    reservoirs: dict[int, str]
    arcs: dict[int, str]


def _cascade(water: Water, members: list[int], arcs: list[int]) -> Cascade:
    """Return the cascade of these reservoirs and arcs, with its title and labels."""
    names = [water.reservoirs[index].name for index in members] + [water.arcs[index].name for index in arcs]
    first, *_ = names[0].split(" ")
    if len(names) > 1 and all(name.startswith(f"{first} ") for name in names):
        title, names = first, [name.removeprefix(f"{first} ") for name in names]
    else:
        title = names[0] if len(members) == 1 else f"{names[0]} to {names[len(members) - 1]}"
    own, rest = names[: len(members)], names[len(members) :]
    return Cascade(title, dict(zip(members, own, strict=True)), dict(zip(arcs, rest, strict=True)))


def cascades(water: Water) -> list[Cascade]:
    """Split reservoirs and arcs into their connected cascades."""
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
    """Return a reservoir's volume at each edge of the periods."""
    initial, ends = outcome.system.water.reservoirs[index].initial_volume, outcome.dispatch.volume[index]
    return np.asarray(np.r_[ends[-1] if initial is None else initial, ends])


def filling_percent(outcome: Outcome, index: int) -> Floats:
    """Return how full a reservoir is at each edge of the periods, from 0 to 100."""
    reservoir, held = outcome.system.water.reservoirs[index], volumes(outcome, index)
    known = np.r_[held, reservoir.min_volume, reservoir.max_volume]
    known = known[np.isfinite(known)]
    return np.asarray(100 * (held - known.min()) / (np.ptp(known) or 1.0))


def decimals_for(values: Floats) -> int:
    """Return the number of decimals that shows four digits of the largest value."""
    largest = float(np.abs(values).max(initial=0.0))
    return int(np.clip(3 - np.floor(np.log10(largest or 1.0)), 0, 9))


def pretty(unit: str) -> str:
    """Write a unit's m3 as m³."""
    return unit.replace("m3", "m³")


def _volume_panel(outcome: Outcome, cascade: Cascade) -> Panel:
    title, unit = "Volume (% of its range)", pretty(outcome.system.water.volume_unit)
    filled = np.array([filling_percent(outcome, index) for index in cascade.reservoirs])
    if len(filled) > MOST_LINES:
        return shades(title, list(cascade.reservoirs.values()), filled[:, 1:], "full", ["#e6f2fa", BLUE])
    traces = []
    for (index, name), row, style in zip(cascade.reservoirs.items(), filled, styles(), strict=False):
        held = volumes(outcome, index)
        points = {"x0": 0, "dx": 1, "y": numbers(row, 1), "customdata": numbers(held, decimals_for(held))}
        traces.append(line(name, f"%, %{{customdata:,}} {unit}", style) | points)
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
    series = zip(used.values(), rows, styles(), strict=False)
    traces = [steps(name, row, unit, style, decimals_for(row)) for name, row, style in series]
    return [Panel(f"Flow ({unit}){pumping}", 170, traces)] if traces else []


def cascade_figure(outcome: Outcome, cascade: Cascade) -> Json:
    """Return the figure of a cascade's volumes and flows."""
    return figure([_volume_panel(outcome, cascade), *_flow_panels(outcome, cascade)])


def _rows(water: Water, cascade: Cascade) -> dict[int, int]:
    """Assign each reservoir a row of the drawing, below all that feed it."""
    arcs = (water.arcs[index] for index in cascade.arcs)
    links = [(arc.source, arc.target) for arc in arcs if arc.target is not None]
    rows, waiting = dict[int, int](), list(cascade.reservoirs)
    while waiting:
        fed = {lower for upper, lower in links if upper not in rows}
        # In a loop all are fed, and any may come first.
        ready = [index for index in waiting if index not in fed] or waiting[:1]
        rows |= dict.fromkeys(ready, max(rows.values(), default=-1) + 1)
        waiting = [index for index in waiting if index not in rows]
    for index in reversed(list(rows)):
        below = [rows[lower] for upper, lower in links if upper == index and lower is not None]
        rows[index] = max(rows[index], min(below, default=0) - 1)
    return rows


def _places(water: Water, cascade: Cascade) -> dict[int, Place]:
    """Place each reservoir's tank, as nearly as possible above where its water goes."""
    rows, columns = _rows(water, cascade), dict[int | None, int]()
    outlets = {water.arcs[index].source: water.arcs[index].target for index in reversed(cascade.arcs)}
    for row in sorted(set(rows.values()), reverse=True):
        free = 0
        wanted = [(columns.get(outlets.get(index), 0), index) for index in rows if rows[index] == row]
        for column, index in sorted(wanted):
            columns[index] = max(column, free)
            free = columns[index] + 1
    return {index: (_BYPASS + _COLUMN * columns[index], _MARGIN + _ROW * row) for index, row in rows.items()}


def _path(arc: Arc, places: dict[int, Place], leaves: float, enters: float) -> str:
    """Return an arc's pipe as an SVG path. `leaves` and `enters` are shares of the two tanks' widths."""
    left, top = places[arc.source]
    x0, y0 = left + TANK_WIDTH * leaves, top + TANK_HEIGHT + 3
    x1, y1 = x0, y0 + _OUTLET
    if arc.target is not None:
        x1, y1 = places[arc.target][0] + TANK_WIDTH * enters, places[arc.target][1] - 3
    points = [(x0, y0), (x0, (y0 + y1) / 2), (x1, (y0 + y1) / 2), (x1, y1)]
    if not 0 < y1 - y0 < _ROW:
        # It passes other rows in a lane to the left of the tanks.
        lane, bend = left - _BYPASS * (0.2 + 0.7 * enters), (_ROW - TANK_HEIGHT) / 2
        out, back = (lane, y0 + 2 * bend), (lane, y1 - 2 * bend)
        points = [(x0, y0), (x0, y0 + bend), (lane, y0), out, out, back, back]
        points += [(lane, y1), (x1, y1 - bend), (x1, y1)]
    first, *rest = (f"{x:.0f},{y:.0f}" for x, y in points[:: -1 if arc.pumps else 1])
    return f"M{first} C{' '.join(rest)}"


def _pipes(outcome: Outcome, cascade: Cascade, places: dict[int, Place]) -> list[Json]:
    """Return each arc's name, kind, SVG path and flows, for the drawing."""
    water, dispatch = outcome.system.water, outcome.dispatch
    arcs = {index: water.arcs[index] for index in cascade.arcs}
    order = sorted(arcs, key=lambda index: places[arcs[index].source][0])
    outs, ins = Counter(arc.source for arc in arcs.values()), Counter(arc.target for arc in arcs.values())
    left, entered, pipes = Counter[int](), Counter[int | None](), []
    for index in order:
        arc, flow = arcs[index], np.abs(dispatch.arc_flow[index])
        shares = (left[arc.source] + 0.5) / outs[arc.source], (entered[arc.target] + 0.5) / ins[arc.target]
        left[arc.source] += 1
        entered[arc.target] += 1
        kind = "pump" if arc.pumps else "turbine" if arc.max_mw.any() else "spillway"
        shown = numbers(flow, decimals_for(dispatch.arc_flow[list(arcs)]))
        pipes.append({"name": arc.name, "kind": kind, "path": _path(arc, places, *shares), "flow": shown})
    return pipes


def graph(outcome: Outcome, cascade: Cascade) -> Json:
    """Return the data from which graph.js draws a cascade as tanks and pipes."""
    water, dispatch = outcome.system.water, outcome.dispatch
    places, own_arcs = _places(water, cascade), defaultdict(list)
    for index in cascade.arcs:
        own_arcs[water.arcs[index].source].append(index)
    tanks = [
        {
            "name": water.reservoirs[index].name,
            "label": shortened(name, 19),
            "x": places[index][0],
            "y": places[index][1],
            "percent": numbers(filling_percent(outcome, index)[1:], 1),
            "volume": numbers(dispatch.volume[index], decimals_for(dispatch.volume[index])),
            "mw": numbers(dispatch.arc_mw[own_arcs[index]].sum(axis=0), 1),
        }
        for index, name in cascade.reservoirs.items()
    ]
    return {
        "title": cascade.title,
        "width": max(x for x, _ in places.values()) + _COLUMN,
        "height": max(y for _, y in places.values()) + TANK_HEIGHT + _OUTLET + _MARGIN,
        "tanks": tanks,
        "pipes": _pipes(outcome, cascade, places),
        "greatest_flow": float(np.abs(dispatch.arc_flow[list(cascade.arcs)]).max(initial=0.0)) or 1.0,
    }
