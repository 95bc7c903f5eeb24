"""The two ends of a week: levels, end values, the past, and the initial-state file."""

import re
from contextlib import suppress

import pytest

from hydrouc.errors import InputError
from hydrouc.formats.week_file import read_week
from hydrouc.formats.week_writer import week_files
from tests.formats.samples import RIVER, WEEK, assert_refused, edit, write_case
from tests.river.rich import rich_week

FINAL = "final_volume_hm3 = 29.5"
START = 'initial_volume_hm3 = 30.0\nfinal_volume_hm3 = 29.5\nrunning = ["G1"]\nprevious_outflow_m3s = 45.0'
NEXT_WEEK = 'initial = "state.toml"\n' + edit(WEEK, START, FINAL)
STATE = """\
format = 1
time = 2026-01-05T05:00:00Z

[plant.Upper]
initial_level_m = 103
running = ["G2"]
hours_in_state = {G1 = 4, G2 = 0.5}
releases = {hours = [1, 0.5], outflow_m3s = [10, 20]}
"""


def test_levels_stand_for_volumes(tmp_path):
    river = edit(RIVER, "volume_hm3 = [10.0, 50.0]", "level_m = [103, 110]")
    keys = "initial_level_m = 106\nfinal_level_m = [103, 108]\n"
    keys += "end_value = {level_m = [100, 110], value = [0, 9]}"
    week = read_week(write_case(tmp_path, river, edit(WEEK, START, keys)))
    state = week.states[0]
    assert (week.river.plants[0].volume_hm3, state.initial_volume_hm3) == ((20, 50), 30)
    assert (state.final_volume_hm3, state.end_value.volume_hm3) == ((20, 40), (10, 50))


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ("", "key final_volume_hm3: missing|end_value"),
        (f"{FINAL}\nfinal_level_m = 105", "both final_volume_hm3 and final_level_m"),
        (f"{FINAL}\ninitial_level_m = 105", "both initial_volume_hm3 and initial_level_m"),
        ("final_volume_hm3 = [30, 20]", "key final_volume_hm3: the range|reversed"),
        ("final_volume_hm3 = [30, 60]", "60.0 is outside volume_hm3"),
        ("final_level_m = 111", "key final_level_m|does not reach 111 m"),
        ("end_value = {volume_hm3 = [10, 30, 50], value = [0, 1, 3]}", "key end_value|not concave|30 hm3"),
        ("end_value = {level_m = [100, 105, 110], value = [0, 1, 3]}", "not concave"),
        ("end_value = {volume_hm3 = [10, 40], value = [0, 1]}", "from 10 to 40 hm3|whole range"),
        ("end_value = {level_m = [90, 110], value = [0, 1]}", "key end_value.level_m|does not reach 90"),
        ("end_value = {volume_hm3 = [10, 50], value = [0]}", "2 values and value has 1"),
        ("end_value = {value = [0]}", "volume_hm3 is missing"),
        ("end_value = {volume_hm3 = [10, 50], values = [0]}", "Did you mean 'value'"),
        (f"{FINAL}\nhours_in_state.G9 = 1", "key hours_in_state|no unit 'G9'"),
        (f"{FINAL}\nstarts_today.G9 = 1", "key starts_today|no unit 'G9'"),
        (f'{FINAL}\npumping = ["G2"]', "'G2' has no pump"),
        (f"{FINAL}\nreleases = {{hours = [1], outflow_m3s = []}}", "1 values and outflow_m3s has 0"),
        (f"{FINAL}\nreleases = {{hours = [], outflow_m3s = []}}", "lasts no time"),
        (f"{FINAL}\nprevious_turbined_m3s = 46", "previous_turbined_m3s|above previous_outflow_m3s"),
    ],
)
def test_a_fault_in_a_plants_state(tmp_path, new, words):
    assert_refused(write_case(tmp_path, week=edit(WEEK, FINAL, new)), f"week.toml: plant 'Upper'|{words}")


def test_a_unit_was_not_both_running_and_pumping(tmp_path):
    river = RIVER + "pump = {flow_m3s = [5, 9], efficiency.polynomial = [0.8, 0, 0, 0, 0, 0]}"
    week = edit(WEEK, "[plant.Lower]", '[plant.Lower]\nrunning = ["K"]\npumping = ["K"]')
    assert_refused(write_case(tmp_path, river, week), "running lists 'K' and pumping lists 'K'")


def test_the_initial_state_comes_from_its_file(tmp_path):
    (tmp_path / "state.toml").write_text(STATE)
    upper, lower = read_week(write_case(tmp_path, week=NEXT_WEEK)).states
    assert (upper.initial_volume_hm3, upper.final_volume_hm3, lower.initial_volume_hm3) == (20, 29.5, 5)
    assert (upper.running, upper.hours_in_state["G2"], upper.releases.outflow_m3s) == (("G2",), 0.5, (10, 20))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("T05:00", "T06:00", "state.toml: key time|not the first time in series.csv"),
        ("00Z", "00", "state.toml: key time"),
        ("format = 1", "format = 2", "state.toml|Upgrade"),
        ("plant.Upper", "plant.Uper", "state.toml|Did you mean 'Upper'"),
        ('["G2"]', '["G9"]', "state.toml: plant 'Upper', key running|no unit 'G9'"),
        ("running", "final_volume_hm3 = 3\nrunning", "state.toml|key final_volume_hm3: unknown key"),
        ("initial_level_m = 103", "", "week.toml: plant 'Upper', key initial_volume_hm3: missing"),
        (
            "format = 1",
            "format = 1\nplant.Lower.initial_volume_hm3 = 5",
            "week.toml: plant 'Lower'|state.toml gives",
        ),
    ],
)
def test_a_fault_in_the_initial_state(tmp_path, old, new, words):
    (tmp_path / "state.toml").write_text(edit(STATE, old, new))
    assert_refused(write_case(tmp_path, week=NEXT_WEEK), words)


def test_a_level_in_one_file_and_a_volume_in_the_other_clash(tmp_path):
    (tmp_path / "state.toml").write_text(STATE)
    week = edit(NEXT_WEEK, FINAL, f"{FINAL}\ninitial_volume_hm3 = 20")
    assert_refused(
        write_case(tmp_path, week=week), "key initial_volume_hm3: state.toml gives initial_level_m"
    )


@pytest.mark.parametrize("junk", ["[]", "{}", "0", "1e308"])
def test_any_value_in_any_newer_key_is_read_or_refused(tmp_path, junk):
    files = week_files(rich_week(5))
    texts = {"river": files["river.toml"], "week": files["week.toml"], "series": files["series.csv"]}
    known = set(re.findall(r"^\w+(?= = )", RIVER, re.MULTILINE))
    for name in ("river", "week"):
        places = re.finditer(r"^(\w+) = (\[\n.*?^\]|[^\n]*)", texts[name], re.MULTILINE | re.DOTALL)
        for found in {place[1]: place for place in places if place[1] not in known}.values():
            changed = texts[name][: found.start(2)] + junk + texts[name][found.end(2) :]
            with suppress(InputError):
                read_week(write_case(tmp_path, **texts | {name: changed}))
