import numpy as np
import pytest

from hydrouc.river.model import Tailrace
from hydrouc.river.physics import level_m, unit_power_mw
from hydrouc.tables.ceilings import Interval, chord_error_m, flow_cells, power_ranges
from tests.schedule.bound.awkward import EVERY_UNIT

CURVES = {
    "constant": {"polynomial": [10]},
    "straight": {"polynomial": [10, 0.01]},
    "parabola": {"polynomial": [10, 0.03, -6e-4]},
    "quartic": {"polynomial": [10, 0.12, -5e-4, 8e-7, -1e-10]},
    "wavy table": {"outflow_m3s": [20, 33, 35, 50, 123, 300], "level_m": [10, 14, 9, 15, 11, 18]},
    "table out of reach": {"outflow_m3s": [500, 600], "level_m": [10, 14]},
}


def inside(interval, shares):
    return interval.low + shares * interval.width


def test_sums_and_products_hold_every_outcome_and_no_more():
    rng = np.random.default_rng(0)
    one, other = (Interval(*np.sort(rng.normal(size=(2, 200)), axis=0)) for _ in range(2))
    shares = np.linspace(0, 1, 5)[:, None]
    a, b = inside(one, shares)[:, None], inside(other, shares)[None]
    for found, values in ((one + other, a + b), (one * other, a * b), (one * -2.0 + 1.0, 1 - 2 * a)):
        np.testing.assert_allclose(
            [found.low, found.high], [values.min((0, 1)), values.max((0, 1))], atol=1e-12
        )


@pytest.mark.parametrize("name", CURVES)
def test_the_chord_error_covers_the_curve_closely(name):
    curve, edges = Tailrace(**CURVES[name]), np.array([0.0, 25, 50, 60, 130, 131, 200, 400])
    points = np.linspace(edges[:-1], edges[1:], 7001)
    distance = np.abs(level_m(curve, points) - np.interp(points, edges, level_m(curve, edges))).max(axis=0)
    error = chord_error_m(curve, edges)
    assert (distance <= error + 1e-12).all()
    assert error.sum() <= (2.5 if name == "quartic" else 1.001) * distance.sum() + 1e-12


@pytest.mark.parametrize("kind", EVERY_UNIT)
@pytest.mark.parametrize("height_m", [0.2, 40])
def test_ranges_hold_the_power_and_its_slopes(kind, height_m):
    unit, rng = EVERY_UNIT[kind], np.random.default_rng(0)
    bottoms = np.r_[0, 60, 88.2, rng.uniform(0, 130, 12)][:, None]
    flow, inlet = flow_cells(unit), Interval(bottoms, bottoms + height_m)
    power, by_flow, by_head = power_ranges(unit, flow, inlet)
    shares = rng.uniform(-0.2, 1.2, (4, 40, 1, 1)).clip(0, 1)
    (q, other_q), (h, other_h) = inside(flow, shares[:2]), inside(inlet, shares[2:])
    here = unit_power_mw(unit, q, h)
    for value, claimed in (
        (here, power),
        (unit_power_mw(unit, other_q, h) - here, by_flow * Interval(other_q - q, other_q - q)),
        (unit_power_mw(unit, q, other_h) - here, by_head * Interval(other_h - h, other_h - h)),
    ):
        assert (claimed.low - 1e-10 <= value).all() and (value <= claimed.high + 1e-10).all()
    if height_m < 1:
        assert np.median(power.width) < 1
        assert np.median(by_flow.width) < 0.05
        assert np.median(by_head.width) < 0.02
