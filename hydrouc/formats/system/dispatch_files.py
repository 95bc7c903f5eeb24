"""Reading a dispatch back from a results folder, whichever tool or hand wrote it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.errors import InputError
from hydrouc.formats.base.table import Table, match_names, read_table
from hydrouc.formats.results.reader import read_figures, read_schedule, require_folder
from hydrouc.formats.system.results import RIVERS, STORE_COLUMNS, flow_column, volume_column
from hydrouc.river.audit import Claims
from hydrouc.river.fields import suggest
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.model import System

_FIGURES = ("objective", "bound", "gap", "unserved_mwh")


@dataclass(frozen=True, eq=False)
class Reported:
    dispatch: Dispatch
    figures: dict[str, float | None]  # of summary.json
    rivers: tuple[Claims, ...]  # their powers and volumes


def _periods(table: Table, system: System) -> Ints:
    """[row]"""
    numbers = table.numbers("period")
    for row in np.flatnonzero(~np.isin(numbers, np.arange(system.periods))).tolist():
        cause = f"the system has no period {numbers[row]:g}. Its periods go from 0 to {system.periods - 1}."
        raise table.fault(row, cause, "period")
    periods = numbers.astype(np.int64)
    if "time" in table and system.times is not None:
        for row, time in enumerate(table.times("time", span=system.times).datetimes()):
            if time not in (own := system.times[periods[row]], own.replace(tzinfo=None)):
                cause = f"period {periods[row]} starts at {own.isoformat()}, not at {time.isoformat()}."
                raise table.fault(row, f"{cause} Check that the dispatch belongs to this system.", "time")
    return periods


def _positions(table: Table, kind: str, names: list[str]) -> list[int]:
    """[row]: which of the names."""
    written, places = table.texts(kind), {name: place for place, name in enumerate(names)}
    proper = match_names(written, names)
    for row, name in enumerate(written):
        if name not in proper:
            raise table.fault(
                row, f"the system has no {kind} {name!r}. {suggest(name, names[:1000], f'{kind}s')}"
            )
    return [places[proper[name]] for name in written]


def _grid(path: Path, system: System, kind: str, parts: Sequence[Any], *columns: str) -> Floats:
    """[column, part, period], from exactly one row for each part and period."""
    names = [part.name for part in parts]
    grid = np.zeros((len(columns), len(names), system.periods))
    if not names:
        return grid
    table = read_table(path, ["period", kind, *columns], ["time"])
    periods, positions = _periods(table, system), _positions(table, kind, names)
    lines = np.zeros(grid.shape[1:], dtype=int)
    for row, (position, period) in enumerate(zip(positions, periods.tolist(), strict=True)):
        if earlier := lines[position, period]:
            raise table.fault(
                row, f"{names[position]!r} in period {period} repeats line {earlier}. Keep one row."
            )
        lines[position, period] = table.lines[row]
    if len(missing := np.argwhere(lines == 0)):
        others = f" ({len(missing):,} rows are missing in all)" if len(missing) > 1 else ""
        raise InputError(
            f"{path}: there is no row for {names[missing[0, 0]]!r} in period {missing[0, 1]}{others}. "
            f"Give a row for every {kind} and period."
        )
    if "running" in columns:
        for row in np.flatnonzero(~np.isin(table.numbers("running"), (0, 1))).tolist():
            raise table.fault(row, "write 1 if the unit runs, and 0 if it is off.", "running")
    grid[:, positions, periods] = [table.numbers(column) for column in columns]
    return grid


def read_dispatch(system: System, folder: Path) -> Reported:
    require_folder(folder, "the dispatch's CSV files")
    water = system.water
    running, thermal_mw = _grid(
        folder / "thermal.csv", system, "unit", system.thermals, "running", "power_mw"
    )
    (renewable_mw,) = _grid(folder / "renewables.csv", system, "renewable", system.renewables, "power_mw")
    flow, arc_mw = _grid(folder / "arcs.csv", system, "arc", water.arcs, flow_column(water), "power_mw")
    (volume,) = _grid(folder / "reservoirs.csv", system, "reservoir", water.reservoirs, volume_column(water))
    (link_mw,) = _grid(folder / "links.csv", system, "link", system.links, "flow_mw")
    clusters = _grid(folder / "clusters.csv", system, "cluster", system.clusters, "power_mw", "running_units")
    stores = _grid(folder / "stores.csv", system, "store", system.stores, *STORE_COLUMNS)
    rivers = [read_schedule(river.week, folder / RIVERS / river.name) for river in system.rivers]
    plans = tuple(plan for plan, _ in rivers)
    return Reported(
        Dispatch(
            running > 0, thermal_mw, renewable_mw, flow, arc_mw, volume, plans, link_mw, *clusters, *stores
        ),
        read_figures(folder / "summary.json", _FIGURES),
        # A river's own totals are at the prices of its own week file, which is not the system's.
        tuple(Claims(claims.power_mw, claims.volume_end_hm3) for _, claims in rivers),
    )
