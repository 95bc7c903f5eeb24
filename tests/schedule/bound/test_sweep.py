import itertools
import math
from functools import partial

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.river.routing import at_head_time, lengths
from hydrouc.river.schedule import replay
from hydrouc.schedule.balance import as_storage, end_gain_table
from hydrouc.schedule.bound import rewards, terms
from hydrouc.schedule.bound.corridor import corridor
from hydrouc.schedule.bound.fleets import counted_fleets, named_fleets
from hydrouc.schedule.bound.lagrangian import PlantSubproblem, Prices
from hydrouc.schedule.bound.planes import planes
from hydrouc.schedule.bound.priced_rules import priced_rules
from hydrouc.schedule.bound.sweep import sweep
from hydrouc.schedule.bound.terms import FIRST_PLANE, LEAST_OUTFLOW, LEAST_POWER, SECOND_PLANE
from tests.builders import random_week, tables_of
from tests.ruled import KEPT, ruled_week
from tests.schedule.bound.awkward import awkward_week, unlike_starts_week
from tests.schedule.bound.brute import switch_charges

ANYTHING = -1e18


def random_prices(week, seed):
    """Of either sign, and about as large as water is worth."""
    rng, worth = np.random.default_rng(seed), np.abs(week.value_per_mwh()).mean() + 0.1
    water, middle = (worth * rng.normal(*spread, week.inflow_m3s.shape) for spread in ((0.4, 0.5), (0, 0.02)))
    return Prices(week, water, middle, np.zeros(len(priced_rules(week))))


def priced(week, index, prices, build=counted_fleets, steps=4):
    fleets, within = build(week, index, tables_of(week.river.plants[index])), corridor(week)
    return PlantSubproblem(
        week, index, fleets, planes(week, index, fleets, within, steps, 30), within, prices
    )


def best_vertex(term, period, storages, outflows):
    """The reward is concave, so it is greatest at a corner or where the planes' ridge leaves the box."""
    first, second = term[FIRST_PLANE : FIRST_PLANE + 3], term[SECOND_PLANE : SECOND_PLANE + 3]
    level, by_storage, by_outflow = (b - a for a, b in zip(first, second, strict=True))
    points = list(itertools.product(storages, outflows))
    points += [(s, -(level + by_storage * s) / by_outflow) for s in storages if by_outflow]
    points += [(-(level + by_outflow * x) / by_storage, x) for x in outflows if by_storage]
    best, worth = -math.inf, period[terms.WORTH]
    for s, x in points:
        if storages[0] <= s <= storages[1] and outflows[0] <= x <= outflows[1]:
            power = min(a + b * s + c * x for a, b, c in (first, second)) if worth > 0 else term[LEAST_POWER]
            best = max(best, worth * power + period[terms.MIDDLE_PRICE] * s - period[terms.OUTFLOW_PRICE] * x)
    return best


def move_reward(plant, t, slot, cell, released):
    """The most in one cell, for a release at mid-period within `released`."""
    period, cover = plant.periods[t].tolist(), plant.planes
    supplied = plant.within.supplied[plant.plant, :, t : t + 2].mean(axis=1)
    low = max(supplied[0] - released[1], period[terms.MIDDLE_LOW])
    high = min(supplied[1] - released[0], period[terms.MIDDLE_HIGH])
    best = -math.inf
    for band, term in enumerate(cover.terms[plant.fleets.of_slot[t, slot], cell].tolist()):
        storages = max(low, cover.storage[band]), min(high, cover.storage[band + 1])
        outflows = (
            max(term[LEAST_OUTFLOW], period[terms.OUTFLOW_LOW]),
            min(cover.outflow_m3s[cell + 1], period[terms.OUTFLOW_HIGH]),
        )
        if storages[0] <= storages[1] and outflows[0] <= outflows[1]:
            best = max(best, best_vertex(term, period, storages, outflows))
    return best


def storage_reward(plant, moment, state):
    step, within = plant.planes.outflow_m3s[1], plant.within
    least, most = np.clip([step * state, step * (state + 1)], *within.released[plant.plant, :, moment])
    supplied, limits = within.supplied[plant.plant, :, moment], within.storage[plant.plant, :, moment]
    ends = max(supplied[0] - most, limits[0]), min(supplied[1] - least, limits[1])
    return max(plant.storage_price[moment] * end for end in ends)


def oracle(plant, states, forward):
    """The sweep's bound, state by state and move by move, over the given states of each moment."""
    fleets, edges = plant.fleets, plant.planes.outflow_m3s.tolist()
    step, periods, slots = edges[1], len(plant.periods), range(len(fleets.first_charge))
    switch = fleets.switch_charge.T if forward else fleets.switch_charge
    start = 0 if forward else periods
    known = {
        (slot, state): storage_reward(plant, start, state) - forward * fleets.first_charge[slot]
        for slot, state in itertools.product(slots, states[start])
    }
    for t in range(periods) if forward else reversed(range(periods)):
        moment, values = t + forward, {}
        for slot, state in itertools.product(slots, states[moment]):
            best = -math.inf
            for cell, (bottom, top) in enumerate(
                itertools.pairwise(edges if fleets.of_slot[t, slot] >= 0 else [])
            ):
                jumps = range(math.floor(bottom / step + 1e-9), math.ceil(top / step - 1e-9) + 1)
                rest = max(known.get((slot, state + (-j if forward else j)), -math.inf) for j in jumps)
                if rest > -math.inf:
                    half = (-top / 2, -bottom / 2) if forward else (bottom / 2, top / 2)
                    released = step * state + half[0], step * (state + 1) + half[1]
                    best = max(best, rest + move_reward(plant, t, slot, cell, released))
            values[slot, state] = best + storage_reward(plant, moment, state)
        known = {(a, i): max(values[b, i] - switch[a, b] for b in slots) for a, i in values}
    return max(value - (not forward) * fleets.first_charge[slot] for (slot, _), value in values.items())


@pytest.mark.parametrize("seed", range(16))
def test_both_sweeps_match_a_plain_programme(seed):
    week = awkward_week(seed)
    build = (counted_fleets, named_fleets)[seed % 2]
    plant = priced(week, len(week.states) - 1, random_prices(week, seed), build, 5)
    step, (lows, highs) = plant.planes.outflow_m3s[1], plant.within.released[plant.plant]
    states = [range(int(low // step), int(high // step) + 1) for low, high in zip(lows, highs, strict=True)]
    back = sweep(plant, ANYTHING, 1, Clock())
    assert back.bound == pytest.approx(oracle(plant, states, forward=False), rel=1e-9, abs=1e-6)
    states = [range(stretch.first, stretch.last + 1) for stretch in back.stretches]
    onward = sweep(plant, ANYTHING, 1, Clock(), back)
    assert onward.bound == pytest.approx(oracle(plant, states, forward=True), rel=1e-9, abs=1e-6)

    assert back.bound - 1e-6 <= sweep(plant, ANYTHING, 3, Clock()).bound <= plant.loose_bound + 1e-6
    assert sweep(plant, back.bound - 1e-6, 1, Clock()).bound == pytest.approx(back.bound)
    assert sweep(plant, back.bound + 1e-3, 1, Clock()) is None


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("draw", [random_week, partial(ruled_week, kinds=KEPT)], ids=["plain", "with rules"])
def test_a_feasible_plan_keeps_its_value_at_any_prices_and_survives_pruning(draw, seed):
    week, plan = draw(seed, units=2)
    schedule, prices = replay(week, plan), random_prices(week, seed)
    storage, total = as_storage(week, schedule.volume_hm3), prices.constant
    for index, outflow in enumerate(plan.outflow_m3s):
        sequence = [np.flatnonzero(flows).tolist() for flows in plan.flow_m3s[index].T]
        earned = week.hours * week.value_per_mwh() @ schedule.power_mw[index].sum(axis=0)
        earned += np.interp(schedule.volume_hm3[index, -1], *end_gain_table(week, index))
        earned += prices.middle[index] @ at_head_time(week, storage[index]) - prices.outflow(index) @ outflow
        earned += prices.storage(index) @ storage[index] - switch_charges(week, index, sequence)
        total += earned

        plant = priced(week, index, prices, (counted_fleets, named_fleets)[seed % 2], 3 + 2 * seed)
        needed, block = earned - 1e-6, 1 + seed % 5
        back = sweep(plant, needed, block, Clock())
        onward = sweep(plant, needed, block, Clock(), back)
        assert needed <= back.bound <= plant.loose_bound + 1e-6
        places = np.r_[0, (outflow * lengths(week)).cumsum()] / plant.planes.outflow_m3s[1]
        for stretch, place in zip(onward.stretches, places, strict=True):
            assert stretch.first - 1e-9 <= place <= stretch.last + 1 + 1e-9
    assert total == pytest.approx(schedule.objective, abs=1e-5)


def test_a_start_that_cannot_be_avoided_is_charged_once_on_the_way_forward():
    week = unlike_starts_week()
    plant = priced(week, 0, random_prices(week, 0), named_fleets, 40)
    needed = sweep(plant, ANYTHING, 1, Clock()).bound - 1
    assert sweep(plant, needed, 1, Clock(), sweep(plant, needed, 1, Clock())) is not None


def test_widening_takes_the_greatest_of_each_window():
    rng = np.random.default_rng(0)
    for length, width in itertools.product(range(1, 10), range(1, 13)):
        source, target = rng.random(length), np.full(length + width - 1, np.nan)
        rewards._widen(source, width, target)
        assert target.tolist() == [source[max(k - width + 1, 0) : k + 1].max() for k in range(len(target))]
