import numpy as np
import pytest
from pyomo import core as pyo
from scipy.sparse import csr_array

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.solvers.pyomo_models import ArrayRows, compile_model, mps_bytes, solve_model


def knapsack():
    """The relaxation takes item 0 and most of item 1; the optimum leaves item 0 out."""
    model = pyo.ConcreteModel()
    model.take = take = pyo.Var(range(3), domain=pyo.Binary)
    model.weight = pyo.Expression(expr=6 * take[0] + 5 * take[1] + 5 * take[2])
    model.room = pyo.Constraint(expr=model.weight <= 10)
    model.gain = pyo.Objective(expr=9 * take[0] + 7 * take[1] + 6 * take[2], sense=pyo.maximize)
    return model


def taken(model):
    assert solve_model(model, Clock())
    return pytest.approx([item.value for item in model.take.values()])


def test_a_fractional_relaxation_is_not_taken_for_the_answer():
    assert taken(knapsack()) == [0, 1, 1]


def test_each_kind_of_row_and_a_minimum():
    model = knapsack()
    model.gain.sense = pyo.minimize
    model.some = pyo.Constraint(expr=model.weight >= 1)
    assert taken(model) == [0, 0, 1]
    model.exactly = pyo.Constraint(expr=model.weight == 6)
    assert taken(model) == [1, 0, 0]


def test_a_model_that_only_fractions_satisfy_is_infeasible():
    model = knapsack()
    model.exactly = pyo.Constraint(expr=model.weight == 7)
    assert not solve_model(model, Clock())


def test_running_out_of_time_is_not_called_infeasible():
    with pytest.raises(OutOfTimeError):
        solve_model(knapsack(), Clock(0))


def test_an_unknown_name_raises_and_an_empty_variable_has_no_columns():
    model = knapsack()
    model.unused = pyo.Var(range(0))
    compiled = compile_model(model)
    assert compiled.columns("take").tolist() == [0, 1, 2]
    assert compiled.row_numbers("room").tolist() == [0]
    assert compiled.columns("unused").tolist() == compiled.columns("taken", optional=True).tolist() == []
    for look_up in (compiled.columns, compiled.row_numbers):
        with pytest.raises(KeyError, match="taken"):
            look_up("taken")


def test_array_rows_compile_as_the_constraints_that_a_file_gets():
    model = knapsack()
    model.first, model.last = pyo.Block(), pyo.Block()
    model.last.some = pyo.Constraint(expr=model.take[2] >= 0.5)
    # A range, an empty row, and 3 take[1] = 2 take[2] + 1.
    matrix, sides = csr_array([[1.0, 2.0], [0.0, 0.0], [0.0, 3.0]]), [0, 0, 2 * model.take[2] + 1]
    limits = np.array([[1.0, -np.inf, 0.0], [2.0, 5.0, 0.0]])
    model.first.array_rows = ArrayRows([model.take[0], model.take[1]], matrix, sides, limits)
    direct = compile_model(model)
    assert b"first_rows" in mps_bytes(model)
    for compiled in (direct, compile_model(model)):
        assert compiled.matrix.toarray().tolist() == [[6, 5, 5], [1, 2, 0], [1, 2, 0], [0, 3, -2], [0, 0, 1]]
        assert compiled.rows.T.tolist() == [[-np.inf, 10], [-np.inf, 2], [1, np.inf], [1, 1], [0.5, np.inf]]
