"""What the default method promises, whatever the week."""

import itertools

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.formats.week.reader import read_week
from hydrouc.formats.week.writer import week_files
from hydrouc.river.schedule import replay
from hydrouc.tables.store import TableStore
from tests.builders import curved_plant, curved_unit, plan, plant, random_week, solved, week


def two_plants():
    upper = curved_plant("Upper", downstream="Dam", travel_hours=1.5, start_cost=300)
    price = 50 + 30 * np.sin(np.arange(24) / 2)
    return week([upper, curved_plant(start_cost=200)], [[70] * 24, [10] * 24], price=price)


class CountingClock(Clock):
    """Runs out after so many questions, so that a test can stop a run anywhere without waiting."""

    def __init__(self, questions):
        super().__init__()
        self.questions = questions

    @property
    def remaining_seconds(self):
        self.questions -= 1
        return 1e3 if self.questions >= 0 else 0.0


def test_water_is_gathered_into_the_best_periods_at_the_best_efficiency():
    case = week([curved_plant(units=[curved_unit()])], [[40] * 4], price=[50, 52, 50, 52])
    flows = solved(case, "refined").schedule.plan.flow_m3s[0][0]
    assert flows == pytest.approx([0, 80, 0, 80], abs=1e-3)


@pytest.mark.parametrize("seed", [*range(100, 105), 125, 160, 172, 285, 424])
def test_it_beats_the_paper_and_a_known_plan_and_bounds_both(seed):
    case, known = random_week(seed)
    found, rival = solved(case, "refined"), replay(case, known).objective
    assert found.schedule.objective >= solved(case, "paper").schedule.objective
    assert found.schedule.objective >= rival - 1e-5 * abs(rival)
    assert found.raw_bound >= found.schedule.objective - 1e-6 * abs(found.schedule.objective)


def test_two_runs_agree_to_the_last_digit():
    first, second = solved(two_plants(), "refined"), solved(two_plants(), "refined")
    assert np.array_equal(first.schedule.plan.flow_m3s, second.schedule.plan.flow_m3s)
    assert first.bound == second.bound


def test_a_smaller_gap_is_worked_for():
    usual = solved(two_plants(), "refined")
    tight = solved(two_plants(), "refined", gap=usual.gap / 2)
    assert tight.gap <= usual.gap / 2
    assert tight.schedule.objective >= usual.schedule.objective


def test_a_gap_out_of_reach_is_said_to_be():
    found = solved(week([curved_plant()], [[70] * 2]), "refined", gap=0.0)
    assert found.gap > 0
    assert any("does not reach the gap" in note for note in found.notes)


def test_the_paper_method_refuses_a_gap():
    with pytest.raises(InputError, match="proves no bound"):
        solved(two_plants(), "paper", gap=0.01)


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_a_warm_start_is_never_returned_worse(method):
    best = solved(two_plants(), "refined", gap=1e-3).schedule
    again = solved(two_plants(), method, warm_start=best.plan)
    assert again.schedule.objective >= best.objective
    assert again.water_value_per_hm3 is not None
    assert (
        solved(two_plants(), method, warm_start=best.plan, clock=Clock(0)).schedule.objective
        == best.objective
    )


def test_a_run_stopped_anywhere_has_a_sound_schedule_and_bound():
    whole = CountingClock(10**9)
    best = solved(two_plants(), "refined", clock=whole).schedule.objective
    bounds = []
    for share in np.linspace(0.05, 0.98, 8):
        found = solved(two_plants(), "refined", clock=CountingClock(int(share * (10**9 - whole.questions))))
        assert found.status == "time limit"
        bounds.append(found.bound)
    assert bounds[0] is None
    assert bounds[-1] is not None
    assert all(bound is None or bound >= best for bound in bounds)


def test_a_run_with_no_time_says_so():
    with pytest.raises(NoScheduleError, match="time limit passed"):
        solved(two_plants(), "refined", clock=Clock(0))


def test_spilling_a_flood_all_at_once_comes_with_a_caution():
    tailrace = {"outflow_m3s": [0, 100, 300], "level_m": [10, 11, 20]}
    flood = solved(week([plant(tailrace=tailrace)], [[200] * 8]), "refined")
    assert flood.schedule.plan.spill_m3s.max() == pytest.approx(800, rel=1e-3)
    assert any("Dam spills 800 m3/s" in note and "tailrace table" in note for note in flood.notes)
    steady = replay(flood.week, plan([[100] * 8], spill_m3s=[[100] * 8]))
    assert flood.schedule.objective > steady.objective
    assert not any("Caution" in note for note in solved(two_plants(), "refined").notes)


def test_columns_that_play_no_part_are_named(tmp_path):
    files = week_files(week([plant()], [[50] * 2]))
    header, *rows = files["series.csv"].splitlines()
    files["series.csv"] = "\n".join([f"{header},remark", *(f"{row},dry" for row in rows)])
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert any("play no part: remark" in note for note in solved(read_week(tmp_path / "week.toml")).notes)


def test_a_long_horizon_is_settled_in_stretches_to_the_known_optimum():
    # Large enough for the interior-point start. With one flat unit, all water goes at the dearer price.
    price = np.tile([20.0, 60.0], 650)
    found = solved(week([plant(max_spill_m3s=500)], [[50] * len(price)], price=price), "refined")
    assert found.schedule.objective == pytest.approx(650 * 100 * 0.981 * 60, rel=1e-6)


def test_water_is_sent_early_enough_to_pass_a_whole_cascade():
    names = ["A", "B", "C", "Dam"]
    above = [plant(name, downstream=below, travel_hours=1) for name, below in itertools.pairwise(names)]
    case = week([*above, plant(max_spill_m3s=500)], [[10] * 8, *[[0] * 8] * 3])
    assert solved(case, "refined").schedule.energy_mwh == pytest.approx(4 * 80 * 0.981)


def test_a_start_charge_of_the_other_objective_alone_is_pointed_out():
    def notes(**charges):
        return solved(week([plant(**charges)], [[50] * 2])).shift_notes

    assert any("counts start_penalty_mwh, not start_cost" in note for note in notes(start_cost=90))
    assert notes(start_cost=90, start_penalty_mwh=0) == []


def test_the_shift_is_spared_the_notes_on_tables(tmp_path):
    found = solved(week([plant()], [[50] * 2]), store=TableStore(tmp_path))
    assert (len(found.notes), found.shift_notes) == (1, [])
