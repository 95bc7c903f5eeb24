import numpy as np
import pytest

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.solvers.compiled import SolverError
from hydrouc.solvers.linear import LinearProgram


def example(total=10.0, floor=3.0, fixed=2.0):
    """Maximise 3x + y - 4z where x + y <= total, y >= floor, z = fixed and x <= 100."""
    program = LinearProgram()
    x, y, z = program.columns(0.0, np.inf, [3.0, 1.0, -4.0])
    rows = program.rows([-np.inf, floor, fixed, -np.inf], [total, np.inf, fixed, 100])
    program.add(rows[[0, 0, 1, 2, 3]], [x, y, y, z, x])
    return program


def test_a_price_is_the_cost_of_raising_the_limit():
    optimum = example().solve(Clock())
    assert optimum.values == pytest.approx([7, 3, 2])
    assert optimum.cost == pytest.approx(-16)
    assert optimum.prices == pytest.approx([-3, 2, 4, 0])
    for price, raised in zip(optimum.prices, ({"total": 11}, {"floor": 4}, {"fixed": 3}), strict=False):
        assert example(**raised).solve(Clock(), optimum).cost == pytest.approx(-16 + price)


def test_indices_keep_their_shape_and_entries_add_up():
    program = LinearProgram()
    program.columns(0.0, [1.0])
    columns, rows = program.columns(np.zeros((2, 2)), 1.0), program.rows(0.0, np.ones(2))
    program.add(rows[:, None], columns, [1.0, 2.0])
    program.add(rows[0], columns[0, 0], 4.0)
    assert program.matrix().toarray().tolist() == [[0, 5, 2, 0, 0], [0, 0, 0, 1, 2]]


def test_a_start_of_another_shape_is_ignored():
    larger = example()
    larger.columns(0.0, [1.0], 5.0)
    assert larger.solve(Clock(), example().solve(Clock())).cost == pytest.approx(-21)


def test_infeasible_unbounded_and_late_are_told_apart():
    assert example(floor=11).solve(Clock()) is None
    with pytest.raises(SolverError, match=r"(?i)unbounded"):
        example(total=np.inf).solve(Clock())
    with pytest.raises(OutOfTimeError):
        example().solve(Clock(0))
