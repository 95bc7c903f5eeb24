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
    return json.loads(referee.stdout)


@pytest.fixture(scope="module")
def reference(shared):
    with (shared / "cases" / "reference.csv").open(encoding="utf-8", newline="") as file:
        return {row["week"]: row for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def paper_verdicts(shared, reference, tmp_path_factory):
    return {name: refereed(shared, name, "paper", tmp_path_factory.mktemp("paper")) for name in reference}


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
