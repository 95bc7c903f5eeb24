"""The converted instances keep their published meaning."""

import json

import pytest

from benchmarks.brazil import brazil_week
from benchmarks.minlplib import as_week
from benchmarks.week_files import write_week
from hydrouc.formats.week.reader import read_week
from hydrouc.river.schedule import replay
from tests.builders import plan, solved


def test_power_is_flow_times_the_published_factor(tmp_path):
    common = {"v_min": 5, "v_max": 15, "v_initial": 10, "v_final": 10, "q_min": 0.1, "q_max": 4, "q_ramp": 2}
    common |= {"p_min": 1, "p_max": 300, "startup_cost": 7, "k0": 50, "k_own": 0.5, "inflow": [0, 2]}
    plants = [
        common | {"id": 1, "downstream": 2, "k_down": 0.25},
        common | {"id": 2, "downstream": None, "k_down": 0},
    ]
    week = as_week({"name": "invented", "periods": 2, "price": [10, 20], "plants": plants})
    week = read_week(write_week(week, tmp_path, "case", "Invented."))
    schedule = replay(week, plan([[1 / 0.0036, 0]], [[0, 0]]))
    assert schedule.objective == pytest.approx(10 * (50 + 0.5 * 9 - 0.25 * 11) - 7)


@pytest.mark.external
@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_published_best_values_are_reached(shared, number):
    instance = json.loads((shared / "data" / "minlplib" / f"hydroenergy{number}.json").read_text("utf-8"))
    found = solved(as_week(instance), "refined")
    assert 0.9995 * instance["best_known"] <= found.schedule.objective <= instance["dual_bound"]
    assert found.raw_bound >= instance["best_known"]


@pytest.mark.external
def test_a_real_river_of_fifteen_plants_is_scheduled_near_its_bound(shared):
    assert solved(brazil_week(shared / "data" / "brazil", "A. VERMELHA", "revenue"), "refined").gap <= 0.005
