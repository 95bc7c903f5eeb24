"""Results of format 1 are read back whole, and today's results still have their keys and columns."""

import json
import shutil
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import hydrouc
from hydrouc.cli import main
from hydrouc.formats.comparison_files import stored_outcome
from hydrouc.formats.study.saved import Origin

pytestmark = pytest.mark.usefixtures("frozen")
MW_PER_M3S = 0.00981 * 0.9 * 100
# Five days of 70 MW from gas, one of 50 and one of 40; in the second year, five of 20 and two of 10.
YEAR_COSTS = (70 * 24 * 440, 70 * 24 * 120)


@pytest.fixture
def run(capsys):
    def document(command):
        assert main([*command.split(), "--json", "--quiet"]) == 0
        return json.loads(capsys.readouterr().out)

    return document


def keys_in(value, at=""):
    if isinstance(value, list):
        return {key for each in value for key in keys_in(each, at)}
    items = value.items() if isinstance(value, dict) and at != ".step_seconds" else ()
    return {key for name, each in items for key in (f"{at}.{name}", *keys_in(each, f"{at}.{name}"))}


def layout(folder):
    """Each column of its tables, and each key of its summary."""
    headers = {path.name: path.read_text("utf-8").partition("\n")[0] for path in Path(folder).glob("*.csv")}
    columns = {f"{name}: {column}" for name, header in headers.items() for column in header.split(",")}
    return columns | keys_in(json.loads(Path(folder, "summary.json").read_bytes()))


@pytest.mark.parametrize(
    ("week", "folder", "objective"),
    [
        ("week.toml", "schedule", 16 * MW_PER_M3S * (60 + 40) - 50),
        ("replan/as_used/week.toml", "replan", 16 * MW_PER_M3S * 40 - 50),
        ("compare/weeks/01/week.toml", "compare/weeks/01", 24 * 71 * MW_PER_M3S),
    ],
)
def test_a_schedule_passes_check(run, week, folder, objective):
    assert run(f"check {week} {folder}")["objective"] == pytest.approx(objective)


def test_a_past_violation_is_still_known_by_its_stored_words(run):
    (past,) = run("check replan/as_used/week.toml replan")["past_violations"]
    assert (past["plant"], past["amount"]) == ("Falls", 3)


def test_a_replan_is_planned_again():
    week, at = hydrouc.read_week("late_week.toml"), datetime.fromisoformat("2026-01-05T02:00:00-05:00")
    result = hydrouc.replan_week(week, "replan", at)
    # The stored outage and the stored reading both carry over.
    assert result.units["flow_m3s"].tolist() == pytest.approx([0, 0, 0, 16], abs=1e-3)
    assert result.plants.query("plant == 'Falls'")["volume_end_hm3"].iloc[1] == pytest.approx(0.54)
    result.write("again")
    assert layout("replan") - layout("again") == set()


def test_a_compared_week():
    stored = json.loads(Path("compare/weeks/01/comparison.json").read_bytes())
    outcome = stored_outcome(Path("compare"), 1, stored["fingerprint"])
    assert outcome.recorded_mwh == pytest.approx(24 * 71 * MW_PER_M3S)


def test_a_secure_dispatch_with_a_river_passes_check(run):
    verdict = run("check system.toml dispatch")
    river_mwh = run("check dispatch/rivers/River/week.toml dispatch/rivers/River")["energy_mwh"]
    assert river_mwh == pytest.approx(32 * MW_PER_M3S, rel=1e-3)
    assert verdict["objective"] == pytest.approx(9777.88, abs=0.01)
    assert verdict["rules"]["nadir_hz"] == 48.5
    assert verdict["lowest_nadir_hz"] == pytest.approx(49.62, abs=0.005)


def test_a_dispatch_over_areas_passes_check(run):
    cost = 70 * (100 - 2 * 20 * 1.25)
    assert run("check network.toml network")["objective"] == pytest.approx(cost)
    assert run("dispatch network.toml --out again")["objective"] == pytest.approx(cost)
    assert layout("network") - layout("again") == set()


@pytest.mark.parametrize(("version", "resumed"), [("0.1.0", 1), ("99", 0)])
def test_a_saved_year_serves_its_own_version_and_outlives_it(run, monkeypatch, version, resumed):
    monkeypatch.setattr("hydrouc.runs.study.Origin", partial(Origin, hydrouc_version=version))
    (year,) = Path(shutil.copytree("study", "again")).glob("years/*/0001.npz")
    stored = year.read_bytes()
    summary = run("study study.toml --out again --workers 1")
    assert summary["years_resumed"] == resumed
    assert summary["system_cost"] == pytest.approx(np.mean(YEAR_COSTS))
    assert any("neither used nor removed" in note for note in summary["notes"]) == (not resumed)
    assert layout("study") - layout("again") == set()
    assert year.read_bytes() == stored
    with np.load(year) as arrays:
        assert arrays["annual.system.system_cost"].tolist() == pytest.approx(YEAR_COSTS[:1])
