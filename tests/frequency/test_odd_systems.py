"""Systems on which a shortcut of the secure model would be wrong. Each optimum can be checked by hand."""

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.frequency import cuts as samples
from hydrouc.frequency import search
from hydrouc.frequency.banks import even_groups, thermal_banks
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.frequency.cuts import NadirCuts
from hydrouc.frequency.simulator import Contingencies
from hydrouc.system.model import Grid
from tests.frequency.test_secure import DIESEL, fleet, secured
from tests.system.builders import area, hurdles, link, network, renewable, store, system, thermal

GRID = Grid(window_s=15)
RATE = SecurityCriteria(rocof_hz_per_s=1.0)  # each other unit that runs allows a loss of 8 MW


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    monkeypatch.setattr(samples, "_SAMPLING_WORK", 0)


def diesel(number, **keys):
    usual = {"min_mw": 2, "max_mw": 40, "fixed_cost_per_hour": 100, "cost_per_mwh": 10 * number}
    return thermal(f"G{number}", dynamics=DIESEL, **usual | keys)


def assert_optimum(found, cost):
    assert (found.outcome.account.cost, found.outcome.raw_bound) == pytest.approx((cost, cost), rel=1e-4)


@pytest.mark.parametrize("count", [1, 2])
def test_a_unit_that_is_out_of_service_gives_no_inertia_though_it_stays_on(count):
    keys = {"min_mw": 0, "max_mw": [40, 0, 40], "fixed_cost_per_hour": 1, "start_cost": 500, "running": True}
    found = secured(system([8] * 3, diesel(1), diesel(2), *[diesel(3, **keys)] * count, grid=GRID), RATE)
    assert found.outcome.dispatch.running[2:].any(axis=0).all()
    assert not found.outages.operation.running[2:, 1].any()
    assert_optimum(found, 181 + (201 + 60 + 40) + 181)


def test_a_hurdle_that_earns_is_in_the_bound():
    areas, units = (area("a", [0]), area("b", [15])), [diesel(1), diesel(2), diesel(3)]
    case = network(*areas, thermals=units, links=[link(hurdles=hurdles(-5, 6))], grid=GRID)
    assert_optimum(secured(case, RATE), 200 + 80 + 140 - 75)


@pytest.mark.parametrize("rules", [RATE, SecurityCriteria(49.0)])
def test_load_that_only_the_plain_dispatch_sheds_gives_its_inertia_and_damping(rules):
    grid = Grid(load_damping=2, load_inertia_s=10, window_s=15)
    found = secured(fleet([42], grid=grid, deficit_cost_per_mwh=60), rules, gap=1e-4)
    assert (found.plain.unserved_mwh, found.outcome.unserved_mwh) == pytest.approx((2, 0))
    assert_optimum(found, secured(fleet([42], grid=grid), rules, gap=1e-4).outcome.account.cost)


def test_all_units_may_stop_in_a_period_that_has_had_a_cut(monkeypatch):
    monkeypatch.setattr(search, "has_commitment_hull", lambda _: False)
    units = [diesel(number, start_cost=240, min_mw=9) for number in (1, 2, 3, 4)]
    case = system([30] * 3, *units, renewables=[renewable(max_mw=[0, 30, 0])], grid=GRID)
    found = secured(case, SecurityCriteria(49.0), gap=1e-4)
    assert not found.outcome.dispatch.running[:, 1].any()
    assert_optimum(found, 2 * (3 * 340 + 120 + 180 + 270))


def test_a_stores_limit_that_is_far_too_large_changes_nothing():
    near, far = (
        secured(fleet([30], stores=[store(max_output_mw=most_mw, initial_mwh=10)]), SecurityCriteria(49.0))
        for most_mw in (20, 1e6)
    )
    assert far.outcome.account.cost == pytest.approx(near.outcome.account.cost, rel=1e-3)


def test_the_bound_is_tested_on_fewer_states_once_the_time_is_up():
    case = system([30], *[diesel(1)] * 3)
    cuts = NadirCuts(thermal_banks(case, even_groups(case)), Grid(window_s=1), 49.0, 40.0)
    states = Contingencies(np.tile([[2.0], [10.0], [5.0]], (600, 1, 1)), np.full(600, 30.0), np.zeros(600))
    cuts.add(states[:1])
    assert [cuts.test(states, clock).states for clock in (Clock(), Clock(0))] == [600, 500]
