"""One week and half a day; `benchmarks/frequency.py` runs all four weeks, to a closer gap."""

import pytest

from benchmarks.la_palma import INSECURE_COSTS, NADIR_HZ, write_week
from hydrouc.clock import Clock
from hydrouc.formats.system.reader import read_system
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.frequency.run import secure
from hydrouc.system.run import solve

pytestmark = pytest.mark.external


def test_a_week_without_security_agrees_with_the_known_range(shared, tmp_path):
    case = read_system(write_week(shared / "data" / "la-palma", "summer", tmp_path / "week.toml"))
    found, (low, high) = solve(case, clock=Clock(), gap=0.02), INSECURE_COSTS["summer"]
    assert found.raw_bound <= high and low <= found.account.cost


def test_half_a_day_is_secured(shared, tmp_path):
    case = read_system(write_week(shared / "data" / "la-palma", "summer", tmp_path / "day.toml", hours=12))
    found = secure(case, SecurityCriteria(NADIR_HZ), clock=Clock(), gap=0.01)
    assert found.plain_outages.lowest_hz < NADIR_HZ <= found.outages.lowest_hz
    assert found.outcome.unserved_mwh == 0
