import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.river.routing import volumes_hm3
from hydrouc.schedule.balance import outflow_limits_m3s, volume_limits_hm3
from hydrouc.schedule.paper.stages import load, loading_problem, smooth
from hydrouc.tables.surfaces import surfaces
from tests.builders import curved_plant, curved_unit, outage, plant, random_week, tables_of, week


def inputs(case):
    return case, [tables_of(each) for each in case.river.plants], outflow_limits_m3s(case)[0]


def central_differences(function, point, steps):
    """[variable, ...]"""
    return np.array([(function(point + d) - function(point - d)) / (2 * d.sum()) for d in np.diag(steps)])


@pytest.mark.parametrize("seed", range(3))
def test_derivatives_match_finite_differences(seed):
    plants = [curved_plant(downstream="Low", travel_hours=0.5), curved_plant("Low", min_units=1)]
    case = week(plants, np.full((2, 4), 50), price=[30, 80, -5, 55], outages=[outage("G1", 1, 2)])
    problem = loading_problem(*inputs(case))
    production, sizes = problem.production, problem.constraints.sizes
    point = problem.start * np.random.default_rng(seed).uniform(0.2, 1.9, len(sizes))

    expected = central_differences(production.value, point, 1e-6 * sizes)
    assert production.gradient(point) * sizes == pytest.approx(expected * sizes, rel=1e-5, abs=1e-7)

    rows, columns = production.hessian_places()
    assert (rows >= columns).all()
    lower, scale = np.zeros((len(point), len(point))), np.outer(sizes, sizes)
    np.add.at(lower, (rows, columns), production.hessian(point))
    expected = np.tril(central_differences(production.gradient, point, 1e-6 * sizes))
    assert lower * scale == pytest.approx(expected * scale, rel=1e-4, abs=1e-6)


def test_splines_follow_the_surfaces_and_never_pay_for_too_little_flow():
    table = surfaces(tables_of(curved_plant()), [0, 1])
    grid = np.stack(np.meshgrid(table.volume_hm3, table.discharge_m3s, indexing="ij"), axis=-1)
    smoothed = np.moveaxis(smooth(table, 1)(grid), -1, 0)
    working = table.discharge_m3s > 60
    assert smoothed[..., working] == pytest.approx(table.power_mw[..., working], rel=0.02)
    assert (smoothed[0][:, table.discharge_m3s < 10] < 0).all()  # one unit needs 18 m3/s
    assert (smoothed[1] < smoothed[0].clip(0))[:, table.discharge_m3s < 48].all()  # and two need 48


def test_water_goes_to_the_dear_hours():
    case = week([plant()], [[50] * 4], price=[10, 90, 20, 80])
    assert load(*inputs(case), Clock())[0] == pytest.approx([0, 100, 0, 100], abs=3)


def test_a_trickle_is_saved_for_the_best_efficiency():
    case = week([plant(units=[curved_unit()])], [[10] * 16])
    assert np.sort(load(*inputs(case), Clock())[0]) == pytest.approx([0] * 14 + [80] * 2, abs=1)


def test_water_is_gathered_across_an_outage():
    units = [curved_unit("G1"), curved_unit("G2")]
    case = week([plant(units=units)], [[24, 24]], outages=[outage("G1", 0, 1)])
    assert np.sort(load(*inputs(case), Clock())[0]) == pytest.approx([0, 48], abs=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_the_outflows_keep_the_water_balance(seed):
    case, _ = random_week(seed)
    outflow = load(*inputs(case), Clock())
    volume, (low, high) = volumes_hm3(case, outflow), volume_limits_hm3(case)
    assert (outflow >= outflow_limits_m3s(case)[0] - 1e-4).all()
    assert np.maximum(low - volume, volume - high).max() < 1e-4
