"""A move is exact on its lattice: no other choice of whole steps is worth more."""

import itertools

import numpy as np
import pytest

from hydrouc.schedule.modes import plant_modes
from hydrouc.schedule.search.evaluator import TableEvaluator
from hydrouc.schedule.search.moves import Move, apply_move, ladder
from tests.builders import curved_plant, curved_unit, outage, tables_of, week

STEP_M3S = 32  # a fifth of a curved plant's capacity


def valuer_of(case):
    return TableEvaluator(
        case, [plant_modes(case, i, tables_of(plant)) for i, plant in enumerate(case.river.plants)]
    )


def best_by_trial(evaluator, outflow, moving):
    changes = (np.r_[jumps, -sum(jumps)] for jumps in itertools.product(range(-2, 5), repeat=3))
    return max(evaluator.evaluate(outflow + np.outer(moving, STEP_M3S * change)).value for change in changes)


@pytest.mark.parametrize("seed", range(4))
def test_a_single_move_matches_trying_every_path(seed):
    rng = np.random.default_rng(seed)
    dam = curved_plant(volume_hm3=[9.7, 10.3], start_cost=150)
    case = week([dam], [[64] * 4], price=rng.uniform(-20, 90, 4), outages=[outage("G1", 1, 2)])
    evaluator, outflow = valuer_of(case), np.full((1, 4), 64.0)
    found = apply_move(evaluator, evaluator.evaluate(outflow), Move(0, 0, 5, 1e5, by_combination=True))
    assert found.value == pytest.approx(best_by_trial(evaluator, outflow, [1]), rel=1e-4)
    assert found.value > evaluator.evaluate(outflow).value


def test_a_paired_move_passes_water_through_a_reservoir_that_holds_none():
    upper = curved_plant("Upper", downstream="Dam", start_cost=50)
    case = week([upper, curved_plant(volume_hm3=[10, 10])], [[64] * 4, [0] * 4], price=[20, 80, 30, 70])
    evaluator, outflow = valuer_of(case), np.full((2, 4), 64.0)
    now = evaluator.evaluate(outflow)
    assert apply_move(evaluator, now, Move(0, 0, 5, 1e5)) is now
    found = apply_move(evaluator, now, Move(0, 1, 5, 1e5))
    assert found.value == pytest.approx(best_by_trial(evaluator, outflow, [1, 1]), rel=1e-4)
    assert found.outflow_m3s[0] == pytest.approx(found.outflow_m3s[1])


def test_a_ladder_keeps_the_running_units_and_adds_the_best_one_next():
    units = [curved_unit("poor", peak=0.85), curved_unit("fair", peak=0.9), curved_unit("good", peak=0.93)]
    modes = valuer_of(week([curved_plant(units=units)], [[50]])).modes[0]
    rungs = ladder(modes, np.array([modes.combinations.index((0,))]), most=4)[0]
    assert {frozenset(modes.combinations[mode]) for mode in rungs} == {
        frozenset(units) for units in [(), (0,), (0, 2), (0, 1, 2)]
    }
