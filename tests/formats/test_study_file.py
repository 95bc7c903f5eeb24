"""The TOML study."""

import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tomlkit

from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.examples import examples_folder
from hydrouc.formats.base.file_kinds import is_study, is_system
from hydrouc.formats.base.inputs import recording
from hydrouc.formats.study.reader import read_study
from hydrouc.formats.study.toml_records import StudyFile, foreign_keys
from hydrouc.formats.system.reader import read_system
from hydrouc.study.run import run_year
from tests.study.water_values.cases import STUDY, write_study

VALUES = "[[week]]\nenergy_reservoir.Lake.end_value = { level_mwh = [0, 8400], value = [0, 1e6] }\n"
OUTAGES = 'name = "Coal"\ncount = 50\noutage_rate = 0.2\noutage_days = 4'
BATTERY = '[[storage]]\nname = "B"\ncapacity_mwh = 900\nmax_output_mw = 10\nmax_input_mw = 10\n'


def read(folder, text=STUDY):
    return read_study(write_study(folder, text))


def test_the_examples_can_be_read(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "reference/study.md").read_text("utf-8")
    study, weekly = re.findall(r"```(?:toml|csv)\n(.*?)```", page, re.DOTALL)[:2]
    (tmp_path / "weekly.csv").write_text(weekly)
    (tmp_path / "study.toml").write_text(study)
    assert read_study(tmp_path / "study.toml").areas[0].demand_mw.of(3)[[0, 168]].tolist() == [400, 380]
    shipped, system = (examples_folder() / "areas" / name for name in ("study.toml", "system.toml"))
    assert (read_study(shipped).notes, len(read_system(system).areas)) == ((), 3)
    assert [is_study(shipped), is_system(shipped), is_study(system)] == [True, False, False]


def test_years_take_the_scenarios_in_turn_and_a_week_of_hours_repeats(tmp_path):
    study = read(tmp_path, STUDY.replace("years = 2\nweights = [3, 1]", "years = 3"))
    assert [study.hydros[0].inflow_mwh.of(year)[14] for year in study.years] == [5 * 24, 60 * 24, 5 * 24]
    assert study.areas[0].demand_mw.of(1)[[0, 84, 168, 503]].tolist() == [30, 70, 30, 70]
    assert study.clusters[1].cost_per_mwh.of(2)[[167, 168]].tolist() == [40, 60]


def test_outages_have_their_rate_and_length_and_depend_on_the_seed_and_year_alone(tmp_path):
    def available(years, seed):
        text = STUDY.replace("years = 2\nweights = [3, 1]", f"years = {years}\nseed = {seed}")
        cluster = read(tmp_path, text.replace('name = "Coal"', OUTAGES)).clusters[0]
        return np.array([cluster.available_mw.of(year)[::24] for year in range(years)]) / 1000

    shares = available(100, 1)
    assert shares.mean() == pytest.approx(0.8, abs=0.01)
    # A day's correlation with the next is 1, less the chances of being mended and of failing.
    assert np.corrcoef(shares[:, 1:].ravel(), shares[:, :-1].ravel())[0, 1] == pytest.approx(
        11 / 16, abs=0.05
    )
    assert (available(2, 1) == shares[:2]).all()
    assert (available(2, 2) != shares[:2]).any()


def test_the_fingerprint_covers_every_file_and_not_their_place(tmp_path):
    (tmp_path / "v.toml").write_text(VALUES * 3)
    with recording() as inputs:
        prints = [read(tmp_path, STUDY + 'water_values = "v.toml"').fingerprint]
    assert len(inputs) == 4
    assert read_study(tmp_path / ".." / tmp_path.name / "study.toml").fingerprint == prints[0]
    for each in inputs:
        Path(each.file).write_text(Path(each.file).read_text() + "\n")
        prints.append(read_study(tmp_path / "study.toml").fingerprint)
    assert len(set(prints)) == 5


@pytest.mark.parametrize("more", ["", "max_input_mw = 10\n"])
def test_the_heuristic_survives_a_flood_and_keeps_falling_rule_curves(tmp_path, more):
    text = STUDY.replace('"inflow"', "[2, 2, 300]") + more + "min_level_mwh = [4000, 1000, 0]\n"
    levels = run_year(read(tmp_path, text), 0, Clock()).level_mwh[0]
    assert levels[:144].min() >= 4000 - 1e-6
    assert levels.max() == pytest.approx(8400)


def test_constraints_stores_and_renewables_reach_the_weeks(tmp_path):
    """Coal's 20 MW, and 15 MW of wind, leave 5 MW for the battery in the first half of each week."""
    text = STUDY.partition("[[energy_reservoir]]")[0] + BATTERY + "output_efficiency = 0.5\n"
    text += '[[renewable]]\nname = "Wind"\nmax_mw = 15\n'
    text += (
        '[[constraint]]\nname = "C"\nkind = "weekly"\nterm = [{ cluster = "Gas" }]\nmax_mwh = [0, 700, 0]\n'
    )
    deficit_mwh = run_year(read(tmp_path, text), 0, Clock()).deficit_mw.reshape(3, 168).sum(axis=1)
    assert deficit_mwh == pytest.approx(35 * 84 - 5 * 84 / 2 - np.array([0, 700, 0]))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[[area]]", '[[thermal]]\nname = "T"\n[[area]]', "key thermal: a study cannot take this. Write"),
        ("[study]", "cyclic = true\n[study]", "key cyclic: a study cannot take this"),
        ("= 20\n", "= 20\nrunning_before = 1\n", "cluster 'Coal', key running_before: a study cannot"),
        ("= 20\n", "= 20\nmin_up_hours = 200\n", "longer than a week"),
        ("= 20\n", "= 20\noutage_rate = 5\n", "not per cent"),
        ("= 20\n", "= 20\noutage_days = 5\n", "no effect without outage_rate"),
        ("= 20\n", '= 20\navailable_mw = "inflow"\n', "at hour 1 (week 1) of year 2"),
        ("weeks = 3", "weeks = 3\nseed = 4", "nothing is drawn"),
        ("weeks = 3", "weeks = 0", "weeks is 0"),
        ("weeks = 3", "weeks = 4", "it has 3 weeks, and the study has 4"),
        ("[3, 1]", "[3]", "weights has 1 values, and years is 2"),
        ("[40, 60, 50]", "[40, 60]", "Give 3, 21 or 504"),
        ('"inflow"', '"inflw"', "Did you mean 'inflow'?"),
        ('"inflow"', '"inflow *"', "a * lacks its factor"),
        ('"inflow"', '"load"', "changes within a day, at hour 85"),
        ('"weekly.csv"', '"hourly.csv"', "no column 'week'"),
        ("= 4200", "= 9000", "above capacity_mwh"),
        ("= 4200", "= 4200\nfinal_mwh = [1, 2]", "not a range"),
        ("= 4200", '= 4200\nwater_values = "v.toml"', "it has 1 week, and the study has 3"),
        ("= 8400", '= 9000\nwater_values = "v.toml"', "does not cover 0 to 9000"),
        ('"Lake"', '"Lakes"\nwater_values = "v.toml"', "there is no energy_reservoir 'Lakes'"),
        (
            "[[area]]",
            f"{BATTERY}initial_mwh = 5\nmin_level_mwh = [9, 0, 0]\n[[area]]",
            "each week ends there",
        ),
    ],
)
def test_bad_input_is_refused_with_its_place(tmp_path, old, new, said):
    (tmp_path / "v.toml").write_text(VALUES)
    with pytest.raises(InputError, match=re.escape(said)):
        read(tmp_path, STUDY.replace(old, new, 1))


STORE = {"max_output_mw": 9, "max_input_mw": 9, "capacity_mwh": 90, "initial_mwh": 40, "area": "A"}
PARTS = {
    "area": {"demand_mw": 9},
    "link": {"from": "A", "to": "B", "forward_mw": 9},
    "cluster": {"unit_max_mw": 9, "count": 3, "area": "A", "outage_rate": 0.3},
    "renewable": {"max_mw": 9, "area": "A"},
    "energy_reservoir": STORE,
    "storage": STORE,
}


@pytest.mark.parametrize("kind", PARTS)
def test_every_number_of_a_part_is_refused_or_reaches_the_study(tmp_path, kind):
    def made(**more):
        document = {"study": {"weeks": 1}} | {key: [{"name": key} | keys] for key, keys in PARTS.items()}
        document["area"] += [{"name": name, "demand_mw": 1} for name in "AB"]
        document[kind][0] |= more
        if any(foreign_keys(document)):
            return None
        (tmp_path / "s.toml").write_text(tomlkit.dumps(document))
        return pickle.dumps(replace(read_study(tmp_path / "s.toml"), fingerprint=""))

    fields = StudyFile.model_fields[kind].annotation.__args__[0].model_fields
    special = {"input_efficiency": 0.5, "output_efficiency": 0.5, "outage_rate": 0.1, "capacity_mwh": 80}
    special["max_level_mwh"] = 80
    plain = made()
    assert made() == plain
    for key in fields.keys() - {"name", "area", "origin", "to", "water_values"}:
        assert made(**{key: special.get(key, 2)}) != plain, key


def test_rows_out_of_order_are_refused(tmp_path):
    path = write_study(tmp_path)
    (tmp_path / "weekly.csv").write_text("week,inflow\n1,5\n3,5\n2,5\n")
    with pytest.raises(InputError, match=r"line 3.*3 stands where 2 is due"):
        read_study(path)
