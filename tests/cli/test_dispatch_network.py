"""dispatch, check and validate on the example of docs/reference/network.md."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from hydrouc.cli import main

PAGE = (Path(__file__).parents[2] / "docs" / "reference/network.md").read_text("utf-8")
NAME = "<b>South</b>"


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    for kind, text in re.findall(r"```(toml|csv)\n(.*?)```", PAGE, re.DOTALL):
        (folder / f"network.{kind}").write_text(text.replace("South", NAME))
    assert main(["dispatch", str(folder / "network.toml"), "--out", str(folder / "out"), "--gap", "0"]) == 0
    return folder / "network.toml"


def test_the_results_pass_the_check_and_each_area_balances(system, hydrouc):
    out = system.parent / "out"
    summary, areas = json.loads((out / "summary.json").read_text()), pd.read_csv(out / "areas.csv")
    checked = json.loads(hydrouc("check", system, out, "--json").out)
    assert checked["passed"] and checked["costs"] == pytest.approx(summary["costs"])
    given = areas[["thermal_mw", "renewable_mw", "store_output_mw", "import_mw"]].sum(axis=1)
    assert given.tolist() == pytest.approx((areas.demand_mw + areas.store_input_mw).tolist())
    flows = pd.read_csv(out / "links.csv").flow_mw
    assert summary["areas"][NAME]["import_mwh"] == pytest.approx(6 * flows.sum())
    assert summary["costs"]["hurdles"] == pytest.approx(0.5 * 6 * flows.clip(0).sum())
    assert "2 areas, 1 link, 1 cluster" in hydrouc("validate", system).out


def test_the_report_has_each_section_and_keeps_names_as_text(system):
    page = (system.parent / "out" / "report.html").read_text("utf-8")
    assert all(f"<h2>{title}</h2>" in page for title in ("Areas", "Links", "Stores", "Clusters"))
    assert NAME not in page and r"\u003cb\u003eSouth" not in page


@pytest.mark.parametrize(
    ("file", "column", "change", "words"),
    [
        ("links.csv", "flow_mw", 300, "Tie, 2026-01-05T00:00:00+01:00: flow is above the forward capacity"),
        ("stores.csv", "level_end_mwh", 1, "reported level is off by 1 MWh"),
        ("clusters.csv", "running_units", -1, "fewer units run than must"),
        ("uplifted/clusters.csv", "power_mw", 1, f"with the uplift, {NAME}"),
    ],
)
def test_a_spoilt_table_fails_the_check(system, hydrouc, tmp_path, file, column, change, words):
    out = shutil.copytree(system.parent / "out", tmp_path / "out", ignore=shutil.ignore_patterns("*.html"))
    table = pd.read_csv(out / file)
    table[column] += change
    table.to_csv(out / file, index=False)
    run = hydrouc("check", system, out)
    assert run.status == 1 and words in run.out
