"""Dispatches of other people's files, against the values known for them."""

import pytest

from hydrouc.clock import Clock
from hydrouc.formats.system.reader import read_system
from hydrouc.system.run import solve

pytestmark = pytest.mark.external


@pytest.mark.parametrize(
    ("file", "least", "most"),
    [
        ("smspp/ht-ramp/20_10_1_w.nc4", 2870166.15, 2872320.69),
        ("pglib-uc/rts_gmlc/2020-07-06.json", 3728825.77, 3729194.92),
    ],
)
def test_no_cost_is_under_a_known_bound_and_no_bound_over_a_known_cost(shared, file, least, most):
    found = solve(read_system(shared / "data" / file), clock=Clock())
    assert found.account.cost >= least
    assert found.raw_bound <= most
    assert found.gap <= 0.005


def test_a_tight_gap_finds_the_optimum_of_a_quadratic_case(shared):
    found = solve(read_system(shared / "data/smspp/t-ramp/10_0_1_w.nc4"), clock=Clock(), gap=1e-6)
    assert 1944840.06 <= found.raw_bound <= found.account.cost <= 1944847.00
