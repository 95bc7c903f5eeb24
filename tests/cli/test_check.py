from datetime import datetime, timedelta

from tests.cli.cases import write_week


def test_a_written_schedule_passes(hydrouc, week, results):
    run = hydrouc("check", week, results)
    assert (run.status, run.err) == (0, "")
    assert run.out.startswith("No violations. Objective ")


def test_a_violation_says_what_where_when_and_how_much(hydrouc, results, tmp_path):
    run = hydrouc("check", write_week(tmp_path, final_volume_hm3=2.25), results)
    assert run.status == 1
    assert run.out.splitlines() == [
        "Falls, 2026-02-09T03:00:00-05:00: final volume is below its target by 0.25 hm3",
        "1 violation.",
    ]


def test_a_long_list_is_cut_unless_all_is_asked_for(hydrouc, tmp_path):
    times = [(datetime(2026, 2, 9) + timedelta(hours=hour)).isoformat() for hour in range(50)]
    week = write_week(tmp_path, units=["A"], times=times)
    # The water balances, but a stopped unit claims power in every hour.
    units = ["time,plant,unit,flow_m3s,power_mw", *(f"{time},Falls,A,0,5" for time in times)]
    plants = ["time,plant,spill_m3s,volume_end_hm3", *(f"{time},Falls,50,2" for time in times)]
    (tmp_path / "units.csv").write_text("\n".join(units))
    (tmp_path / "plants.csv").write_text("\n".join(plants))
    assert hydrouc("check", week, tmp_path).out.splitlines()[40:] == [
        "50 violations; --all lists the other 10."
    ]
    assert hydrouc("check", week, tmp_path, "--all").out.splitlines()[50:] == ["50 violations."]


def test_a_missing_file_is_bad_input(hydrouc, week, results):
    (results / "units.csv").unlink()
    run = hydrouc("check", week, results)
    assert run.status == 2
    assert "units.csv" in run.err
