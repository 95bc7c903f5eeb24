import json
import signal
import subprocess
import sys
from dataclasses import replace

import pytest

from hydrouc.schedule import run as scheduler
from tests.builders import QUICK_METHOD
from tests.cli.cases import OUTPUTS, contents, write_week


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


@pytest.fixture
def after_solving(monkeypatch):
    """Pass each solution through a function before the command gets it."""
    solve = scheduler.solve

    def arrange(change):
        def changed(week, **options):
            return change(solve(week, **options))

        monkeypatch.setattr(scheduler, "solve", changed)

    return arrange


def test_the_default_method_writes_a_bounded_schedule_that_passes(hydrouc, week, results, tmp_path):
    out = tmp_path / "new" / "out"
    run = hydrouc("schedule", week, "--out", out, "--gap", 0.01)
    assert run.status == 0
    assert sorted(contents(out)) == OUTPUTS
    found = summary(out)
    assert found["method"] == "refined"
    assert found["bound"] >= found["objective"] >= summary(results)["objective"] - 1e-9
    assert f"Objective  {found['objective']:,.1f} MWh" in run.out
    assert str(out / "report.html") in run.out
    assert hydrouc("check", week, out).status == 0


def test_results_go_to_standard_output_and_progress_to_standard_error(hydrouc, tmp_path):
    week = write_week(tmp_path, plant="[/bold]Açu")
    run = hydrouc(
        "schedule", week, "--out", tmp_path / "out", "--method", "paper", "--tables", tmp_path / "t"
    )
    notes = summary(tmp_path / "out")["notes"]
    lines = run.out.splitlines()
    assert notes[0].startswith("[/bold]Açu: built")
    assert lines[: len(notes)] == notes
    labels = ["Objective", "Bound", "Gap", "Energy", "Starts", "Spill", "Status", "Files", "Report"]
    assert [line.split()[0] for line in lines[len(notes) :]] == labels
    assert "tables for [/bold]Açu" in run.err


def test_a_warm_start_may_be_the_output_folder(hydrouc, week, results):
    before = summary(results)["objective"]
    assert (
        hydrouc("schedule", week, "--out", results, "--warm-start", results, "--method", "paper").status == 0
    )
    assert summary(results)["objective"] >= before


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--time-limit", "0", "time limit"),
        ("--time-limit", "-3", "time limit"),
        ("--time-limit", "nan", "time limit"),
        ("--gap", "-0.1", "gap"),
        ("--gap", "nan", "gap"),
        ("--method", "best", "paper"),
        ("--warm-start", "nowhere", "nowhere"),
    ],
)
def test_a_bad_option_leaves_earlier_outputs(hydrouc, week, results, option, value, message):
    before = contents(results)
    run = hydrouc("schedule", week, "--out", results, option, value)
    assert (run.status, run.out) == (2, "")
    assert message in run.err
    assert contents(results) == before


@pytest.mark.parametrize(("final_volume_hm3", "status"), [(2.9, 1), (7.0, 2), ('"full"', 2)])
def test_an_infeasible_or_bad_week_leaves_earlier_outputs(
    hydrouc, results, tmp_path, final_volume_hm3, status
):
    before = contents(results)
    week = write_week(tmp_path, final_volume_hm3=final_volume_hm3)
    run = hydrouc("schedule", week, "--out", results)
    assert (run.status, run.out) == (status, "")
    assert "Falls" in run.err
    assert contents(results) == before


def test_an_unusable_output_folder_is_refused_before_solving(hydrouc, week):
    run = hydrouc("schedule", week, "--out", week)
    assert run.status == 2
    assert run.err.startswith("Error: ")


def test_no_time_and_no_schedule_is_a_plain_message(hydrouc, week, tmp_path):
    run = hydrouc("schedule", week, "--out", tmp_path / "out", "--time-limit", 1e-6)
    assert run.status == 1
    assert "time limit" in run.err
    assert not (tmp_path / "out").exists()


def test_the_time_limit_writes_the_best_schedule_so_far(hydrouc, week, results, tmp_path):
    run = hydrouc("schedule", week, "--out", tmp_path / "out", "--time-limit", 1e-6, "--warm-start", results)
    assert run.status == 0
    assert summary(tmp_path / "out")["status"] == "time limit"
    assert "stopped at the time limit" in run.out


def test_one_ctrl_c_writes_the_best_schedule_so_far(hydrouc, week, results, monkeypatch):
    def press_once(clock, text):
        if not clock.interrupted:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("hydrouc.clock.Clock.say", press_once)
    run = hydrouc("schedule", week, "--out", results, "--warm-start", results)
    assert run.status == 0
    assert summary(results)["status"] == "interrupted"
    assert "interrupted" in run.out


def test_a_second_ctrl_c_aborts_and_leaves_earlier_outputs(hydrouc, week, results, after_solving):
    def press_twice(solution):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        return solution

    after_solving(press_twice)
    before = contents(results)
    run = hydrouc("schedule", week, "--out", results, "--method", "paper")
    assert run.status == 3
    assert run.err.endswith("Aborted.\n")
    assert contents(results) == before


def test_a_false_claim_is_never_written(hydrouc, week, results, after_solving):
    after_solving(lambda solution: replace(solution, schedule=replace(solution.schedule, charges=-1.0)))
    before = contents(results)
    run = hydrouc("schedule", week, "--out", results, "--method", "paper")
    assert run.status == 3
    assert "failed its audit" in run.err
    assert contents(results) == before


def test_the_command_imports_neither_pandas_nor_plotly(week, tmp_path):
    code = "import sys; from hydrouc.cli import main; status = main(); print(*sys.modules); sys.exit(status)"
    line = [sys.executable, "-c", code, "schedule", week, "--out", tmp_path, "--method", QUICK_METHOD]
    loaded = subprocess.run(line, capture_output=True, text=True, check=True).stdout.split()
    assert not {"pandas", "plotly"} & set(loaded)
