"""The two ends of a week: levels, end values, the past, and the initial-state file."""

import re
from contextlib import suppress

import pytest

from hydrouc.errors import InputError
from hydrouc.formats.week.reader import read_week
from hydrouc.formats.week.writer import week_files
from hydrouc.river.levels import start_notes
from tests.formats.samples import RIVER, WEEK, assert_refused, edit, span, write_case
from tests.river.rich import rich_week

FINAL = "final_volume_hm3 = 29.5"
START = 'initial_volume_hm3 = 30.0\nfinal_volume_hm3 = 29.5\nrunning = ["G1"]\nprevious_outflow_m3s = 45.0'
NEXT_WEEK = 'initial = "state.toml"\n' + edit(WEEK, START, FINAL)
G1 = 'plant = "Upper"; unit = "G1"'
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
        ("final_volume_hm3 = [30, 60]", "60.0 is outside|range of 10 to 50 hm3"),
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
        ("20]}", "20]}" + span("outage", 'plant = "Upper"; unit = "G9"', 0, 1), "state.toml|no unit 'G9'"),
        (
            "20]}",
            "20]}" + span("order", f"{G1}; fixed_mw = 99", 0, 1),
            "state.toml|outside the unit's power_mw",
        ),
    ],
)
def test_a_fault_in_the_initial_state(tmp_path, old, new, words):
    (tmp_path / "state.toml").write_text(edit(STATE, old, new))
    assert_refused(write_case(tmp_path, week=NEXT_WEEK), words)


def next_week(folder, state="", week="", keys=""):
    (folder / "state.toml").write_text(STATE + state)
    return read_week(write_case(folder, week=edit(NEXT_WEEK, FINAL, f"{FINAL}\n{keys}") + week))


def test_a_reading_wins_over_the_initial_state_and_no_other_key_does(tmp_path):
    week = next_week(tmp_path, keys="initial_volume_hm3 = 21")
    assert (week.states[0].initial_volume_hm3, week.states[0].running) == (21, ("G2",))
    (note,) = start_notes(week)
    assert "initial_volume_hm3 = 21 replaces the 20 hm3 of state.toml" in note
    assert next_week(tmp_path, keys="initial_level_m = 106").state_notes[1].startswith("Caution")
    with pytest.raises(InputError, match="gives running too"):
        next_week(tmp_path, keys='running = ["G1"]')


@pytest.mark.parametrize(
    ("key", "volume_hm3", "words"),
    [
        ("initial_level_m = 110.02", 50.1, "0.1 hm3 above its greatest"),  # past the end of the table
        ("initial_level_m = 99.97", 9.9, "0.1 hm3 below its least"),
        ("initial_volume_hm3 = 2\ndrawn_down = true", 2, "8 hm3 below its least"),
    ],
)
def test_a_week_may_start_outside_the_range(tmp_path, key, volume_hm3, words):
    week = read_week(write_case(tmp_path, week=edit(WEEK, "initial_volume_hm3 = 30.0", key)))
    assert week.states[0].initial_volume_hm3 == pytest.approx(volume_hm3)
    assert words in next(start_notes(week))


def test_a_level_far_outside_is_refused_in_the_users_own_terms(tmp_path):
    river = edit(RIVER, "volume_hm3 = [10.0, 50.0]", "level_m = [100, 110]")
    path = write_case(tmp_path, river, edit(WEEK, "initial_volume_hm3 = 30.0", "initial_level_m = 112"))
    with pytest.raises(
        InputError, match=r"key initial_level_m: 112.0 is far outside .* 100 to 110 m"
    ) as error:
        read_week(path)
    assert "hm3" not in str(error.value)


@pytest.mark.parametrize(
    ("week", "available"),
    [
        ("", [0, 0, 0, 1]),
        (span("outage", G1, 0, 1), [0, 1, 1, 1]),  # it ends sooner
        (span("outage", G1, 2, 9), [0, 0, 0, 0]),  # a further one
    ],
)
def test_an_outage_of_the_initial_state_holds_unless_the_week_restates_it(tmp_path, week, available):
    made = next_week(tmp_path, span("outage", G1, -5, 3), week)
    assert made.available(0)[0].tolist() == available
    assert len(made.state_notes) == 1


@pytest.mark.parametrize(
    ("state", "week", "must_run"),
    [
        (span("order", f"{G1}; must_run = true", -1, 9), span("outage", G1, 1.5, 2), [1, 0, 1, 1]),
        (span("outage", G1, -1, 2), span("order", f"{G1}; must_run = true", 0, 9), [0, 0, 1, 1]),
        (
            span("order", f"{G1}; fixed_mw = 30", -1, 9),
            span("order", f"{G1}; max_mw = 20", 2, 3),
            [1, 1, 0, 1],
        ),
    ],
)
def test_an_order_yields_where_the_two_files_disagree(tmp_path, state, week, must_run):
    made = next_week(tmp_path, state, week)
    assert made.must_run(0)[0].tolist() == must_run
    assert max(order.end for order in made.orders).hour == 9
    assert "yields" in made.state_notes[-1]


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
