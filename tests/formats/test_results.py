import csv
import json
from dataclasses import replace
from unittest.mock import ANY

import numpy as np
import pytest

from hydrouc import __version__
from hydrouc.errors import InputError
from hydrouc.formats.results.folder import FILES, plant_columns, unit_columns, write_results
from hydrouc.formats.results.reader import read_schedule
from hydrouc.formats.week.reader import read_week
from hydrouc.river.audit import Rule, audit
from hydrouc.river.schedule import Plan, replay
from hydrouc.river.solution import Solution
from tests.formats.samples import RIVER, edit, write_case

ODD_NAME = 'Nº 1, "é"'


@pytest.fixture
def solution(tmp_path):
    week = read_week(write_case(tmp_path, river=edit(RIVER, '"K"', json.dumps(ODD_NAME))))
    flows = np.array([[200 / 3, 50, 51, 52], [40.25, 0, -0.0, 41]]), np.array([[70.0, 71, 72, 73]])
    plan = Plan(flows, np.array([[0, 0, 0.1, 0], [0, 0, 0, 2.5]]))
    schedule = replay(week, plan)
    ends = zip(week.states, schedule.volume_hm3[:, -1], strict=True)
    week = replace(
        week, states=tuple(state.model_copy(update={"final_volume_hm3": end}) for state, end in ends)
    )
    return Solution(
        week, schedule, "paper", "complete", schedule.objective * 1.01, None, {"a": 0.5}, ("Note.",)
    )


@pytest.fixture
def out(tmp_path, solution):
    write_results(solution, tmp_path / "out", "<p>é</p>")
    return tmp_path / "out"


def rewrite(path, change):
    path.write_text(change(path.read_text("utf-8")), "utf-8")


def test_the_files_and_their_columns(out):
    assert sorted(path.name for path in out.iterdir()) == sorted(FILES)
    units, plants = ((out / name).read_text("utf-8").splitlines() for name in ("units.csv", "plants.csv"))
    assert (units[0], len(units)) == ("time,plant,unit,flow_m3s,power_mw", 1 + 3 * 4)
    assert "2026-01-05T02:00:00-05:00,Upper,G2,0.0,0.0" in units
    assert plants[0].startswith("time,plant,spill_m3s,volume_end_hm3,")
    last = list(csv.DictReader(plants))[-1]
    assert (last["plant"], last["spill_m3s"], last["turbined_m3s"]) == ("Lower", "2.5", "73.0")
    assert float(last["head_m"]) == pytest.approx(40 - 10 - 2 * 75.5 / 500)
    assert last["water_value_per_hm3"] == ""


def test_the_summary(out, solution):
    assert json.loads((out / "summary.json").read_text("utf-8")) == {
        "objective": solution.schedule.objective,
        "bound": solution.bound,
        "gap": pytest.approx(0.01),
        "energy_mwh": solution.schedule.energy_mwh,
        "starts": 3,
        "stops": 1,
        "charges": solution.schedule.charges,
        "penalties": 0,
        "end_value": 0,
        "soft_violations": 0,
        "water": ANY,
        "objective_kind": "revenue",
        "method": "paper",
        "status": "complete",
        "step_seconds": {"a": 0.5},
        "notes": ["Note."],
        "format": 1,
        "inputs": [],
        "hydrouc_version": __version__,
    }


@pytest.mark.parametrize("bound", [None, float("inf")])
def test_no_bound_is_null(out, solution, bound):
    write_results(replace(solution, raw_bound=bound), out, "")
    figures = json.loads((out / "summary.json").read_text("utf-8"))
    assert (figures["bound"], figures["gap"]) == (None, None)


def test_columns_run_period_by_period(solution):
    valued = replace(solution, water_value_per_hm3=np.array([[1.0, 2, 3, 4], [5, 6, 7, 8]]))
    assert plant_columns(valued)["water_value_per_hm3"] == [1, 5, 2, 6, 3, 7, 4, 8]
    assert unit_columns(solution)["unit"][:4] == ["G1", "G2", ODD_NAME, "G1"]


def assert_same_plan(solution, folder):
    plan, claims = read_schedule(solution.week, folder)
    assert np.array_equal(np.vstack(plan.flow_m3s), np.vstack(solution.schedule.plan.flow_m3s))
    assert np.array_equal(plan.spill_m3s, solution.schedule.plan.spill_m3s)
    assert audit(solution.week, plan, claims) == []
    return claims


def test_a_schedule_reads_back_to_the_last_digit(out, solution):
    claims = assert_same_plan(solution, out)
    assert (claims.objective, claims.bound, claims.starts) == (solution.schedule.objective, solution.bound, 3)


def test_another_tools_layout(out, solution):
    def rearrange(text):
        header, *rows = text.replace("T00:00:00-05:00", " 05:00Z").splitlines()
        return "\r\n".join([f"remark,{header}", *(f"x,{row}" for row in reversed(rows))])

    rewrite(out / "units.csv", rearrange)
    rewrite(out / "plants.csv", rearrange)
    (out / "summary.json").unlink()
    assert assert_same_plan(solution, out).objective is None


def test_a_schedule_saved_by_a_french_spreadsheet(out, solution):
    for name in ("units.csv", "plants.csv"):
        with (out / name).open(encoding="utf-8", newline="") as file:
            rows = list(csv.reader(file))
        for row in rows[1:]:
            row[0], row[1] = f"05/01/2026 {row[0][11:16]}", f" {row[1].upper()}"
            row[3:] = [cell.replace(".", ",") for cell in row[3:]]
        with (out / name).open("w", encoding="utf-16", newline="") as file:
            csv.writer(file, delimiter=";").writerows(rows)
    assert assert_same_plan(solution, out).starts == 3


def test_a_hand_edit_is_caught_by_the_audit(out, solution):
    rewrite(out / "units.csv", lambda text: edit(text, "G1,50.0", "G1,25.0"))
    rules = {violation.rule for violation in audit(solution.week, *read_schedule(solution.week, out))}
    assert {Rule.FLOW_FORBIDDEN, Rule.REPORTED_POWER, Rule.REPORTED_OBJECTIVE} <= rules


STOPPED = "2026-01-05T01:00:00-05:00,Upper,G2,0.0,0.0\n"


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("units.csv", STOPPED, "", "no row for plant 'Upper', unit 'G2' at 2026-01-05T01:00"),
        ("units.csv", STOPPED, STOPPED * 2, "line 7: .* repeats line 6"),
        ("units.csv", "G2", "G7", "line 3: 'Upper' has no unit 'G7'"),
        ("units.csv", "power_mw", "power", "no column 'power_mw'"),
        ("units.csv", "40.25", "nan", "line 3, column 'flow_m3s'"),
        ("plants.csv", "Upper", "Uper", "no plant 'Uper'. Did you mean 'Upper'"),
        ("plants.csv", "T00:00", "T00:30", "line 2: no period of the week starts at"),
        ("summary.json", '"format": 1', '"format": 2', "Upgrade hydrouc"),
        ("summary.json", '"starts": 3', '"starts": "3"', "key starts: expected a number"),
        ("summary.json", '"starts": 3', '"starts": true', "key starts: expected a number"),
        ("summary.json", '"starts"', '"Starts"', "Did you mean 'starts'"),
        ("summary.json", "{", "", "not valid JSON"),
    ],
)
def test_a_damaged_schedule_is_refused(out, solution, name, old, new, cause):
    rewrite(out / name, lambda text: edit(text, old, new))
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_schedule(solution.week, out)


def test_a_folder_without_a_schedule(tmp_path, out, solution):
    for folder, cause in [
        (out / "x", "no such folder"),
        (out / "units.csv", "a file"),
        (tmp_path, "no such file"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_schedule(solution.week, folder)
