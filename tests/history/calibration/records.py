"""Plants whose curves are known, a poor first guess of each, and noisy records of their operation."""

from dataclasses import replace

import numpy as np

from hydrouc.history.record import History, PlantRecord
from hydrouc.river.model import Efficiency, Plant, River, Tailrace
from hydrouc.river.physics import gross_head_m, level_m, unit_inlets_m, unit_power_mw

FLAT = Efficiency(flow_m3s=(1.0,), values=(0.9,))


def _unit(name, most_m3s, head_m, peak, best, steepness, least=0.35, **keys):
    """A hill whose best flow moves with the head, on a grid that is not the fit's."""
    share, lift = np.linspace(least, 1, 23), np.linspace(0.6, 1.2, 7)[:, None]
    off = share - best * lift**0.5
    values = peak - steepness * off**2 * np.where(off > 0, 1.6, 1) - 0.3 * (lift - 1) ** 2
    table = {
        "flow_m3s": (most_m3s * share).tolist(),
        "head_m": (head_m * lift[:, 0]).tolist(),
        "values": values.tolist(),
    }
    return {"name": name, "flow_m3s": [least * most_m3s, most_m3s], "efficiency": table} | keys


def _plant(head_m, swing_m, rise_m, units, **keys):
    share = np.linspace(0, 4, 41)
    capacity_m3s = sum(unit["flow_m3s"][1] for unit in units)
    levels = {
        "forebay": {"volume_hm3": [0, 100], "level_m": [100 + head_m - swing_m, 100 + head_m + swing_m]},
        "tailrace": {
            "outflow_m3s": (capacity_m3s * share).tolist(),
            "level_m": (100 + rise_m * share**0.7).tolist(),
        },
    }
    return Plant.model_validate({"name": "Dam", "volume_hm3": [0, 100], "unit": units} | levels | keys)


_GENERATOR = {"shaft_mw": [0, 20, 80], "efficiency": [0.9, 0.97, 0.985]}
PLANTS = {
    "francis": _plant(
        60,
        4,
        2,
        [
            _unit(f"G{n}", 100, 60, 0.93 - 0.012 * n, 0.76 + 0.03 * n, 0.8, loss_coefficient=6e-5)
            for n in range(3)
        ],
        loss_coefficient=1e-5,
    ),
    "low head": _plant(14, 0.5, 2.5, [_unit(f"G{n}", 300, 12, 0.91, 0.65, 0.25, 0.25) for n in range(4)]),
    "long tunnel": _plant(
        400,
        25,
        1,
        [
            _unit("G0", 20, 380, 0.92, 0.8, 0.5, generator=_GENERATOR),
            _unit("G1", 20, 380, 0.9, 0.75, 0.6, generator=_GENERATOR),
            _unit("G2", 8, 380, 0.86, 0.7, 0.15, 0.15),
        ],
        loss_coefficient=0.008,
        penstock=[{"units": ["G0", "G1"], "loss_coefficient": 0.004}],
    ),
}


def first_guess(plant, lift_m=0.0):
    """A flat 90 %, no losses but the penstocks', and a constant tailrace."""
    level = float(level_m(plant.tailrace, plant.capacity_m3s / 2)) + lift_m
    flat = {"efficiency": FLAT, "loss_coefficient": 0.0}
    return plant.model_copy(
        update={
            "units": tuple(unit.model_copy(update=flat) if unit.generates else unit for unit in plant.units),
            "loss_coefficient": 0.0,
            "tailrace": Tailrace(polynomial=(level,), backwater=plant.tailrace.backwater),
        }
    )


def operation(plant, seed, hours=35 * 24, shares=(0.0, 1.0)):
    """(unit flows, spill, volumes at the edges), hourly. `shares` is the part of each range that is used."""
    rng = np.random.default_rng(seed)
    ranges = np.array([unit.flow_m3s for unit in plant.units])
    share = rng.uniform(*shares, (len(ranges), hours // 2)).repeat(2, axis=1)
    on = (rng.random((len(ranges), hours // 6)) < 0.7).repeat(6, axis=1)
    spill = plant.capacity_m3s * rng.uniform(-2, 0.7, hours // 6).clip(0).repeat(6)
    volume = 50 + 45 * np.sin(np.arange(hours + 1) / 37 + seed)
    return on * (ranges[:, :1] + share * np.diff(ranges)), spill, volume


def true_mw(plant, flows, spill, volume, backwater_m=0.0):
    gross = gross_head_m(plant, (volume[1:] + volume[:-1]) / 2, flows.sum(axis=0) + spill, backwater_m)
    inlets = unit_inlets_m(plant, gross, flows)
    return np.array([unit_power_mw(*at) for at in zip(plant.units, flows, inlets, strict=True)])


def record(plant, run, seed=0, noise=0.01, step_seconds=3600, guess=None, backwater_m=0.0, **changes):
    """Powers carry `noise`, and flows half of it. `changes` replace columns, or remove them with None."""
    rng, (flows, spill, volume) = np.random.default_rng(seed), run
    power = true_mw(plant, *run, backwater_m)

    def read(values, share):
        return values * (1 + share * rng.standard_normal(values.shape))

    columns = PlantRecord(
        turbined_m3s=read(flows.sum(axis=0), noise / 2),
        spill_m3s=spill,
        volume_hm3=volume,
        power_mw=read(power.sum(axis=0), noise / 2),
        unit_flow_m3s=read(flows, noise / 2),
        unit_power_mw=read(power, noise),
    )
    edges = 1_767_571_200 + step_seconds * np.arange(len(volume))
    river = River(plant=(guess or first_guess(plant),))
    return History(river, edges, None, (replace(columns, **changes),))


def unit_errors_percent(fitted, plant, run, backwater_m=0.0):
    """[unit]: rms against the truth, not the meters, over the unit's running hours."""
    found, truth = (true_mw(each, *run, backwater_m) for each in (fitted, plant))
    return np.array(
        [
            100 * np.sqrt(np.mean((model - real)[flow > 0] ** 2)) / real[flow > 0].mean()
            for model, real, flow in zip(found, truth, run[0], strict=True)
            if (flow > 0).any()
        ]
    )
