"""Our figures against those of the real Antares solver, for the studies in DATA/antares.

costs  every study of reference.csv, all its years; with --no-noise, without Antares' noise on costs
expand the two Xpansion studies, by the command
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from statistics import mean

import numpy as np

from benchmarks.common import full_path, machine, markdown, parser_for
from hydrouc.clock import Clock
from hydrouc.formats.antares.files import open_study
from hydrouc.formats.antares.parsing import HOURS, matrix
from hydrouc.formats.antares.reader import read_antares, study_in
from hydrouc.formats.antares.settings import XpansionMode
from hydrouc.study.model import Study, series
from hydrouc.study.run import run_year
from hydrouc.study.solver import WeekSolver

# The investments of reference.csv. By link: MW already there, MW added, and the files of its profile.
PUBLISHED: dict[str, tuple[XpansionMode, dict[str, tuple[float, float, tuple[str, ...]]]]] = {
    "xpansion-two-candidates": (
        "fast",
        {"area1 - area2": (0, 1600, ("direct-04_fr-05_fr.txt", "indirect-04_fr-05_fr.txt"))},
    ),
    "xpansion-test-03": (
        "accurate",
        {
            "area1 - area2": (1000, 1600, ("04_fr-05_fr.txt",)),
            "area1 - invest_peak": (0, 2500, ()),
            "area1 - invest_semibase": (0, 400, ()),
        },
    ),
}
_KEYS = {
    "criterion_1": "first_pass_cost",
    "operational_cost": "first_pass_cost",
    "criterion_2": "last_pass_cost",
    "system_cost": "system_cost",
    "unsupplied_mwh": "unsupplied_mwh",
}


def references(folder: Path) -> dict[str, dict[str, float]]:
    """By study, the real solver's figures under our names."""
    found = defaultdict[str, dict[str, float]](dict)
    with (folder / "reference.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            if (key := _KEYS.get(row["what_it_is"].partition(":")[0])) is not None:
                found[row["study"]][key] = float(row["reference_figure"])
    return dict(found)


def overall_costs(folder: Path) -> dict[str, float]:
    """By study, Xpansion's cost of investment and operation together."""
    with (folder / "reference.csv").open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["what_it_is"].startswith("overall_cost")]
    return {row["study"]: float(row["reference_figure"]) for row in rows}


def study_named(folder: Path, name: str) -> Study:
    """An expansion study has its published investments."""
    if name not in PUBLISHED:
        return read_antares(folder / f"{name}.zip")
    mode, invested = PUBLISHED[name]
    with open_study(folder / f"{name}.zip") as files:
        study = study_in(files, mode)
        links = {link.name: link for link in study.links}
        for link, (there_mw, added_mw, names) in invested.items():
            shares = [row for each in names for row in matrix(files, f"user/expansion/capa/{each}", HOURS)]
            forward, backward = (series(there_mw + added_mw * each) for each in shares or np.ones((2, HOURS)))
            links[link] = replace(links[link], forward_mw=forward, backward_mw=backward)
    return replace(study, links=tuple(links.values()))


def figures(study: Study) -> dict[str, float]:
    """Plain means over the years."""
    solver = WeekSolver()
    results = (run_year(study, year, Clock(), solver) for year in study.years)
    rows = [(r.first_pass_cost, r.last_pass_costs.sum(), r.system_cost, r.unsupplied_mwh) for r in results]
    keys = ("first_pass_cost", "last_pass_cost", "system_cost", "unsupplied_mwh")
    return dict(zip(keys, map(mean, zip(*rows, strict=True)), strict=True))


def _noiseless(study: Study) -> Study:
    return replace(
        study,
        areas=tuple(replace(a, deficit_offset_per_mwh=0.0, surplus_offset_per_mwh=0.0) for a in study.areas),
        clusters=tuple(replace(each, bid_offset_per_mwh=0.0) for each in study.clusters),
        hydros=tuple(replace(each, offset_per_mwh=None) for each in study.hydros),
    )


def _difference(ours: float, known: float | None) -> str:
    return "-" if known is None else "0" if abs(ours / known - 1) < 1e-12 else f"{ours / known - 1:+.0e}"


def _costs(folder: Path, noise: bool) -> str:
    rows = []
    published = references(folder)
    for name in (*published, "milp-008"):
        study, known = study_named(folder, name), published.get(name, {})
        ours, row = figures(study if noise else _noiseless(study)), [name]
        for key in ("first_pass_cost", "system_cost"):
            row += [f"{ours[key]:,.0f}", _difference(ours[key], known.get(key))]
        rows.append(row)
    return markdown(("study", "first pass", "difference", "system cost", "difference"), rows)


def _expand(folder: Path) -> str:
    rows = []
    for name, known in overall_costs(folder).items():
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-m", "hydrouc", "expand", str(folder / f"{name}.zip"), "--out", out]
            began = sum(os.times()[2:4])  # processor time, which other work on the machine changes less
            found = json.loads(subprocess.check_output([*command, "--json", "--quiet"]))
            seconds = sum(os.times()[2:4]) - began
        cost, built = (
            found["objective"],
            ", ".join(f"{k} {mw:,.0f}" for k, mw in found["investment_mw"].items()),
        )
        costs = f"{cost:,.0f}", _difference(cost, known), f"{found['bound']:,.0f}"
        rows.append((name, *costs, built, found["iterations"], f"{seconds:.0f}"))
    return markdown(("study", "overall cost", "difference", "bound", "MW built", "trials", "CPU, s"), rows)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("kind", choices=("costs", "expand"))
    parser.add_argument("data", type=full_path, metavar="DATA")
    parser.add_argument("--no-noise", action="store_true")
    options = parser.parse_args()
    folder = options.data / "antares"
    if options.kind == "costs":
        print(_costs(folder, not options.no_noise))
    else:
        print(_expand(folder))
    print(machine())


if __name__ == "__main__":
    main()
