"""The reference weeks, judged by a referee that shares no code with hydrouc."""

import csv
import json
import subprocess
import sys
import tomllib
from statistics import mean

import pytest

from hydrouc.cli import main

pytestmark = pytest.mark.external


def refereed(shared, name, method, out):
    """The referee's verdict on a week's schedule, with the faults that it found."""
    week = shared / "cases" / name
    assert main(["schedule", str(week), "--out", str(out), "--method", method]) == 0, name
    command = [sys.executable, str(shared / "tools" / "referee.py"), str(week), str(out)]
    referee = subprocess.run(command, capture_output=True, text=True, check=False)
    assert referee.stdout, referee.stderr
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    return json.loads(referee.stdout) | {"bound": summary["bound"], "gap": summary["gap"]}


@pytest.fixture(scope="module")
def reference(shared):
    with (shared / "cases" / "reference.csv").open(encoding="utf-8", newline="") as file:
        return {row["week"]: row for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def paper_verdicts(shared, reference, tmp_path_factory):
    return {name: refereed(shared, name, "paper", tmp_path_factory.mktemp("paper")) for name in reference}


@pytest.fixture(scope="module")
def verdicts(shared, reference, tmp_path_factory):
    return {name: refereed(shared, name, "refined", tmp_path_factory.mktemp("refined")) for name in reference}


def test_the_referee_accepts_the_default_method_on_every_week(verdicts):
    assert {name: verdict["faults"] for name, verdict in verdicts.items() if verdict["faults"]} == {}


def test_the_default_method_matches_the_best_known_and_beats_the_paper(reference, verdicts, paper_verdicts):
    ratios = {name: verdicts[name]["objective"] / float(row["best_known"]) for name, row in reference.items()}
    assert {name: ratio for name, ratio in ratios.items() if ratio < 0.9998} == {}
    assert mean(ratios.values()) > 1
    assert [
        name for name in reference if verdicts[name]["objective"] < paper_verdicts[name]["objective"]
    ] == []


def test_the_bound_is_above_the_best_known_and_close(reference, verdicts):
    assert [
        name for name, row in reference.items() if verdicts[name]["bound"] < float(row["best_known"])
    ] == []
    gaps = [verdict["gap"] for name, verdict in verdicts.items() if name.startswith("saguenay/")]
    assert mean(gaps) <= 0.0015
    assert max(gaps) <= 0.005


def test_the_referee_accepts_the_paper_method_on_every_week(paper_verdicts):
    assert {name: verdict["faults"] for name, verdict in paper_verdicts.items() if verdict["faults"]} == {}
    assert len(paper_verdicts) == 34


def test_the_paper_method_reaches_its_reference_on_energy_weeks(shared, reference, paper_verdicts):
    def objective(name):
        return tomllib.loads((shared / "cases" / name).read_text("utf-8")).get("objective", "energy")

    names = [name for name in reference if name.startswith("saguenay/") and objective(name) == "energy"]
    ours = mean(paper_verdicts[name]["objective"] for name in names)
    assert ours >= 0.999 * mean(float(reference[name]["paper_method"]) for name in names)
    assert len(names) == 24
