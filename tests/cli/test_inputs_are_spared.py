"""No command, and no `Result.write`, replaces or deletes a file that it read, but for its own results."""

import json
import shutil
from datetime import datetime, timedelta

import pytest

from hydrouc import InputError, read_week, schedule_week
from hydrouc.formats.base.atomic import write_files
from hydrouc.formats.base.inputs import recording
from hydrouc.formats.base.text import read_text
from tests.cli.cases import HOURS, write_week
from tests.formats.antares.test_reader import LAKE
from tests.formats.antares.test_xpansion import CANDIDATES, LINE
from tests.formats.antares.tiny import write_folder, write_zip
from tests.study.water_values.cases import STUDY, write_study


def tree(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def move_series(folder, name):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / "week.csv").replace(folder / name)
    edit(folder / "week.toml", "week.csv", name)


def write_record(path):
    """Two weeks of daily rows."""
    days = [(datetime(2026, 1, 5) + timedelta(day)).isoformat() for day in range(14)]
    header = "time,Falls.turbined_m3s,Falls.spill_m3s,Falls.forebay_m\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(header + "".join(f"{day},30,0,101\n" for day in days))


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The working folder, with a week in it."""
    monkeypatch.chdir(write_week(tmp_path / "work").parent)
    return tmp_path / "work"


@pytest.fixture
def refused(hydrouc, here):
    """Run a command that must name the input, and write nothing. Solving would leave tables behind."""
    (here / "dp_tables").mkdir()

    def run(name, *arguments):
        before = tree(here)
        found = hydrouc(*arguments)
        assert found.status == 2 and f"would replace {name}, an input" in found.err, found.err
        assert tree(here) == before

    return run


@pytest.mark.parametrize("out", [".", "new/..", "../work", "../link"])
def test_a_series_with_a_result_s_name_is_spared_by_any_path(refused, here, out):
    (here.parent / "link").symlink_to(here)
    move_series(here, "orders.csv")
    refused("orders.csv", "schedule", "week.toml", "--out", out)


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_a_link_to_an_input_counts_as_the_input(refused, here, link):
    (here / "out").mkdir()
    getattr(here / "out/units.csv", link)(here / "week.csv")
    refused("week.csv", "schedule", "week.toml", "--out", "out")


def test_an_input_that_links_into_the_output_folder_is_spared(refused, here):
    (here / "out").mkdir()
    (here / "week.csv").rename(here / "out/plants.csv")
    (here / "week.csv").symlink_to("out/plants.csv")
    refused("week.csv", "schedule", "week.toml", "--out", "out")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (("schedule", "week.toml", "--out", "."), "units.csv"),
        (("tables", "show", "river.toml", "--out", "curve.html"), "curve.html"),
        (("calibrate", "river.toml", "record.csv", "--out", "curve.csv"), "curve.csv"),
    ],
)
def test_a_curve_s_file_is_spared(refused, here, command, name):
    write_record(here / "record.csv")
    (here / name).write_text("volume_hm3,level_m\n1,100\n3,102\n")
    edit(here / "river.toml", "volume_hm3 = [1.0, 3.0], level_m = [100.0, 102.0]", f'file = "{name}"')
    refused(name, *command)


@pytest.mark.parametrize("more", [(), ("--warm-start", "out"), ("--from", "out", "--at", HOURS[2])])
def test_an_older_result_beside_it_does_not_make_an_input_a_result(refused, here, results, more):
    shutil.copytree(results, here / "out")
    move_series(here, "out/violations.csv")
    refused("out/violations.csv", "schedule", "week.toml", "--out", "out", *more)


def test_a_plan_that_hydrouc_did_not_write_is_spared(refused, here, results):
    shutil.copytree(results, here / "mine", ignore=shutil.ignore_patterns("summary.json"))
    refused("mine/units.csv", "schedule", "week.toml", "--warm-start", "mine", "--out", "mine")


def test_a_re_plan_spares_a_user_s_files_in_as_used(refused, here, results):
    shutil.copytree(results, here / "out")
    week = write_week(here / "out/as_used").relative_to(here)
    refused("out/as_used/river.toml", "schedule", week, "--from", "out", "--at", HOURS[2], "--out", "out")


def test_hydrouc_s_own_results_are_replaced_in_place(hydrouc, here, results):
    shutil.copytree(results, here / "out")
    assert hydrouc("schedule", "week.toml", "--warm-start", "out", "--out", "out").status == 0
    for week, at in zip(("week.toml", "week.toml", "out/as_used/week.toml"), HOURS[1:], strict=True):
        run = hydrouc("schedule", week, "--from", "out", "--at", at, "--out", "out")
        assert run.status == 0, run.err
        assert json.loads((here / "out/summary.json").read_bytes())["replan"]["start"] == at


def test_an_input_is_not_removed_as_an_earlier_re_plan_s_file(hydrouc, here, results):
    assert hydrouc("schedule", "week.toml", "--from", results, "--at", HOURS[2], "--out", "out").status == 0
    series = (here / "week.csv").read_bytes()
    move_series(here, "out/changes.csv")
    assert hydrouc("schedule", "week.toml", "--out", "out").status == 0
    assert (here / "out/changes.csv").read_bytes() == series


@pytest.mark.parametrize("name", ["weeks.csv", "weeks/02/series.csv"])
def test_compare_spares_its_record(refused, here, name):
    write_record(here / name)
    refused(name, "compare", "river.toml", name, "--out", ".")


@pytest.mark.parametrize("command", ["study", "expand", "water-values"])
def test_a_zipped_study_is_spared(refused, here, command):
    write_zip(here / "study.zip", {CANDIDATES: LINE, **LAKE})
    (here / "report.html").hardlink_to(here / "study.zip")
    refused("study.zip", command, "study.zip", "--out", ".")


def test_each_file_of_an_antares_folder_is_spared(refused, here):
    write_folder(here / "study")
    (here / "summary.json").hardlink_to(here / "study/settings/generaldata.ini")
    refused("study", "study", "study", "--out", ".")


def test_water_values_are_renewed_in_place_unless_a_user_wrote_them(hydrouc, refused, here):
    study = write_study(here, STUDY + 'water_values = "out/water_values.toml"\n').name
    command = ("water-values", study, "--out", "out", "--levels", 3, "--gap", 0.5)
    assert [hydrouc(*command).status for _ in range(2)] == [0, 0]
    values = here / "out/water_values.toml"
    values.write_text(values.read_text("utf-8").partition("\n")[2], "utf-8")
    refused("out/water_values.toml", *command)


def test_a_result_spares_its_inputs_after_a_change_of_folder(here, monkeypatch):
    move_series(here, "units.csv")
    result, before = schedule_week(read_week("week.toml")), tree(here)
    monkeypatch.chdir(here.parent)
    with pytest.raises(InputError, match=r"would replace units\.csv, an input"):
        result.write("work")
    assert tree(here) == before
    here.rename("moved")
    with pytest.raises(InputError, match=r"would replace units\.csv, an input"):
        result.write("moved")
    result.write(".")
    assert (here.parent / "units.csv").is_file()


def test_the_writer_neither_replaces_nor_removes_an_input(here):
    with recording() as inputs:
        read_text(here / "week.csv")
    before = tree(here)
    with pytest.raises(InputError, match="an input"):
        write_files(here, {"other": "", "week.csv": ""}, inputs=inputs)
    write_files(here, {}, ["week.csv"], inputs=inputs)
    assert tree(here) == before
