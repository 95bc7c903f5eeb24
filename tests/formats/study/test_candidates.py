"""Candidates in our own study file."""

import json
from pathlib import Path

import pytest

from hydrouc.cli import main
from hydrouc.errors import InputError
from hydrouc.formats.study.toml_candidates import read_toml_expansion

STUDY = """
deficit_cost_per_mwh = 1000
area = [{name = "North", demand_mw = 0}, {name = "South", demand_mw = 80}]
link = [{name = "Tie", from = "North", to = "South", forward_mw = 10}]
cluster = [
  {name = "Gas", area = "North", unit_max_mw = 100, cost_per_mwh = 10},
  {name = "Oil", area = "South", unit_max_mw = 100, cost_per_mwh = 50},
]
[study]
weeks = 1
mode = "milp"
"""
LINE = '[[candidate]]\nname = "Line"\nlink = "Tie"\nannual_cost_per_mw = 52000\nunit_mw = 20\nmax_units = 9\n'
LIMIT = '[[investment_limit]]\nname = "Budget"\nweights = {Line = 2}\nmax_sum = 210\n'


def written(tmp_path, text):
    (path := tmp_path / "study.toml").write_text(STUDY + text, "utf-8")
    return path


def test_the_command_sets_a_weeks_share_of_the_annual_cost_against_a_week(tmp_path):
    path = written(tmp_path, LINE + "forward_share = 0.5\n" + LIMIT)
    assert main(["expand", str(path), "--out", str(tmp_path / "out"), "--gap", "0", "--quiet"]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    assert summary["investment_mw"] == {"Line": 100}
    assert summary["objective"] == pytest.approx(100 * 1000 + 168 * (60 * 10 + 20 * 50))
    assert summary["cost_without_investment"] == pytest.approx(168 * (10 * 10 + 70 * 50))
    assert "1/52 of each annual cost" in summary["notes"][0]
    assert "milp is run as accurate" in summary["notes"][1]


@pytest.mark.parametrize(
    ("keys", "share"), [("", 1), ("forward_share = 0.5", 0.5), ("backward_share = 0", 0)]
)
def test_the_backward_share_is_the_forward_one_unless_given(tmp_path, keys, share):
    assert read_toml_expansion(written(tmp_path, LINE + keys)).candidates[0].backward_share.of(0)[5] == share


def test_the_example_has_a_candidate_of_each_kind():
    example = read_toml_expansion(Path(__file__).parents[3] / "plants" / "areas" / "study.toml")
    assert (example.integer.tolist(), example.cost_years) == ([True, False], 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"Add at least one \[\[candidate\]\]"),
        (LINE + LINE, "a later candidate is named 'Line' too"),
        (LINE.replace('"Tie"', '"Tye"'), "there is no link 'Tye'. Did you mean 'Tie'"),
        (LINE + "max_mw = 5", "Give either max_mw, or both"),
        (LINE.replace("max_units = 9", ""), "Give either max_mw, or both"),
        (LINE.replace("unit_mw = 20", "unit_mw = 0"), "unit_mw is 0"),
        (LINE + "forward_share = -1", "forward_share"),
        (LINE + 'forward_share = "wind"', "has a column 'wind'"),
        (LINE + LIMIT.replace("{Line", "{Lime"), "there is no candidate 'Lime'"),
        (LINE + LIMIT.replace("max_sum = 210", ""), "nothing limits the sum"),
        (LINE + LIMIT + "min_sum = 300", "min_sum 300 is above max_sum 210"),
    ],
)
def test_bad_input_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_toml_expansion(written(tmp_path, text))


def test_validate_and_study_check_the_candidates_too(tmp_path, capsys):
    path = str(written(tmp_path, LINE.replace('"Tie"', '"Tye"')))
    for command in (["validate", path], ["study", path, "--out", str(tmp_path / "out")]):
        assert main(command) == 2
        assert capsys.readouterr().err.count("there is no link 'Tye'") == 1
