"""Where Ipopt has no wheel, hydrouc is installed without it."""

import json
import subprocess
import sys

import pytest

from tests.cli.cases import HOURS

_HIDDEN = "import sys; sys.modules['cyipopt'] = None; from hydrouc.cli import main; sys.exit(main())"


def without_ipopt(*arguments):
    command = [sys.executable, "-c", _HIDDEN, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_default_method_schedules_and_re_plans_as_well(hydrouc, week, tmp_path):
    usual = json.loads(hydrouc("schedule", week, "--out", tmp_path / "usual", "--json").out)
    run = without_ipopt("schedule", week, "--out", out := tmp_path / "out", "--json")
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout)
    assert "Loading (Ipopt)" not in found["step_seconds"]
    assert found["objective"] == pytest.approx(usual["objective"], rel=1e-3)
    assert found["status"] == "complete" and found["gap"] <= usual["gap"] + 1e-3
    assert hydrouc("check", week, out).status == 0
    assert without_ipopt("schedule", week, "--from", out, "--at", HOURS[2], "--out", out).returncode == 0


def test_the_paper_s_method_says_how_to_get_it(week, tmp_path):
    run = without_ipopt("schedule", week, "--out", tmp_path / "out", "--method", "paper")
    assert (run.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "needs Ipopt" in run.stderr and "pip install cyipopt" in run.stderr
