from dataclasses import replace

import numpy as np
import pytest

from hydrouc.river.physics import inlet_head_m
from hydrouc.schedule.bound.corridor import corridor
from hydrouc.schedule.bound.planes import (
    FIRST_PLANE,
    LEAST_OUTFLOW,
    LEAST_POWER,
    SECOND_PLANE,
    counted_fleets,
    planes,
)
from tests.builders import curved_plant, tables_of, week
from tests.schedule.bound.awkward import LEVELS, named
from tests.schedule.bound.brute import flow_grid_m3s, plant_power_mw

FLEETS = [
    ("plain", "power limits"),
    ("zones", "from no flow"),
    ("one-point zones", "narrow power"),
    ("jagged", "choked"),
    ("generator", "zones by head"),
]
BACKWATER = {"source": "series", "level_m": [0, 1, 2], "rise_m": [1, -2, 4]}
EVERY_LEVELS = LEVELS | {"backwater": {"tailrace": {"polynomial": [10, 0.01], "backwater": BACKWATER}}}


def covered(levels, kinds, steps, bands_per_head):
    plant = curved_plant(units=named(*kinds), volume_hm3=[9.5, 10.5], **EVERY_LEVELS[levels])
    made = week([plant], [[150, 150, 150]])
    fleets = counted_fleets(made, 0, tables_of(plant))
    return plant, planes(made, 0, fleets, corridor(made), steps, bands_per_head)


def terms_at(cover, size, storage, outflow_m3s):
    """The terms [term, point] of each point's cell, and the lower of its two planes."""
    cell = np.searchsorted(cover.outflow_m3s[1:-1], outflow_m3s)
    term = cover.terms[size, cell, np.searchsorted(cover.storage[1:-1], storage)].T
    first, second = (
        term[at] + term[at + 1] * storage + term[at + 2] * outflow_m3s for at in (FIRST_PLANE, SECOND_PLANE)
    )
    return term, np.minimum(first, second)


@pytest.mark.parametrize("levels", EVERY_LEVELS)
@pytest.mark.parametrize("kinds", FLEETS, ids=" and ".join)
def test_no_operating_point_lies_above_the_planes(levels, kinds):
    rng, count = np.random.default_rng(0), 20_000
    for steps, bands_per_head in ((4, 1), (13, 40), (90, 300)):
        plant, cover = covered(levels, kinds, steps, bands_per_head)
        for units in ((), (0,), (1,), (0, 1)):
            flows = [rng.choice(flow_grid_m3s(plant.units[u], rng.choice([300, 301])), count) for u in units]
            # Often on an edge, where a plane has the least to spare.
            storage = rng.uniform(-0.6, 0.6, count).clip(-0.5, 0.5) / 0.0036
            outflow = sum(flows) + rng.choice([0, 0, 5, 250], count) * rng.random(count)
            rise_m = rng.uniform(-4, 6, count).clip(-2, 4) * (levels == "backwater")
            power = plant_power_mw(plant, units, flows, 10 + 0.0036 * storage, outflow, rise_m)
            runs = ~np.isnan(power) & (outflow <= cover.outflow_m3s[-1])
            term, most = terms_at(cover, len(units), storage[runs], outflow[runs])
            assert (power[runs] <= most + 1e-9).all()
            assert (power[runs] >= term[LEAST_POWER]).all()
            assert (outflow[runs] >= term[LEAST_OUTFLOW] - 1e-9).all()


@pytest.mark.parametrize("levels", ["plain", "wavy tables", "bent polynomials"])
@pytest.mark.parametrize("kind", ["plain", "power limits"])
def test_fine_planes_touch_the_power_where_it_is_concave(levels, kind):
    plant, cover = covered(levels, [kind], 100, 400)
    rng = np.random.default_rng(0)
    storage, outflow = rng.uniform(-130, 130, 300), rng.uniform(82, 280, 300)
    flows = np.minimum(flow_grid_m3s(plant.units[0], 2000)[:, None], outflow)
    best = np.nanmax(plant_power_mw(plant, [0], [flows], 10 + 0.0036 * storage, outflow), axis=0)
    excess = terms_at(cover, 1, storage, outflow)[1] / best - 1
    assert np.median(excess) < (3e-4 if levels == "plain" else 1e-3)
    assert excess.max() < (2e-3 if levels == "plain" else 2e-2)


def test_planes_hold_where_a_loss_of_head_raises_the_power():
    plant = curved_plant(units=named("plain"), volume_hm3=[10, 10], **LEVELS["large loss"])
    made, flow = week([plant], [[100]]), np.linspace(30, 100, 500)
    fleets = counted_fleets(made, 0, tables_of(plant))
    # The ceilings of a made-up unit that gives 150 MW less its head, at any flow.
    surplus = np.empty_like(fleets.surplus_mw)
    surplus[:] = 150 - np.column_stack([fleets.slab_edges_m[:-1], fleets.slab_edges_m[1:]])[:, :, None]
    any_outflow = replace(corridor(made), outflow_m3s=np.array([[[0.0], [100.0]]]))
    cover = planes(made, 0, replace(fleets, surplus_mw=surplus), any_outflow, 4, 1)
    power = 150 - inlet_head_m(plant, 10, flow, 0)
    assert (power <= terms_at(cover, 1, 0 * flow, flow)[1] + 1e-4).all()


def test_a_fleet_is_barred_without_the_water_or_the_head_to_run():
    _, cover = covered("drowned", ["plain", "plain"], 20, 40)
    barred = np.isinf(cover.terms[2, :, :, LEAST_OUTFLOW]).all(axis=1)
    low, high = cover.outflow_m3s[:-1], cover.outflow_m3s[1:]
    assert barred[(high < 60) | (low > 190)].all()
    assert not barred[(low >= 60) & (high <= 150)].any()
    assert not cover.terms[0, :, :, LEAST_POWER:].any()
