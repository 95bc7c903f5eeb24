"""An outcome's power, summed by kind."""

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.dispatch import Outcome
from hydrouc.system.model import System


def available_mw(system: System) -> Floats:
    """[renewable, period]"""
    return np.array([each.max_mw for each in system.renewables], float).reshape(-1, system.periods)


def totals_mw(outcome: Outcome) -> dict[str, Floats]:
    """[period]. thermal + renewable + turbine + river + deficit = demand + pump + idle + surplus."""
    system, dispatch, books = outcome.system, outcome.dispatch, outcome.account
    return {
        "demand": system.demand_mw,
        "thermal": dispatch.thermal_mw.sum(axis=0),
        "renewable": dispatch.renewable_mw.sum(axis=0),
        "turbine": dispatch.arc_mw.clip(0).sum(axis=0),
        "river": books.river_mw.sum(axis=0),
        "pump": (-dispatch.arc_mw).clip(0).sum(axis=0),
        "idle": books.idle_mw,
        "deficit": books.deficit_mw,
        "surplus": books.surplus_mw,
        "curtailed": (available_mw(system) - dispatch.renewable_mw).clip(0).sum(axis=0),
        "reserve": books.reserve_mw.sum(axis=0),
        "required_reserve": system.reserve_mw,
    }
