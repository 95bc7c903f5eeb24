"""Invented studies of several years, and what a run of one leaves."""

import csv
import json
from dataclasses import replace

import numpy as np

from hydrouc.clock import Clock
from hydrouc.runs.study import StudyOptions, run_study
from hydrouc.study.model import StudyLink, series
from tests.formats.antares import tiny
from tests.study.builders import HOURS, area, cluster, hourly, hydro, reservoir, study


def by_hand(**changes):
    """Power costs 10 in the north, and 50 in the south, which has 100 MW and can import 30.

    The south needs 20, 80 and 140 MW in the three years.
    """
    demand = series(np.outer([20, 80, 140], np.ones(HOURS)), np.arange(3))
    made = study(
        0,
        cluster(10),
        cluster(50, area=1),
        areas=(area(0, "north"), area(0, "south", demand_mw=demand)),
        links=(StudyLink("line", 0, 1, hourly(30), hourly(5)),),
        years=(0, 1, 2),
        fingerprint="by hand",
    )
    return replace(made, **changes)


def varied(years, weeks=3):
    """With a reservoir, minimum times and many ties, so that any trace of an earlier year would show."""
    draws = np.random.default_rng(5).integers(20, 150, (years, HOURS))
    return by_hand(
        areas=(area(30, "north"), area(0, "south", demand_mw=series(draws, np.arange(years)))),
        clusters=(cluster(10, 4, 20.0, unit_min_mw=8.0, min_up_hours=5), cluster(10, area=1, name="twin")),
        hydros=(hydro(300, 40.0, reservoir=reservoir()),),
        years=tuple(range(years)),
        weeks=weeks,
        fingerprint="varied",
    )


def antares(folder, years=3, changes=None):
    """The tiny Antares study, in which the south's load is 80, 90 and 100 MW in the first three years."""
    rules = "".join(f"l,south,{year} = {year % 3 + 1}\n" for year in range(years))
    return tiny.write_folder(
        folder,
        tiny.more(tiny.GENERAL, f"{tiny.BUILDER_ON}nbyears = {years}")
        | {tiny.LOAD: tiny.rows(80, 90, 100), "settings/scenariobuilder.dat": f"[Default Ruleset]\n{rules}"}
        | (changes or {}),
    )


def run(made, out, clock=None, count=lambda done, total: None, **options):
    options = {"workers": 1} | options if "scheduler" not in options else options
    return run_study(made, out, StudyOptions(**options), clock or Clock(), count)


def summary(out):
    return json.loads((out / "summary.json").read_text("utf-8"))


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def numbers(out):
    """The bytes of every table and saved year."""
    files = [*out.glob("*.csv"), *out.glob("years/*/*.npz")]
    assert files
    return {path.relative_to(out).as_posix(): path.read_bytes() for path in files}


def saved(out):
    return sorted(out.glob("years/*/*.npz"))
