"""hydrouc water-values"""

import json
import tomllib

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.formats.study.reader import read_study
from hydrouc.formats.study.water_value_results import FILES, antares_matrix
from hydrouc.study.model import Study
from hydrouc.study.run import run_year
from hydrouc.study.water_values.recursion import ReservoirValues
from tests.formats.antares.test_reader import LAKE
from tests.formats.antares.tiny import HYDRO, write_zip
from tests.study.water_values.cases import STUDY, plant, write_river, write_study

RIVER = plant("Up", 100, 64, (0, 50))


def test_a_study_runs_on_the_values_and_keeps_water_for_the_dry_week(hydrouc, tmp_path):
    text = STUDY.replace("Lake", "<b>Lake</b>") + 'water_values = "out/water_values.toml"\n'
    path, out = write_study(tmp_path, text), tmp_path / "out"
    assert "out/water_values.toml does not exist" in hydrouc("validate", path).err
    run = hydrouc("water-values", path, "--out", out, "--levels", 6, "--gap", 0.2, "--json", "--quiet")
    assert (run.status, run.err, sorted(each.name for each in out.iterdir())) == (0, "", sorted(FILES))
    summary = json.loads(run.out)
    assert summary == json.loads((out / "summary.json").read_text("utf-8"))
    assert (summary["status"], summary["reservoirs"]["<b>Lake</b>"]["status"]) == ("complete", "settled")
    assert "<b>Lake" not in (out / "report.html").read_text("utf-8")
    assert hydrouc("validate", path).status == 0
    # The dry year has 6,720 MWh, and its peaks need 5,040: water spent on gas in week 1 would be missed.
    assert run_year(read_study(path), 0, Clock()).unsupplied_mwh == pytest.approx(0, abs=1e-3)
    again = hydrouc("water-values", path, "--out", out, "--end-values", out / FILES[0])
    assert (again.status, "would replace" in again.err) == (2, True)


def test_a_river_week_takes_its_end_value_and_waits_for_the_dear_week(hydrouc, tmp_path):
    files = write_river(tmp_path, RIVER, {"Up.inflow_m3s": [0, 0], "price": [10, 100]}, 168)
    end = tmp_path / "end.toml"
    end.write_text("[[week]]\n[week.plant.Up]\nend_value = { volume_hm3 = [0, 50], value = [0, 0] }\n")
    assert hydrouc("water-values", *files, "--out", tmp_path / "values", "--end-values", end).status == 0
    text = (tmp_path / "values" / FILES[0]).read_text("utf-8")
    assert len(tomllib.loads(text)["week"]) == 2
    lines = [line for line in text.splitlines() if line.startswith("end_value")][:2]
    series = "".join(
        f"2026-01-11T2{hour}:00:00+01:00,0,{price}\n" for hour, price in enumerate((90, 110, 95))
    )
    (tmp_path / "week.csv").write_text("time,Up.inflow_m3s,price\n" + series)
    head = ['river = "river.toml"', 'series = "week.csv"', 'objective = "revenue"', "[plant.Up]"]
    (tmp_path / "week.toml").write_text("\n".join([*head, "initial_volume_hm3 = 20", *lines]))
    assert hydrouc("schedule", tmp_path / "week.toml", "--out", tmp_path / "out", "--gap", 0.01).status == 0
    flows = np.loadtxt(tmp_path / "out" / "units.csv", delimiter=",", skiprows=1, usecols=3)
    assert flows == pytest.approx([0, 64, 0], abs=0.1)


def test_values_of_revenue_are_refused_as_the_end_of_values_of_energy(hydrouc, tmp_path):
    files = write_river(tmp_path, RIVER, {"Up.inflow_m3s": [30], "price": [10]}, 168)
    assert hydrouc("water-values", *files, "--out", tmp_path / "a", "--levels", 2).status == 0
    flags = ("--out", tmp_path / "b", "--end-values", tmp_path / "a" / FILES[0])
    assert hydrouc("water-values", *files, *flags).status == 0
    run = hydrouc("water-values", *write_river(tmp_path, RIVER, {"Up.inflow_m3s": [30]}, 168), *flags)
    assert (run.status, "its values are of revenue" in run.err) == (2, True)


def test_values_that_no_longer_fit_their_study_are_refused_with_a_remedy_that_works(hydrouc, tmp_path):
    path = write_study(tmp_path, STUDY + 'water_values = "old.toml"\n')
    curve = "end_value = { level_mwh = [0, 8400], value = [0, 1] }"
    (tmp_path / "old.toml").write_text(f"[[week]]\n[week.energy_reservoir.Lake]\n{curve}\n")
    run = hydrouc("water-values", path, "--out", tmp_path / "out")
    assert (run.status, "move this file away" in " ".join(run.err.split())) == (2, True)


def test_the_antares_matrix_is_by_day_and_per_cent():
    worth = np.array([[0, 50 * 80, 50 * 100], [0, 50 * 10, 50 * 16]], float)
    values = ReservoirValues("a", np.array([0, 50, 100.0]), worth, 1e3, "given end", 1, None, 0.0)
    matrix = np.loadtxt(antares_matrix(values, Study("s", (), 1, first_day=7)).splitlines())
    assert matrix.shape == (365, 101)
    assert matrix[[0, 7, 8, 14, 364]][:, [0, 50, 100]].tolist() == [
        *[[80, 50, 20]] * 2,
        [70, 44, 18],
        *[[10, 8, 6]] * 2,
    ]


@pytest.mark.parametrize(
    ("columns", "step_hours", "said"),
    [
        ({"Upp.inflow_m3s": [1, 1]}, 84, "no column 'Up.inflow_m3s' or 'Up.inflow_m3s#1'"),
        ({"Up.inflow_m3s#1": [1, 1], "Up.inflow_m3s#3": [1, 1]}, 84, "#3 where #2 is due"),
        ({"Up.inflow_m3s": [1, "x"]}, 84, "line 3"),
        ({"Up.inflow_m3s": [1, 1]}, 100, "a step that divides a week"),
        ({"Up.inflow_m3s": [1, 1]}, 24, "at least one week"),
    ],
)
def test_bad_scenarios_are_refused(hydrouc, tmp_path, columns, step_hours, said):
    run = hydrouc(
        "water-values", *write_river(tmp_path, RIVER, columns, step_hours), "--out", tmp_path / "out"
    )
    assert (run.status, said in run.err, (tmp_path / "out").exists()) == (2, True, False), run.err


def test_each_command_given_the_wrong_kind_of_file_says_what_to_do(hydrouc, tmp_path):
    study, out = write_study(tmp_path), ("--out", tmp_path / "out")
    river, scenarios = write_river(tmp_path, RIVER, {"Up.inflow_m3s": [1, 1]})
    (system := tmp_path / "system.toml").write_text('[[area]]\nname = "A"\ndemand_mw = [1]\n')
    (dry := tmp_path / "dry.toml").write_text(STUDY.partition("[[energy_reservoir]]")[0])
    for arguments, said in (
        (("dispatch", study), "Run hydrouc study"),
        (("schedule", study), "Run hydrouc study"),
        (("water-values", system), "Run hydrouc dispatch"),
        (("water-values", river), "SCENARIOS.csv"),
        (("water-values", study, scenarios), "has its own scenarios"),
        (("water-values", dry), "no reservoir"),
        (("water-values", tmp_path), "no study.antares"),
    ):
        run = hydrouc(*arguments, *out)
        assert (run.status, said in run.err) == (2, True), run.err


def test_an_antares_study_gets_a_matrix_that_its_reader_takes(hydrouc, tmp_path):
    """Behind the full link, the north's water only ever saves gas, at 10."""
    run = hydrouc("water-values", write_zip(tmp_path / "a.zip", LAKE), "--out", tmp_path, "--levels", 3)
    assert run.status == 0, run.err
    matrix = {
        "input/hydro/common/capacity/waterValues_north.txt": (tmp_path / "waterValues_north.txt").read_text()
    }
    valued = LAKE | matrix | {HYDRO: LAKE[HYDRO] + "[use water]\nnorth = true\n"}
    reservoir = read_study(write_zip(tmp_path / "b.zip", valued)).hydros[0].reservoir
    assert reservoir.water_values_per_mwh[0, [0, 100]] == pytest.approx(10, rel=0.02)
