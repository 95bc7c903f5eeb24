"""The water values of a unit-level river."""

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.formats.river.reader import read_river
from hydrouc.formats.study.river_scenarios import read_river_scenarios
from hydrouc.study.water_values.run import Settings, value_river
from hydrouc.tables.store import TableStore
from tests.study.water_values.cases import plant, tree_worth, write_river

HM3 = 0.0036 * 84  # of 1 m3/s over half a week
MWH_PER_HM3_M = 0.9 * 9.81e-3 / 0.0036
INFLOW_M3S = np.array([[0, 16, 8], [48, 0, 80]])  # [scenario, week]
PRICES = np.array([[[20, 50], [35, 90], [-5, 40]], [[10, 30], [60, 25], [15, 45]]])  # [scenario, week, half]
ROOM_HM3 = 160 * HM3


def valued(folder, river, columns, levels=11, end_slope=0.0, step_hours=84):
    river_file, scenarios = write_river(folder, river, columns, step_hours)
    given = read_river_scenarios(scenarios, read_river(river_file))
    ends = {each.name: np.array([[0, 1e4], [0, 1e4 * end_slope]]) for each in given.river.plants}
    return value_river(given, TableStore(), Settings(levels, ends=ends), Clock())


@pytest.mark.parametrize(("below_hm3", "end_slope"), [(0.0, 0.0), (10.0, 9000.0)])
def test_they_agree_with_one_programme_over_the_tree(tmp_path, below_hm3, end_slope):
    """64 m3/s at 100 m, and below it 48 m3/s at 40 m, of which a side stream takes 16."""
    river = plant("Up", 100, 64, (0, ROOM_HM3), 'downstream = "Low"') + plant("Low", 40, 48, (0, below_hm3))
    columns = {f"Up.inflow_m3s#{n + 1}": row.repeat(2) for n, row in enumerate(INFLOW_M3S)}
    columns |= {"Low.inflow_m3s": [16] * 6} | {f"price#{n + 1}": row.ravel() for n, row in enumerate(PRICES)}
    values = valued(tmp_path, river, columns, end_slope=end_slope).reservoirs[0]

    def uses(scenario, week, half):
        prices = PRICES[scenario, week].clip(0) * MWH_PER_HM3_M
        if not below_hm3:  # the same flow passes both plants
            return [(140 * prices[half], 32 * HM3), (100 * prices[half], 32 * HM3), (0, None)]
        # Each plant takes the dearer half first: the upper for two steps of 32 m3/s, the lower for one.
        cheap, dear = np.sort(prices)
        steps = [140 * dear, 100 * dear + 40 * cheap, 100 * cheap, 100 * cheap]
        return [*((gain, 16 * HM3) for gain in steps), (0, None)]

    def exact(first, volume):
        """The volume is bound at the week's end only: the first half may borrow from the second."""
        side_stream = 40 * MWH_PER_HM3_M * 16 * HM3 * PRICES[:, first:].clip(0).sum() / 2
        inflow = INFLOW_M3S * HM3
        return side_stream + tree_worth(
            range(first, 3), (0.5, 0.5), volume, (None, ROOM_HM3), uses, inflow, end_slope
        )

    worth = np.array([[exact(first, volume) for volume in values.levels] for first in range(3)])
    assert values.worth[:3] == pytest.approx(worth, rel=1e-5)
    assert values.slopes[:3] == pytest.approx(np.diff(worth) / (ROOM_HM3 / 10), rel=1e-4, abs=0.1)


def test_a_higher_level_adds_the_head_that_it_gains(tmp_path):
    """A week that passes 64 m3/s from any level, at 0.1 m more head for each hm3."""
    river = plant("Up", "100, 0.1", 64, (0, 40))
    (values,) = valued(tmp_path, river, {"Up.inflow_m3s": [64]}, end_slope=1.0, step_hours=168).reservoirs
    assert values.slopes[0] == pytest.approx(1 + 0.1 * MWH_PER_HM3_M * 128 * HM3, rel=1e-3)


def test_the_least_outflow_of_a_plant_below_is_kept_at_a_penalty(tmp_path):
    river = plant("Up", 100, 64, (0, ROOM_HM3), 'downstream = "Low"')
    river += plant("Low", 40, 64, (0, 0), "min_outflow_m3s = 24")
    result = valued(tmp_path, river, {"Up.inflow_m3s": [0], "Low.inflow_m3s": [8]}, step_hours=168)
    (values,) = result.reservoirs
    rate = 140 * MWH_PER_HM3_M
    assert values.slopes[0] == pytest.approx(
        [10 * rate] * 2 + [rate] * 5 + [100 * MWH_PER_HM3_M, 0, 0], rel=1e-3
    )
    assert any("Low stores no water" in note for note in result.notes)


def test_a_plant_below_gets_what_the_one_above_releases_and_not_its_inflow(tmp_path):
    """The upper plant stores the flood for the dear week, and then fills the lower one's turbine."""
    river = plant("Up", 100, 64, (0, 1000), 'downstream = "Low"') + plant("Low", 40, 64, (0, 10))
    columns = {"Up.inflow_m3s": [200, 0], "Low.inflow_m3s": [0, 0], "price": [1, 100]}
    _, low = valued(tmp_path, river, columns, end_slope=2000.0, step_hours=168).reservoirs
    assert low.slopes[1] == pytest.approx(2000.0, rel=1e-3)


@pytest.mark.parametrize(
    ("words", "statuses"),
    [
        ("Up: pass 2", ["interrupted"] * 2),
        ("Low: pass 2", ["settled", "interrupted"]),
        ("-", ["settled"] * 2),
    ],
)
def test_once_all_have_had_a_pass_a_stop_leaves_every_plant_its_values(tmp_path, words, statuses):
    river = plant("Up", 100, 64, (0, 40), 'downstream = "Low"') + plant("Low", 40, 64, (0, 10))
    columns = {"Up.inflow_m3s": [40, 0], "Low.inflow_m3s": [0, 0], "price": [1, 100]}
    river_file, scenarios = write_river(tmp_path, river, columns, 168)
    clock = Clock(progress=lambda text: clock.interrupt() if text.startswith(words) else None)
    given = read_river_scenarios(scenarios, read_river(river_file))
    result = value_river(given, TableStore(), Settings(5), clock)
    assert [each.status for each in result.reservoirs] == statuses
    assert all(each.slopes[1:].max() > 0 for each in result.reservoirs)
