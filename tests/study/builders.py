"""Invented studies of two 14-day months, small enough to check by hand."""

from dataclasses import replace

import numpy as np

from hydrouc.clock import Clock
from hydrouc.study.model import EnergyReservoir, Hydro, PowerLimit, Study, StudyArea, StudyCluster, series
from hydrouc.study.run import run_year
from hydrouc.study.solver import WeekSolver

DAYS, HOURS = 28, 28 * 24
SOLVER = WeekSolver()


def hourly(pattern):
    """A number, or a pattern that repeats."""
    return series(np.resize(np.asarray(pattern, float), HOURS))


def daily(pattern):
    return series(np.resize(np.asarray(pattern, float), DAYS))


def area(demand, name="a", **changes):
    return replace(StudyArea(name, hourly(demand), 1000.0), **changes)


def cluster(cost, units=1, unit_mw=100.0, **changes):
    made = StudyCluster(f"at {cost}", 0, units, 0.0, unit_mw, hourly(units * unit_mw), hourly(cost))
    return replace(made, **changes)


def reservoir(**changes):
    return replace(EnergyReservoir(100_000.0, 0.5, daily(0), daily(1)), **changes)


def hydro(inflow_mwh, max_mw=100.0, **changes):
    return replace(Hydro("lake", 0, daily(inflow_mwh), PowerLimit(hourly(max_mw))), **changes)


def study(demand, *clusters, **changes):
    made = Study("invented", (area(demand),), weeks=1, month_days=(14, 14), clusters=clusters)
    return replace(made, **changes)


def run(made, year=0):
    return run_year(made, year, Clock(), SOLVER)
