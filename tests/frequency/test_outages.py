"""Every outage of a dispatch that is given by hand."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.formats.system.reader import read_system
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.runs.security import simulate
from hydrouc.system.dispatch import Dispatch
from tests.frequency import oracle

SYSTEM = """
step_hours = 1
demand_mw = [70, 100, 30]
frequency = { nominal_hz = 60, load_damping = 1, load_inertia_s = 0.5, window_s = 20 }
[[thermal]]
name = "Steam"
count = 3
max_mw = 40
dynamics = { rating_mva = 50, inertia_s = 4, droop = 0.05, lag_s = [0.3, 2], primary_reserve_mw = 15 }
[[renewable]]
name = "Sun"
max_mw = 40
trip_share = 0.5
"""
POWER_MW = np.array([[20.0, 30, 30], [20, 30, 0], [30, 0, 0]])


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    (path := tmp_path_factory.mktemp("outages") / "system.toml").write_text(SYSTEM)
    return read_system(path)


def outages_of(system):
    none = np.zeros((0, 3))
    return simulate(system, Dispatch(POWER_MW > 0, POWER_MW, np.array([[0.0, 40, 0]]), none, none, none))


def test_each_outage_is_the_oracles_with_the_units_that_are_left(system):
    outages = outages_of(system)
    assert outages.names == ["Steam 1", "Steam 2", "Steam 3", "Sun"]
    assert outages.loss_mw.tolist() == [*POWER_MW.tolist(), [0, 20, 0]]
    assert outages.operation.reserve_mw.tolist() == [[15, 10, 10], [15, 10, 0], [10, 0, 0]]
    for row, period in np.argwhere(outages.happens):
        event = oracle.event_of(system, outages, row, period)
        assert outages.nadir_hz[row, period] == pytest.approx(oracle.nadir_hz(event, 1e-7), abs=1e-3)
        assert outages.rocof_hz_per_s[row, period] == pytest.approx(event.loss_mw / event.mws_per_hz)
    assert (outages.nadir_hz[~outages.happens] == 60).all()
    assert outages.worst.tolist() == [2, 0, 0]


def test_each_rule_names_the_worst_outage_of_the_periods_that_break_it(system):
    def found(**rules):
        return [
            (each.period, each.outage, each.value)
            for each in outages_of(system).violations(SecurityCriteria(**rules))
        ]

    # In period 1 the other unit adds 10 MW, and the load gives up 20 of its 100 MW at 48 Hz.
    assert found(nadir_hz=50) == [
        (1, "Steam 1", pytest.approx(48)),
        (2, "Steam 1", pytest.approx(0, abs=1e-6)),
    ]
    assert found(rocof_hz_per_s=3) == [(1, "Steam 1", pytest.approx(3.6)), (2, "Steam 1", pytest.approx(60))]
    assert found(primary_reserve=True) == [(1, "Steam 1", 20), (2, "Steam 1", 30)]
    assert found() == []


def test_load_that_is_shed_gives_no_relief(system):
    higher = replace(system.areas[0], demand_mw=system.demand_mw + 25)
    assert outages_of(replace(system, areas=(higher,))).nadir_hz == pytest.approx(outages_of(system).nadir_hz)
