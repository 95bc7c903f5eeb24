"""The simulator, against SciPy's integration of independent equations and against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hydrouc.frequency.simulator import Contingencies
from hydrouc.system.model import Dynamics, Grid, WaterColumn
from tests.frequency import oracle
from tests.frequency.fleets import KINDS, random_event
from tests.frequency.oracle import Event, Unit

MHZ = 1e-3
STEAM = Dynamics(100, 4, 0.05, (0, 2.4), (0.3, 8))
TURBINE = Dynamics(60, 3.5, 0.04, water=WaterColumn())
MIXED = Event(
    (Unit(STEAM, 60, 4, 2), Unit(STEAM, 40, 50), Unit(TURBINE, 30, 2)), Grid(50, 1, 0.5, 15), 215, 25
)


def agrees(event):
    found = event.simulated()
    assert found.nadir_hz[0] == pytest.approx(oracle.nadir_hz(event, 1e-7), abs=MHZ)
    assert found.settled_hz[0] == pytest.approx(oracle.settled_hz(event), abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(1, 5))
def test_random_fleets(kind, seed):
    agrees(random_event(kind, seed))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_more_random_fleets(kind):
    for seed in range(5, 40):
        agrees(random_event(kind, seed))


@pytest.mark.parametrize("size", [5, 32, 33, 70])
def test_a_fleet_that_fills_several_banks(size):
    units = [
        Unit(TURBINE, 20 + at / 4, 5)
        if at % 7 == 4
        else Unit(replace(STEAM, lag_s=(0.3 + at / 100, 8 - at / 20)), 60, 1 + at % 9)
        for at in range(size)
    ]
    agrees(Event(tuple(units), Grid(50, 1, 0, 15), 60 * size, 3.5 * size))


@pytest.mark.parametrize("droop, count", [(0.05, 0), (None, 1)])
def test_a_short_lag_that_plays_no_part_leaves_the_trajectory_alone(droop, count):
    idle = Unit(Dynamics(30, 2, droop, (0, 0), (0.005, 1)), 20, 0, count)
    event, times = replace(MIXED, units=(idle, *MIXED.units)), np.arange(15.0)
    found = event.simulator().trajectory_hz(event.cases(), 0, times)
    assert found == pytest.approx(oracle.integrate(event, times_s=times)[1], abs=MHZ)


def test_a_gate_that_reaches_its_greatest_speed_at_once():
    column = WaterColumn(water_s=0.8, servo_s=0.2, gate_speed_per_s=0.03)
    event = Event((Unit(replace(TURBINE, water=column), 10, 20),), Grid(window_s=15), 25, 13)
    assert 44 < event.simulated().nadir_hz[0] < 46
    agrees(event)


@pytest.mark.parametrize("nominal_hz", [50, 60])
def test_the_second_order_model_of_anderson_and_mirheydar(nominal_hz):
    """One reheat turbine, per unit of its rating: a damped sine about the settled frequency."""
    inertia, droop, reheat, fast, damping, loss = 4.0, 0.05, 8.0, 0.3, 1.0, 0.2
    natural = math.sqrt((damping * droop + 1) / (2 * inertia * droop * reheat))
    decay = (2 * inertia * droop + (damping * droop + fast) * reheat) / (4 * inertia * droop * reheat)
    ringing, settled = math.sqrt(natural**2 - decay**2), loss * droop / (damping * droop + 1)
    sine = (loss / (2 * inertia) - decay * settled) / ringing

    def exact_hz(time):
        swing = sine * np.sin(ringing * time) - settled * np.cos(ringing * time)
        return nominal_hz * (1 - settled - np.exp(-decay * time) * swing)

    when = math.atan2(ringing * reheat, decay * reheat - 1) / ringing
    machine = Dynamics(100, inertia, droop, (0, fast * reheat), (0, reheat))
    event = Event((Unit(machine, 0, 100),), Grid(nominal_hz, damping), 100, 100 * loss)
    found, times = event.simulated(), np.arange(30.0)
    assert found.nadir_hz[0] == pytest.approx(exact_hz(when), abs=MHZ / 10)
    assert found.nadir_s[0] == pytest.approx(when, abs=0.01)
    assert found.settled_hz[0] == pytest.approx(nominal_hz * (1 - settled))
    assert event.simulator().trajectory_hz(event.cases(), 0, times) == pytest.approx(exact_hz(times), abs=MHZ)
    assert oracle.nadir_hz(event) == pytest.approx(exact_hz(when), abs=1e-6)


def test_damping_alone_settles_after_the_window():
    # 2 H S = 1000 MWs and 200 MW of relief for the whole frequency: 5 s, towards 10 / 200 of it.
    event = Event((Unit(Dynamics(100, 5), 90, 0),), Grid(50, 2, 0, 10), 100, 10)
    found, times = event.simulated(), np.arange(11.0)
    exact_hz = 50 - 2.5 * (1 - np.exp(-times / 5))
    assert event.simulator().trajectory_hz(event.cases(), 0, times) == pytest.approx(exact_hz, abs=1e-6)
    assert (found.nadir_hz[0], found.nadir_s[0]) == (pytest.approx(47.5), math.inf)


@pytest.mark.parametrize("count", [0, 1])
def test_a_loss_that_nothing_makes_up_is_a_collapse(count):
    assert Event((Unit(STEAM, 50, 9.9, count),), Grid(), 60, 10).simulated().nadir_hz[0] == 0


def test_the_rocof_is_the_first_slope():
    rate = 50 * 25 / (2 * (3 * 400 + 210 + 0.5 * 215))
    assert MIXED.simulated().rocof_hz_per_s[0] == pytest.approx(rate)
    assert (50 - oracle.integrate(MIXED, times_s=[1e-4])[1][0]) / 1e-4 == pytest.approx(rate, rel=1e-3)


def test_a_water_column_first_moves_power_the_wrong_way():
    machine = replace(TURBINE, water=WaterColumn(water_s=2, turbine_damping=0))
    event, times = Event((Unit(machine, 40, 15),), Grid(), 42, 2), np.array([0.5, 1.0, 2.0, 20.0])
    unaided_hz = 50 - times * event.loss_mw / event.mws_per_hz
    found_hz = event.simulator().trajectory_hz(event.cases(), 0, times)
    assert (found_hz < unaided_hz - MHZ).tolist() == [True, True, True, False]
    assert found_hz == pytest.approx(oracle.integrate(event, times_s=times)[1], abs=MHZ)


def test_the_gradient_is_that_of_the_oracle():
    def slope(moved, nudge):
        ahead, behind = (oracle.lowest_hz(moved(sign * nudge), 1e-8) for sign in (1, -1))
        return pytest.approx((ahead - behind) / (2 * nudge), rel=0.03, abs=2e-5)

    def with_total(at, part, change):
        """The other totals of that machine stay."""
        totals = MIXED.cases().totals[0]
        totals[part, at] += change
        units = (
            Unit(unit.dynamics, power / count, reserve / count, count)
            for unit, (count, power, reserve) in zip(MIXED.units, totals.T.tolist(), strict=True)
        )
        return replace(MIXED, units=tuple(units))

    found = MIXED.simulator().gradients(MIXED.cases())
    assert found.by_loss[0] == slope(lambda change: replace(MIXED, loss_mw=25 + change), 0.05)
    assert found.by_load[0] == slope(lambda change: replace(MIXED, load_mw=215 + change), 1)
    for part, at in np.ndindex(3, 3):
        assert found.by_totals[0, part, at] == slope(lambda by, p=part, a=at: with_total(a, p, by), 0.02)
    assert found.by_totals[0, 2, 0] > 0.01  # its reserve is used up


@pytest.mark.parametrize(
    ("kind", "seed", "fall_hz"), [("thermal", 1, 0.5), ("hydro", 2, 2.0), ("mixed", 3, 3.5)]
)
def test_the_bearable_loss_takes_the_frequency_to_the_threshold(kind, seed, fall_hz):
    event = random_event(kind, seed)
    threshold = event.grid.nominal_hz - fall_hz
    (loss_mw,) = event.simulator().bearable_mw(event.cases(), threshold)
    assert oracle.lowest_hz(replace(event, loss_mw=loss_mw), 1e-7) == pytest.approx(threshold, abs=MHZ)


def test_a_batch_gives_what_each_case_gives_alone():
    losses, one = np.linspace(0, 30, 600), MIXED.cases()
    found = MIXED.simulator().respond(
        Contingencies(one.states.repeat(600, 0), one.load_mw.repeat(600), losses)
    )
    assert found.nadir_hz[0] == 50 and (np.diff(found.nadir_hz) < 0).all()
    for at in (1, 256, 599):
        assert found.nadir_hz[at] == replace(MIXED, loss_mw=losses[at]).simulated().nadir_hz[0]
