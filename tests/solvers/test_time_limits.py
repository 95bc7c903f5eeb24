"""HiGHS times a MIP from the start of each run, and an LP from the start of its first."""

import highspy
import numpy as np
import pytest
from pyomo import core as pyo
from scipy.sparse import csc_array

from hydrouc.clock import Clock
from hydrouc.solvers.compiled import CompiledModel
from hydrouc.solvers.pyomo_models import compile_model

LEFT_SECONDS = 30.0


class StoppedClock(Clock):
    remaining_seconds = LEFT_SECONDS


@pytest.fixture
def limits(monkeypatch):
    """The time limit of each run of HiGHS, which claims 100 s for every earlier run of the model."""
    seen, run = [], highspy.Highs.run

    def counted(highs):
        seen.append(highs.getOptions().time_limit)
        highs.runs = getattr(highs, "runs", 0) + 1
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", counted)
    monkeypatch.setattr(highspy.Highs, "getRunTime", lambda highs: 100.0 * getattr(highs, "runs", 0))
    return seen


@pytest.mark.parametrize(("integers", "earlier_seconds"), [([True], 0.0), ([False], 100.0)])
def test_a_second_try_gets_only_the_time_that_is_left(limits, integers, earlier_seconds):
    # 0 <= x <= 1 and x >= 2: infeasible, so it is tried twice.
    bounds, rows = np.array([[0.0], [1.0]]), np.array([[2.0], [np.inf]])
    model = CompiledModel(csc_array([[1.0]]), rows, bounds, np.ones(1), np.array(integers))
    assert model.solve(bounds, StoppedClock()) == (None, np.inf)
    assert limits == [LEFT_SECONDS, LEFT_SECONDS + earlier_seconds]


def test_so_does_that_of_a_pyomo_model(limits):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Binary)
    model.half = pyo.Constraint(expr=2 * model.x == 1)
    model.cost = pyo.Objective(expr=model.x)
    handed = compile_model(model)
    assert handed.search(handed.limits, StoppedClock(), gap=0.0) == (None, np.inf)
    assert limits == [LEFT_SECONDS, LEFT_SECONDS]
