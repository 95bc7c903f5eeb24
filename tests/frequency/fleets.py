"""Seeded random outages, with invented machines."""

import numpy as np

from hydrouc.system.model import Dynamics, Grid, WaterColumn
from tests.frequency.oracle import Event, Unit

KINDS = {"thermal": 0.0, "mixed": 0.5, "hydro": 1.0}  # the chance that a unit is a turbine


def _between(rng, low, high):
    """Evenly over the orders of magnitude."""
    return float(low * (high / low) ** rng.random())


def _machine(rng, hydro, inertia_s):
    rating, droop = _between(rng, 5, 60), None if rng.random() < 0.1 else _between(rng, 0.02, 0.3)
    if not hydro:
        lags = _between(rng, 0.02, 2), _between(rng, 0.2, 15) * (rng.random() < 0.8)
        leads = tuple(lag * rng.uniform(0, 1.3) * (rng.random() < 0.5) for lag in lags)
        return Dynamics(rating, inertia_s, droop, leads, lags)
    water_s = _between(rng, 0.4, 3)
    # Tuned by the usual rule, r = 2.5 Tw / 2 H and Tr = 5 Tw, or more slowly: else it is unstable.
    tuning = 1.25 * water_s / inertia_s * rng.uniform(1, 2), water_s * rng.uniform(4, 7)
    ranges = (0.02, 0.2), (0.1, 1), (0.03, 0.3), (1, 1.4), (0.05, 1), (0.04, 0.15)
    column = WaterColumn(water_s, *tuning, *(_between(rng, *each) for each in ranges))
    return Dynamics(rating, inertia_s, droop, water=column)


def random_event(kind, seed):
    """Small and large inertia, short and long lags, and reserves that saturate or do not."""
    rng, units = np.random.default_rng(seed), []
    inertia_s, tight = _between(rng, 1, 8), seed % 2
    for _ in range(rng.integers(1, 5)):
        machine = _machine(rng, rng.random() < KINDS[kind], inertia_s * rng.uniform(0.7, 1.3))
        power = machine.rating_mva * rng.uniform(0.05, 0.7)
        reserve = machine.rating_mva * rng.uniform(*((0.01, 0.15) if tight else (0.25, 0.3)))
        units.append(Unit(machine, power, reserve * bool(machine.droop), int(rng.integers(1, 4))))
    damping, load_inertia_s = (rng.uniform(0.5, 2) * (rng.random() < 0.7) for _ in range(2))
    grid = Grid(60.0 if seed % 3 == 0 else 50.0, damping, load_inertia_s, 60.0 if seed % 5 == 0 else 25.0)
    held, given = (
        sum(unit.count * getattr(unit, key) for unit in units) for key in ("reserve_mw", "power_mw")
    )
    loss = (held or 0.05 * given) * rng.uniform(*((0.5, 1.05) if tight else (0.2, 0.95)))
    return Event(tuple(units), grid, given + loss, loss)
