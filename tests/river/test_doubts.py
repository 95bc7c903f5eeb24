"""Each mix-up draws its warning, and a true description draws none."""

from pathlib import Path

import pytest

from hydrouc.formats.river.reader import read_river
from hydrouc.formats.week.reader import read_week
from hydrouc.river.plausibility import plausibility_warnings, river_warnings
from tests.formats.samples import RIVER, SERIES, WEEK, edit, with_columns, write_case

CHECKOUT = Path(__file__).parents[2]


def notes(folder, **files):
    return "\n".join(plausibility_warnings(read_week(write_case(folder, **files))))


def scaled(column, factor):
    header, *rows = (line.split(",") for line in SERIES.splitlines())
    for row in rows:
        row[column] = str(float(row[column]) * factor)
    return "\n".join(map(",".join, [header, *rows]))


def test_true_descriptions_draw_none(tmp_path):
    assert notes(tmp_path) == ""
    assert plausibility_warnings(read_week(CHECKOUT / "plants/saguenay/week.toml")) == []
    assert river_warnings(read_river(CHECKOUT / "benchmarks/columbia/river.toml")) == []


@pytest.mark.external
def test_the_reference_cases_draw_none(shared):
    weeks = [path for path in shared.glob("cases/*/*.toml") if path.name != "river.toml"]
    assert weeks
    assert [note for path in weeks for note in plausibility_warnings(read_week(path))] == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[1.0, 60.0]", "[1000, 48000]", "unit 'G1': power_mw ends at 48,000|in kW"),
        ("flow_m3s = [10.0, 100.0]", "flow_m3s = [353, 3530]", "any one turbine|in cfs"),
        ("[100.0, 106.0, 110.0]", "[214, 234, 247]", "the levels are in feet|tabulated for heads"),
        ("[100.0, 106.0, 110.0]", "[10000, 10600, 11000]", "above any reservoir|more than any plant"),
        ("[100.0, 106.0, 110.0]", "[110.0, 106.0, 100.0]", "forebay falls"),
        ("[1.0, 20.0]", "[1.0, 20e6]", "more than any dam|m3 or acre-feet"),
        ("[1.0, 20.0]", "[1.0, 200e3]", "42 years"),
        ("[10.0, 30.0, 50.0]", "[8107, 24321, 40536]", "forebay table covers"),
        ("travel_hours = 1.5", "travel_hours = 90", "in minutes"),
        ("start_cost = 30", "min_up_hours = 120", "min_up_hours|in minutes"),
        ("loss_coefficient = 1e-5", "loss_coefficient = 1e-3", "unit 'G1' and 1 more: losses take 32.4 m"),
        ("[0.6, 0.85]", "[0.006, 0.0085]", "peaks at 0.85 %"),
        ("efficiency.flow_m3s = [5.0, 80.0]", "efficiency.flow_m3s = [0.1, 1]", "gate opening"),
        ("[50.0, 0.001]", "[50.0, 0.2]", "tailrace moves by 36 m"),
        ("[0.0, 500.0]", "[0.0, 5.0]", "tailrace table ends"),
        ("min_outflow_m3s = 4.0", "min_outflow_m3s = 4000", "cfs or l/s"),
        ("min_units = 1", "spillway = {level_m = [350, 360], capacity_m3s = [0, 9]}", "spillway table"),
        ("start_penalty_mwh = 2.0", "start_penalty_mwh = 2000", "in kWh"),
        ("start_cost = 30", "start_cost = 3e6", "another currency"),
    ],
)
def test_a_mix_up_in_the_river(tmp_path, old, new, words):
    found = notes(tmp_path, river=edit(RIVER, old, new))
    assert [word for word in words.split("|") if word not in found] == []


def test_a_reservoir_of_seconds(tmp_path):
    write_case(tmp_path, edit(RIVER, "[1.0, 20.0]", "[0.001, 0.002]"))
    assert "6.7 seconds" in river_warnings(read_river(tmp_path / "river.toml"))[0]


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"series": scaled(2, 1000)}, "in cfs or l/s"),
        ({"series": edit(SERIES, "61.0", "-9999")}, "-9,999 m3/s at 2026-01-05T01"),
        ({"series": scaled(2, 0.0036)}, "in hm3"),
        ({"series": scaled(1, 0.001)}, "per kWh"),
        ({"series": with_columns(reserve_mw=[20000] * 4)}, "in kW"),
        ({"week": edit(WEEK, "45.0", "45000")}, "previous_outflow_m3s"),
    ],
)
def test_a_mix_up_in_the_week(tmp_path, files, words):
    assert words in notes(tmp_path, **files)
