"""Seeded small systems with every feature that security has to live with. All is invented."""

from dataclasses import replace

import numpy as np

from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.system.model import Dynamics, Grid
from tests.system.builders import (
    pump,
    renewable,
    reservoir,
    store,
    system,
    thermal,
    turbine,
    water,
    water_value,
)


def varied_system(seed):
    """And rules for it."""
    dice = np.random.default_rng(seed)
    periods, units = int(dice.integers(1, 7)), []

    def maybe(chance, **keys):
        return keys if dice.random() < chance else {}

    for kind in range(3):
        top, lag = dice.uniform(12, 25), dice.uniform(2, 7)
        low, droop = dice.uniform(0, 0.3) * top, 0.05 if kind < 2 or dice.random() < 0.7 else None
        keys = {
            "min_mw": low,
            "max_mw": top,
            "cost_per_mwh": dice.uniform(40, 120),
            "start_cost": dice.uniform(0, 300),
        }
        keys |= maybe(0.7, fixed_cost_per_hour=dice.uniform(50, 300)) | maybe(
            0.3, cost_per_mw2h=dice.uniform(0, 1)
        )
        keys |= maybe(0.3, cost_curve=((0, 0), (top / 2, 50), (top, 400))) | maybe(0.3, stop_cost=60)
        keys |= maybe(0.3, ramp_up_mw_per_hour=top / 2, ramp_down_mw_per_hour=top / 2) | maybe(
            0.2, idle_mw=0.2
        )
        keys |= maybe(0.3, start_limit_mw=low + 3, stop_limit_mw=low + 5) | maybe(
            0.4, min_up_hours=3, min_down_hours=2
        )
        keys |= maybe(0.3, cooling_costs=((0, 10), (3, 200)), hours_in_state=2)
        keys["dynamics"] = Dynamics(
            1.2 * top, dice.uniform(3, 6), droop, (0, dice.uniform(0.1, 0.3) * lag), (0.3, lag)
        )
        units += [
            thermal(f"{kind}{twin}", running=bool(dice.random() < 0.7), **keys)
            for twin in "abc"[: dice.integers(2, 4)]
        ]
    sun = renewable(
        max_mw=dice.uniform(0, 20, periods), trip_share=dice.choice([0, 0.6]), curtailment_cost_per_mwh=5
    )
    lake = water(
        [reservoir(initial_volume=12)],
        [turbine(max_flow=10, max_mw=10), pump()],
        end_costs=(water_value(0, 70),),
    )
    battery = store(
        kind="storage", max_output_mw=6, max_input_mw=6, initial_mwh=None, input_efficiency=0.9, one_way=True
    )
    keys = (
        maybe(0.5, renewables=[sun])
        | maybe(0.25, water=lake)
        | maybe(0.2, stores=[battery])
        | maybe(0.3, reserve_mw=8)
    )
    keys |= (
        maybe(0.3, deficit_cost_per_mwh=400)
        | maybe(0.3, surplus_cost_per_mwh=50)
        | maybe(0.2, step_hours=0.25)
    )
    rules = [
        SecurityCriteria(dice.uniform(48, 49)),
        SecurityCriteria(48.5, 1.8, True),
        SecurityCriteria(rocof_hz_per_s=1.5),
        SecurityCriteria(primary_reserve=True),
    ]
    case = system(dice.uniform(30, 60, periods), *units, **keys)
    return replace(case, grid=Grid(50, dice.choice([0, 1.5]), dice.choice([0, 1]), 15)), rules[
        max(seed % 6 - 2, 0)
    ]
