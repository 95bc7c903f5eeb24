"""--json, --quiet, the record of inputs, and the help."""

import json
import pickle
import shutil
from hashlib import sha256
from pathlib import Path

import pytest
import typer

from hydrouc import __version__, read_week, schedule_week
from hydrouc.cli.app import app


def digests(*names):
    return [{"file": name, "sha256": sha256(Path(name).read_bytes()).hexdigest()} for name in names]


def by_name(inputs):
    return sorted(inputs, key=lambda each: each["file"])


def commands(group, words=()):
    yield words
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, (*words, name))


@pytest.fixture
def here(week, first_results, tmp_path, monkeypatch):
    """The week in case/ under the working folder, and its results in case/out."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(week.parent, "case")
    return digests("case/river.toml", "case/week.csv", "case/week.toml")


def test_schedule_prints_its_summary_with_every_file_that_it_read(hydrouc, here):
    old = digests("case/out/plants.csv", "case/out/summary.json", "case/out/units.csv")
    again = ("--from", "case/out", "--at", "2026-02-09T02:00", "--method", "paper")
    run = hydrouc("schedule", "case/week.toml", "--out", "case/out", *again, "--json", "--quiet")
    assert (run.status, run.err) == (0, "")
    summary = json.loads(run.out)
    assert summary == json.loads(Path("case/out/summary.json").read_bytes())
    assert (by_name(summary["inputs"]), summary["hydrouc_version"]) == (old + here, __version__)
    footer = (
        Path("case/out/report.html").read_text("utf-8").partition("<footer>")[2].partition("</footer>")[0]
    )
    assert all(f"{each['file']} <code>{each['sha256']}" in footer for each in old + here)


def test_a_script_records_the_bytes_that_were_read_not_those_there_now(here):
    week = pickle.loads(pickle.dumps(read_week("case/week.toml")))
    Path("case/week.csv").write_text("changed")
    schedule_week(week, method="paper").write("out")
    assert by_name(json.loads(Path("out/summary.json").read_bytes())["inputs"]) == here


def test_check_answers_in_json_and_names_violations_even_when_quiet(hydrouc, week, results):
    passed = json.loads(hydrouc("check", week, results, "--json").out)
    summary = json.loads((results / "summary.json").read_bytes())
    assert (passed["passed"], passed["violations"]) == (True, [])
    assert passed["objective"] == pytest.approx(summary["objective"])
    assert hydrouc("check", week, results, "-q").out == ""
    (results / "summary.json").write_text('{"objective": 1e999}')
    run = hydrouc("check", week, results, "--json")
    (violation,) = json.loads(run.out, parse_constant=pytest.fail)["violations"]
    assert run.status == 1
    assert violation["text"] in hydrouc("check", week, results, "--quiet").out


@pytest.mark.parametrize(
    ("words", "key"),
    [("init examples", "written"), ("tables build case/river.toml", "plants"), ("tables show", "database")],
)
def test_other_commands_print_one_document_or_no_remarks(hydrouc, here, words, key):
    assert json.loads(hydrouc(*words.split(), "--json").out)[key]
    quiet = hydrouc(*words.split(), "--quiet")
    assert (quiet.status, quiet.err) == (0, "")
    assert quiet.out.startswith("Plant") if words == "tables show" else not quiet.out
    assert hydrouc(*words.split()).out


def test_an_error_goes_to_standard_error_in_any_mode(hydrouc):
    run = hydrouc("schedule", "absent.toml", "--out", "out", "--json", "--quiet")
    assert (run.status, run.out) == (2, "")
    assert "absent.toml" in run.err


@pytest.mark.parametrize("words", list(commands(typer.main.get_command(app))), ids=" ".join)
def test_every_help_has_an_example(hydrouc, words):
    assert f"  {' '.join(['hydrouc', *words])} " in hydrouc(*words, "--help").out
