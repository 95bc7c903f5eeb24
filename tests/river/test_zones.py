import numpy as np
import pytest

from hydrouc.river.physics import unit_power_mw
from hydrouc.river.zones import flow_bands, flow_range_m3s, may_run, operating_zones
from tests.builders import MW_PER_M3S, curved_unit, unit

# At 100 m its power peaks at 81.6 m3/s and 53.4 MW, and then falls.
CHOKED = {"loss_coefficient": 0.005}
UNITS = {
    "plain": curved_unit(),
    "power limits": curved_unit(power_mw=[35, 80]),
    "overlapping zones": curved_unit(forbidden_m3s=[[50, 60], [20, 35], [55, 70], [95, 120]]),
    "both kinds of zone": curved_unit(
        power_mw=[25, 85], forbidden_m3s=[[45, 52]], forbidden_mw=[[40, 48], [60, 66]]
    ),
    "power that falls again": unit(power_mw=[30, 52], **CHOKED),
    "a limit just under the peak": unit(power_mw=[0, 53.0], **CHOKED),
    "a floor just under the peak": unit(power_mw=[53.0, 70], **CHOKED),
    "a narrow power zone": curved_unit(forbidden_mw=[[50, 50.2]]),
    "head used up": unit(loss_coefficient=0.02),
}


def zones_at(turbine, head_m):
    zones = operating_zones(turbine, np.array([head_m], dtype=float))[0]
    return zones[np.isfinite(zones[:, 0])]


def allowed_by_the_rules(turbine, flow_m3s, head_m):
    power = unit_power_mw(turbine, flow_m3s, np.array(head_m))
    least_mw, most_mw = turbine.power_mw or (0, np.inf)
    allowed = (turbine.flow_m3s[0] <= flow_m3s) & (flow_m3s <= turbine.flow_m3s[1])
    allowed &= (least_mw <= power) & (power <= most_mw) & (head_m > turbine.loss_coefficient * flow_m3s**2)
    for value, zones in ((flow_m3s, turbine.forbidden_m3s), (power, turbine.forbidden_mw)):
        for low, high in zones:
            allowed &= (value <= low) | (high <= value)
    return allowed


@pytest.mark.parametrize("name", UNITS)
def test_zones_agree_with_a_dense_scan(name):
    turbine, heads = UNITS[name], np.array([0.0, 20, 55, 80, 100, 130])
    flows = np.arange(0.00317, 110, 0.01)  # on no zone's edge
    every = operating_zones(turbine, heads)
    for head, zones, least in zip(heads, every, flow_range_m3s(turbine, heads)[0], strict=True):
        allowed = allowed_by_the_rules(turbine, flows, head)
        inside = ((zones[:, :1] <= flows) & (flows <= zones[:, 1:])).any(axis=0)
        assert flows[inside != allowed].tolist() == [], f"at {head} m"
        assert (may_run(turbine, flows, np.array(head)) == allowed).all()
        assert least == pytest.approx(flows[allowed].min(initial=np.inf), abs=0.01)


def test_a_limit_that_is_only_grazed_is_found_near_a_given_flow():
    zones = operating_zones(unit(power_mw=[53.3985, 70], **CHOKED), np.array([100.0]), np.array([81.65]))
    assert [np.nanmin(zones), np.nanmax(zones)] == pytest.approx([81.47, 81.83], abs=0.01)


def test_a_power_limit_becomes_a_flow_that_depends_on_the_head():
    turbine = unit(power_mw=[20 * MW_PER_M3S, 40 * MW_PER_M3S])
    assert zones_at(turbine, 100) == pytest.approx(np.array([[20, 40]]))
    assert zones_at(turbine, 50) == pytest.approx(np.array([[40, 80]]))
    assert len(zones_at(turbine, 19)) == 0


def test_the_ends_of_a_forbidden_zone_are_allowed():
    turbine = unit(forbidden_m3s=[[10, 40], [40, 100]])
    assert flow_bands(turbine).tolist() == [[10, 10], [40, 40], [100, 100]]
    assert np.unique(zones_at(turbine, 100), axis=0).tolist() == [[10, 10], [40, 40], [100, 100]]


def test_a_unit_of_one_fixed_power_has_a_zone_of_one_point():
    assert zones_at(unit(power_mw=[49.05, 49.05]), 100) == pytest.approx(np.array([[50, 50]]))


def test_a_running_unit_needs_more_than_a_stopped_one():
    assert 1e-3 < flow_range_m3s(unit(flow_m3s=[0, 100]), np.array([100.0]))[0][0] < 0.01
