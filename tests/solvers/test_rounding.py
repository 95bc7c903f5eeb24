"""The two quick ways through a large programme: an interior point, and a dive."""

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.schedule.milp.search import dive_by_groups
from hydrouc.solvers.interior import central_prices, good_point
from hydrouc.solvers.linear import LinearProgram
from hydrouc.solvers.linear_series import Linear


def knapsacks(count, room=7.0):
    """Each holds the first item (worth 2 for each unit of room) and half of the second (worth 1)."""
    program = LinearProgram()
    items = program.columns(0.0, np.ones((count, 2)), [10.0, 4.0])
    program.require(Linear.of(items, [5.0, 4.0]), high=room)
    return program, items


def test_interior_prices_have_the_sign_and_size_of_the_simplex_ones():
    program, _ = knapsacks(3)
    value, prices = central_prices(program, np.full(6, 0.5), np.full(3, 7.0))
    assert value == pytest.approx(36, rel=1e-5)
    assert prices == pytest.approx([1, 1, 1], rel=1e-4)


def test_a_large_programme_gets_its_optimum_or_none():
    program, items = knapsacks(6500)
    assert good_point(program, Clock())[items] == pytest.approx(np.tile([1, 0.5], (6500, 1)), abs=1e-4)
    assert good_point(knapsacks(6500, room=-1.0)[0], Clock()) is None


@pytest.mark.parametrize(("room", "taken"), [(5.4, [1, 0]), (7.0, None)])
def test_a_dive_drops_a_sliver_and_gives_up_when_rounding_up_does_not_fit(room, taken):
    program, items = knapsacks(1, room)
    point = dive_by_groups(program.compile(), items.ravel(), np.zeros(2, int), Clock())
    assert point is None if taken is None else point.values == pytest.approx(taken)
