import numpy as np
import pytest
from scipy.sparse import coo_array

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.solvers.nonlinear import Constraints, maximise


class Hill:
    """Highest at (3, 2)."""

    def value(self, point):
        return -float(((point - [3, 2]) ** 2).sum())

    def gradient(self, point):
        return -2 * (point - [3, 2])

    def hessian_places(self):
        return np.arange(2), np.arange(2)

    def hessian(self, point):
        return np.full(2, -2.0)


def climb(total, clock, most_x=10.0):
    limits = np.array([[0.0, 0.0], [most_x, 10.0]])
    row_limits = np.array([[-np.inf], [total]])
    constraints = Constraints(coo_array(np.ones((1, 2))), row_limits, limits, np.ones(1), np.array([5, 0.5]))
    return maximise(Hill(), constraints, np.ones(2), clock, 0.1, 15)


@pytest.mark.parametrize(("total", "most_x", "top"), [(9, 10, [3, 2]), (3, 10, [2, 1]), (3, 1.5, [1.5, 1.5])])
def test_the_maximum_within_rows_and_limits(total, most_x, top, capfd):
    assert climb(total, Clock(), most_x) == pytest.approx(top, abs=1e-4)
    assert capfd.readouterr() == ("", "")


def test_an_options_file_in_the_working_folder_is_ignored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\n")
    assert climb(3, Clock()) == pytest.approx([2, 1], abs=1e-4)


def test_an_expired_clock_stops_the_search():
    with pytest.raises(OutOfTimeError):
        climb(3, Clock(0))
