"""Saved years: going on from them, and never taking a wrong one."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.formats.study.saved import DamagedError, SavedYears
from hydrouc.runs.study_workers import YearRunner
from tests.runs.studies import by_hand, numbers, run, saved, summary, varied


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    run(varied(3, 2), folder := tmp_path_factory.mktemp("whole"))
    return folder


@pytest.fixture
def played(monkeypatch):
    years, honest = [], YearRunner.run
    monkeypatch.setattr(YearRunner, "run", lambda self, year: years.append(year) or honest(self, year))
    return years


def test_an_interrupted_run_is_partial_and_goes_on_to_the_same_bytes(whole, tmp_path, played):
    clock, said = Clock(), []
    run(varied(3, 2), tmp_path, clock, lambda done, total: done and clock.interrupt(), years={2, 3})
    found = summary(tmp_path)
    assert (found["status"], found["stopped_by"], found["years_missing"]) == ("partial", "interrupted", [3])
    assert "Partial results: the run was interrupted after 1 of 2" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    played.clear()
    run(varied(3, 2), tmp_path, Clock(None, said.append))
    assert (played, summary(tmp_path)["years_resumed"]) == ([0, 2], 1)
    assert said[0].startswith("Resuming: 1 of 3 years")
    assert numbers(tmp_path) == numbers(whole)


def test_damaged_and_misplaced_years_are_run_again_with_a_note(whole, tmp_path, played):
    out = shutil.copytree(whole, tmp_path / "out")
    first, second, third = saved(out)
    first.write_bytes(first.read_bytes()[:-30])
    shutil.copy(third, second)
    notes = "\n".join(run(varied(3, 2), out).notes)
    assert played == [0, 1]
    assert "0001.npz is damaged, so year 1 is run again" in notes and "0002.npz holds another year" in notes
    assert numbers(out) == numbers(whole)


@pytest.mark.slow
def test_no_changed_byte_gives_other_numbers(tmp_path):
    years = SavedYears(tmp_path, run(by_hand(years=(2,)), tmp_path).origin)
    true, content, refused = years.load(2).arrays, years.path(2).read_bytes(), 0
    for place in np.random.default_rng(3).integers(len(content), size=30).tolist():
        years.path(2).write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            np.testing.assert_equal(years.load(2).arrays, true)
        except DamagedError:
            refused += 1
    assert refused > 10


def test_years_of_another_study_or_mode_are_neither_used_nor_lost(tmp_path, played):
    made = by_hand(years=(0,))
    run(made, tmp_path)
    (mine,) = saved(tmp_path)
    changed = run(replace(made, fingerprint="changed"), tmp_path)
    assert mine.parent.name in changed.notes[0] and "neither used nor removed" in changed.notes[0]
    whole_units = run(made, tmp_path, mode="milp", gap=0.01).origin
    assert whole_units.gap == 0.01 and replace(whole_units, gap=0.02).fingerprint != whole_units.fingerprint
    assert (len(played), len(saved(tmp_path))) == (3, 3)
    assert "--gap has no effect" in run(made, tmp_path, gap=0.5).notes[0]
    assert len(played) == 3
    shutil.copy(SavedYears(tmp_path, changed.origin).path(0), mine)
    assert "is of another study" in run(made, tmp_path).notes[0]


def test_a_year_with_no_dispatch_ends_the_run_and_the_others_stay(tmp_path):
    made = by_hand()
    strict = replace(made, areas=tuple(replace(each, deficit_cost_per_mwh=None) for each in made.areas))
    with pytest.raises(NoScheduleError, match=r"(?s)Year 3, week 1: .*2 finished years saved"):
        run(strict, tmp_path)
    assert run(strict, tmp_path, years={1, 2}).resumed == 2
