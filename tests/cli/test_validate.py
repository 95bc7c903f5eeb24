import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.formats.samples import RIVER, SERIES, WEEK, edit, write_case

EXAMPLE = Path(__file__).parents[2] / "plants" / "saguenay"
RECORD = """\
time,Upper.turbined_m3s,Upper.spill_m3s,Upper.forebay_m,Lower.turbined_m3s,Lower.spill_m3s,Lower.volume_hm3
2026-01-05 00:00,90,0,105,80,0,5
2026-01-05 01:00,90,0,105,80,0,5
"""


def test_sound_files_are_described(hydrouc, tmp_path):
    run = hydrouc("validate", write_case(tmp_path), tmp_path / "river.toml")
    assert (run.status, run.err) == (0, "")
    assert run.out.count("2 plants and 3 units") == 1
    assert run.out.endswith("for revenue.\nNo errors and no warnings.\n")
    assert hydrouc("validate", tmp_path / "week.toml", "--quiet").out == ""


def test_every_file_is_checked_in_one_run(hydrouc, tmp_path):
    river = edit(edit(RIVER, "min_outflow_m3s", "min_outflow"), "[15.0, 150.0]", "[150.0, 15.0]")
    river = edit(edit(river, '"Lower"', '"Lowr"'), "travel_hours = 1.5", "travel_hours = 90")
    week = edit(edit(edit(WEEK, "objective", "objectiv"), "30.0", "300.0"), '"G2"', '"G9"')
    series = edit(edit(edit(SERIES, "61.0", "?"), "63.0", ""), "42.0", "n/a").replace("T03", "T05")
    run = hydrouc("validate", write_case(tmp_path, river, week, series), "--json")
    found = json.loads(run.out)
    expected = [
        "objectiv",
        "min_outflow",
        "reversed",
        "'Lowr'",
        "gap",
        "'?'",
        "empty",
        "'n/a'",
        "300.0",
        "'G9'",
    ]
    assert (run.status, found["valid"], len(found["errors"])) == (2, False, len(expected))
    assert all(word in error for word, error in zip(expected, found["errors"], strict=True))
    assert run.err.count("Error: ") == len(expected)
    assert "in minutes" in found["warnings"][0]


def test_long_lists_are_capped(hydrouc, tmp_path):
    rows = "".join(f"2026-01-05T{hour:02}:00:00-05:00,x,1,1\n" for hour in range(4, 24))
    path = write_case(tmp_path, "".join(f"key{n} = 1\n" for n in range(44)) + RIVER, series=SERIES + rows)
    assert "--all lists the other 10 errors" in hydrouc("validate", path).err
    assert "column 'price': and 15 more" in hydrouc("validate", path, "--all").err


def test_warnings_leave_the_status_and_reach_a_schedule(hydrouc, week, tmp_path):
    for path in week.parent.glob("*.*"):
        text = path.read_text("utf-8").replace("[[plant.unit]]", "[[plant.unit]]\nstart_penalty_mwh = 9e4")
        (tmp_path / path.name).write_text(text, "utf-8")
    run = hydrouc("validate", tmp_path / week.name)
    assert run.status == 0
    (doubt,) = [line.split("river.toml: ")[1] for line in run.out.splitlines() if line.startswith("Warning")]
    assert (
        f"Warning: {doubt}"
        in hydrouc("schedule", tmp_path / week.name, "--out", tmp_path / "out", "--method", "paper").out
    )


def test_a_record(hydrouc, tmp_path):
    write_case(tmp_path)
    arguments = ("validate", tmp_path / "river.toml", "--history", record := tmp_path / "history.csv")
    record.write_text(RECORD.replace(",90,", ",3178,").replace(",105,", ",344,"))
    run = hydrouc(*arguments)
    assert run.status == 0
    assert "in cfs" in run.out
    assert "in feet" in run.out
    record.write_text(RECORD.replace(",90,", ",90 m3/s,").replace(",80,", ",on,"))
    write_case(tmp_path, edit(RIVER, "min_units", "min_unit"))
    assert hydrouc(*arguments).err.count("Error: ") == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["series.csv"], "Give the week file"),
        (["no.toml"], "no such"),
        (["week.toml", "--columns", "x"], "--history"),
    ],
)
def test_wrong_arguments(hydrouc, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(write_case(tmp_path).parent)
    run = hydrouc("validate", *arguments)
    assert run.status == 2
    assert words in run.err


def test_the_example_is_sound_and_no_solver_is_loaded():
    code = (
        "import sys; from hydrouc.cli import main; main(sys.argv[1:]); "
        "print({'highspy', 'cyipopt', 'piqp', 'pyomo', 'numba'} & set(sys.modules))"
    )
    arguments = ["validate", EXAMPLE / "week.toml", "--history", EXAMPLE / "history.csv"]
    run = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True)
    assert run.stdout.splitlines()[-2:] == ["No errors and no warnings.", "set()"]
