"""Two consecutive runs, joined through end_state.toml, pass the audit as one."""

import tomllib

import pytest

from tests.cli.cases import HOURS, UNIT, write_week

PLANT = """
[[plant]]
name = "{name}"
volume_hm3 = [1.0, 5.0]
outflow_ramp_m3s_per_hour = [15.0, 25.0]
forebay = {{ volume_hm3 = [1.0, 5.0], level_m = [100.0, 102.0] }}
tailrace = {{ polynomial = [50.0] }}
"""
TURBINE = UNIT.format(unit="A", peak=0.9) + "min_up_hours = 4\nmin_down_hours = 2\nmax_starts_per_day = 1\n"
RIVER = PLANT.format(name="Upper") + 'downstream = "Lower"\ntravel_hours = 2.5\n' + TURBINE
RIVER += PLANT.format(name="Lower") + TURBINE
END = "".join(f"[plant.{name}]\nfinal_volume_hm3 = [2.0, 4.0]\n" for name in ("Upper", "Lower"))
START = END.replace("final", "initial_volume_hm3 = 3.0\nprevious_outflow_m3s = 0.0\nfinal")
# The units start just before the joint. After it, only their rules keep them running and stop a second start.
PRICES = [-90, -90, 40, 40, -5, -5, -90, -90, 30, 30]


def write(folder, name, hours, rest):
    rows = "".join(f"2026-02-09T{hour:02}:00-05:00,20,5,{PRICES[hour]}\n" for hour in hours)
    (folder / f"{name}.csv").write_text(f"time,Upper.inflow_m3s,Lower.inflow_m3s,price\n{rows}")
    heading = f'river = "river.toml"\nseries = "{name}.csv"\nobjective = "revenue"\n'
    (folder / f"{name}.toml").write_text(heading + rest)
    return folder / f"{name}.toml"


def test_two_runs_pass_the_audit_as_one(hydrouc, tmp_path):
    (tmp_path / "river.toml").write_text(RIVER)
    first, second, both = (tmp_path / name for name in ("first", "second", "both"))
    assert hydrouc("schedule", write(tmp_path, "first", range(4), START), "--out", first).status == 0
    upper = tomllib.loads((first / "end_state.toml").read_text("utf-8"))["plant"]["Upper"]
    assert (upper["running"], upper["hours_in_state"], upper["starts_today"]) == (["A"], {"A": 2}, {"A": 1})
    assert upper["releases"]["hours"] == [1, 1, 1]

    week = write(tmp_path, "second", range(4, 10), 'initial = "first/end_state.toml"\n' + END)
    refused = hydrouc("schedule", week, "--out", first)
    assert refused.status == 2
    assert "first/end_state.toml, an input" in refused.err
    assert hydrouc("schedule", week, "--out", second).status == 0

    both.mkdir()
    for name in ("units.csv", "plants.csv"):
        later = (second / name).read_text().partition("\n")[2]
        (both / name).write_text((first / name).read_text() + later)
    assert hydrouc("check", write(tmp_path, "both", range(10), START), both).out.startswith("No violations.")


def following_week(folder, state):
    """The four hours after those of `write_week`, with a free end."""
    week = write_week(folder, times=[f"2026-02-09T0{hour}:00:00-05:00" for hour in range(4, 8)])
    ends = "[plant.Falls]\nend_value = {volume_hm3 = [1, 3], value = [0, 1]}\n"
    week.write_text(f'river = "river.toml"\nseries = "week.csv"\ninitial = "{state.as_posix()}"\n{ends}')
    return week


def test_outages_and_orders_that_outlast_the_week_are_handed_over(hydrouc, results, tmp_path):
    week = write_week(tmp_path / "first")
    order = f'plant = "Falls"\nunit = "A"\nstart = {HOURS[3]}\nend = 2026-02-09T05:00:00-05:00\n'
    week.write_text(f"{week.read_text()}[[order]]\n{order}max_flow_m3s = 20\n")
    trip = ("--at", HOURS[2], "--outage", "Falls:B", "--until", "2026-02-09T06:00")
    assert hydrouc("schedule", week, "--from", results, "--out", results, *trip).status == 0

    out = tmp_path / "out"
    run = hydrouc("schedule", following_week(tmp_path / "next", results / "end_state.toml"), "--out", out)
    assert run.out.count("carries over") == 2
    flows = [float(line.split(",")[3]) for line in (out / "units.csv").read_text().splitlines()[1:]]
    assert flows[0] == pytest.approx(20)
    assert [flow > 0 for flow in flows[1::2]] == [False, False, True, True]
    assert tomllib.loads((out / "end_state.toml").read_text("utf-8")).keys() == {"format", "time", "plant"}


def test_a_reservoir_that_losses_have_drawn_down_is_replanned_and_handed_over(hydrouc, tmp_path):
    week, out = write_week(tmp_path / "first"), tmp_path / "out"
    ends = "initial_volume_hm3 = 1.0\nend_value = {volume_hm3 = [1, 3], value = [0, 1]}\n"
    week.write_text(week.read_text().partition("initial_volume_hm3")[0] + ends)
    series = week.with_name("week.csv")
    series.write_text(series.read_text().replace(",50", ",-40"))
    assert hydrouc("schedule", week, "--out", out).status == 0
    run = hydrouc("schedule", week, "--from", out, "--out", out, "--at", HOURS[3], "--volume", "Falls=0.56")
    assert run.status == 0
    assert "The past breaks" not in run.out
    assert hydrouc("check", out / "as_used" / "week.toml", out).status == 0

    following = following_week(tmp_path / "next", out / "end_state.toml")
    assert "Falls is 0.584 hm3 below its least volume" in hydrouc("validate", following).out
