"""The water values of a study."""

from weakref import WeakSet

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.formats.study.reader import read_study
from hydrouc.study.solver import WeekSolver
from hydrouc.study.water_values import run, study_stages
from hydrouc.study.water_values.recursion import Recursion, ReservoirValues, change
from hydrouc.study.water_values.run import Settings, value_study
from tests.study.water_values.cases import HALF_WEEK_HOURS, INFLOW_MW, STUDY, tree_worth, write_study

SOLVER = WeekSolver(explains=False)
NOTHING = {"Lake": np.array([[0, 8400], [0, 0]])}
POND = """[[energy_reservoir]]
name = "Pond"
capacity_mwh = 8400
initial_mwh = 4200
inflow_mw = 20
max_output_mw = 20
"""


@pytest.fixture(autouse=True)
def _one_solver(monkeypatch):
    monkeypatch.setattr(run, "WeekSolver", lambda explains: SOLVER)  # building its models is most of a test


def valued(folder, text=STUDY, levels=11, ends=NOTHING):
    return value_study(read_study(write_study(folder, text)), Settings(levels, ends=ends), Clock())


def exact_worth(first_week, level_mwh, end_slope):
    """Minus the expected cost: what the water saves, less the cost without it."""
    gas = (40, 60, 50)

    def displaced_mw(week, half):
        return [[(gas[week], 10), (10, 20)], [(500, 20), (gas[week], 30), (10, 20)]][half]

    def uses(scenario, week, half):
        turbined = [[(gas[week], 10), (10, 20), (0, 10)], [(500, 20), (gas[week], 20)]][half]
        overflow = -0.001, INFLOW_MW[scenario, week]
        return [(gain, mw * HALF_WEEK_HOURS) for gain, mw in (*turbined, overflow)]

    weeks = range(first_week, 3)
    without = sum(cost * mw for week in weeks for half in (0, 1) for cost, mw in displaced_mw(week, half))
    saved = tree_worth(weeks, (0.75, 0.25), level_mwh, (8400, 8400), uses, INFLOW_MW * 84, end_slope)
    return saved - without * HALF_WEEK_HOURS


@pytest.mark.parametrize("end_slope", [0, 55])
def test_they_agree_with_one_programme_over_the_tree(tmp_path, end_slope):
    """Every energy is a multiple of 420 MWh, and so the grid loses nothing."""
    (values,) = valued(
        tmp_path, levels=21, ends={"Lake": np.array([[0, 8400], [0, 8400 * end_slope]])}
    ).reservoirs
    exact = np.array([[exact_worth(week, level, end_slope) for level in values.levels] for week in range(3)])
    assert values.worth[:3] == pytest.approx(exact, abs=0.01)
    assert values.slopes[:3] == pytest.approx(np.diff(exact) / 420, abs=1e-4)
    assert len(np.unique(values.slopes.round(2))) > 6


def test_a_grid_that_misses_the_corners_errs_towards_a_higher_cost(tmp_path):
    (values,) = valued(tmp_path, levels=8).reservoirs
    exact = np.array([exact_worth(0, level, 0) for level in values.levels])
    assert (values.worth[0] <= exact + 0.01).all()
    assert (values.worth[0] < exact - 1).any()
    assert values.worth[0] == pytest.approx(exact, rel=0.1)


def test_a_level_below_the_rule_curve_pays_for_what_it_lacks(tmp_path):
    result = valued(tmp_path, STUDY.replace('"inflow"', "0") + "min_level_mwh = 2520\n")
    (values,) = result.reservoirs
    assert values.slopes[2] == pytest.approx([1000] * 3 + [500] * 2 + [50] * 3 + [10] * 2, abs=0.01)
    assert any("penalty of 1,000" in note for note in result.notes)


def test_so_does_one_that_a_constraint_rules_out(tmp_path):
    text = STUDY.replace('"inflow"', "0") + "min_weekly_mwh = [0, 0, 1680]\n"
    (values,) = valued(tmp_path, text).reservoirs
    assert values.slopes[2, :3] == pytest.approx([1000, 1000, 50])


def test_a_week_with_no_dispatch_at_any_level_is_named(tmp_path):
    text = STUDY.replace("deficit_cost_per_mwh = 500", "").replace("max_output_mw = 40", "max_output_mw = 5")
    with pytest.raises(NoScheduleError, match="Year 1, week 3: "):
        valued(tmp_path, text, levels=2)


def test_rule_curves_between_two_levels_leave_the_values_within_them_free_of_the_penalty(tmp_path):
    """Nothing flows in. In the last week, any water between the curves replaces a deficit at the peak."""
    text = STUDY.replace('"inflow"', "0") + "min_level_mwh = 3000\nmax_level_mwh = 4500\n"
    (values,) = valued(tmp_path, text).reservoirs
    assert values.slopes[2] == pytest.approx([1000] * 3 + [500] * 3 + [-1000] * 4, abs=0.01)


@pytest.mark.parametrize(("mode", "value"), [("fast", 10), ("milp", 500)])
def test_the_uplift_takes_water_only_where_the_study_keeps_it_in_its_last_pass(tmp_path, mode, value):
    text = STUDY.replace('"load"', "5\nuplift_mw = 100").replace("[study]", f'[study]\nmode = "{mode}"')
    text = text.replace('"inflow"', "0").replace("8400", "840").replace("4200", "420")
    (values,) = valued(tmp_path, text, levels=2).reservoirs
    assert values.slopes[2] == pytest.approx([value], abs=0.01)


def test_a_stop_in_the_first_reservoirs_second_pass_leaves_both_with_values(tmp_path):
    study = read_study(write_study(tmp_path, STUDY + POND))

    def stopped_at(words):
        clock = Clock(progress=lambda text: clock.interrupt() if text.startswith(words) else None)
        return value_study(study, Settings(2), clock)

    result = stopped_at("Lake: pass 2")
    assert [(each.status, each.passes) for each in result.reservoirs] == [("interrupted", 1)] * 2
    assert "repeat after 3 weeks, which is no whole year" in result.notes[-3]
    with pytest.raises(NoScheduleError, match="interrupted before every week of every reservoir"):
        stopped_at("Running the reservoirs")


def test_no_year_is_held_beside_the_one_in_hand_and_the_last(tmp_path, monkeypatch):
    alive, counts, real = WeakSet(), [], study_stages.Year

    def drawn(*arguments):
        alive.add(year := real(*arguments))
        counts.append(len(alive))
        return year

    monkeypatch.setattr(study_stages, "Year", drawn)
    valued(tmp_path, STUDY.replace("years = 2\nweights = [3, 1]", "years = 4"), levels=2)
    assert max(counts) <= 2


def test_a_second_reservoir_on_its_own_rule_takes_the_deficit_away(tmp_path):
    ends = NOTHING | {"Pond": NOTHING["Lake"]}
    result = valued(tmp_path, STUDY + POND, levels=3, ends=ends)
    assert [each.name for each in result.reservoirs] == ["Lake", "Pond"]
    assert 10 < result.reservoirs[0].slopes.max() <= 60 + 1e-6
    assert any("valued alone" in note for note in result.notes)


class Seller:
    """Each week it may sell one unit of water, at 5 and then at 1. The second week brings one unit."""

    name, weeks, levels, shares, penalty = "S", 2, np.arange(3.0), np.ones(1), 100.0

    def worths(self, week, future, clock):
        price, water = (5, 1)[week], self.levels.astype(int) + week
        kept, sold = future[water.clip(0, 2)], price + future[(water - 1).clip(0)]
        return np.array([np.where(water > 0, np.maximum(kept, sold), kept)])


def test_in_cyclic_time_the_end_is_worth_what_the_start_is():
    recursion = Recursion(Seller(), None, Clock())
    recursion.settle(1e-9, Clock())
    assert (recursion.values.status, recursion.values.slopes[[0, 2]].tolist()) == ("settled", [[5, 1]] * 2)


def test_a_stop_within_a_pass_keeps_the_weeks_that_it_had_reached():
    class Stopped(Seller):
        def worths(self, week, future, clock):
            clock.interrupt()
            return super().worths(week, future, clock)

    recursion = Recursion(Seller(), None, Clock())
    assert recursion.values.slopes[1:].tolist() == [[0, 0]] * 2
    recursion.settle(0.01, Clock(), Stopped())
    values = recursion.values
    assert (values.status, values.passes, values.slopes[1:].tolist()) == ("interrupted", 1, [[1, 0], [5, 0]])


def test_the_prices_and_their_moves_show_though_most_layers_are_at_the_penalty():
    stages = Seller()
    stages.levels = np.arange(6.0)
    old, new = (np.cumsum([0, 100, 100, price, -100, -100]) for price in (0.5, 1))
    assert change(new, old, stages) == 0.5
    worth = np.tile(np.cumsum([0, 100, 100, 100, 2, 1]), (2, 1))
    assert ReservoirValues("S", stages.levels, worth, 100.0, "settled", 2, 0.0, 0.0).median == 1.5
