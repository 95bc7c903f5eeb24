import csv
import json
from datetime import datetime, timedelta
from hashlib import sha256

import pytest

from hydrouc.history import comparison
from hydrouc.report.comparison_page import ranges
from tests.cli.cases import write_week

DAYS = 24  # three weeks, and three days left over


@pytest.fixture
def inputs(tmp_path):
    """Daily rows. The poorer unit runs, and the third week has a hole."""
    river = write_week(tmp_path, plant="F<b>").with_name("river.toml")
    keys = ("turbined_m3s", "spill_m3s", "forebay_m", "power_mw", "A.flow_m3s", "B.flow_m3s")
    lines = [",".join(["time", *(f"F<b>.{key}" for key in keys)])]
    for day in range(DAYS):
        flow = 28 + day % 3
        cells = [flow, 0, 101, round(0.448 * flow, 2), flow, 0] if day not in (16, 17) else [""] * 6
        lines.append(",".join(map(str, [(datetime(2026, 1, 5) + timedelta(day)).isoformat(), *cells])))
    (history := tmp_path / "history.csv").write_text("\n".join(lines), encoding="utf-8")
    return river, history, "--out", tmp_path / "out"


def summary(out):
    return json.loads((out / "summary.json").read_text(encoding="utf-8"))


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_table_the_summary_and_each_week_s_schedule_agree(hydrouc, inputs):
    run, out = hydrouc("compare", *inputs, "--workers", 1), inputs[-1]
    assert run.status == 0, run.err
    found, table = summary(out), rows(out / "weeks.csv")
    assert (found["weeks"], found["weeks_not_worse"], found["status"]) == (2, 2, "complete")
    assert found["mean_gain_gwh"] == pytest.approx(sum(float(row["gain_gwh"]) for row in table) / 2, abs=1e-6)
    assert found["mean_gain_gwh"] > 0 and 0 < found["model_error_percent"] < 2
    assert [(each["week"], each["reason"][:28]) for each in found["skipped"]] == [
        (3, "F<b>.turbined_m3s is unknown"),
        (4, "the record ends after 72 h o"),
    ]
    assert "gap" in {row["kind"] for row in rows(out / "findings.csv")}
    assert "Weeks skipped" in run.out and "Weeks: 2 of 2" in run.err
    assert "F<b>" not in (out / "report.html").read_text(encoding="utf-8")
    checked = hydrouc("check", out / "weeks/02/week.toml", out / "weeks/02")
    assert f"Objective {1e3 * float(table[1]['optimised_gwh']):,.1f} MWh" in checked.out


@pytest.mark.parametrize("key", ["start_cost", "start_penalty_mwh"])
def test_a_start_cost_that_plays_no_part_is_noted(hydrouc, inputs, key):
    inputs[0].write_text(inputs[0].read_text().replace("start_penalty_mwh", key))
    run = hydrouc("compare", *inputs, "--workers", 1, "--weeks", 1)
    assert run.status == 0, run.err
    assert ("starts are free here" in run.out) == (key == "start_cost")


def test_json_is_the_summary_which_names_the_inputs(hydrouc, inputs):
    run = hydrouc("compare", *inputs, "--workers", 1, "--weeks", 1, "--json", "--quiet")
    assert (json.loads(run.out), run.err) == (summary(inputs[-1]), "")
    digests = {path.as_posix(): sha256(path.read_bytes()).hexdigest() for path in inputs[:2]}
    assert {each["file"]: each["sha256"] for each in summary(inputs[-1])["inputs"]} == digests
    page = (inputs[-1] / "report.html").read_text(encoding="utf-8")
    assert all(digest in page for digest in digests.values())


def test_a_run_that_was_stopped_resumes_and_only_changed_weeks_are_done_again(hydrouc, inputs, monkeypatch):
    done, original = [], comparison.compare_week

    def counted(recorded, *rest):
        done.append(recorded.number)
        if done == [1, 2]:
            raise KeyboardInterrupt
        return original(recorded, *rest)

    monkeypatch.setattr(comparison, "compare_week", counted)
    assert hydrouc("compare", *inputs, "--workers", 1).status == 3
    assert "earlier run: 1 of 2 weeks" in hydrouc("compare", *inputs, "--workers", 1).err
    assert (done, summary(inputs[-1])["weeks"]) == ([1, 2, 2], 2)
    inputs[1].write_text(inputs[1].read_text().replace("07T00:00:00,30,0,101,", "07T00:00:00,30,0,101.1,"))
    hydrouc("compare", *inputs, "--workers", 1)
    hydrouc("compare", *inputs, "--workers", 1, "--hold-spill", "--weeks", 2)
    assert (done[3:], summary(inputs[-1])["weeks"]) == ([1, 2], 1)


@pytest.mark.slow
def test_two_processes_give_what_one_does(hydrouc, inputs, tmp_path):
    for jobs in (1, 2):
        assert hydrouc("compare", *inputs[:3], tmp_path / str(jobs), "--workers", jobs).status == 0
    assert rows(tmp_path / "1/weeks.csv") == rows(tmp_path / "2/weeks.csv")


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--weeks", "2-9"], 2, "there is no week 5. The record has weeks 1 to 4"),
        (["--weeks", "first"], 2, "like 1-4,9"),
        (["--weeks", "3"], 2, "no week that can be used"),
        (["--start", "Monday"], 2, "this is not a time"),
        (["--time-limit", "0.001"], 1, "not reached (time limit)"),
        (["--time-limit", "0.001"], 1, "Allow more time, or take fewer weeks"),
    ],
)
def test_a_run_with_nothing_to_show_says_why_and_writes_nothing(hydrouc, inputs, flags, status, message):
    run = hydrouc("compare", *inputs, *flags)
    assert (run.status, message in run.err, inputs[-1].exists()) == (status, True, False)


def test_week_numbers_are_written_as_the_flag_takes_them():
    assert ranges([1, 2, 3, 7, 9, 10]) == "1-3,7,9-10"
