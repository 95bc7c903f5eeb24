import runpy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hydrouc.examples import copy_examples
from hydrouc.river.audit import audit
from hydrouc.river.schedule import replay
from tests.history.simulated import FOLDER, RIVER, shipped, volumes_hm3, week_and_plan


@pytest.fixture(scope="module")
def simulate():
    return runpy.run_path(str(FOLDER / "make_history.py"))["simulate"]


def test_the_file_is_thirty_labelled_weeks_from_a_monday():
    times = pd.to_datetime(shipped()["time"])
    assert len(times) == 30 * 168
    assert times[0].strftime("%w %H:%M %z") == "1 00:00 -0500"
    assert set(times.diff()[1:]) == {pd.Timedelta(hours=1)}
    assert set(shipped()["source"]) == {"simulated"}


def test_the_file_is_what_the_generator_writes(simulate):
    pd.testing.assert_frame_equal(simulate(weeks=4), shipped()[: 4 * 168], check_dtype=False, atol=1e-6)


def test_a_finer_step_logs_the_same_operation(simulate):
    fine, hourly = simulate(weeks=1, step_minutes=2), shipped()[:168]
    exact = hourly.filter(regex="time|m3s|forebay|available").columns
    pd.testing.assert_frame_equal(
        fine[exact][::30].reset_index(drop=True), hourly[exact], check_dtype=False, atol=0.0011
    )


def test_a_step_must_divide_the_hour(simulate):
    with pytest.raises(ValueError, match="divides the hour"):
        simulate(step_minutes=7)


def test_the_record_keeps_the_limits_and_agrees_with_the_physics():
    week, plan = week_and_plan(shipped())
    schedule = replay(week, plan)
    free_end = tuple(state.model_copy(update={"final_volume_hm3": None}) for state in week.states)
    assert audit(replace(week, states=free_end), plan) == []
    assert week.outages and plan.spill_m3s.any()
    for index, plant in enumerate(RIVER.plants):
        assert schedule.volume_hm3[index] == pytest.approx(volumes_hm3(shipped(), plant), abs=0.06)
        assert np.array_equal(plan.turbined_m3s[index], shipped()[f"{plant.name}.turbined_m3s"][:-1])
        error = shipped()[f"{plant.name}.power_mw"][:-1] / schedule.power_mw[index].sum(axis=0) - 1
        assert np.sqrt(np.mean(error**2)) == pytest.approx(0.003, rel=0.1)


def test_the_record_is_copied_with_the_examples_but_compiled_files_are_not(tmp_path, monkeypatch):
    source = tmp_path / "source"
    copy_examples(source)
    assert (source / "saguenay" / "history.csv").read_text() == (FOLDER / "history.csv").read_text()
    # Installing a wheel compiles the generator.
    (source / "saguenay" / "__pycache__").mkdir()
    (source / "saguenay" / "__pycache__" / "make_history.pyc").write_bytes(b"\xff")
    monkeypatch.setattr("hydrouc.examples.examples_folder", lambda: source)
    copy_examples(tmp_path / "copy")
    assert (tmp_path / "copy" / "saguenay" / "make_history.py").is_file()
    assert not list((tmp_path / "copy").rglob("__pycache__"))
