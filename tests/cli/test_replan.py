import csv
import json

import pytest

from tests.cli.cases import HOURS, OUTPUTS, contents, write_week

AT = ("--at", "2026-02-09T02:00", "--method", "paper")


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_a_replan_in_place_can_be_checked_and_replanned_again(hydrouc, week, results):
    before, used = rows(results / "units.csv"), results / "as_used" / "week.toml"
    news = ("--outage", "Falls:B", "--volume", "Falls=1.99")
    run = hydrouc("schedule", week, "--from", results, "--out", results, *AT, *news)
    assert run.status == 0
    for expected in ("inflow correction", "Falls, unit B", "Old plan", f"hydrouc check {used} {results}"):
        assert expected in run.out
    after = rows(results / "units.csv")
    assert [row["flow_m3s"] for row in after[:4]] == [row["flow_m3s"] for row in before[:4]]
    assert [row["flow_m3s"] for row in after[5::2]] == ["0.0", "0.0"]
    energy = rows(results / "changes.csv")[0]
    assert float(energy["old"]) == pytest.approx(sum(float(row["power_mw"]) for row in before))
    assert float(energy["new"]) == pytest.approx(sum(float(row["power_mw"]) for row in after))
    assert "Re-planned from 2026-02-09 02:00" in (results / "report.html").read_text("utf-8")
    assert hydrouc("check", used, results).out.startswith("No violations.")
    assert str(used) in hydrouc("check", week, results).out

    for again in (week, used):
        assert hydrouc("schedule", again, "--from", results, "--out", results, "--at", HOURS[3]).status == 0
        assert float(rows(results / "plants.csv")[1]["volume_end_hm3"]) == pytest.approx(1.99)
        assert rows(results / "units.csv")[-1]["flow_m3s"] == "0.0"
        assert hydrouc("check", used, results).status == 0

    assert hydrouc("schedule", week, "--out", results, "--method", "paper").status == 0
    assert sorted(contents(results)) == OUTPUTS


def test_check_lists_a_declared_past_and_counts_anything_else(hydrouc, results, tmp_path):
    week, new = write_week(tmp_path / "in"), tmp_path / "new"
    river = week.with_name("river.toml")
    river.write_text(
        river.read_text().replace("start_penalty_mwh", "min_outflow_m3s = 5.0\nstart_penalty_mwh")
    )
    trips = (
        f'[[outage]]\nplant = "Falls"\nunit = "{unit}"\nstart = {HOURS[1]}\nend = {HOURS[2]}\n'
        for unit in "AB"
    )
    week.write_text(week.read_text() + "".join(trips))
    run = hydrouc("schedule", week, "--from", results, "--out", new, *AT)
    assert run.status == 0
    assert "The past breaks rules" in run.out
    assert [(row["kind"], row["time"]) for row in rows(new / "violations.csv")] == [("past", HOURS[1])]
    run = hydrouc("check", new / "as_used" / "week.toml", new)
    assert run.status == 0
    assert "outflow is below its minimum by 5 m3/s" in run.out

    summary = json.loads((new / "summary.json").read_text("utf-8"))
    summary["replan"]["past_violations"] = []
    (new / "summary.json").write_text(json.dumps(summary))
    assert hydrouc("check", new / "as_used" / "week.toml", new).status == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--at 2026-02-09T02:00", "Add --from"),
        ("--volume Falls=2", "Add --from"),
        ("--from DIR", "needs --at"),
        ("--from DIR --at noon", "not a time"),
        ("--from nowhere --at 2026-02-09T02:00", "no such folder"),
        ("--from DIR --at 2026-02-09T02:00 --warm-start DIR", "--warm-start"),
        ("--from DIR --at 2026-02-09T02:00 --volume 2", "PLANT=NUMBER"),
        ("--from DIR --at 2026-02-09T02:00 --volume Falls=2 --volume Falls=2", "twice"),
        ("--from DIR --at 2026-02-09T02:00 --level Falls=103", "range of 100 to 102 m"),
        ("--from DIR --at 2026-02-09T02:00 --outage Falls:C", "Falls:A, Falls:B"),
        (
            f"--from DIR --at {HOURS[1]} --outage Falls:A --until {HOURS[2]} --until {HOURS[3]}",
            "one for each",
        ),
        (f"--from DIR --at {HOURS[1]} --at {HOURS[2]}", f"Both --at {HOURS[1]} and --at {HOURS[2]}"),
    ],
)
def test_bad_options_leave_the_old_plan(hydrouc, week, results, line, message):
    before = contents(results)
    run = hydrouc(
        "schedule", week, "--out", results, *(results if word == "DIR" else word for word in line.split())
    )
    assert (run.status, run.out) == (2, "")
    assert message in run.err
    assert contents(results) == before


def test_an_infeasible_rest_says_from_when_and_with_what_water(hydrouc, week, results):
    run = hydrouc("schedule", week, "--from", results, "--out", results, *AT, "--volume", "Falls=1.1")
    assert run.status == 1
    assert f"Re-planning from {HOURS[2]}" in run.err
    assert "1.1 hm3 was measured" in run.err


def test_soft_violations_are_listed_but_do_not_fail(hydrouc, tmp_path):
    week, out = write_week(tmp_path, final_volume_hm3=2.9), tmp_path / "out"
    week.write_text(week.read_text() + "[soft]\nfinal_volume_per_hm3 = 1000\n")
    for run in (hydrouc("schedule", week, "--out", out), hydrouc("check", week, out)):
        assert run.status == 0
        assert "final volume is below its target by 0.18 hm3" in run.out
    assert [row["kind"] for row in rows(out / "violations.csv")] == ["soft"]
    assert hydrouc("schedule", write_week(tmp_path), "--out", out, "--method", "paper").status == 0
    assert rows(out / "violations.csv") == []


def outage_ends(folder):
    outages = json.loads((folder / "summary.json").read_text("utf-8"))["replan"]["outages"]
    return {outage["unit"]: outage["end"] for outage in outages}


@pytest.mark.parametrize(
    ("line", "ends"),
    [
        (f"--outage Falls:A --until {HOURS[2]} --outage Falls:B --until {HOURS[3]}", HOURS[2:]),
        (f"--outage Falls:B --outage Falls:A --until {HOURS[3]} --until {HOURS[2]}", HOURS[2:]),
        (f"--outage Falls:A --until {HOURS[2]} --outage Falls:B", (HOURS[2], HOURS[2])),
    ],
)
def test_each_until_ends_its_own_outage_and_a_single_one_ends_all(hydrouc, week, results, line, ends):
    run = hydrouc("schedule", week, "--from", results, "--out", results, "--at", HOURS[1], *line.split())
    assert run.status == 0
    assert outage_ends(results) == dict(zip("AB", ends, strict=True))


def test_a_replan_takes_dates_and_numbers_as_the_tables_do(hydrouc, week, results):
    news = ("--at", "09.02.2026 02:00", "--level", "Falls=100,99", "--outage", "Falls:B")
    run = hydrouc("schedule", week, "--from", results, "--out", results, *news, "--until", "10.02.2026 6:00")
    assert run.status == 0
    assert outage_ends(results) == {"B": "2026-02-10T06:00:00-05:00"}
    assert float(rows(results / "plants.csv")[1]["volume_end_hm3"]) == pytest.approx(1.99)
