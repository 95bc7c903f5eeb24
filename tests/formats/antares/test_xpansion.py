"""Xpansion's files, on the tiny study."""

import numpy as np
import pytest

from hydrouc.errors import InputError
from hydrouc.formats.antares.xpansion import read_xpansion
from tests.formats.antares.tiny import GENERAL, more, rows, write_zip

FOLDER = "user/expansion"
CANDIDATES, SETTINGS = f"{FOLDER}/candidates.ini", f"{FOLDER}/settings.ini"
ONE, TWO = f"{FOLDER}/capa/one.txt", f"{FOLDER}/capa/two.txt"
RULES, WEIGHTS = f"{FOLDER}/constraints/rules.txt", f"{FOLDER}/weights/w.txt"
LINE = "[1]\nname = Line\nlink = North - South\nannual-cost-per-mw = 1000\nunit-size = 25\nmax-units = 4\n"
CABLE = "[2]\nname = cable\nlink = north - south\nannual-cost-per-mw = 2000\nmax-investment = 10\n"
RULE = "[1]\nname = cap\nline = 1\nCable = 2\nsign = less_or_equal\nrhs = 60\n"
THREE_YEARS = more(GENERAL, "nbyears = 3\nuser-playlist = true\n[playlist]\nplaylist_year - = 1")


def read(tmp_path, changes):
    files = {CANDIDATES: LINE + CABLE, ONE: rows(0.5), TWO: rows(0.9, 0.8)} | changes
    return read_xpansion(write_zip(tmp_path / "study.zip", files))


def line(text):
    return {CANDIDATES: f"{LINE}{text}\n"}


def rules(text):
    return {SETTINGS: "additional-constraints = rules.txt", RULES: text}


def weights(text):
    return THREE_YEARS | {SETTINGS: "yearly-weights = w.txt", WEIGHTS: text}


def test_the_defaults_are_those_of_xpansion(tmp_path):
    found = read(tmp_path, {})
    assert [(c.name, c.max_mw, c.unit_mw) for c in found.candidates] == [
        ("Line", 100, 25),
        ("cable", 10, None),
    ]
    assert (found.gap, found.absolute_gap, found.cost_years) == (1e-6, 1, 1)
    assert (found.study.commitment, found.study.second_pass) == ("fast", False)
    assert found.invested(np.array([25, 5]), 0).links[0].forward_mw.of(0)[0] == 30  # the study's 30 are gone
    assert "against only 1 week" in found.notes[0]


def test_settings(tmp_path):
    text = (
        "uc_type = expansion_accurate\r\nmaster=relaxed\n# a remark\noptimality_gap = 5\nrelative_gap = 0.1\n"
    )
    found = read(tmp_path, {SETTINGS: text + "solver = Cbc\nmax_iteration = +Inf\nyearly-weights = None"})
    assert (found.study.commitment, found.gap, found.absolute_gap) == ("accurate", 0.1, 5)
    assert not found.integer.any()
    assert "no effect here (solver, max_iteration)" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "forward", "backward"),
    [
        ("link-profile = one.txt", 50, 50),
        ("link-profile = two.txt\nalready-installed-capacity = 7", 97, 87),
        ("indirect-link-profile = one.txt", 100, 50),
        ("already-installed-capacity = 10\nalready-installed-link-profile = two.txt", 109, 108),
        ("already-installed-capacity = 10\nalready-installed-direct-link-profile = one.txt", 105, 110),
    ],
)
def test_capacity_is_what_is_installed_and_invested_each_by_its_profile(tmp_path, text, forward, backward):
    link = read(tmp_path, line(text)).invested(np.array([100]), 0).links[0]
    assert (link.forward_mw.of(0)[9], link.backward_mw.of(0)[9]) == pytest.approx((forward, backward))


@pytest.mark.parametrize(
    ("sign", "ends"),
    [("less_or_equal", (-np.inf, 60)), ("equal", (60, 60)), ("greater_or_equal", (60, np.inf))],
)
def test_additional_constraints(tmp_path, sign, ends):
    (limit,) = read(tmp_path, rules(RULE.replace("less_or_equal", sign))).limits
    assert (limit.name, limit.weights.tolist(), (limit.low, limit.high)) == ("cap", [1, 2], ends)


@pytest.mark.parametrize("text", ["1\n0\n3\n", "1\n3"])
def test_weights_are_given_for_all_years_or_for_those_played(tmp_path, text):
    assert read(tmp_path, weights(text)).year_shares == {0: 0.25, 2: 0.75}


def test_the_playlists_own_weights_are_said_to_play_no_part(tmp_path):
    found = read(tmp_path, {GENERAL: THREE_YEARS[GENERAL] + "playlist_year_weight = 0,9\n"})
    assert found.year_shares == {0: 0.5, 2: 0.5}
    assert "playlist's weights play no part" in found.notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({CANDIDATES: None}, "candidates.ini: there is no such file"),
        ({CANDIDATES: ""}, "it lists no candidate"),
        ({CANDIDATES: LINE + LINE}, "line 8: name = Line: the name is missing, or is that of another"),
        ({CANDIDATES: LINE + CABLE[4:]}, "line 7: name = cable: this key is given twice"),
        ({CANDIDATES: LINE.replace("North - South", "south - north")}, "Write north - south"),
        ({CANDIDATES: LINE.replace("South", "Sout")}, "no such link. Did you mean 'north - south'"),
        ({CANDIDATES: LINE.replace("1000", "1,5")}, "line 4: .* is not a number"),
        ({CANDIDATES: LINE.replace("1000", "-1")}, "line 4: .* out of range"),
        ({CANDIDATES: LINE.replace("= 4", "= 1.5")}, "not a whole number"),
        ({CANDIDATES: LINE.replace("max-units = 4", "")}, "give either max-investment, or both"),
        ({CANDIDATES: LINE + "already-installed-capacity = 5\n" + CABLE}, "another installed capacity"),
        ({CANDIDATES: LINE.replace("Line", "Line  # new")}, "a remark would become part of the name"),
        (line("max-investment = 5"), "give either max-investment, or both"),
        (line("already_installed_capacity = 5"), "Did you mean 'already-installed-capacity'"),
        (line("enable = false"), "enable = false: hydrouc does not model"),
        (line("link-profile = ../settings.ini"), "no such file in user/expansion/capa"),
        (line("link-profile = one.txt\ndirect-link-profile = one.txt"), "Keep one form"),
        (line("direct-link-profile = two.txt"), "does not model a profile for each year"),
        (line("link-profile = one.txt") | {ONE: rows(-1)}, "one.txt, line 1: a value is out of range"),
        (line("link-profile = one.txt") | {ONE: ""}, "the profile is empty"),
        ({SETTINGS: "master = whole"}, "line 1: master = whole: .* integer, relaxed"),
        ({SETTINGS: "\ncut-type = weekly"}, "line 2: cut-type = weekly: hydrouc does not know"),
        ({SETTINGS: "relaxed"}, "line 1: 'relaxed' is not key = value"),
        (rules(RULE.replace("line", "lime")), "line 3: .* Did you mean 'line'"),
        (rules(RULE.replace("sign = less_or_equal", "")), "sign: this is missing"),
        (rules(RULE.replace("rhs = 60", "")), "rhs: this number is missing"),
        (rules("[variables]\nbuilt = Line\n"), "does not model binary variables"),
        (weights("1\n"), "it has 1 weight, and the study has 3 years, with 2 played"),
        (weights("1\nx\n1"), "w.txt, line 2: .*'x' is not a number"),
        (weights("0\n1\n0"), "no year that is played has a weight"),
    ],
)
def test_bad_input_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, changes)
