"""The priced rules: every schedule keeps the rows, and earns no more in a period than it is credited."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.river.physics import backwater_range_m
from hydrouc.river.routing import at_head_time, backwater_m
from hydrouc.river.schedule import PlantQuantities, replay
from hydrouc.schedule.balance import as_storage
from hydrouc.schedule.bound.corridor import corridor
from hydrouc.schedule.bound.fleets import can_name, counted_fleets, named_fleets
from hydrouc.schedule.bound.lagrangian import PlantSubproblem, Prices
from hydrouc.schedule.bound.planes import planes
from hydrouc.schedule.bound.priced_rules import Priced, priced_rules
from hydrouc.schedule.bound.sweep import sweep
from tests.builders import tables_of
from tests.marks import slow
from tests.ruled import ruled_week

SEEDS = [*range(24), *slow(range(24, 120))]


def known_schedule(seed):
    week, plan = ruled_week(seed, share=0.6)
    return replay(replace(week, relax_floors=True), plan)


def quantities_of(schedule):
    """[Priced, plant, period]"""
    values = np.zeros(priced_rules(schedule.week).shape)
    values[Priced.OUTFLOW] = schedule.plan.outflow_m3s
    values[Priced.STORAGE] = as_storage(schedule.week, schedule.volume_hm3)[:, 1:]
    volume_hm3 = at_head_time(schedule.week, schedule.volume_hm3)
    for plant, flows in enumerate(schedule.plan.flow_m3s):
        own, running = PlantQuantities(schedule, plant), (flows != 0).sum(axis=0)
        rise = np.diff(running, prepend=running[0])
        values[Priced.TURBINED, plant], values[Priced.POWER, plant] = own.generating_m3s, own.power_mw
        values[Priced.RESERVE, plant], values[Priced.RUNNING, plant] = own.reserve_mw, running
        middle_m = sum(backwater_range_m(schedule.week.river.plants[plant])) / 2
        values[Priced.BACKWATER, plant] = backwater_m(schedule.week, plant, volume_hm3) - middle_m
        values[Priced.STARTS, plant], values[Priced.STOPS, plant] = rise.clip(0), (-rise).clip(0)
    return values


def random_prices(week, seed):
    """Of either sign, from far below the worth of power to far above it."""
    rng, worth = np.random.default_rng(seed), np.abs(week.value_per_mwh()).mean() + 0.1
    water, middle = (worth * rng.normal(*spread, week.inflow_m3s.shape) for spread in ((0.4, 0.5), (0, 0.02)))
    rows = len(priced_rules(week))
    return Prices(week, water, middle, worth * rng.normal(0, 10.0 ** rng.integers(-2, 2), rows))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_schedule_keeps_every_hard_row(seed):
    schedule = known_schedule(seed)
    rules = priced_rules(schedule.week)
    rows = rules.matrix @ quantities_of(schedule).ravel()
    is_kept = (rules.low - 1e-6 <= rows) & (rows <= rules.high + 1e-6)
    assert is_kept[np.isinf(rules.penalty)].all()


@pytest.mark.parametrize("seed", SEEDS)
def test_at_any_prices_each_period_is_credited_what_it_earns_and_the_week_its_objective(seed):
    schedule = known_schedule(seed)
    week, values = schedule.week, quantities_of(schedule)
    prices, within = random_prices(week, seed), corridor(week)
    middle = at_head_time(week, as_storage(week, schedule.volume_hm3))
    gained = (prices.gains * values)[[Priced.POWER, Priced.TURBINED, Priced.RESERVE, Priced.BACKWATER]].sum(
        axis=0
    )
    bound = prices.constant
    for index, plant in enumerate(week.river.plants):
        is_named = seed % 2 and can_name(week, index, tables_of(plant))
        fleets = (named_fleets if is_named else counted_fleets)(week, index, tables_of(plant))
        cover = planes(week, index, fleets, within, 5 + 7 * (seed % 9), 60)
        own, outflow = (
            PlantSubproblem(week, index, fleets, cover, within, prices),
            values[Priced.OUTFLOW, index],
        )
        earned = week.hours * week.value_per_mwh() * values[Priced.POWER, index] + gained[index]
        earned += prices.middle[index] * middle[index] - prices.outflow(index) * outflow
        for t, running in enumerate(schedule.plan.directions(index).sum(axis=0)):
            cells = (cover.outflow_m3s[:-1] <= outflow[t] + 1e-9) & (
                outflow[t] <= cover.outflow_m3s[1:] + 1e-9
            )
            assert own.rewards[t, fleets.running == running][:, cells].max() >= earned[t] - 1e-6
        bound += sweep(own, -1e18, 3, Clock()).bound
    assert bound >= schedule.objective - 1e-6


def test_those_seeds_price_every_quantity():
    weeks = [known_schedule(seed).week for seed in SEEDS[:24]]
    assert all(any(priced_rules(week).uses(quantity) for week in weeks) for quantity in Priced)
