"""Two consecutive runs, joined through end_state.toml, pass the audit as one."""

import tomllib

from tests.cli.cases import UNIT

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
