"""Input files of format 1 mean what they meant."""

import hashlib
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hydrouc
from hydrouc.formats.history_file import read_history
from hydrouc.formats.study.reader import read_study
from hydrouc.formats.study.river_scenarios import read_river_scenarios
from hydrouc.formats.study.toml_candidates import read_toml_expansion
from hydrouc.formats.study.water_value_file import read_curves, read_end_values

pytestmark = pytest.mark.usefixtures("frozen")


def test_the_frozen_files_are_as_they_were_written(frozen):
    files = {path.relative_to(frozen).as_posix(): path for path in frozen.rglob("[!.]*") if path.is_file()}
    del files["README.md"]
    found = hashlib.sha256(repr([(name, files[name].read_bytes()) for name in sorted(files)]).encode())
    assert found.hexdigest()[:16] == "02d1816ef57d111e", "Restore format_1/. A new format gets a new folder."


def test_a_week_with_its_river_curve_and_series():
    week = hydrouc.read_week("week.toml")
    pond, falls = week.river.plants
    assert (pond.name, pond.downstream, pond.travel_hours) == ("Étang", "Falls", 1)
    assert (pond.forebay.volume_hm3, pond.forebay.level_m) == ((0, 2), (200, 204.5))
    assert (falls.units[0].flow_m3s, falls.units[0].forbidden_m3s) == ((4, 16), ((6, 8),))
    assert week.times[3] == datetime.fromisoformat("2026-01-05T08:00:00+00:00")
    assert week.inflow_m3s.tolist() == [[0] * 4, [8] * 4]
    assert week.value_per_mwh().tolist() == [90, 10, 60, 40]
    assert [state.initial_volume_hm3 for state in week.states] == pytest.approx([1, 0.5])
    assert week.available(1).tolist() == [[False, True, True, True]]
    assert week.given(1, "max_spill_m3s", np.inf).tolist() == [30] * 4


def test_a_week_that_begins_at_a_stored_end_state():
    week = hydrouc.read_week("next_week.toml")
    assert week.times[0].isoformat() == "2026-01-05T04:00:00-05:00"
    assert week.inflow_m3s.tolist() == [[0.5, 0.25], [7, 6]]
    falls = week.states[1]
    assert (falls.initial_volume_hm3, falls.previous_turbined_m3s) == (0.5, 16)
    assert (falls.running, falls.hours_in_state, falls.starts_today) == (("G1",), {"G1": 2}, {"G1": 1})
    assert falls.end_value.value == (0, 200)


@pytest.mark.parametrize(
    ("record", "columns", "last_mw"), [("history.csv", None, 0), ("export.csv", Path("columns.toml"), np.nan)]
)
def test_a_history_plain_or_mapped(record, columns, last_mw):
    history = read_history(Path(record), hydrouc.read_week("week.toml").river, columns)
    pond, falls = history.plants
    assert history.time(history.edges_seconds[0]).isoformat() == "2026-01-05T00:00:00-05:00"
    assert_allclose(pond.spill_m3s, [1, 2, 3])
    assert pond.volume_hm3[1] == pytest.approx(1)
    assert_allclose(falls.turbined_m3s, [10, 12, 0])
    assert_allclose(falls.power_mw, [8.829, 10.595, last_mw])


def test_a_rivers_scenarios():
    found = read_river_scenarios(Path("scenarios.csv"), hydrouc.read_week("week.toml").river)
    assert found.inflow_m3s.tolist() == [[[0.5, 0.25]] * 2, [[8, 9], [6.5, 7.5]]]


def test_candidates():
    expansion = read_toml_expansion(Path("study.toml"))
    (candidate,), (limit,) = expansion.candidates, expansion.limits
    assert (candidate.name, candidate.annual_cost_per_mw, candidate.unit_mw) == ("Uprating", 5200, 10)
    assert limit.weights.tolist() == [5200]


def test_water_values():
    (hydro,) = read_study(Path("valued.toml")).hydros
    assert hydro.name == "Lake"
    weeks = read_end_values(Path("values/water_values.toml"), "Lake", 1000, 2)
    assert_allclose(weeks, [[(0, 0), (500, 45_000), (1000, top)] for top in (90_000, 86_640)])
    curves = read_curves(Path("river_values/water_values.toml"), "plant", "Falls", (0, 1))
    assert_allclose(curves, [[[0, 1], [0, 13_611.375]], [[0, 1], [0, 9810]]], rtol=1e-6)
