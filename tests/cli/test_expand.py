"""hydrouc expand"""

import csv
import json
import signal

import pytest

from benchmarks.antares import overall_costs
from hydrouc.formats.study.expansion_files import FILES
from hydrouc.study.expansion.weeks import Subproblems
from tests.formats.antares.test_xpansion import CABLE, CANDIDATES, LINE
from tests.formats.antares.tiny import write_zip

NAME = "=<b>Line</b>"


@pytest.fixture
def study(tmp_path):
    """The south needs 80 MW. Three units and 5 MW of cable cost less than a fourth unit."""
    return write_zip(tmp_path / "study.zip", {CANDIDATES: LINE.replace("Line", NAME) + CABLE})


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_an_xpansion_study_from_its_zip_to_the_files(hydrouc, study, tmp_path):
    run = hydrouc("expand", study, "--out", out := tmp_path / "out", "--json", "--quiet")
    assert (run.status, run.err, sorted(each.name for each in out.iterdir())) == (0, "", sorted(FILES))
    summary = json.loads(run.out)
    assert summary == json.loads((out / "summary.json").read_text("utf-8"))
    assert summary["investment_mw"] == pytest.approx({NAME: 75, "cable": 5})
    assert summary["objective"] == pytest.approx(85_000 + 168 * 80 * 10, rel=1e-3)  # Antares adds noise
    assert summary["bound"] == pytest.approx(summary["investment_cost"] + summary["operating_cost"])
    assert summary["cost_without_investment"] == pytest.approx(168 * 80 * 50, rel=1e-3)
    assert [(row["candidate"], row["units"]) for row in table(out / FILES[0])] == [
        (f"'{NAME}", "3"),
        ("cable", ""),
    ]
    assert float(table(out / "link_use.csv")[0]["forward_flow_mw"]) == pytest.approx(80)
    assert float(table(out / "iterations.csv")[-1]["best_cost"]) == summary["objective"]
    assert NAME not in (out / "report.html").read_text("utf-8")


def test_ctrl_c_writes_the_best_so_far(hydrouc, study, tmp_path, monkeypatch):
    operate = Subproblems.operate

    def pressed_after(*arguments):
        found = operate(*arguments)
        signal.raise_signal(signal.SIGINT)
        return found

    monkeypatch.setattr(Subproblems, "operate", pressed_after)
    run = hydrouc("expand", study, "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    assert (run.status, summary["status"], summary["investment_cost"]) == (0, "interrupted", 0)
    assert summary["bound"] < 85_000 + 168 * 80 * 10
    assert "interrupted, with the best of 1 trial" in run.out


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [(("--time-limit", 0.01), 1, "The time limit passed before"), (("--gap", -1), 2, "The gap must be")],
)
def test_a_failure_writes_nothing(hydrouc, study, tmp_path, flags, status, message):
    run = hydrouc("expand", study, "--out", tmp_path / "out", *flags)
    assert (run.status, message in run.err, (tmp_path / "out").exists()) == (status, True, False)


@pytest.mark.external
def test_a_published_overall_cost(hydrouc, shared, tmp_path):
    folder, name = shared / "data" / "antares", "xpansion-two-candidates"  # the benchmark has the longer one
    summary = json.loads(hydrouc("expand", folder / f"{name}.zip", "--out", tmp_path / "out", "--json").out)
    known = overall_costs(folder)[name]
    assert summary["objective"] == pytest.approx(known, rel=1e-3)
    assert summary["bound"] <= known * (1 + 1e-9)
