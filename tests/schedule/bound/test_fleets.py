import itertools

import numpy as np
import pytest

from hydrouc.schedule.bound.fleets import counted_fleets, named_fleets
from hydrouc.tables.ceilings import ceilings
from tests import builders
from tests.builders import curved_plant, curved_unit, tables_of, with_state
from tests.schedule.bound.awkward import unlike_starts_week
from tests.schedule.bound.brute import commitments, switch_charges


def fleets_of(build, running=()):
    week = with_state(unlike_starts_week(), running=running)
    tables = tables_of(week.river.plants[0])
    return week, build(week, 0, tables), ceilings(tables)


def charge(fleets, slots):
    return fleets.first_charge[slots[0]] + sum(
        fleets.switch_charge[move] for move in itertools.pairwise(slots)
    )


def test_a_counted_fleet_is_the_envelope_of_the_sets_of_its_size():
    week, fleets, units = fleets_of(counted_fleets)
    for t in range(week.periods):
        assert np.flatnonzero(fleets.of_slot[t] >= 0).tolist() == sorted({*map(len, commitments(week, 0, t))})
        for size, group in itertools.groupby(commitments(week, 0, t), len):
            sets, fleet = list(group), fleets.of_slot[t, size]
            most = np.max([sum(units[u].surplus_mw.astype(float) for u in own) for own in sets], axis=0)
            assert (fleets.surplus_mw[fleet] >= most).all()
            np.testing.assert_allclose(fleets.surplus_mw[fleet], most, rtol=2e-7)
            for key in ("least_m3s", "least_mw"):
                least = np.min([sum(getattr(units[u], key) for u in own) for own in sets], axis=0)
                np.testing.assert_allclose(getattr(fleets, key)[fleet], least)
            assert fleets.most_m3s[fleet] == 100 * size


@pytest.mark.parametrize("running", [(), ("G1",), ("G1", "G2", "G3")])
def test_starts_are_never_overcharged_and_named_ones_are_exact(running):
    week, counted, _ = fleets_of(counted_fleets, running)
    _, named, _ = fleets_of(named_fleets, running)
    cheapest = {}  # by the number of units in each period
    for sequence in itertools.product(*(commitments(week, 0, t) for t in range(week.periods))):
        sizes = tuple(map(len, sequence))
        cheapest[sizes] = min(cheapest.get(sizes, np.inf), switch_charges(week, 0, sequence))
    assert all(charge(counted, sizes) <= true for sizes, true in cheapest.items())
    assert charge(counted, (1, 1, 4)) >= 10 + 20 + 30

    by_name = {}
    for slots in itertools.product(*(np.flatnonzero(row >= 0) for row in named.of_slot)):
        sizes = tuple(round(named.most_m3s[named.of_slot[t, slot]] / 100) for t, slot in enumerate(slots))
        by_name[sizes] = min(by_name.get(sizes, np.inf), charge(named, slots))
    assert by_name == cheapest


def test_like_units_on_unlike_penstocks_are_told_apart():
    pipes = [{"units": ["G1"], "loss_coefficient": 1e-3}]
    plant = curved_plant(units=[curved_unit("G1"), curved_unit("G2")], penstock=pipes)
    fleets = named_fleets(builders.week([plant], [[100]]), 0, tables_of(plant))
    piped, free = sorted(fleets.surplus_mw[fleets.running == 1, -1, 1, 0])
    assert piped < 0.95 * free
