"""Our system file, and how a system's three kinds of file are told apart."""

import json
from datetime import datetime
from math import inf
from pathlib import Path

import h5py
import numpy as np
import pytest

from hydrouc.errors import InputError
from hydrouc.examples import examples_folder
from hydrouc.formats.base.file_kinds import is_system
from hydrouc.formats.base.inputs import recording
from hydrouc.formats.system.reader import read_system
from tests.formats import samples
from tests.formats.samples import edit, write_case

HEAD = 'series = "system.csv"\ndemand_mw = "load"\n'
THERMAL = '[[thermal]]\nname = "Gas"\nmax_mw = 90\n'
WATER = """
[[reservoir]]
name = "Lake"
max_volume_hm3 = 6
initial_volume_hm3 = 2
end_value = { volume_hm3 = [0, 3, 6], value = [0, 300, 450] }
[[reservoir]]
name = "Basin"
max_volume_hm3 = 2
initial_volume_hm3 = 1
final_volume_hm3 = [0.5, 9]
[[arc]]
name = "Down"
from = "Lake"
to = "Basin"
curve = { flow_m3s = [10, 20], power_mw = [30, 50] }
travel_hours = 1.5
previous_flow_m3s = 4
[[arc]]
name = "Up"
kind = "pump"
from = "Basin"
to = "Lake"
mw_per_m3s = 4
max_mw = 40
ramp_up_m3s_per_hour = 3
previous_flow_m3s = 2
"""
RIVER = '[[river]]\nname = "North"\nweek = "week.toml"\n'
WHOLE = HEAD + THERMAL + WATER + RIVER
SERIES = "time,load\n" + "".join(f"2026-01-05T0{hour}:00:00-05:00,{50 + hour}\n" for hour in range(4))


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text=WHOLE, series=SERIES, **week):
    write_case(Path(), **week)
    Path("system.csv").write_text(series, encoding="utf-8")
    Path("system.toml").write_text(text, encoding="utf-8")
    return Path("system.toml")


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_system(path)
    return str(caught.value)


def test_a_minimal_unit_is_free_of_every_rule():
    system = read_system(written("step_hours = 0.5\ndemand_mw = [10, 20]\n" + THERMAL))
    (unit,) = system.thermals
    assert (system.step_hours, system.times, system.areas[0].deficit_cost_per_mwh, system.notes) == (
        0.5,
        None,
        None,
        (),
    )
    assert [*unit.start_limit_mw, *unit.stop_limit_mw, *unit.ramp_up_mw_per_hour, unit.hours_in_state] == [
        inf
    ] * 7
    assert (unit.name, unit.running, unit.min_mw.tolist(), unit.max_mw.tolist()) == (
        "Gas",
        False,
        [0, 0],
        [90, 90],
    )


def test_columns_follow_the_times_and_the_table_settings():
    text = HEAD + THERMAL + 'must_run = "On"\nstop_limit_mw = "load"\n[table]\ntime_zone = "Europe/Oslo"\n'
    system = read_system(
        written(text, "Time;LOAD;on;memo\n2026-01-05 00:30;2,5;1;a\n2026-01-05 00:00;7;0;b\n")
    )
    assert (system.step_hours, system.times[0]) == (0.5, datetime.fromisoformat("2026-01-05T00:00+01:00"))
    assert system.demand_mw.tolist() == system.thermals[0].stop_limit_mw.tolist() == [7, 2.5]
    assert system.thermals[0].must_run.tolist() == [False, True]
    assert system.notes == ("The series has columns that no key names: memo.",)


def test_a_series_without_times_takes_those_of_a_river():
    system = read_system(written("step_hours = 1\n" + HEAD + RIVER, "load\n4\n3\n2\n1\n"))
    assert (system.demand_mw.tolist(), system.times) == ([4, 3, 2, 1], system.rivers[0].week.times)


def test_a_count_makes_numbered_units_of_which_the_first_ran():
    units = read_system(written(HEAD + THERMAL + "count = 3\nrunning = 2\ninitial_mw = 40\n")).thermals
    states = [(unit.name, unit.running, unit.initial_mw) for unit in units]
    assert states == [("Gas 1", True, 40), ("Gas 2", True, 40), ("Gas 3", False, None)]


def test_a_pump_is_turned_downhill_and_a_curve_into_pieces():
    turbine, pump = read_system(written()).water.arcs
    assert (turbine.pieces, turbine.max_flow[0], turbine.max_mw[0]) == (((3, 0), (2, 10)), 20, 50)
    assert (turbine.travel_hours, turbine.initial_flow, turbine.earlier_flow) == (1.5, 4, 4)
    assert (pump.source, pump.target, pump.pieces, pump.initial_flow) == (0, 1, ((4, 0),), -2)
    assert (pump.min_flow[0], pump.max_flow[0], pump.min_mw[0], pump.max_mw[0]) == (-10, 0, -40, 0)
    assert (pump.ramp_up_per_hour[0], pump.ramp_down_per_hour[0]) == (inf, 3)


def test_the_end_is_a_range_or_the_worth_that_was_lost():
    water = read_system(written()).water
    basin, (end,) = water.reservoirs[1], water.end_costs
    assert (basin.min_volume.tolist(), basin.max_volume.tolist()) == ([0, 0, 0, 0.5], [2] * 4)
    assert [(end.constants + end.slopes @ [volume]).max() for volume in (0, 2, 5)] == [200, 0, -200]


def test_a_coupled_week_loses_its_prices_with_a_note_and_all_files_are_recorded():
    with recording() as inputs:
        system = read_system(written())
    week = system.rivers[0].week
    assert (week.objective, week.price.tolist()) == ("revenue", [0] * 4)
    assert "North: its price column is set aside" in system.notes[0]
    assert [each.file for each in inputs] == [
        "system.toml",
        "system.csv",
        "week.toml",
        "river.toml",
        "series.csv",
    ]


def test_starts_that_become_free_get_a_note():
    river = "\n".join(line for line in samples.RIVER.splitlines() if not line.startswith("start_cost"))
    assert "start_penalty_mwh but no start_cost" in read_system(written(river=river)).notes[1]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("series =", "format = 2\nseries =", "Upgrade hydrouc"),
        ("max_mw = 90", "max_mv = 90", "thermal 'Gas', key max_mv: unknown key. Did you mean 'max_mw'?"),
        ("max_mw = 90", "max_mw = [90, 80]", "2 values, for 4 periods"),
        ("max_mw = 90", "max_mw = [90, 80, -1, 0]", "key max_mw, item 3: -1.0 is negative"),
        ("max_mw = 90", "max_mw = true", "expected a number"),
        ("max_mw = 90", "max_mw = 1e30", "beyond the limit"),
        ("max_mw = 90", 'max_mw = "lod"', "'lod'"),
        ("max_mw = 90", "max_mw = 90\nmin_mw = 95", "system.toml: unit Gas"),
        ("max_mw = 90", 'max_mw = 90\nmust_run = "load"', "line 2, column 'load': 50 is neither 0 nor 1"),
        ("max_mw = 90", "max_mw = 90\ncount = 2\nrunning = true", "how many of the 2"),
        ("max_mw = 90", "max_mw = 90\nrunning = 2", "more than count"),
        ("max_mw = 90", "max_mw = 90\ninitial_mw = 5", "is not running"),
        ("max_mw = 90", "max_mw = 90\ncount = 1000000000", "limit of 20,000"),
        (
            THERMAL,
            THERMAL + "count = 2\n" + edit(THERMAL, "Gas", "Gas 2"),
            "earlier thermal is named 'Gas 2'",
        ),
        ('series = "system.csv"', "step_hours = 1", "'load' names a column, but there is no series"),
        (HEAD, "demand_mw = [1, 2, 3, 4]\n", "key step_hours: missing"),
        (HEAD, "demand_mw = 1\nstep_hours = 1\n", "key periods: there are none"),
        (HEAD, HEAD + "step_hours = 2\n", "disagrees with the 1 h"),
        (HEAD, HEAD + "periods = 5\n", "has 4 rows"),
        (HEAD, "demand_mw = 1\nstep_hours = 1\nperiods = 5\n", "4 periods of 1 h, and the system has 5"),
        ("system.csv", "absent.csv", "relative to the system file"),
        ("final_volume_hm3 = [0.5, 9]", "", "what to leave at the end"),
        ("final_volume_hm3 = [0.5, 9]", "final_volume_hm3 = 3", "outside the limits, 0 to 2"),
        ("final_volume_hm3 = [0.5, 9]", "cyclic = true", "cyclic reservoir has no initial_volume_hm3"),
        ("[0, 3, 6]", "[0, 3, 5]", "do not cover 0 to 6"),
        ("[0, 300, 450]", "[0, 300, 900]", "concave"),
        ("[30, 50]", "[30, 70]", "not concave: at 10 m3/s"),
        ("travel_hours = 1.5", "max_flow_m3s = 25", "past the curve's last flow"),
        ('to = "Basin"', 'to = "Bassin"', "arc 'Down', key to: there is no reservoir 'Bassin'. Did you mean"),
        ('to = "Basin"', "", "travel_hours needs a reservoir"),
        ("max_mw = 40", "", "nothing limits the pump"),
        ("max_mw = 40", "max_mw = 40\ntravel_hours = 1", "a pump takes no travel_hours"),
        ('kind = "pump"', 'kind = "spillway"', "a spillway takes no mw_per_m3s"),
        (RIVER, RIVER + edit(RIVER, "North", "NORTH"), "in upper or lower case"),
        *(("North", name, "cannot be a folder's name") for name in ("../up", "..", "a:b", "Nul")),
    ],
)
def test_a_wrong_key_is_named(old, new, words):
    assert words in refusal(written(edit(WHOLE, old, new)))


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (SERIES.replace("-05:00", "-04:00"), "it begins at 2026-01-05T00:00:00-05:00, and the system at"),
        (edit(SERIES, "T03", "T04"), "gap in the series"),
        (edit(SERIES, ",51", ","), "line 3, column 'load': the cell is empty"),
        (edit(SERIES, "load\n", "load\n,kW\n"), "kW"),
    ],
)
def test_a_wrong_series_is_named(series, words):
    assert words in refusal(written(series=series))


def test_a_week_whose_figures_are_not_money_is_refused():
    energy = edit(samples.WEEK, "revenue", "energy")
    assert "soft.spill_per_hm3 would be in MWh" in refusal(
        written(week=energy + "[soft]\nspill_per_hm3 = 1\n")
    )
    valued = edit(energy, "final_volume_hm3 = 5.25", "end_value = { volume_hm3 = [0, 99], value = [0, 9] }")
    assert "end_value would be in MWh" in refusal(written(week=valued))
    path = written(week=edit(samples.WEEK, "revenue", "demand"))
    Path("series.csv").write_text(samples.with_columns(demand_mw=[5] * 4))
    assert "its objective is demand" in refusal(path)


def test_the_content_tells_the_kind_of_file():
    Path("json.toml").write_text(
        "\ufeff " + json.dumps({"time_periods": 2, "demand": [1, 2]}), encoding="utf-16"
    )
    with h5py.File("netcdf.json", "w") as file:
        block = file.create_group("Block_0")
        block.attrs["type"] = "UCBlock"
        block.update(TimeHorizon=2, NumberUnits=0, ActivePowerDemand=np.array([3.0, 4.0]))
    Path("old.nc").write_bytes(b"CDF\x01" + bytes(28))
    assert [read_system(name).demand_mw.tolist() for name in ("json.toml", "netcdf.json")] == [[1, 2], [3, 4]]
    assert "classic netCDF" in refusal("old.nc")
    names = [written(), "json.toml", "netcdf.json", "old.nc", "week.toml", "river.toml", "absent.toml"]
    assert [is_system(Path(name)) for name in names] == [True] * 4 + [False] * 3
    assert "not a system" in refusal("week.toml")


@pytest.mark.parametrize(("name", "sizes"), [("saguenay", (168, 10, 1)), ("pumped", (48, 5, 0))])
def test_the_examples_are_read_without_a_note(name, sizes):
    system = read_system(examples_folder() / name / "system.toml")
    assert (system.periods, len(system.thermals), len(system.rivers), *system.notes) == sizes
