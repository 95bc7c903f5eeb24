import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import InputError, NoScheduleError
from hydrouc.formats.system.reader import read_system
from hydrouc.frequency import cuts as samples
from hydrouc.frequency import search
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.frequency.run import secure
from hydrouc.frequency.separation import MARGIN
from hydrouc.system.audit import audit
from hydrouc.system.model import CoupledRiver, Dynamics, Grid, WaterColumn
from tests.builders import plant, unit, week
from tests.frequency.enumeration import commitment_cost, nadirs_hz, optimum, random_island
from tests.frequency.varied import varied_system
from tests.marks import slow
from tests.system.builders import renewable, system, thermal

ISLAND = Path(__file__).parents[2] / "plants" / "island"
DIESEL = Dynamics(50, 4, 0.05, (0, 1), (0.3, 4))


@pytest.fixture(autouse=True)
def few_samples(monkeypatch, request):
    if "island" not in request.node.name:
        monkeypatch.setattr(samples, "_SAMPLING_WORK", 0)


def fleet(demand_mw, count=4, dynamics=DIESEL, **keys):
    """Units of 40 MW at 10, 20, ... a MWh and 100 an hour."""
    usual = {"min_mw": 2, "max_mw": 40, "fixed_cost_per_hour": 100, "dynamics": dynamics}
    units = [thermal(f"G{n}", cost_per_mwh=10 * n, **usual) for n in range(1, count + 1)]
    return system(demand_mw, *units, **{"grid": Grid(window_s=15)} | keys)


def secured(case, rules, **keys):
    found = secure(case, rules, clock=Clock(), **keys)
    assert audit(case, found.outcome.dispatch) == found.outages.violations(rules) == []
    return found


def test_primary_reserve_covers_the_largest_loss():
    found = secured(fleet([30, 60]), SecurityCriteria(primary_reserve=True))
    assert pytest.approx(np.array([[28, 2, 0, 0], [40, 18, 2, 0]])) == found.outcome.dispatch.thermal_mw.T
    assert found.cost_percent == pytest.approx(100 * (520 + 1120 - 400 - 1000) / 1400)
    assert found.bound_is_proven and found.test is None


def test_the_rate_limits_each_unit_to_the_others_inertia():
    # Each other unit that runs allows 2 x 200 MWs x 1 Hz/s / 50 Hz = 8 MW.
    found = secured(fleet([15, 40]), SecurityCriteria(rocof_hz_per_s=1.0))
    assert pytest.approx(np.array([[8, 7, 0, 0], [16, 16, 8, 0]])) == found.outcome.dispatch.thermal_mw.T


def test_the_price_is_that_of_the_unit_that_security_leaves_free():
    found = secured(fleet([15, 40]), SecurityCriteria(rocof_hz_per_s=1.0))
    assert found.outcome.price_per_mwh[0] == pytest.approx([20, 30])


def test_the_cheap_unit_is_loaded_up_to_the_threshold_and_no_further():
    case = fleet([30])
    dispatch = secured(case, SecurityCriteria(49.0), gap=0).outcome.dispatch
    running = np.flatnonzero(dispatch.running)
    nadirs = nadirs_hz([case.thermals[at] for at in running], case.grid, dispatch.thermal_mw[running, 0], 30)
    assert 49.0 <= nadirs.min() <= nadirs[0] <= 49.001


def test_a_dispatch_that_is_secure_anyway_costs_nothing_more():
    case = fleet([8])
    case = replace(case, thermals=tuple(replace(each, must_run=np.ones(1, bool)) for each in case.thermals))
    found = secured(case, SecurityCriteria(49.0))
    assert (found.cost_percent, found.bound_is_proven, found.iterations) == (0, True, ())


def test_a_solar_farm_that_can_trip_is_curtailed():
    case = fleet([40], 2, renewables=[renewable(trip_share=1.0)])
    assert secured(case, SecurityCriteria(rocof_hz_per_s=1.5)).outcome.dispatch.renewable_mw[
        0
    ] == pytest.approx([24])


@pytest.mark.parametrize("method", ["cuts", "benders"])
def test_an_unreachable_threshold_names_the_period_and_the_best_nadir_and_sheds_no_load(method):
    case = fleet([8, 60], 3, deficit_cost_per_mwh=500)
    best_hz = nadirs_hz(case.thermals, case.grid, [20, 20, 20], 60).min()
    with pytest.raises(NoScheduleError, match=r"fails in 1 period:\n  step 1: the loss of G\d") as error:
        secure(case, SecurityCriteria(49.0), clock=Clock(), method=method)
    assert float(str(error.value).split("best nadir found is ")[1][:6]) == pytest.approx(best_hz, abs=0.01)


def test_a_lone_unit_cannot_be_lost():
    with pytest.raises(NoScheduleError, match="the loss of G1 makes the frequency collapse"):
        secure(fleet([10], 1), SecurityCriteria(49.0), clock=Clock())


@pytest.mark.parametrize(
    ("case", "rules", "text"),
    [
        (fleet([10]), SecurityCriteria(50.0), "below the system's frequency.nominal_hz"),
        (fleet([10]), SecurityCriteria(rocof_hz_per_s=math.nan), "--rocof nan"),
        (fleet([10], dynamics=None), SecurityCriteria(49.0), r"no dynamics for 4 units \(G1, G2"),
    ],
)
def test_what_cannot_be_asked_is_refused(case, rules, text):
    with pytest.raises(InputError, match=text):
        secure(case, rules, clock=Clock())


# With 11 a cut from elsewhere passes under the limit.
@pytest.mark.parametrize("seed", [4, *slow([11])])
def test_it_finds_the_optimum_of_enumeration_with_and_without_the_commitment_hull(seed, monkeypatch):
    case, threshold_hz = random_island(seed)
    best = optimum(case, threshold_hz)
    for hull in (True, False):
        monkeypatch.setattr(search, "has_commitment_hull", lambda _, hull=hull: hull)
        found = secured(case, SecurityCriteria(threshold_hz))
        running = found.outcome.dispatch.running.T.tolist()
        assert commitment_cost(case, running, threshold_hz) == pytest.approx(best, rel=1e-7)
        with_margin = commitment_cost(case, running, threshold_hz, MARGIN)
        assert best * (1 - 1e-6) <= found.outcome.account.cost <= with_margin * (1 + 1e-6)
        assert found.proven_bound <= found.outcome.raw_bound <= best * (1 + 1e-7)
        assert found.cost_percent > 5


@pytest.mark.slow
def test_the_plane_of_a_long_step_does_not_hold_a_dispatch_short_of_the_limit():
    case, threshold_hz = random_island(1022)
    found = secured(case, SecurityCriteria(threshold_hz)).outcome
    assert found.account.cost <= commitment_cost(case, found.dispatch.running.T, threshold_hz, MARGIN)


@pytest.mark.parametrize("seed", [5, 14, *slow([1, 4, 7])])
def test_the_commitment_hull_changes_no_optimum_whatever_else_the_system_holds(seed, monkeypatch):
    case, rules = varied_system(seed)
    first = secured(case, rules, gap=1e-3).outcome
    monkeypatch.setattr(search, "has_commitment_hull", lambda _: False)
    second = secured(case, rules, gap=1e-3).outcome
    assert max(first.raw_bound, second.raw_bound) <= min(first.account.cost, second.account.cost) * (1 + 1e-5)
    assert first.account.cost == pytest.approx(second.account.cost, rel=2e-3)


def test_benders_changes_the_commitment_and_claims_no_bound_from_its_master():
    case = fleet([30, 36])
    best, found = (
        secured(case, SecurityCriteria(49.0), method=method, gap=1e-4) for method in ("cuts", "benders")
    )
    assert found.iterations[0].cost is None  # the classical commitment cannot be secured
    assert best.outcome.raw_bound <= found.outcome.account.cost <= 1.01 * best.outcome.account.cost
    assert found.bound_is_proven and found.outcome.raw_bound < found.iterations[-1].bound


def test_where_the_assumption_fails_the_result_says_so_and_keeps_a_proven_bound():
    # Governors this late make the frequency oscillate.
    late, quick = Dynamics(50, 2, 0.04, (0, 0), (1.5, 4)), Dynamics(50, 2, 0.05, (0, 0.5), (0.1, 4))
    case = fleet([20, 30], 5, late, grid=Grid(load_damping=1, window_s=30))
    case = replace(
        case, thermals=(*case.thermals[:3], *(replace(each, dynamics=quick) for each in case.thermals[3:]))
    )
    found = secured(case, SecurityCriteria(48.0))
    assert found.test.failed > 0 and found.bound_is_proven
    assert found.outcome.bound == pytest.approx(found.proven_bound)
    assert any("assumption failed" in note for note in found.outcome.notes)


def test_a_rivers_turbines_count_as_support_and_as_outages():
    turbine = Dynamics(25, 4, 0.04, water=WaterColumn())
    units = [unit(name, flow_m3s=(4, 20)) for name in "AB"]
    river = CoupledRiver(
        "River", week([plant(units=units)], [[18, 18]], price=[0, 0]), dynamics=(turbine, turbine)
    )
    found = secured(replace(fleet([50, 50]), rivers=(river,)), SecurityCriteria(49.0))
    outages = found.outages
    assert found.plain_outages.lowest_hz < 49 <= outages.lowest_hz
    assert outages.names[4:] == ["River / Dam / A", "River / Dam / B"]
    assert outages.loss_mw[4:].sum(axis=0) == pytest.approx(found.outcome.account.river_mw[0])
    assert outages.operation.reserve_mw[4:].sum() > 0 and outages.nadir_hz[4:].min() < 49.6
    assert found.outcome.raw_bound <= found.outcome.account.cost


@pytest.mark.slow
def test_the_island_is_secured_at_49_hz_by_another_commitment():
    case = read_system(ISLAND / "system.toml")
    found = secured(case, SecurityCriteria(49.0))
    assert (found.plain_outages.nadir_hz.min(axis=0) < 48.9).sum() > 12
    assert found.outcome.gap <= 0.005 and found.test.failed == 0
    # In some hour, no dispatch of the plain commitment is secure.
    plain = found.plain.dispatch.running
    hour = int(np.argmax(found.outcome.dispatch.running.sum(axis=0) - plain.sum(axis=0)))
    units = [
        thermal(each.name, min_mw=each.min_mw[hour], max_mw=each.max_mw[hour], dynamics=each.dynamics)
        for each, running in zip(case.thermals, plain[:, hour], strict=True)
        if running
    ]
    alone = system([case.demand_mw[hour]], *units, grid=case.grid)
    with pytest.raises(NoScheduleError, match="No secure dispatch"):
        secure(alone, SecurityCriteria(49.0), clock=Clock())
