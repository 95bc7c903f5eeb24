"""Against the real solver's figures."""

from dataclasses import replace

import pytest

from benchmarks.antares import figures, references, study_named
from tests.study.builders import run

pytestmark = pytest.mark.external
STUDIES = (
    *("t002-thermal-base", "t003-must-run", "t006-extra-costs", "t008-accurate-uc"),
    *("t023-antipricewise-daily", "t053-mixed-hourly-daily-bc", "t064-outage-generator"),
    *("antaresread-test-case", "sta-mini", "battery-bp23", "hydro-monthly-capacity", "hydro-final-levels"),
    *("h700-30-pumping", "h700-33-no-heuristic", "xpansion-two-candidates", "xpansion-test-03"),
)
TOLERANCES = {"first_pass_cost": 1e-5, "last_pass_cost": 1e-4, "system_cost": 1e-4, "unsupplied_mwh": 1e-6}


@pytest.fixture
def folder(shared):
    return shared / "data" / "antares"


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_costs_what_antares_says(folder, name):
    study = study_named(folder, name)
    ours = figures(replace(study, years=(7,)) if name.startswith("h700") else study)  # their years are alike
    for key, known in references(folder)[name].items():
        assert ours[key] == pytest.approx(known, rel=TOLERANCES[key]), key


def test_whole_units_cost_between_the_two_passes(folder):
    known, ours = references(folder)["t008-accurate-uc"], figures(study_named(folder, "milp-008"))
    assert known["first_pass_cost"] < ours["first_pass_cost"] < known["last_pass_cost"]


def test_storage_agrees_with_a_second_model(folder):
    assert figures(study_named(folder, "sts-five-cases"))["first_pass_cost"] == pytest.approx(28629577.594)


def test_additional_constraints_give_the_published_level(folder):
    study = study_named(folder, "sts-additional-constraints")
    assert [run(study, year).level_mwh[-1, 0] for year in study.years] == pytest.approx([49991, 49991])
