"""Measurements that `benchmarks.tables` takes inside a fresh process. Each prints JSON."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numba
import numpy as np

from benchmarks.common import parser_for, peak_mb
from hydrouc import api
from hydrouc.arrays import Singles
from hydrouc.clock import Clock
from hydrouc.formats.river.reader import read_river
from hydrouc.river.solution import Method
from hydrouc.runs.schedule import WeekScheduler
from hydrouc.tables.build import build_plant
from hydrouc.tables.combinations import PlantTables, add_unit, unit_lattice_mw
from hydrouc.tables.store import TableStore

Table = tuple[Singles, np.ndarray]  # best power, and the new unit's steps of flow; both [head, step]


def build(river: str, tables: str, *unavailable: str) -> dict[str, float]:
    plant = read_river(Path(river)).plants[0]
    with tempfile.TemporaryDirectory() as scratch:  # loads the compiled kernels
        build_plant(plant, TableStore(Path(scratch)), Clock())
    clock = Clock()
    report = build_plant(plant, TableStore(Path(tables)), clock, frozenset(unavailable))
    return {"seconds": clock.elapsed_seconds, "built": len(report.built), "reused": report.reused}


def _empty(others_mw: Singles, unit_mw: Singles) -> Table:
    shape = (len(unit_mw), others_mw.shape[1] + unit_mw.shape[1] - 1)
    return np.full(shape, -np.inf, np.float32), np.zeros(shape, np.int16)


def _loops(others_mw: Singles, unit_mw: Singles) -> Table:
    """The recursion as it is written on paper: one maximum for each state."""
    power, steps = _empty(others_mw, unit_mw)
    for head in range(len(power)):
        for total in range(power.shape[1]):
            low, high = max(0, total - others_mw.shape[1] + 1), min(total + 1, unit_mw.shape[1])
            splits = unit_mw[head, low:high] + others_mw[head, total - high + 1 : total - low + 1][::-1]
            best = splits.argmax()
            if splits[best] > -np.inf:
                power[head, total], steps[head, total] = splits[best], low + best
    return power, steps


def _shifts(others_mw: Singles, unit_mw: Singles, power: Singles, steps: np.ndarray) -> None:
    """For one head or for all. Like the kernel, it skips the flows at which the unit cannot run."""
    for step in np.flatnonzero(np.isfinite(np.atleast_2d(unit_mw)).any(axis=0)):
        total, span = others_mw + unit_mw[..., step, None], slice(step, step + others_mw.shape[-1])
        np.copyto(steps[..., span], step, casting="unsafe", where=total > power[..., span])
        np.maximum(power[..., span], total, out=power[..., span])


def _along_flow(others_mw: Singles, unit_mw: Singles) -> Table:
    table = _empty(others_mw, unit_mw)
    for rows in zip(others_mw, unit_mw, *table, strict=True):
        _shifts(*rows)
    return table


def _along_head_and_flow(others_mw: Singles, unit_mw: Singles) -> Table:
    table = _empty(others_mw, unit_mw)
    _shifts(others_mw, unit_mw, *table)
    return table


def programmes(river: str, folder: str) -> dict[str, float]:
    """The best of three runs of each version, on the same lattices."""
    plant = read_river(Path(river)).plants[0]
    tables = PlantTables(plant, TableStore(Path(folder)), Clock())
    lattices = [unit_lattice_mw(unit, tables.heads_m, max(tables.steps_m3s)) for unit in plant.units]
    combinations = sorted(filter(None, tables.candidates(range(len(lattices)))), key=len)

    def all_tables(add: Callable[[Singles, Singles], Table]) -> list[Table]:
        found = {(): (np.zeros((len(tables.heads_m), 1), np.float32), np.zeros(0))}
        for units in combinations:
            found[units] = add(found[units[:-1]][0], lattices[units[-1]])
        return list(found.values())

    expected = all_tables(add_unit)

    def seconds(add: Callable[[Singles, Singles], Table]) -> float:
        times = []
        for _ in range(3):
            began = time.perf_counter()
            found = all_tables(add)
            times.append(time.perf_counter() - began)
        for ours, theirs in zip(found, expected, strict=True):
            if not all(map(np.array_equal, ours, theirs)):
                raise SystemExit(f"{add.__name__} gives another table than the kernel.")
        return min(times)

    versions = {
        "numba": add_unit,
        "loops": _loops,
        "along flow": _along_flow,
        "along head and flow": _along_head_and_flow,
    }
    measured = {name: seconds(add) for name, add in versions.items()}
    with patch.object(numba.config, "NUMBA_NUM_THREADS", 1):
        return measured | {"one core": seconds(add_unit)}


def stages(week: str, tables: str, method: Method) -> list[tuple[str, float, float]]:
    """A stage that recurs shows its total time, and the peak memory at the end of its last turn."""
    peaks: dict[str, float] = {}

    class Watch(Clock):
        @contextmanager
        def step(self, name: str) -> Iterator[None]:
            with super().step(name):
                yield
            peaks[name] = peak_mb()

    solution = WeekScheduler(method, tables, None).solve(api.read_week(week), None, Watch())
    return sorted(
        ((name, seconds, peaks[name]) for name, seconds in solution.step_seconds.items()),
        key=lambda row: row[2],
    )


if __name__ == "__main__":
    probes = {probe.__name__: probe for probe in (build, programmes, stages)}
    parser = parser_for(__doc__)
    parser.add_argument("probe", choices=probes)
    parser.add_argument("arguments", nargs="*", help="those of the function of that name")
    options = parser.parse_args()
    print(json.dumps(probes[options.probe](*options.arguments)))
