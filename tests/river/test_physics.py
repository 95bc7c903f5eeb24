import numpy as np
import pytest
from pytest import approx

from hydrouc.river import physics
from hydrouc.river import routing as water
from hydrouc.river.model import Efficiency, Forebay, Tailrace
from hydrouc.river.schedule import replay
from tests.river.by_hand import plan, plant, unit, week


def test_a_table_is_linear_inside_and_flat_outside():
    curve = Forebay(volume_hm3=(10, 20, 40), level_m=(100, 104, 106))
    assert physics.level_m(curve, [0, 15, 30, 99]) == approx([100, 102, 105, 106])


def test_a_polynomial_has_its_constant_first():
    assert physics.level_m(Tailrace(polynomial=(5, 2, 3)), 10) == approx(5 + 20 + 300)


@pytest.mark.parametrize(("term", "value"), list(enumerate([1, 2, 3, 6, 4, 9])))
def test_the_order_of_efficiency_terms(term, value):
    chart = Efficiency(polynomial=tuple(np.eye(6)[term]))
    assert physics.efficiency(chart, np.array(2.0), np.array(3.0)) == value


def test_a_hill_chart_is_bilinear_and_flat_outside():
    chart = Efficiency(flow_m3s=(10, 20), head_m=(50, 70), values=((0.6, 0.8), (0.7, 1.0)))
    found = physics.efficiency(chart, np.array([15.0, 15, 0, 99]), np.array([55.0, 99, 60, 0]))
    assert found == approx([0.75 * 0.7 + 0.25 * 0.85, 0.85, 0.65, 0.8])


def test_one_period_with_every_term_of_the_head():
    dam = plant(
        units=[unit("G1", loss_coefficient=1e-3), unit("G2", efficiency={"flow_m3s": [1], "values": [0.5]})],
        forebay={"polynomial": [100, 1]},
        tailrace={"polynomial": [10, 0.01]},
        loss_coefficient=1e-4,
    )
    schedule = replay(week([dam], [[700]], step_hours=2), plan([[60], [40]], spill_m3s=[[100]]))
    # 500 m3/s stay for 2 h: 3.6 hm3. Forebay 111.8 m at 11.8 hm3, tailrace 12 m, plant loss 1 m.
    assert schedule.volume_hm3[0] == approx([10, 13.6])
    assert schedule.inlet_head_m[0] == approx([98.8])
    powers = [9.81e-3 * 60 * (98.8 - 3.6), 9.81e-3 * 0.5 * 40 * 98.8]
    assert schedule.power_mw[0][:, 0] == approx(powers)
    assert schedule.energy_mwh == approx(2 * sum(powers))


@pytest.mark.parametrize(
    ("price", "objective"), [(None, 0.981 * 200 - 5 - 2 * 1), ([10, 0, -10], 0.981 * (1000 - 1000) - 300)]
)
def test_starts_are_charged_by_objective_and_unit(price, objective):
    units = [unit("G1"), unit("G2", start_penalty_mwh=1)]
    dam = plant(units=units, start_penalty_mwh=5, start_cost=100)
    schedule = replay(week([dam], [[0] * 3], price=price, running=["G1"]), plan([[50, 0, 50], [50, 0, 50]]))
    assert schedule.started[0].tolist() == [[False, False, True], [True, False, True]]
    assert (schedule.starts, schedule.objective) == (3, approx(objective))


def cascade(travel_hours, periods=4, step_hours=1.0):
    plants = [plant("Low"), plant("High", downstream="Low", travel_hours=travel_hours)]
    return week(plants, np.zeros((2, periods)), step_hours, previous_outflow_m3s=20)


@pytest.mark.parametrize(
    ("travel_hours", "step_hours", "arrivals"),
    [
        (0, 1, [100, 0, 0, 40]),
        (1, 1, [20, 100, 0, 0]),
        (0.25, 1, [80, 25, 0, 30]),
        (1.5, 1, [20, 60, 50, 0]),
        (0.3, 0.1, [20, 20, 20, 100]),
        (9.5, 1, [20, 20, 20, 20]),
    ],
)
def test_arrivals(travel_hours, step_hours, arrivals):
    outflow = np.array([[0.0] * 4, [100, 0, 0, 40]])
    assert water.supply_m3s(cascade(travel_hours, 4, step_hours), outflow)[0] == approx(arrivals)


@pytest.mark.parametrize("travel_hours", [0, 0.25, 1, 2.7])
def test_water_is_conserved_counting_what_is_in_transit(travel_hours):
    outflow = np.random.default_rng(1).uniform(0, 100, (2, 6))
    volume = water.volumes_hm3(cascade(travel_hours, 6), outflow)
    still_travelling = outflow[1, ::-1] @ np.clip(travel_hours - np.arange(6), 0, 1)
    before = volume[:, 0].sum() + 0.0036 * 20 * travel_hours
    assert volume[:, -1].sum() + 0.0036 * (still_travelling + outflow[0].sum()) == approx(before)


def test_two_branches_meet():
    plants = [plant("A", downstream="C"), plant("B", downstream="C", travel_hours=1), plant("C")]
    outflow = np.array([[10.0, 20], [100, 200], [0, 0]])
    assert water.supply_m3s(week(plants, [[0, 0], [0, 0], [1, -2]]), outflow)[2] == approx([11, 118])


def test_quarter_hours_agree_with_hours():
    flow, results = np.array([[30.0, 0, 80]]), []
    for parts in (1, 4):
        case = week([plant(start_penalty_mwh=2)], [[50] * 3 * parts], 1 / parts)
        schedule = replay(case, plan(flow.repeat(parts, axis=1)))
        results.append([schedule.objective, schedule.starts, *schedule.volume_hm3[0, ::parts]])
    assert results[0] == approx(results[1])
