"""The contradictions in a graph of reservoirs and arcs that can be seen without solving it."""

from collections.abc import Iterator

import numpy as np

from hydrouc.system.figures import LARGEST, Figures
from hydrouc.system.model import Arc, System

_ROUNDING_MW = 1e-6


def water_problems(system: System) -> Iterator[str]:
    water = system.water
    if not 0 < water.volume_per_flow_hour < LARGEST:
        yield f"the water: volume_per_flow_hour is {water.volume_per_flow_hour:g}. Give a number above 0."
    for reservoir in water.reservoirs:
        figures = Figures(system, f"reservoir {reservoir.name}", reservoir)
        unusable = figures.unusable(
            signed=("min_volume", "inflow", "initial_volume"), ceilings=("max_volume",)
        )
        yield from unusable or figures.disorder("min_volume", "max_volume")
    pumped = {(arc.source, arc.target) for arc in water.arcs if water.one_way and arc.pumps}
    for arc in water.arcs:
        figures = Figures(system, f"arc {arc.name}", arc)
        yield from _end_problems(figures, arc)
        # Each kind of problem would only be repeated by the later ones.
        yield from (
            figures.unusable(
                signed=("min_flow", "min_mw", "max_mw", "initial_flow", "earlier_flow", "draw_delay_hours"),
                amounts=("travel_hours",),
                limits=("ramp_up_per_hour", "ramp_down_per_hour"),
                ceilings=("max_flow",),
                tables=("pieces",),
            )
            or [*figures.disorder("min_flow", "max_flow"), *figures.disorder("min_mw", "max_mw")]
            or (_pump_problems(figures, arc) if arc.pumps else _turbine_problems(figures, arc, pumped))
        )
    for number, cost in enumerate(water.end_costs):
        figures = Figures(system, f"end cost {number}", cost)
        yield from figures.unusable(tables=("slopes", "constants"))
        if not set(cost.reservoirs) <= set(range(len(water.reservoirs))):
            yield figures.say(f"its reservoirs {cost.reservoirs} do not all exist. Correct them.")
        if not cost.slopes.size or cost.slopes.shape != (len(cost.constants), len(cost.reservoirs)):
            yield figures.say(
                f"its slopes have the shape {cost.slopes.shape}. Give a row for each constant and a column "
                "for each reservoir, and at least one of both."
            )


def _end_problems(figures: Figures, arc: Arc) -> Iterator[str]:
    count = len(figures.system.water.reservoirs)
    for key, end in (("source", arc.source), ("target", arc.target)):
        if end is not None and not 0 <= end < count:
            yield figures.say(
                f"its {key} is reservoir {end}, and there are {count}, counted from 0. Correct it."
            )
    if arc.source == arc.target:
        yield figures.say("its source is also its target. Correct one of them.")


def _pump_problems(figures: Figures, arc: Arc) -> Iterator[str]:
    when = figures.system.when
    if (arc.max_flow > 0).any():
        back, forth = int((arc.min_flow < 0).argmax()), int((arc.max_flow > 0).argmax())
        yield figures.say(
            f"its flows have mixed signs: min_flow is {arc.min_flow[back]:g} at {when(back)}, and max_flow "
            f"is {arc.max_flow[forth]:g} at {when(forth)}. Split it into a turbine and a pump."
        )
    elif len(arc.pieces) != 1:
        yield figures.say(f"it is a pump with {len(arc.pieces)} pieces. Give exactly one.")
    elif (slope := arc.pieces[0][0]) < 0:
        yield figures.say(f"its slope is {slope:g}, so it would generate while pumping. Make it positive.")
    else:
        least_mw, most_mw = slope * arc.min_flow, slope * arc.max_flow
        apart = (least_mw > arc.max_mw + _ROUNDING_MW) | (most_mw < arc.min_mw - _ROUNDING_MW)
        for t in np.flatnonzero(apart)[:1].tolist():
            yield figures.say(
                f"min_flow and max_flow give from {least_mw[t]:g} to {most_mw[t]:g} MW at {when(t)}, but "
                f"min_mw is {arc.min_mw[t]:g} and max_mw is {arc.max_mw[t]:g}. Widen one of the ranges."
            )


def _turbine_problems(figures: Figures, arc: Arc, pumped: set[tuple[int, int | None]]) -> Iterator[str]:
    when, generates = figures.system.when, arc.max_mw > 0
    if generates.any() and not arc.pieces:
        yield figures.say(
            f"max_mw is {arc.max_mw.max():g}, but no piece ties its power to its flow. Give one."
        )
    if (arc.source, arc.target) in pumped:
        for t in np.flatnonzero(generates & (arc.max_flow > LARGEST))[:1].tolist():
            yield figures.say(
                f"max_flow is {arc.max_flow[t]:g} at {when(t)}, and one_way must be able to shut it "
                "while the pump beside it runs. Give a finite limit."
            )
    for slope, constant in arc.pieces:
        most_mw = constant + slope * (arc.max_flow if slope > 0 else arc.min_flow)
        if len(short := np.flatnonzero(generates & (most_mw < arc.min_mw - _ROUNDING_MW))):
            t = int(short[0])
            yield figures.say(
                f"min_mw is {arc.min_mw[t]:g} at {when(t)}, but flows up to max_flow "
                f"{arc.max_flow[t]:g} give at most {most_mw[t]:g} MW. Lower min_mw or raise max_flow."
            )
            break
