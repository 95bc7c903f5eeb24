"""Faults planted in the simulated record are found, and nothing else is."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

from hydrouc.history.screening import screened
from tests.history.simulated import FOLDER, RIVER, history_of, shipped

FLOWS = ("turbined_m3s", "spill_m3s", "inflow_m3s", "1.flow_m3s", "4.flow_m3s")
METERS = ("power_mw", "3.power_mw", "tailrace_m")
SPIKES = {"m3s": 170, "mw": 35, "m": 1.5, "hm3": 25}


def columns_of(history):
    named = {}
    for plant, record in zip(RIVER.plants, history.plants, strict=True):
        for name in ("turbined_m3s", "spill_m3s", "inflow_m3s", "power_mw", "tailrace_m", "volume_hm3"):
            named[f"{plant.name}.{name}"] = getattr(record, name)
        for row, unit in enumerate(plant.units):
            named[f"{plant.name}.{unit.name}.flow_m3s"] = record.unit_flow_m3s[row]
            named[f"{plant.name}.{unit.name}.power_mw"] = record.unit_power_mw[row]
    return named


def plant_fault(random, columns, step):
    """(kind, column), after spoiling that column from `step` on."""
    kind = random.choice(["gap", "impossible", "spike", "frozen", "jump"])
    names = {"frozen": ("turbined_m3s", "power_mw"), "jump": ("volume_hm3",)}
    quantity = random.choice(names.get(kind, (*FLOWS, *METERS, "volume_hm3")))
    name = f"{RIVER.plants[random.integers(2)].name}.{quantity}"
    values = columns[name]
    if kind == "frozen":
        held = values[step : step + 60]
        if np.ptp(np.quantile(held, [0.15, 0.85])) < 0.15 * held.max():
            return plant_fault(random, columns, step)  # it would hardly be wrong
        held[:] = values[step - 1]
    elif kind == "jump":
        values[step:] += 12 if values[step] < np.nanmedian(values) else -12
    elif kind == "spike":
        values[step : step + random.integers(1, 3)] += SPIKES[name.rpartition("_")[2]]
    else:
        values[step : step + random.integers(1, 9)] = np.nan if kind == "gap" else -9999
    return kind, name


def test_the_simulated_record_is_clean():
    result = screened(history_of(shipped()))
    assert (result.findings, result.notes) == ((), ())


def test_a_coarse_level_held_through_a_flood_is_not_frozen():
    history = history_of(shipped().round({f"{plant.name}.forebay_m": 1 for plant in RIVER.plants}))
    without_inflow = tuple(replace(record, inflow_m3s=None) for record in history.plants)
    assert screened(replace(history, plants=without_inflow)).findings == ()


def test_it_is_clean_at_two_minutes_too():
    table = runpy.run_path(str(FOLDER / "make_history.py"))["simulate"](weeks=1, step_minutes=2)
    assert screened(history_of(table)).findings == ()


@pytest.mark.parametrize("seed", range(8))
def test_planted_faults_are_found(seed):
    random, history = np.random.default_rng(seed), history_of(shipped())
    columns, edges = columns_of(history), history.edges_seconds
    steps = 200 * np.arange(1, 25) + random.integers(100, size=24)
    planted = [plant_fault(random, columns, step) for step in steps]
    result = screened(history)
    assert [found.column for found in result.findings] == [name for _, name in planted]
    listed = {name: np.zeros(len(values), dtype=bool) for name, values in columns.items()}
    for found, step, (kind, _) in zip(result.findings, steps, planted, strict=True):
        # A spike may leave the reservoir, or give a stopped unit power.
        assert found.kind == kind or (kind, found.kind) == ("spike", "impossible")
        assert found.first_second <= edges[step] <= found.end_second
        listed[found.column][slice(*np.searchsorted(edges, [found.first_second, found.end_second]))] = True
    for name, values in columns_of(result).items():
        assert np.array_equal(values[~listed[name]], columns[name][~listed[name]], equal_nan=True)
