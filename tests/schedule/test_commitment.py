import itertools
import math

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.schedule.modes import best_path, plant_modes
from hydrouc.schedule.paper.stages import commit
from tests.builders import random_week, tables_of


def starts_charge(charges, before, after):
    return sum(charge for charge, was, now in zip(charges, before, after, strict=True) if now and not was)


def shortest_path(values, members, charges, before):
    """What the best commitment earns."""
    earned = {tuple(before): 0.0}
    for column in values.T:
        earned = {
            tuple(mode): value
            + max(so_far - starts_charge(charges, last, mode) for last, so_far in earned.items())
            for mode, value in zip(members, column, strict=True)
            if value > -math.inf
        }
    return max(earned.values())


def earnings(path, values, members, charges, before):
    running = itertools.pairwise([before, *members[path]])
    return values[path, range(len(path))].sum() - sum(starts_charge(charges, *pair) for pair in running)


def every_mode(units):
    return np.array(list(itertools.product([False, True], repeat=units)))


@pytest.mark.parametrize("seed", range(40))
def test_the_milp_matches_a_shortest_path(seed):
    rng = np.random.default_rng(seed)
    units, periods = rng.integers(1, 5), rng.choice([1, 3, 12])
    members = every_mode(units)
    values = rng.choice([0, 1e6]) + rng.normal(0, 10, (len(members), periods))
    out = rng.random((units, periods)) < 0.15
    barred = (members @ out) | (rng.random(values.shape) < 0.3)
    barred[0, barred.all(axis=0)] = False
    values[barred] = -np.inf
    case = values, members, rng.choice([0.0, 2, 9, 40], units), rng.random(units) < 0.5
    assert earnings(commit(*case, Clock()), *case) == pytest.approx(shortest_path(*case), abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_milp_and_the_path_kernel_agree_on_a_plant(seed):
    week, plan = random_week(seed, plants=1, units=4, periods=12)
    modes = plant_modes(week, 0, tables_of(week.river.plants[0]))
    values = modes.values(np.full(12, week.states[0].initial_volume_hm3), plan.outflow_m3s[0])
    case = values, modes.members, week.start_charges(0), week.running_before(0)
    chosen, (path, total) = commit(*case, Clock()), best_path(modes, values)
    assert [earnings(chosen, *case), earnings(path, *case), total] == pytest.approx(
        [shortest_path(*case)] * 3
    )
    assert not (modes.members[chosen].T & ~week.available(0)).any()
    assert (modes.members[chosen].sum(axis=1) >= week.fewest_units(0)).all()


@pytest.mark.parametrize(("gain", "mode"), [(4.0, 2), (6.0, 3)])
def test_a_unit_that_is_already_running_is_not_charged_again(gain, mode):
    values = np.array([[-50.0], [-50.0], [0.0], [gain]])
    assert commit(values, every_mode(2), np.array([5.0, 5.0]), np.array([True, False]), Clock()) == [mode]


@pytest.mark.parametrize("charge", [0.0, 1.0])
def test_a_week_in_which_nothing_is_worth_anything(charge):
    case = np.zeros((4, 3)), every_mode(2), np.full(2, charge), np.zeros(2, bool)
    assert earnings(commit(*case, Clock()), *case) == 0
