import numpy as np
import pytest

from hydrouc.tables.ceilings import RATES, ceilings, flow_cells, rounded_up, slab_edges_m
from tests.builders import curved_plant, curved_unit, tables_of
from tests.schedule.bound.awkward import EVERY_UNIT, UNITS
from tests.schedule.bound.brute import flow_grid_m3s, power_mw


def sampled(unit, heads_m):
    """The slab of each head, and the flows, heights, heads and powers in it at which the unit may run."""
    tables = tables_of(curved_plant(units=[unit]))
    ceiling, edges = ceilings(tables)[0], slab_edges_m(tables)
    flow, up = np.meshgrid(flow_grid_m3s(unit, 1500), [0, 0.23, 0.5, 0.81, 1])
    for slab in np.unique(np.searchsorted(edges[1:-1], heads_m)):
        head = edges[slab] + up * (edges[slab + 1] - edges[slab])
        power = power_mw(unit, flow, head)
        if (runs := ~np.isnan(power)).any():
            yield ceiling, slab, flow[runs], up[runs], head[runs], power[runs]


def spare_mw(ceiling, slab, flow, up, head, power, rates):
    """[rate]: the least by which the line clears the points."""
    bottom, top = ceiling.surplus_mw[slab][:, rates, None].astype(float)
    return (bottom + up * (top - bottom) - power + RATES[rates, None] * head * flow).min(axis=1)


@pytest.mark.parametrize("kind", EVERY_UNIT)
def test_no_operating_point_lies_above_a_ceiling_or_below_its_floors(kind):
    for sample in sampled(EVERY_UNIT[kind], np.r_[0:85:1.5, 85:107:0.4]):
        ceiling, slab, flow, *_, power = sample
        assert spare_mw(*sample, np.r_[0:400:21, 399]).min() >= 0
        assert ceiling.least_m3s[slab] <= flow.min()
        assert 0 <= ceiling.least_mw[slab] <= power.min()


@pytest.mark.parametrize("kind", [kind for kind in UNITS if kind != "jagged"])
def test_ceilings_and_floors_are_reached_at_working_heads(kind):
    samples = list(sampled(EVERY_UNIT[kind], [93, 99, 104]))
    assert len(samples) == 3
    for sample in samples:
        ceiling, slab, flow, *_, power = sample
        assert spare_mw(*sample, np.r_[0:400:21]).max() < 0.04
        assert ceiling.least_m3s[slab] > flow.min() - 0.1
        assert ceiling.least_mw[slab] > power.min() - 0.1


@pytest.mark.parametrize(("kind", "most_mw"), [("generator", 0.4), ("zones by head", 1)])
def test_corners_that_move_with_the_head_cost_no_more_than_a_cell(kind, most_mw):
    for sample in sampled(EVERY_UNIT[kind], [93, 99, 104]):
        ceiling, slab, flow, *_ = sample
        assert spare_mw(*sample, np.r_[0:400:21]).max() < most_mw
        assert ceiling.least_m3s[slab] > flow.min() - 1


def test_a_unit_has_no_ceiling_at_heads_too_low_for_its_least_power():
    tables = tables_of(curved_plant(units=[EVERY_UNIT["narrow power"]]))
    ceiling, low = ceilings(tables)[0], slab_edges_m(tables)[1:] < 65
    assert np.isneginf(ceiling.surplus_mw[low]).all()
    assert np.isposinf([ceiling.least_m3s[low], ceiling.least_mw[low]]).all()


def test_a_single_allowed_power_is_not_missed_between_the_corners():
    tables = tables_of(curved_plant(units=[curved_unit(power_mw=[60, 60])]))
    ceiling, high = ceilings(tables)[0], slab_edges_m(tables)[:-1] > 85
    assert (ceiling.surplus_mw[high, :, 0] >= 60).all()
    assert (ceiling.surplus_mw[high, :, 0] < 60.02).all()


def test_flow_cells_keep_single_points_and_start_at_no_flow():
    cells = flow_cells(EVERY_UNIT["one-point zones"])
    assert cells.low.tolist() == cells.high.tolist() == [30, 55, 100]
    cells = flow_cells(EVERY_UNIT["from no flow"])
    assert (cells.low[0], cells.high[-1]) == (0, 100)
    assert (cells.low[1:] == cells.high[:-1]).all()


def test_single_precision_rounds_up():
    values = np.r_[np.random.default_rng(0).normal(0, 100, 1000), 0, 1e-50, -np.inf]
    single = rounded_up(values)
    assert single.dtype == np.float32
    assert (single >= values).all()
    np.testing.assert_allclose(single, values, rtol=1.2e-7, atol=1e-40)
