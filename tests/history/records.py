"""Records small enough to check by eye."""

from dataclasses import replace

import numpy as np

from hydrouc.clock import Clock
from hydrouc.history.comparison import compare_week
from hydrouc.history.record import History, PlantRecord
from hydrouc.history.recorded_week import cut_into_weeks, recorded_week
from hydrouc.history.terms import ComparisonTerms
from hydrouc.river.model import River
from hydrouc.tables.store import TableStore
from tests.builders import at, unit


def flat_unit(name, efficiency, **keys):
    return unit(name, efficiency={"polynomial": [efficiency, 0, 0, 0, 0, 0]}, **keys)


def run(turbined=None, spill=0.0, volume=10.0, units=None, **series):
    """One plant's record. With `units`, the plant's flow is their sum unless given."""
    units = None if units is None else np.array(units, dtype=float)
    turbined = units.sum(axis=0) if turbined is None else np.array(turbined, dtype=float)
    steps = len(turbined)
    others = {
        key: np.array(values, dtype=bool if key == "unit_out" else float) for key, values in series.items()
    }
    spill, volume = np.full(steps, spill, dtype=float), np.full(steps + 1, volume, dtype=float)
    return PlantRecord(turbined, spill, volume, unit_flow_m3s=units, **others)


def history(plants, *runs, step_seconds=3600, **keys):
    edges = int(at(0).timestamp()) + step_seconds * np.arange(len(runs[0].turbined_m3s) + 1)
    return replace(History(River(plant=plants), edges, np.zeros(len(edges), np.int64), runs), **keys)


def first_week(record):
    return recorded_week(record, cut_into_weeks(record)[0])


def compared(record, **terms):
    return compare_week(first_week(record), ComparisonTerms(**terms), TableStore(), Clock(), None, "")
