import json
import signal
from datetime import datetime, timedelta

import pandas as pd
import pytest

import hydrouc
from tests.builders import QUICK_METHOD
from tests.cli.cases import HOURS, OUTPUTS, contents, write_week


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    return hydrouc.read_week(str(write_week(tmp_path_factory.mktemp("tiny"))))


@pytest.fixture(scope="module")
def result(week):
    return hydrouc.schedule_week(week, method=QUICK_METHOD)


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_the_public_names(result):
    functions = {"read_week", "schedule_week", "replan_week", "check_schedule"}
    types = {"Week", "Result", "Violation"}
    assert public(hydrouc) == functions | types | {"HydroucError", "InputError", "NoScheduleError"}
    assert all(hasattr(hydrouc, name) for name in hydrouc.__all__)
    assert not hasattr(hydrouc, "solve_week")
    figures = {"objective", "bound", "gap", "energy_mwh", "starts", "status"}
    assert public(result) == figures | {"units", "plants", "soft_violations", "write"}


def test_the_result_is_what_it_writes(week, result, tmp_path):
    result.write(str(tmp_path))
    assert sorted(contents(tmp_path)) == OUTPUTS
    assert hydrouc.check_schedule(week, tmp_path) == []
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    for name in ("objective", "bound", "gap", "energy_mwh", "starts", "status"):
        assert getattr(result, name) == summary[name]
    for name, frame in (("units.csv", result.units), ("plants.csv", result.plants)):
        pd.testing.assert_frame_equal(frame, pd.read_csv(tmp_path / name, parse_dates=["time"]))


def test_a_replan_keeps_the_past_and_passes_against_the_week_that_it_used(week, result, tmp_path):
    result.write(tmp_path)
    at, news = datetime(2026, 2, 9, 2), {"levels_m": {"Falls": 101.0}, "outages": [("Falls", "B")]}
    new = hydrouc.replan_week(week, tmp_path, at, method=QUICK_METHOD, **news)
    assert new.units["flow_m3s"][:4].tolist() == result.units["flow_m3s"][:4].tolist()
    assert new.plants["volume_end_hm3"][1] == pytest.approx(2.0)
    new.write(tmp_path)
    assert hydrouc.check_schedule(hydrouc.read_week(tmp_path / "as_used" / "week.toml"), tmp_path) == []
    with pytest.raises(hydrouc.InputError, match="no unit 'C'"):
        hydrouc.replan_week(week, tmp_path, at, outages=[("Falls", "C")])
    with pytest.raises(TypeError, match="fromisoformat"):
        hydrouc.replan_week(week, tmp_path, HOURS[2])


def test_check_returns_violations(result, tmp_path):
    result.write(tmp_path)
    fuller = hydrouc.read_week(write_week(tmp_path, final_volume_hm3=2.25))
    (violation,) = hydrouc.check_schedule(fuller, tmp_path)
    assert isinstance(violation, hydrouc.Violation)
    assert (violation.plant, violation.amount) == ("Falls", pytest.approx(0.25, abs=1e-4))


def test_frames_keep_the_offset_and_are_the_callers_own(result):
    frame = result.units
    assert frame["time"][0].isoformat() == HOURS[0]
    frame["power_mw"] = 0.0
    assert result.units["power_mw"].sum() == pytest.approx(result.energy_mwh)


def test_frames_are_in_utc_across_a_clock_change(tmp_path):
    times = [f"2026-11-01T{clock}" for clock in ("00:00-04:00", "01:00-04:00", "01:00-05:00")]
    week = hydrouc.read_week(write_week(tmp_path, times=times))
    column = hydrouc.schedule_week(week, method=QUICK_METHOD).plants["time"]
    assert column.tolist() == [pd.Timestamp(time) for time in times]
    assert column[0].utcoffset() == timedelta(0)


def test_progress_gets_steps_and_notes_and_nothing_is_printed(week, tmp_path, capfd):
    heard = []
    hydrouc.schedule_week(week, method=QUICK_METHOD, tables=str(tmp_path), progress=heard.append)
    assert any(text.startswith("Falls: built") for text in heard[1:])
    assert list(tmp_path.glob("*.h5"))
    assert tuple(capfd.readouterr()) == ("", "")


def test_ctrl_c_returns_the_best_so_far_and_restores_the_handler(week, result):
    presses = [signal.SIGINT]

    def press_once(text):
        if presses:
            signal.raise_signal(presses.pop())

    before = signal.getsignal(signal.SIGINT)
    stopped = hydrouc.schedule_week(week, warm_start=result, progress=press_once)
    assert stopped.status == "interrupted"
    assert stopped.objective >= result.objective
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize("change", [{"units": ("B", "A")}, {"times": HOURS[:3]}, {"final_volume_hm3": 2.1}])
def test_a_warm_start_from_another_week_is_refused(result, tmp_path, change):
    other = hydrouc.read_week(write_week(tmp_path, **change))
    with pytest.raises(hydrouc.InputError, match="warm start"):
        hydrouc.schedule_week(other, warm_start=result)


@pytest.mark.parametrize("options", [{"method": "best"}, {"time_limit_seconds": 0}, {"gap": float("inf")}])
def test_bad_options_are_refused(week, options):
    with pytest.raises(hydrouc.InputError):
        hydrouc.schedule_week(week, **options)


def test_a_path_in_place_of_a_week_says_what_to_do():
    with pytest.raises(TypeError, match="read_week"):
        hydrouc.schedule_week("week.toml")


def test_an_infeasible_week_raises(tmp_path):
    with pytest.raises(hydrouc.NoScheduleError):
        hydrouc.schedule_week(hydrouc.read_week(write_week(tmp_path, final_volume_hm3=2.9)))


def test_a_result_stands_for_its_folder(week, result, tmp_path):
    at, end = datetime.fromisoformat(HOURS[1]), datetime.fromisoformat(HOURS[2])
    news = {"outages": [("Falls", "A")], "until": {("Falls", "A"): end}, "volumes_hm3": {"Falls": 2.01}}
    result.write(tmp_path / "old")
    assert hydrouc.check_schedule(week, result) == []
    first = hydrouc.replan_week(week, result, at, method="paper", **news)
    from_folder = hydrouc.replan_week(week, tmp_path / "old", at, method="paper", **news)
    pd.testing.assert_frame_equal(first.units, from_folder.units)

    second = hydrouc.replan_week(week, first, end, method="paper")
    assert second.plants["volume_end_hm3"][0] == pytest.approx(2.01)
    second.write(tmp_path / "new")
    assert hydrouc.check_schedule(hydrouc.read_week(tmp_path / "new/as_used/week.toml"), second) == []
    assert hydrouc.check_schedule(week, second) != []  # this week lacks the reading
    with pytest.raises(hydrouc.InputError, match="other plants"):
        hydrouc.check_schedule(hydrouc.read_week(write_week(tmp_path / "other", plant="Other")), result)
