"""The fast heuristic and the count of running units, against plain loops; and series."""

import numpy as np
import pytest

from hydrouc.study.model import series
from hydrouc.study.run import running_units
from hydrouc.study.solver import held_in_blocks
from tests.study.builders import cluster


def blocks_by_loops(units, length):
    spare, tried = min(length, 168 - length), []
    for shift in range(spare + 1):
        end, held = 168 - spare + shift, np.zeros(168)
        blocks = [range(first, min(first + length, end)) for first in range(shift, end, length)]
        for block in [*map(list, blocks), [*range(shift), *range(end, 168)]]:
            held[block] = units[block].max(initial=0)
        tried.append(held)
    return min(tried, key=np.sum)


@pytest.mark.parametrize("length", [2, 5, 24, 84, 100, 168])
def test_blocks_are_shifted_to_hold_the_fewest_units(length):
    random = np.random.default_rng(length)
    units = random.integers(0, 9, (4, 168)) * (random.random((4, 168)) < 0.05)
    assert held_in_blocks(units, length).tolist() == [blocks_by_loops(row, length).tolist() for row in units]


@pytest.mark.parametrize(
    ("power_mw", "start_cost", "running"),
    [
        ([300, 100, 100, 300], 20, [3, 3, 3, 3]),
        ([300, 100, 100, 300], 19, [3, 1, 1, 3]),  # two idle hours cost more than a start
        ([300, 100, 100, 200], 20, [3, 2, 2, 2]),
        ([300, 100, 60, 300], 20, [3, 2, 2, 3]),  # 60 MW keep only two above their minimum
        ([300, 100, 0, 300], 20, [3, 1, 0, 3]),
        ([300, 100, 100, 100], 90, [3, 1, 1, 1]),
        ([300, 100, 200, 100, 300], 90, [3, 3, 3, 3, 3]),
    ],
)
def test_units_stay_on_through_a_dip_that_is_cheaper_than_a_start(power_mw, start_cost, running):
    units = cluster(10, 3, unit_min_mw=30.0, fixed_cost_per_hour=10.0, start_cost=start_cost)
    power = np.array(power_mw, float)
    assert running_units(units, power, 0 * power + 300, 0 * power).tolist() == running


def test_a_series_keeps_only_what_its_years_need():
    columns = np.array([np.arange(48) // 24, np.arange(48), np.full(48, 7)])
    made = series(columns, np.array([2, 0, 2]))
    assert made.values.shape == (2, 2)
    assert [made.of(year).tolist() for year in range(3)] == columns[[2, 0, 2]].tolist()
    assert series(columns[2]).values.size == 1
    with pytest.raises(ValueError, match="choice"):
        series(columns)
