"""The rules of security in dispatch, check and validate, with their files and their report."""

import csv
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from hydrouc.cli import main
from hydrouc.formats.system.results import SECURITY_FILES
from hydrouc.frequency.cuts import SampledTest
from hydrouc.runs import dispatch as steps
from hydrouc.runs import security
from tests.cli.cases import contents

# Without rules the cheap unit runs alone, and its loss is a collapse.
DYNAMICS = "dynamics = { rating_mva = 50, inertia_s = 5, droop = 0.05, lag_s = [0.3, 1] }\n"
GAS = "Gas <b>&"
SYSTEM = f"""step_hours = 1
demand_mw = [30, 40]
frequency = {{ window_s = 10 }}
[[thermal]]
name = "Coal"
max_mw = 45
cost_per_mwh = 10
{DYNAMICS}[[thermal]]
name = "{GAS}"
count = 3
max_mw = 45
cost_per_mwh = 20
fixed_cost_per_hour = 50
{DYNAMICS}"""
PARTLY = SYSTEM.replace(DYNAMICS, "", 1)
PLAIN_COST = 700


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    (path := tmp_path_factory.mktemp("secure") / "system.toml").write_text(SYSTEM)
    assert main(["dispatch", str(path), "--out", str(path.parent / "out"), "--nadir", "49"]) == 0
    return path.parent


@pytest.fixture(autouse=True)
def here(secured, tmp_path, monkeypatch):
    """system.toml, and its dispatch at 49 Hz in out/."""
    monkeypatch.chdir(shutil.copytree(secured, tmp_path / "here"))


@pytest.fixture
def dispatch(hydrouc):
    return lambda *options: hydrouc("dispatch", "system.toml", "--out", "out", *options)


@pytest.fixture
def check(hydrouc):
    return lambda *options: hydrouc("check", "system.toml", "out", *options)


def summary():
    return json.loads(Path("out/summary.json").read_bytes())


def claim(**keys):
    Path("out/summary.json").write_text(json.dumps(summary() | keys))


def rows(name):
    return list(csv.DictReader(Path("out", name).read_text("utf-8").splitlines()))


def test_the_tables_and_the_summary_agree_with_the_dispatch():
    figures, thermal, every = summary(), rows("thermal.csv"), rows("outages.csv")
    assert figures["rules"] == {"nadir_hz": 49, "rocof_hz_per_s": None, "primary_reserve": False}
    assert (figures["plain_objective"], figures["plain_lowest_nadir_hz"]) == (pytest.approx(PLAIN_COST), 0)
    assert figures["security_cost_percent"] == pytest.approx(100 * (figures["objective"] / PLAIN_COST - 1))
    assert 49 <= figures["lowest_nadir_hz"] == min(float(row["nadir_hz"]) for row in every)
    giving = [
        (row["period"], row["unit"], row["power_mw"]) for row in thermal if float(row["power_mw"]) > 1e-6
    ]
    assert [(row["period"], row["outage"], row["loss_mw"]) for row in every] == giving
    for unit, held in zip(thermal, rows("primary_reserve.csv"), strict=True):
        headroom_mw = int(unit["running"]) * (45 - float(unit["power_mw"]))
        assert (held["unit"], float(held["primary_reserve_mw"])) == (unit["unit"], pytest.approx(headroom_mw))
    for period, worst in enumerate(rows("nadirs.csv")):
        left = [
            row
            for row in thermal[4 * period :][:4]
            if row["running"] == "1" and row["unit"] != worst["outage"]
        ]
        assert float(worst["inertia_mws"]) == 250 * len(left)
        assert float(worst["primary_reserve_mw"]) == pytest.approx(
            sum(45 - float(row["power_mw"]) for row in left)
        )
        assert float(worst["rocof_hz_per_s"]) == pytest.approx(float(worst["loss_mw"]) / (10 * len(left)))
        assert float(worst["plain_nadir_hz"]) == 0


def test_the_docs_name_every_column_and_key():
    page = (Path(__file__).parents[2] / "docs" / "reference/system-results.md").read_text("utf-8")
    names = [*summary(), *(column for name in SECURITY_FILES for column in rows(name)[0])]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_report_draws_before_and_after_and_keeps_names_as_text():
    page = Path("out/report.html").read_text("utf-8")
    figures = [json.loads(text) for text in re.findall(r'application/json">(\{"data".*?)</script>', page)]
    nadirs, trajectories = (
        {each.get("name"): each for each in drawn["data"][::-1]} for drawn in figures[1:3]
    )
    assert nadirs["Secured"]["y"][1:-1] == [round(float(row["nadir_hz"]), 3) for row in rows("nadirs.csv")]
    assert (set(nadirs["Threshold"]["y"]), nadirs["Below the axis"]["x"]) == ({49}, [0.5, 1.5])
    assert min(trajectories["Secured"]["y"]) == pytest.approx(summary()["lowest_nadir_hz"], abs=2e-3)
    assert min(trajectories["Without security"]["y"]) == 0
    assert nadirs[None]["y"][1] == "Gas &lt;b&gt;&amp; 1" and GAS not in page
    assert figures[3]["data"][0]["y"][-1] == pytest.approx(summary()["objective"], abs=0.01)


@pytest.mark.parametrize("failed", [0, 3])
def test_a_bound_is_called_proven_only_if_it_is(dispatch, monkeypatch, failed):
    def tested(*arguments, **options):
        return replace(secure(*arguments, **options), test=SampledTest(1234, failed, 0.0))

    secure = steps.secure_system
    monkeypatch.setattr(steps, "secure_system", tested)
    shown, page = dispatch("--primary-reserve").out, Path("out/report.html").read_text("utf-8")
    assert summary()["bound_is_proven"] == bool(failed) == ("No secure dispatch costs less" in page)
    for text in (shown, page, str(summary()["notes"])):
        assert bool(re.search("not proven.*concave.*1,234 sampled states", text)) == (not failed)


def test_the_classical_rules_combine(dispatch, check):
    assert dispatch("--primary-reserve", "--gap", 0).status == 0
    assert summary()["objective"] == pytest.approx(PLAIN_COST + 100)  # one gas unit idles
    assert (check().status, check("--rocof", 2).status) == (0, 1)
    assert dispatch("--primary-reserve", "--rocof", 2, "--gap", 0).status == 0
    assert summary()["objective"] == pytest.approx(PLAIN_COST + 200)  # 40 MW on 500 MWs is 2 Hz/s
    assert "Rules: a RoCoF of at most 2 Hz/s, N-1 primary reserve." in check().out


@pytest.mark.slow
def test_benders_gives_a_dispatch_that_passes(dispatch, check):
    assert dispatch("--nadir", 49, "--security", "benders").status == check().status == 0
    assert summary()["security_method"] == "benders"


def test_the_rules_hold_in_the_pass_after_an_uplift(dispatch, check):
    Path("system.toml").write_text("uplift_mw = 60\n" + SYSTEM)
    assert dispatch("--rocof", 1.5).status == check().status == 0
    assert summary()["highest_rocof_hz_per_s"] <= 1.5 + 1e-5 and Path("out/uplifted/thermal.csv").exists()
    Path("system.toml").write_text(SYSTEM)
    assert dispatch().status == 0 and not list(Path("out/uplifted").iterdir())


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (["--rocof", 0.01], 1, "Hz/s"),
        (["--nadir", 50], 2, "nominal_hz"),
        (["--nadir", "nan"], 2, "nominal_hz"),
        (["--rocof", 0], 2, "above 0"),
        (["--rocof", 1, "--security", "cuts"], 2, "Add --nadir"),
        (["--primary-reserve", "--solver", "highs"], 2, "Leave --solver out"),
    ],
)
def test_what_cannot_be_done_is_refused_and_changes_nothing(dispatch, options, status, words):
    before, run = contents(Path("out")), dispatch(*options)
    assert (run.status, words in run.err, contents(Path("out"))) == (status, True, before)


def test_the_last_audit_simulates_for_itself(dispatch, monkeypatch):
    def spoilt(*arguments, **options):
        return replace(found := secure(*arguments, **options), outcome=found.plain)

    secure, before = steps.secure_system, contents(Path("out"))
    monkeypatch.setattr(steps, "secure_system", spoilt)
    run = dispatch("--primary-reserve")
    assert (run.status, "failed its audit" in run.err, contents(Path("out"))) == (3, True, before)


def test_without_rules_outages_are_reported_and_can_be_checked(dispatch, check):
    assert "collapse, after the loss of Coal (30.0 MW) at step 0" in dispatch().out
    assert (summary()["lowest_nadir_hz"], "rules" in summary(), check().status) == (0, False, 0)
    run = check("--nadir", 49)
    assert run.status == 1 and "step 1: the loss of Coal makes the frequency collapse" in run.out
    claim(rules={"primary_reserve": True})
    found = json.loads(check("--json").out)["violations"]
    assert [(each["name"], each["period"], each["amount"]) for each in found] == [
        ("Coal", 0, 30),
        ("Coal", 1, 40),
    ]


def test_check_tests_the_claimed_nadir_and_takes_a_flag_over_the_summary(check):
    assert (check().status, check("--nadir", 49.5).status) == (0, 1)
    claim(rules={"nadir_hz": 49.5})
    assert (check().status, check("--nadir", 49).status) == (1, 0)
    claim(rules=None, lowest_nadir_hz=summary()["lowest_nadir_hz"] + 0.01)
    assert "reported lowest nadir is off by 0.01 Hz" in check().out
    Path("out/summary.json").unlink()
    assert "Lowest nadir: 49." in check().out


@pytest.mark.parametrize(
    "rules",
    [[49], {"nadir": 49}, {"nadir_hz": "49"}, {"nadir_hz": 0}, {"nadir_hz": 10**400}, {"primary_reserve": 1}],
)
def test_rules_that_cannot_be_read_are_an_error(check, rules):
    claim(rules=rules)
    run = check()
    assert run.status == 2 and "summary.json: key rules" in run.err


def test_with_some_dynamics_missing_nothing_is_simulated_and_no_table_stays(hydrouc, dispatch, check):
    Path("system.toml").write_text(PARTLY)
    Path("out/links.csv").write_text("the user's own")
    assert check().status == dispatch("--nadir", 49).status == 2
    for run in (dispatch(), check(), hydrouc("validate", "system.toml")):
        assert (
            run.status == 0 and "No outage is simulated: there are no dynamics for 1 unit (Coal)" in run.out
        )
    assert [name for name in (*SECURITY_FILES, "links.csv") if Path("out", name).exists()] == ["links.csv"]


def test_a_simulation_that_was_not_asked_for_gives_way_to_the_time_limit(dispatch, monkeypatch):
    assert dispatch("--time-limit", 600).status == 0 and "lowest_nadir_hz" in summary()
    monkeypatch.setattr(security, "_timed_seconds", lambda _: 500.0)
    assert (
        "time limit is too short" in dispatch("--time-limit", 600).out and "lowest_nadir_hz" not in summary()
    )
    assert dispatch("--time-limit", 600, "--primary-reserve").status == 0 and "lowest_nadir_hz" in summary()


@pytest.mark.slow
def test_a_system_without_dynamics_loads_no_numba():
    Path("system.toml").write_text(SYSTEM.replace(DYNAMICS, ""))
    script = (
        "import sys; from hydrouc.cli import main\n"
        "assert main('dispatch system.toml --out out --time-limit 600'.split()) == 0\n"
        "assert main('check system.toml out'.split()) == 0 and 'numba' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("rating_mva = 50", "rating_mva = 40", "'Coal' and 3 more: its greatest power of 45 MW is above"),
        ("rating_mva = 50", "rating_mva = 150", "not the plant's"),
        ("inertia_s = 5", "inertia_s = 50", "not 2 H"),
        ("droop = 0.05", "droop = 0.4", "0.04 is 4 %"),
        ("lag_s", "lead_s = [0, 7], lag_s", "changed places"),
        ("", "", "No errors and no warnings"),
    ],
)
def test_validate_warns_of_likely_slips(hydrouc, old, new, words):
    Path("system.toml").write_text(SYSTEM.replace(old, new))
    assert words in hydrouc("validate", "system.toml").out


def test_a_week_takes_no_rules(hydrouc, week):
    run = hydrouc("check", week, "out", "--nadir", 49)
    assert run.status == 2 and "is no system" in run.err
