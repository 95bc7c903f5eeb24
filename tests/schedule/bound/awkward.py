"""Units, plants and small weeks that are hard on a bound, beyond what `random_week` draws."""

import numpy as np

from tests.builders import curved_plant, curved_unit, outage, plant, unit, week, with_state

_JAGGED = {
    "flow_m3s": [20, 37, 38, 70, 90],
    "head_m": [60, 88, 88.3, 101],
    "values": [
        [0.5, 0.9, 0.6, 0.8, 0.3],
        [0.9, 0.4, 0.9, 0.7, 0.8],
        [0.6, 0.9, 0.5, 0.95, 0.7],
        [0.7, 0.8, 0.9, 0.6, 0.9],
    ],
}
_SADDLE = {"polynomial": [0.1, 9e-3, 8e-3, 2e-5, -8e-5, -4e-5]}

# All for about 100 m of head.
UNITS = {
    "plain": curved_unit(),
    "power limits": curved_unit(power_mw=[35, 78], loss_coefficient=2e-4),
    "zones": curved_unit(forbidden_m3s=[[41, 58]], forbidden_mw=[[61, 72]]),
    "from no flow": unit(flow_m3s=[0, 100], efficiency=_SADDLE),
    "one-point zones": curved_unit(forbidden_m3s=[[30, 55], [55, 100]]),
    "one flow": unit(flow_m3s=[64, 64], efficiency=_SADDLE),
    "narrow power": curved_unit(power_mw=[60, 60.4]),
    "jagged": unit(efficiency=_JAGGED, loss_coefficient=3e-4, power_mw=[0, 70]),
    "choked": unit(efficiency=_SADDLE, loss_coefficient=9e-3),
}
# Apart from those above, so that each seed of `awkward_week` keeps its river.
EVERY_UNIT = UNITS | {
    "generator": curved_unit(
        generator={"shaft_mw": [25, 40.1, 47, 80], "efficiency": [0.85, 0.99, 0.9, 0.97]}, power_mw=[0, 75]
    ),
    "zones by head": curved_unit(
        flow_by_head={"head_m": [70, 96.1, 110], "low_m3s": [30, 42, 35], "high_m3s": [60, 95, 80]},
        forbidden_by_head=[{"head_m": [80, 105], "low_m3s": [45, 60], "high_m3s": [50, 82]}],
    ),
}
# Keys of a plant of 0 to 20 hm3.
LEVELS = {
    "plain": {},
    "wavy tables": {
        "forebay": {"volume_hm3": [0, 9.8, 9.93, 10.1, 20], "level_m": [100, 108, 112, 107, 113]},
        "tailrace": {"outflow_m3s": [0, 33, 71, 123, 400], "level_m": [10, 14, 9, 15, 18]},
    },
    "bent polynomials": {
        "forebay": {"polynomial": [-290, 80, -4]},
        "tailrace": {"polynomial": [10, 0.12, -5e-4, 8e-7]},
    },
    "large loss": {"loss_coefficient": 2.5e-3},
    "drowned": {"tailrace": {"polynomial": [10, 0.1, 3e-3]}},
    "falling tailrace": {"tailrace": {"polynomial": [10, 0.03, -6e-4]}},
}


def named(*kinds):
    return [EVERY_UNIT[kind].model_copy(update={"name": f"G{number}"}) for number, kind in enumerate(kinds)]


def awkward_week(seed):
    """One plant for up to three periods, or two for two. Spill makes every one feasible."""
    rng = np.random.default_rng(seed)
    count = int(rng.choice([1, 1, 2]))
    periods = 2 if count == 2 else int(rng.choice([1, 2, 3, 3]))
    plants = []
    for name in ["Dam", "Weir"][:count]:
        keys = LEVELS[rng.choice(list(LEVELS))] | {
            "volume_hm3": [[9.5, 10.5], [9.9, 10.05], [10, 10]][rng.choice([0, 0, 1, 2])],
            "start_penalty_mwh": float(rng.choice([0, 5])),
            "start_cost": float(rng.choice([0, 400])),
            "min_outflow_m3s": float(rng.choice([0, 0, 12])),
        }
        if count == 2 and not plants:
            keys |= {"downstream": "Weir", "travel_hours": float(rng.choice([0, 0.4, 1, 1.5, 7]))}
        plants.append(curved_plant(name, named(*rng.choice(list(UNITS), rng.integers(1, 3))), **keys))
    made = week(
        plants,
        rng.uniform(15, rng.choice([70, 150, 260]), (count, periods)),
        price=rng.choice([-30, 0, 20, 45, 50, 90], periods) if rng.random() < 0.6 else None,
        outages=[outage("G0", 0, 1)] if rng.random() < 0.2 else [],
        previous_outflow_m3s=40,
    )
    return with_state(made, running=["G0"] if rng.random() < 0.5 else [])


def unlike_starts_week():
    """Two pairs of twins with their own charges, an outage, and a unit that must run from cold."""
    units = [
        unit.model_copy(update={"start_penalty_mwh": charge, "stop_penalty_mwh": 35 - charge})
        for unit, charge in zip(named("plain", "plain", "zones", "zones"), (30, 30, 10, 20), strict=True)
    ]
    return week([plant(units=units, min_units=1)], [[90, 150, 60]], outages=[outage("G2", 1, 2)])
