"""Areas, links, clusters, stores and constraints, dispatched: by hand, and against another method."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.system.audit import account
from hydrouc.system.model import CoupledRiver
from hydrouc.system.run import solve, without_needless_overflow
from hydrouc.system.uplift import solve_with_uplift
from tests.builders import MW_PER_M3S, plant, week
from tests.system.builders import (
    area,
    cluster,
    constraint,
    hurdles,
    link,
    network,
    renewable,
    store,
    system,
    thermal,
)
from tests.system.network_oracle import least_cost, random_network


def best(case, clock=None):
    return solve(case, clock=clock or Clock(), gap=0)


def source(cost, at=0, **keys):
    return cluster(f"at {cost}", area=at, cost_per_mwh=cost, **{"available_mw": 500} | keys)


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 40))]
)
def test_a_random_system_costs_what_another_method_finds(seed):
    case = random_network(seed)
    found = best(case)
    assert [found.account.cost, found.raw_bound] == pytest.approx([least_cost(case)] * 2, rel=1e-6)


@pytest.mark.parametrize("counting", ["relaxed", "none"])
@pytest.mark.parametrize("seed", range(3))
def test_the_audit_prices_what_the_solver_minimised_under_any_counting(seed, counting):
    found = best(replace(random_network(seed), counting=counting))
    assert found.raw_bound == pytest.approx(found.account.cost, rel=1e-6)


def test_a_full_line_in_a_loop_makes_a_price_above_every_cost():
    # Two thirds of a's power and one third of b's take the line from a to c.
    lines = [link(0, 1, impedance=2), link(1, 2, impedance=2), link(0, 2, impedance=2, forward_mw=50)]
    areas = area("a", [0]), area("b", [0]), area("c", [90])
    found = best(network(*areas, links=lines, clusters=[source(10), source(30, 1)]))
    assert found.dispatch.link_mw[:, 0] == pytest.approx([10, 40, 50])
    assert found.price_per_mwh[:, 0] == pytest.approx([10, 30, 50])


def test_each_direction_pays_its_own_hurdle():
    line, costs = link(hurdles=hurdles(3, [7, 7, 50])), [source([10, 40, 40]), source(20, 1)]
    found = best(network(area("a", [10] * 3), area("b", [20] * 3), links=[line], clusters=costs))
    assert found.dispatch.link_mw[0] == pytest.approx([20, -10, 0])
    assert found.account.costs["hurdles"] == pytest.approx(3 * 20 + 7 * 10)


def test_identical_units_in_two_areas_or_under_a_constraint_stay_apart():
    units = [thermal(name, area=at, cost_per_mwh=5) for name, at in (("a", 0), ("b", 1), ("c", 1))]
    rule = constraint(("thermal", 2, 1), low=7, high=7)
    found = best(network(area("a", [10]), area("b", [90]), thermals=units, constraints=[rule]))
    assert found.dispatch.thermal_mw[:, 0] == pytest.approx([10, 83, 7])


@pytest.mark.parametrize(("cyclic", "cheap_mw"), [(False, [10, 20, 30]), (True, [50, 50, 40])])
def test_an_offset_reads_nothing_or_the_other_end(cyclic, cheap_mw):
    ramp = constraint(("cluster", 0, 1), ("cluster", 0, -1, -1), high=10)
    found = best(system([90, 50, 40], clusters=[source(1), source(9)], constraints=[ramp], cyclic=cyclic))
    assert found.dispatch.cluster_mw[0] == pytest.approx(cheap_mw)


@pytest.mark.parametrize(("available_mw", "running"), [(50, [1, 1, 1, 0]), ([50, 0, 50, 50], [1, 0, 0, 0])])
def test_only_an_outage_cuts_a_run_short(available_mw, running):
    units = cluster(available_mw=available_mw, fixed_cost_per_hour=1, min_up_hours=3, running_before=0)
    assert best(system([40, 0, 0, 0], clusters=[units])).dispatch.cluster_running.tolist() == [running]


def test_a_quarter_of_an_hour_agrees_with_an_hour():
    def at(steps):
        units = source(
            10, 0, available_mw=100, fixed_cost_per_hour=20, start_cost=5, min_up_hours=2, running_before=0
        )
        dam = store(area=1, inflow_mw=2, output_cost_per_mwh=1, end_value=((0, 0), (100, 300)))
        return network(
            area("a", [0] * 3 * steps), area("b", np.repeat([80, 10, 10], steps)), step_hours=1 / steps,
            links=[link(hurdles=hurdles(1, 1))], clusters=[units], stores=[dam],
            constraints=[constraint(("output", 0, 1), high=30, span_steps=3 * steps)],
        )  # fmt: skip

    hourly, quarterly = (best(at(steps)).account.costs for steps in (1, 4))
    assert quarterly == pytest.approx(hourly)
    assert (hourly["fixed"], hourly["stored energy"]) == pytest.approx((2 * 2 * 20, -3 * (56 - 30)))


@pytest.mark.parametrize(("one_way", "burnt_mw"), [(True, 0), (False, 10)])
def test_a_full_store_burns_nothing_at_a_negative_price(one_way, burnt_mw):
    full = store(initial_mwh=100, max_input_mw=20, input_efficiency=0.5, one_way=one_way)
    found = best(system([10], clusters=[source(-5)], stores=[full]))
    assert found.dispatch.cluster_mw[0, 0] == pytest.approx(10 + burnt_mw)


@pytest.mark.parametrize(("level_cost", "kept"), [(0, [0, 0, 10]), (1, [30, 30, 30])])
def test_water_overflows_only_for_a_limit_or_a_gain(level_cost, kept):
    dam = store(inflow_mw=30, max_overflow_mw=30, initial_mwh=20, level_cost_per_mwh_hour=level_cost)
    found = best(system([0] * 3, stores=[dam]))
    wasteful = replace(found.dispatch, overflow_mw=np.full((1, 3), 30.0), level_mwh=np.full((1, 3), 20.0))
    found = replace(found, dispatch=wasteful, account=account(found.system, wasteful))
    assert without_needless_overflow(found).dispatch.overflow_mw[0] == pytest.approx(kept)


@pytest.mark.parametrize("places", [(0,), (0, 1)])
def test_each_river_serves_its_own_area(places):
    rivers = tuple(CoupledRiver(str(at), week([plant()], [[40] * 2], price=[0] * 2), at) for at in places)
    parts = {"links": [link(forward_mw=10)], "clusters": [source(10), source(50, 1)], "rivers": rivers}
    found = solve(network(area("a", [200] * 2), area("b", [200] * 2), **parts), clock=Clock())
    optimum = 10 * 420 + 50 * 380 - 80 * MW_PER_M3S * sum((10, 50)[at] for at in places)
    assert found.account.cost == pytest.approx(optimum, rel=1e-5)
    assert 0.98 * optimum < found.raw_bound <= optimum * (1 + 1e-6)
    assert [river.week.price[0] for river in found.rivers] == pytest.approx([10, 50][: len(places)])


def test_the_uplift_commits_units_and_adds_no_energy():
    units, spare = cluster(cost_per_mwh=1, fixed_cost_per_hour=10), thermal(min_mw=5, cost_per_mwh=9)
    case = network(area("", [40] * 3, uplift_mw=[0, 20, 70]), clusters=[units], thermals=[spare])
    found = solve_with_uplift(case, Clock(), best)
    assert found.uplifted.account.cost == pytest.approx(200 + 50 + 9 * 10)
    assert found.dispatch.cluster_running.tolist() == [[1, 2, 2]]
    assert [found.account.cost, found.raw_bound] == pytest.approx([115 + 50 + 9 * 5] * 2)
    assert "at least those units" in found.notes[-1]


@pytest.mark.parametrize(
    ("uplift_mw", "words"),
    [(70, "added to the demand.*short of the demand by 10"), (20, "commits.*above the demand by 20")],
)
def test_an_impossible_uplift_names_its_pass(uplift_mw, words):
    case = network(area("", [40], uplift_mw=uplift_mw), clusters=[cluster(unit_min_mw=30)])
    with pytest.raises(NoScheduleError, match=f"(?s){words}"):
        solve_with_uplift(case, Clock(), best)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"stores": [store(min_level_mwh=[0, 60])]}, "reservoir dam short of energy by 10 MWh"),
        ({"stores": [store(inflow_mw=[0, 80], initial_mwh=100)]}, "reservoir dam overfull by 40 MWh"),
        (
            {"constraints": [constraint(("link", 0, 1), low=[0, 25])]},
            "rule below its minimum by 5 MW at step 1",
        ),
        (
            {"constraints": [constraint(("link", 0, 1), high=-50, span_steps=2)]},
            "rule above its maximum by 10 MWh",
        ),
        ({"links": [link(forward_mw=5)]}, "area b with power short of the demand by 15 MW.*widen its links"),
        ({"clusters": [cluster(unit_min_mw=40, available_mw=[50, 30], least_mw=1)]}, "cluster's least_mw"),
    ],
)
def test_an_infeasible_system_names_its_part(parts, words):
    usual = {"links": [link(forward_mw=20, backward_mw=20)], "renewables": [renewable()]}
    with pytest.raises(NoScheduleError, match=words):
        best(network(area("a", [0, 0]), area("b", [20, 20]), **usual | parts))
