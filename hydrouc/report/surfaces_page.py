"""The page of `hydrouc tables show`: each plant's power by number of units, volume and discharge."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.base.inputs import InputFile
from hydrouc.report.page import render
from hydrouc.report.plotting import (
    BLUE,
    FONT,
    GREEN,
    GRID,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Json,
    numbers,
    scatter,
)
from hydrouc.river.model import River
from hydrouc.tables.surfaces import Surfaces
from hydrouc.words import counted

_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, VERMILION, SKY)
_DASHES = ("solid", "dash", "dot", "dashdot")
_BEYOND_CAPACITY = 1.1  # the tables go on far into floods


def surfaces_page(
    river: River,
    surfaces: Mapping[str, Surfaces],
    unavailable: Mapping[str, frozenset[str]],
    inputs: Sequence[InputFile] = (),
) -> str:
    """Return the HTML page of each plant's power surfaces. Both mappings are by plant name."""
    plants = [
        {
            "name": plant.name,
            "unavailable": sorted(unavailable[plant.name]),
            "pumps": [unit.name for unit in plant.units if unit.pump is not None],
            "figures": _surface_figures(surfaces[plant.name]) if plant.name in surfaces else None,
        }
        for plant in river.plants
    ]
    return render("surfaces.html", inputs, river_name=river.name, plants=plants)


def _surface_figures(surfaces: Surfaces) -> list[Json]:
    if not np.isfinite(surfaces.power_mw).any():
        return []
    most_m3s = _BEYOND_CAPACITY * surfaces.capacity_m3s
    shown = (surfaces.discharge_m3s > 0) & (surfaces.discharge_m3s <= most_m3s)
    names = [counted(count, "unit") for count in surfaces.counts]
    axes = (names, surfaces.volume_hm3, surfaces.discharge_m3s[shown], surfaces.power_mw[:, :, shown])
    return [_power_surface_3d(*axes), _yield_curves(*axes)]


def _power_surface_3d(names: list[str], volume_hm3: Floats, discharge_m3s: Floats, power_mw: Floats) -> Json:
    traces = [
        {"type": "surface", "name": name, "showlegend": True, "showscale": False}
        | {"x": numbers(discharge_m3s), "y": numbers(volume_hm3, 4), "z": numbers(power)}
        | {"colorscale": [[0, colour], [1, colour]]}
        | {"hovertemplate": "%{z} MW at %{x} m³/s and %{y} hm³"}
        for name, power, colour in zip(names, power_mw, cycle(_COLOURS))
    ]
    scene = {
        "xaxis": {"title": {"text": "Discharge (m³/s)"}},
        "yaxis": {"title": {"text": "Volume (hm³)"}},
        "zaxis": {"title": {"text": "Power (MW)"}},
        "aspectratio": {"x": 1.7, "y": 1, "z": 0.9},
        "camera": {"eye": {"x": -0.9, "y": -1.9, "z": 0.6}, "center": {"z": -0.15}},
    }
    layout = {"height": 460, "font": FONT, "margin": {"l": 0, "r": 0, "t": 0, "b": 0}, "scene": scene}
    return {"data": traces, "layout": layout | {"legend": {"y": 0.9}}}


def _yield_curves(names: list[str], volume_hm3: Floats, discharge_m3s: Floats, power_mw: Floats) -> Json:
    """Plot power per unit of discharge, which shows the best count of units better than the surfaces do."""
    middle = len(volume_hm3) // 2
    x, yields = numbers(discharge_m3s), power_mw[:, middle] / discharge_m3s
    traces = [
        scatter("lines", name, x, numbers(curve, 5), line={"color": colour, "dash": dash})
        for name, curve, colour, dash in zip(names, yields, cycle(_COLOURS), cycle(_DASHES))
    ]
    best = float(np.nan_to_num(yields).max()) or 1.0
    layout = {
        "height": 360,
        "font": FONT,
        "margin": {"t": 40, "b": 50},
        "hovermode": "x unified",
        "showlegend": True,
        "title": {"text": f"Yield at {volume_hm3[middle]:,g} hm³: the highest curve is the best count"},
        "xaxis": {"title": {"text": "Discharge, turbined plus spilled (m³/s)"}, "gridcolor": GRID},
        "yaxis": {"title": {"text": "MW per m³/s"}, "gridcolor": GRID, "range": [0.75 * best, 1.02 * best]},
    }
    return {"data": traces, "layout": layout}
