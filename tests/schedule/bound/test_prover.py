"""The bound as the prover holds it. `solve` would hide a fault, since it lifts the bound to its objective."""

import numpy as np
import pytest

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.river.audit import audit, totals
from hydrouc.river.routing import hm3_per_m3s, lengths
from hydrouc.river.schedule import replay
from hydrouc.schedule.balance import as_storage
from hydrouc.schedule.bound.lagrangian_bound import BoundResolution, LagrangianBound
from tests.builders import METHODS, curved_plant, random_week, solved, tables_of, week
from tests.ruled import KEPT, ruled_week
from tests.schedule.bound.awkward import awkward_week, named
from tests.schedule.bound.brute import brute_force

COARSE = (BoundResolution(4), BoundResolution(7, 1e-3, by_combination=True), BoundResolution(5))
FINE = (
    BoundResolution(24, 1e-3),
    BoundResolution(60, 1e-4, by_combination=True),
    BoundResolution(150, 1e-5, by_combination=True),
    BoundResolution(200),
)


def prover_of(week, clock=None):
    return LagrangianBound(week, [tables_of(plant) for plant in week.river.plants], clock or Clock())


def gap_after(efforts, week, given, best):
    """Prove from `given`. After each round, the plan `best` is under the bound and in the corridor."""
    prover, given, best = prover_of(week), replay(week, given), replay(week, best)
    # The first prices are arbitrary, some of them negative.
    water = np.random.default_rng(0).normal(0.3, 0.5, week.inflow_m3s.shape) / hm3_per_m3s(week)
    size = max(abs(best.objective), 1.0)
    released = np.pad((best.plan.outflow_m3s * lengths(week)).cumsum(axis=1), ((0, 0), (1, 0)))
    for resolution in efforts:
        prover.tighten(resolution, given, water * week.value_per_mwh())
        assert best.objective - 1e-9 * size <= prover.bound < np.inf
        within = prover._within
        for ranges, value in (
            (within.released, released),
            (within.storage, as_storage(week, best.volume_hm3)),
        ):
            assert (ranges[:, 0] <= value).all() and (value <= ranges[:, 1]).all()
    return (prover.bound - best.objective) / size


def gap_to_brute_force(week, *known):
    plans = list(known)
    for found in filter(None, (brute_force(week), brute_force(week, sense=-1))):
        objective, plan = found
        assert audit(week, plan) == []
        assert totals(week, plan).objective == pytest.approx(objective, abs=1e-6)
        plans.append(plan)
    plans.sort(key=lambda plan: totals(week, plan).objective)
    poor, best = plans[0], plans[-1]
    gap_after((*COARSE, FINE[1]), week, poor, best)
    gap_after(COARSE, week, best, best)
    return gap_after(FINE, week, best, best)


def tiny_week(seed):
    plants, units, periods = [(1, 2, 3), (2, 2, 2), (1, 1, 4), (2, 1, 3), (1, 3, 1), (1, 2, 2)][seed % 6]
    return random_week(seed, plants=plants, units=units, periods=periods)


def tiny_ruled_week(seed):
    plants, units, periods = [(1, 2, 3), (2, 1, 2), (2, 2, 2), (1, 1, 3)][seed % 4]
    return ruled_week(seed, KEPT, plants=plants, units=units, periods=periods, share=0.6)


def gap_to_the_methods(seed):
    week, known = random_week(seed)
    plans = [known, *(solved(week, method).schedule.plan for method in METHODS)]
    poor, _, best = sorted(plans, key=lambda plan: totals(week, plan).objective)
    gap_after(COARSE, week, poor, best)
    return gap_after((*FINE[:2], BoundResolution(60)), week, best, best)


def test_the_bound_holds_against_brute_force_on_random_rivers_and_is_close():
    gaps = [gap_to_brute_force(*tiny_week(seed)) for seed in range(8)]
    assert np.median(gaps) < 1e-3


def test_the_bound_holds_against_brute_force_under_the_rules_that_it_keeps():
    gaps = [gap_to_brute_force(*tiny_ruled_week(seed)) for seed in range(8)]
    # Backwater is taken at its most favourable, which leaves wide gaps on some.
    assert sum(gap < 0.01 for gap in gaps) >= 3


def test_the_bound_holds_against_brute_force_on_awkward_rivers():
    gaps = [gap_to_brute_force(awkward_week(seed)) for seed in range(1, 10)]
    # Large losses and heads above the tables leave wide gaps, but the other rivers must not.
    assert sum(gap < 0.01 for gap in gaps) >= 4


@pytest.mark.parametrize("seed", (1, 2))
def test_the_bound_holds_against_both_methods_and_the_known_plan(seed):
    assert gap_to_the_methods(seed) < 0.05


def two_unit_week():
    plant = curved_plant(units=named("plain", "power limits"), volume_hm3=[9, 11], start_cost=300)
    return week([plant], [[100, 100, 100]], price=[40, 60, 50])


def test_rounds_narrow_the_corridor_and_close_the_gap():
    made = two_unit_week()
    schedule, prover = replay(made, brute_force(made)[1]), prover_of(made)
    width = np.diff(prover._within.released, axis=1).sum()
    for resolution in FINE:
        prover.tighten(resolution, schedule)
    assert np.diff(prover._within.released, axis=1).sum() < width / 5
    assert schedule.objective <= prover.bound < 1.003 * schedule.objective


def test_a_round_that_is_cut_short_leaves_the_bound_as_it_was():
    made, clock = two_unit_week(), Clock()
    schedule, prover = replay(made, brute_force(made)[1]), prover_of(made, clock)
    prover.tighten(FINE[0], schedule)
    bound = prover.bound
    clock.interrupt()
    with pytest.raises(OutOfTimeError):
        prover.tighten(FINE[1], schedule)
    assert prover.bound == bound
