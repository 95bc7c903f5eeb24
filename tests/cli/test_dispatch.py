"""hydrouc dispatch, and check and validate on a system."""

import csv
import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from hydrouc.cli import main
from hydrouc.formats.system.results import FILES
from hydrouc.runs import dispatch as steps
from tests.cli.cases import HOURS, OUTPUTS, contents, write_week

# The lake holds 30 MWh for the peak, where it saves gas: coal gives 50 + 100 + 80, and gas 20.
SYSTEM = """
step_hours = 1
demand_mw = [60, 160, 90]
[[thermal]]
name = "Coal"
max_mw = 100
cost_per_mwh = 10
[[thermal]]
name = "Gas, é"
min_mw = 5
max_mw = 50
cost_per_mwh = 50
start_cost = 7
[[renewable]]
name = "Wind"
max_mw = 10
[[reservoir]]
name = "Lake"
max_volume_hm3 = 1
initial_volume_hm3 = 0.108
final_volume_hm3 = 0
[[arc]]
name = "Turbine"
from = "Lake"
mw_per_m3s = 1
max_mw = 40
"""
COST = 230 * 10 + 20 * 50 + 7


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    path = tmp_path_factory.mktemp("system") / "system.toml"
    path.write_text(SYSTEM, encoding="utf-8")
    assert main(["dispatch", str(path), "--out", str(path.parent / "out"), "--gap", "0"]) == 0
    return path


@pytest.fixture
def out(system, tmp_path):
    return shutil.copytree(system.parent / "out", tmp_path / "copy")


def column(path, name):
    return [float(row[name]) for row in csv.DictReader(path.read_text("utf-8").splitlines())]


def change(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


def test_the_files_hold_the_dispatch_and_its_prices(out, system):
    summary = json.loads((out / "summary.json").read_text())
    assert sorted(contents(out)) == sorted(FILES)
    assert [summary[key] for key in ("objective", "bound", "unserved_mwh")] == pytest.approx([COST, COST, 0])
    assert (summary["costs"]["starts"], summary["inputs"][0]["file"]) == (7, system.as_posix())
    assert column(out / "thermal.csv", "power_mw") == pytest.approx([50, 0, 100, 20, 80, 0])
    assert column(out / "arcs.csv", "flow_m3s") == pytest.approx([0, 30, 0])
    assert column(out / "reservoirs.csv", "volume_end_hm3") == pytest.approx([0.108, 0, 0])
    assert column(out / "system.csv", "price_per_mwh") == pytest.approx([10, 50, 10])


def test_the_docs_name_every_column_and_key(out):
    page = (Path(__file__).parents[2] / "docs" / "reference/system-results.md").read_text("utf-8")
    summary = json.loads((out / "summary.json").read_text())
    headers = [
        name for path in out.glob("*.csv") for name in path.read_text("utf-8").split("\n")[0].split(",")
    ]
    assert [name for name in (*headers, *summary, *summary["costs"]) if f"`{name}`" not in page] == []


def test_json_is_the_summary_and_the_model_is_exported(hydrouc, system):
    run = hydrouc("dispatch", system, "--out", "out", "--mps", "new/model.mps", "--json", "--quiet")
    assert (run.status, run.err) == (0, "")
    assert json.loads(run.out) == json.loads(Path("out/summary.json").read_text())
    assert "ENDATA" in Path("new/model.mps").read_text()


def test_check_passes_the_dispatch_in_any_order_of_rows(hydrouc, system, out):
    header, *rows = (out / "thermal.csv").read_text("utf-8").splitlines()
    (out / "thermal.csv").write_text("\n".join([header, *reversed(rows)]), "utf-16")
    (out / "summary.json").unlink()
    assert hydrouc("check", system, out).out.startswith("No violations. Cost 3,307.00")
    found = json.loads(hydrouc("check", system, out, "--json").out)
    assert (found["passed"], found["objective"]) == (True, pytest.approx(COST))


@pytest.mark.parametrize(
    ("file", "old", "new", "status", "words"),
    [
        ("thermal.csv", "1,Coal,1,", "1,Coal,0,", 1, "Coal, step 1: gives power while it is off"),
        ("summary.json", '"objective": 3', '"objective": 2', 1, "reported objective is off"),
        ("thermal.csv", "1,Coal,1,", "1,Coal,2,", 2, "line 4, column 'running'"),
        ("thermal.csv", "1,Coal", "1,Cole", 2, "no unit 'Cole'"),
        ("thermal.csv", "1,Coal", "0,Coal", 2, "repeats line 2"),
        ("arcs.csv", "2,Turbine", "3,Turbine", 2, "no period 3"),
        ("renewables.csv", "2,Wind,10.0,0.0\n", "", 2, "no row for 'Wind' in period 2"),
    ],
)
def test_check_finds_what_was_changed(hydrouc, system, out, file, old, new, status, words):
    change(out / file, old, new)
    run = hydrouc("check", system, out)
    assert run.status == status
    assert words in run.out + run.err


def test_validate_takes_a_system(hydrouc, system):
    assert "3 periods of 60 min, 2 thermal units" in hydrouc("validate", system).out
    Path("bad.toml").write_text(SYSTEM.replace("min_mw = 5", "min_mw = 55"), "utf-8")
    run = hydrouc("validate", "bad.toml")
    assert run.status == 2
    assert "min_mw" in run.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--out", "."], "would replace system.csv, an input"),
        (["--out", "out", "--mps", "case.toml"], "would replace case.toml, an input"),
        (["--out", "out", "--mps", "out"], "is the place of the results"),
        (["--out", "case.toml"], "not a folder"),
        (["--out", "out", "--gap", "-1"], "The gap must be"),
        (["--out", "out", "--time-limit", "0"], "The time limit must be"),
    ],
)
def test_wrong_options_change_no_file(hydrouc, options, words):
    Path("case.toml").write_text('series = "system.csv"' + SYSTEM, "utf-8")
    Path("system.csv").write_text("time\n" + "\n".join(HOURS[:3]))
    before, run = contents(Path()), hydrouc("dispatch", "case.toml", *options)
    assert (run.status, contents(Path()), Path("out").exists()) == (2, before, False)
    assert words in run.err


def test_a_dispatch_that_fails_the_last_audit_is_not_written(hydrouc, system, out, monkeypatch):
    def spoilt(*arguments, **options):
        found = solve(*arguments, **options)
        return replace(found, dispatch=replace(found.dispatch, thermal_mw=2 * found.dispatch.thermal_mw))

    solve, before = steps.solve_system, contents(out)
    monkeypatch.setattr(steps, "solve_system", spoilt)
    run = hydrouc("dispatch", system, "--out", out)
    assert (run.status, contents(out)) == (3, before)
    assert "failed its audit" in run.err


def test_ctrl_c_reaches_the_clock_and_the_dispatch_is_still_written(hydrouc, system, monkeypatch):
    def pressed(case, clock, **options):
        found = solve(case, clock, **options)
        signal.raise_signal(signal.SIGINT)
        return replace(found, status="interrupted" if clock.interrupted else "complete")

    solve = steps.solve_system
    monkeypatch.setattr(steps, "solve_system", pressed)
    assert "interrupted, with the best dispatch" in hydrouc("dispatch", system, "--out", "out").out
    assert sorted(contents(Path("out"))) == sorted(FILES)


def test_a_system_without_rivers_loads_nothing_that_only_they_need(system):
    words = ["dispatch", str(system), "--out", "out", "--quiet"]
    code = f"import sys; from hydrouc.cli import main; assert not main({words}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numba", "pandas", "h5py", "openpyxl", "xlsxwriter", "plotly", "cyipopt"} & set(
        loaded.split()
    )


def test_a_river_gets_a_folder_that_check_accepts(hydrouc):
    write_week(Path("case"))
    Path("case/system.toml").write_text(
        'step_hours = 1\ndemand_mw = [40, 60, 70, 40]\n[[river]]\nname = "Río #1"\nweek = "week.toml"\n'
        '[[thermal]]\nname = "Gas"\nmax_mw = 90\ncost_per_mwh = 30\n',
        "utf-8",
    )
    assert hydrouc("dispatch", "case/system.toml", "--out", "out", "--gap", "0.05").status == 0
    river = Path("out/rivers/Río #1")
    assert sorted(contents(river)) == sorted([*OUTPUTS, "river.toml", "series.csv", "week.toml"])
    assert 'href="rivers/R%C3%ADo%20%231/report.html"' in Path("out/report.html").read_text("utf-8")
    assert hydrouc("check", river / "week.toml", river).status == 0
    assert hydrouc("check", "case/system.toml", "out").status == 0

    change(river / "plants.csv", f",{column(river / 'plants.csv', 'volume_end_hm3')[0]},", ",2.9,")
    assert "Río #1, " in (run := hydrouc("check", "case/system.toml", "out")).out
    assert run.status == 1
    change(Path("out/thermal.csv"), "T00:00", "T09:00")
    assert "belongs to this system" in hydrouc("check", "case/system.toml", "out").err
