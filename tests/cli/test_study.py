import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from pytest import approx

from benchmarks.antares import references
from hydrouc.clock import Clock
from hydrouc.formats.study.results import FILES
from tests.formats.antares import tiny
from tests.runs.studies import antares, numbers, rows, saved, summary

ALONE = ("--workers", 1)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return antares(tmp_path_factory.mktemp("antares"))


def test_an_output_inside_the_study_leaves_it_the_same_study(hydrouc, tmp_path):
    folder = antares(tmp_path / "study")
    first = hydrouc("study", folder, "--out", folder, "--years", "1-2", *ALONE)
    assert first.status == 0 and "2 of 3 years of 1 week, fast mode" in first.out
    assert all((folder / name).is_file() for name in FILES)
    # One year is left, and for that no worker is started.
    second = hydrouc("study", folder, "--out", folder, "--json", "--workers", 8)
    found = json.loads(second.out)
    assert (
        found == summary(folder) and "Resuming: 2 of 3 years" in second.err and "Starting" not in second.err
    )
    assert found["system_cost"] == approx(tiny.COST + 168 * 10 * 50)
    (folder / tiny.LOAD).write_text(tiny.rows(20))
    third = hydrouc("study", folder, "--out", folder, "--quiet", *ALONE)
    assert (third.out, third.err, len(saved(folder))) == ("", "", 6)
    assert summary(folder)["system_cost"] == approx(168 * 20 * 10)
    refused = hydrouc("study", folder, "--out", folder / "input" / "out")
    assert refused.status == 2 and "among the study's inputs" in refused.err


def test_the_time_limit_keeps_the_finished_years(hydrouc, study, tmp_path, monkeypatch):
    none = hydrouc("study", study, "--out", tmp_path / "none", "--time-limit", 0.01)
    assert none.status == 1 and "Raise --time-limit" in none.err and not (tmp_path / "none").exists()
    # Each saved year takes 100 seconds, and nothing else takes any.
    monkeypatch.setattr("hydrouc.clock.time", SimpleNamespace(monotonic=lambda: 100 * len(saved(tmp_path))))
    done = hydrouc("study", study, "--out", tmp_path, "--time-limit", 150, "--quiet", *ALONE)
    assert done.status == 0 and "Partial results: the time limit came after 2 of 3 years" in done.err
    found = summary(tmp_path)
    assert (found["status"], found["years_missing"]) == ("partial", [3])
    assert found["system_cost"] == approx(tiny.COST + 168 * 5 * 50)
    assert {row["years"] for row in rows(tmp_path / "areas.csv")} == {"2"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--years", "2-4"), "does not play year 4. It plays 3 years, from 1 to 3"),
        (("--years", "x"), "--years x: cannot read"),
        (("--workers", 2, "--scheduler", "unused"), "Leave one out"),
        (("--gap", -1), "The gap must be"),
    ],
)
def test_bad_flags(hydrouc, study, tmp_path, flags, message):
    done = hydrouc("study", study, "--out", tmp_path / "out", *flags)
    assert done.status == 2 and message in done.err and not (tmp_path / "out").exists()


@contextmanager
def started(*arguments):
    """In a group of its own, as a shell starts it."""
    command = [sys.executable, Path(__file__).parents[2] / "cli.py", "study", *map(str, arguments)]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, process=None):
    patience = Clock(300)
    while not condition():
        assert process is None or process.poll() is None, process.stderr.read()
        patience.check()
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends signals to a group of processes")
def test_local_workers_through_a_kill_a_lost_worker_and_ctrl_c(hydrouc, tmp_path):
    folder, out = antares(tmp_path / "study", 2000), tmp_path / "out"
    with started(folder, "--out", out, "--workers", 2, "--quiet") as process:
        wait_for(lambda: len(saved(out)) > 3, process)
        family = [parent := psutil.Process(process.pid), *parent.children()]
        assert {each.laddr.ip for member in family for each in member.net_connections()} == {"127.0.0.1"}
        process.kill()
    wait_for(lambda: all(map(has_ended, family)))
    assert len(family) == 3 and not (out / "summary.json").exists()

    before = len(saved(out))
    with started(folder, "--out", out, "--workers", 2) as process:
        wait_for(lambda: len(saved(out)) > before + 3, process)
        parent = psutil.Process(process.pid)
        (lost := parent.children()[0]).kill()
        wait_for(lambda: len(now := parent.children()) == 2 and lost not in now, process)
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate()[1]
    found = summary(out)
    assert process.returncode == 0 and "Resuming" in said and "Traceback" not in said
    assert (found["stopped_by"], found["years"]) == ("interrupted", len(saved(out)))
    assert any("worker process ended abruptly" in note for note in found["notes"])

    for target in (out, tmp_path / "alone"):
        assert hydrouc("study", folder, "--out", target, "--years", "1-12", *ALONE).status == 0
    assert numbers(tmp_path / "alone").items() <= numbers(out).items()


@pytest.mark.external
def test_an_antares_zip_costs_what_antares_says(hydrouc, shared, tmp_path):
    folder, name = shared / "data" / "antares", "antaresread-test-case"
    assert hydrouc("study", folder / f"{name}.zip", "--out", tmp_path, *ALONE).status == 0
    found, known = summary(tmp_path), references(folder)[name]
    assert found["first_pass_cost"] == approx(known["first_pass_cost"], rel=1e-5)
    assert found["system_cost"] == approx(known["system_cost"], rel=1e-4)


@pytest.mark.external
def test_the_mode_flag_does_what_the_study_s_own_setting_does(hydrouc, shared, tmp_path):
    found = []
    for name, flags in (("milp-008", ()), ("t008-accurate-uc", ("--mode", "milp"))):
        done = hydrouc("study", shared / f"data/antares/{name}.zip", "--out", tmp_path, "--json", *flags)
        found.append(json.loads(done.out))
    assert found[1]["first_pass_cost"] == approx(found[0]["first_pass_cost"], rel=1e-9)
    assert found[1]["bound"] <= found[1]["first_pass_cost"] and 0 <= found[1]["gap"] <= 1e-4
