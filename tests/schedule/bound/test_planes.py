from dataclasses import replace

import numpy as np
import pytest

from hydrouc.river.physics import gross_head_m, inlet_head_m, unit_inlets_m, unit_power_mw
from hydrouc.schedule.bound.corridor import corridor
from hydrouc.schedule.bound.fleets import counted_fleets
from hydrouc.schedule.bound.planes import planes
from hydrouc.schedule.bound.terms import (
    FIRST_BY_HEAD,
    FIRST_PLANE,
    LEAST_OUTFLOW,
    LEAST_POWER,
    SECOND_BY_HEAD,
    SECOND_PLANE,
)
from tests.builders import curved_plant, curved_unit, pump, tables_of, week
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


def terms_at(cover, size, storage, outflow_m3s, rise_m=None):
    """The terms [term, point] of each point's cell, and the lower of its two planes."""
    cell = np.searchsorted(cover.outflow_m3s[1:-1], outflow_m3s)
    term = cover.terms[size, cell, np.searchsorted(cover.storage[1:-1], storage)].T
    first, second = (
        term[at] + term[at + 1] * storage + term[at + 2] * outflow_m3s for at in (FIRST_PLANE, SECOND_PLANE)
    )
    if rise_m is not None:  # from the middle of BACKWATER's range
        first, second = (
            first - term[FIRST_BY_HEAD] * (rise_m - 1),
            second - term[SECOND_BY_HEAD] * (rise_m - 1),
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
            term, most = terms_at(
                cover, len(units), storage[runs], outflow[runs], rise_m[runs] if rise_m.any() else None
            )
            assert (power[runs] <= most + 1e-9).all()
            assert (power[runs] >= term[LEAST_POWER]).all()
            assert (outflow[runs] >= term[LEAST_OUTFLOW] - 1e-9).all()


def piped_plant(levels):
    """Two reversible units on one penstock, and a turbine and a pump with pipes of their own."""
    chart = {"flow_m3s": [40, 55, 70], "head_m": [80, 120], "values": [[0.8, 0.9, 0.86], [0.84, 0.88, 0.87]]}
    units = [
        curved_unit("A", pump={"flow_m3s": [40, 70], "efficiency": chart}, power_mw=[0, 75]),
        curved_unit("B", 60, pump={"flow_m3s": [50, 50], "efficiency": chart}, forbidden_m3s=[[35, 45]]),
        curved_unit("C", 80),
        pump(loss_coefficient=3e-4),
    ]
    pipes = [{"units": ["A", "B"], "loss_coefficient": 3e-4}]
    return curved_plant(units=units, penstock=pipes, volume_hm3=[9.5, 10.5], **EVERY_LEVELS[levels])


@pytest.mark.parametrize("levels", ["plain", "backwater"])
@pytest.mark.parametrize("units", ["A", "B", "AB", "BC", "ABC", "a", "b", "p", "ab", "ap", "abp"])
def test_the_planes_hold_through_penstocks_and_while_pumping(levels, units):
    """Small letters pump."""
    rng, count, plant = np.random.default_rng(0), 5_000, piped_plant(levels)
    made = week([plant], [[70, 70, 70]])
    fleets = counted_fleets(made, 0, tables_of(plant))
    flows = np.zeros((len(plant.units), count))
    for name in units:
        unit = plant.units[index := "ABCP".index(name.upper())]
        flows[index] = (
            rng.uniform(*unit.flow_m3s, count) if name.isupper() else -rng.uniform(*unit.pump.flow_m3s, count)
        )
    storage = rng.uniform(-0.5, 0.5, count) / 0.0036
    outflow = flows.sum(axis=0) + rng.choice([0, 0, 5, 150], count) * rng.random(count)
    rise_m = rng.uniform(-2, 4, count) * (levels == "backwater")
    inlets = unit_inlets_m(plant, gross_head_m(plant, 10 + 0.0036 * storage, outflow, rise_m), flows)
    powers = np.where(flows != 0, list(map(unit_power_mw, plant.units, flows, inlets)), 0)
    runs = (powers[0] <= 75) & (np.abs(flows[1] - 40) >= 5) & (outflow < 340)
    fleet = fleets.of_slot[0, fleets.running == np.sign(flows[:, 0]).sum()][0]
    for steps, bands_per_head in ((4, 1), (60, 200)):
        cover = planes(made, 0, fleets, corridor(made), steps, bands_per_head)
        term, most = terms_at(cover, fleet, storage, outflow, rise_m if rise_m.any() else None)
        is_between = (term[LEAST_POWER] <= powers.sum(axis=0)) & (powers.sum(axis=0) <= most + 1e-9)
        assert (is_between & (outflow >= term[LEAST_OUTFLOW] - 1e-9))[runs].all()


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
