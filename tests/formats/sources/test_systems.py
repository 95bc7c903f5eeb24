"""Sources and units in a system file and a study."""

import pytest

from hydrouc.formats.study.reader import read_study
from hydrouc.formats.system.reader import read_system
from tests.formats.sources.cases import local_times, refusal, suggested, table

PEAKER = '[[thermal]]\nname = "Peaker"\nmax_mw = 900\n'
QUARTERS = table("Day;From;Use [MWh]", *(f"2026-06-01;08:{15 * at:02};{10 * (at + 1)}" for at in range(4)))
ZONES = table(
    "Stamp,Zone,lmp",
    *(f"06/21/2026 0{hour}:00,{zone},{hour + add}" for hour in (0, 1) for zone, add in (("N", 0), ("S", 5))),
)


def system_of(folder, keys, text=None):
    if text is not None:
        (folder / "t.csv").write_text(text)
    (folder / "system.toml").write_text(keys)
    return read_system(folder / "system.toml")


def demand(system):
    return system.areas[0].demand_mw.tolist()


def test_energy_in_quarter_hours_is_no_power(tmp_path):
    keys = f'series = "t.csv"\nstep_hours = 0.25\ndemand_mw = "Use [MWh]"\n{PEAKER}'
    message = refusal(system_of, tmp_path, keys, QUARTERS)
    assert "no unit is given" in message
    inline = keys.replace('"Use [MWh]"', '{ column = "Use [MWh]", unit = "MWh" }')
    assert demand(system_of(tmp_path, inline)) == [40, 80, 120, 160]
    assert demand(system_of(tmp_path, keys.replace('series = "t.csv"', "") + suggested(message))) == [
        40,
        80,
        120,
        160,
    ]
    assert demand(system_of(tmp_path, "step_hours = 1\n" + PEAKER + suggested(message))) == [100]


def test_energy_by_the_hour_needs_no_unit(tmp_path):
    keys = f'series = "t.csv"\nstep_hours = 1\ndemand_mw = "Use [MWh]"\n{PEAKER}'
    assert demand(system_of(tmp_path, keys, "Use [MWh]\n5\n6\n")) == [5, 6]
    assert "kW" in refusal(system_of, tmp_path, keys.replace("MWh", "kW"), "Use [kW]\n5\n6\n")


def test_zones_are_not_taken_for_periods(tmp_path):
    keys = f'step_hours = 1\ndemand_mw = 1\n{PEAKER}cost_per_mwh = "lmp"\n'
    message = refusal(system_of, tmp_path, 'series = "t.csv"\n' + keys, ZONES)
    assert "column 'Stamp'" in message
    assert system_of(tmp_path, keys + suggested(message)).thermals[0].cost_per_mwh.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("cost", "given"),
    [('cost_per_mwh = "fuel"', 'fuel = "lmp"'), ("", 'thermal.Peaker.cost_per_mwh = "lmp"')],
)
def test_a_source_names_a_column_or_gives_a_key(tmp_path, cost, given):
    keys = f'demand_mw = 1\n{PEAKER}{cost}\n[[source]]\nfile = "t.csv"\nwhere.Zone = "S"\n{given}'
    assert system_of(tmp_path, keys, ZONES).thermals[0].cost_per_mwh.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ('demand_mv = "lmp"', "Did you mean 'demand_mw'"),
        ('demand_mw = "lmp"', "the system gives demand_mw too"),
        ('thermal.Peker.max_mw = "lmp"', "Did you mean 'Peaker'"),
        ('reserve_mw = { colum = "lmp" }', "Did you mean 'column'"),
        ('reserve_mw = { column = "lmp", unit = "cfs" }', "not a unit for this key"),
    ],
)
def test_faulty_keys_of_a_source(tmp_path, given, words):
    assert words in refusal(
        system_of, tmp_path, f'demand_mw = 1\n{PEAKER}[[source]]\nfile = "t.csv"\n{given}', ZONES
    )


def test_a_ceiling_takes_its_lowest_row_and_wind_its_mean(tmp_path):
    keys = 'series = "t.csv"\nstart = 2026-06-01T08:00:00\nstep_hours = 1\ndemand_mw = 1\n'
    keys += PEAKER.replace("900", '"cap"') + '[[renewable]]\nname = "Wind"\nmax_mw = "wind"'
    system = system_of(tmp_path, keys, table("t,cap,wind", "2026-06-01 08:00,50,2", "2026-06-01 08:30,70,4"))
    assert (system.thermals[0].max_mw.tolist(), system.renewables[0].max_mw.tolist()) == ([50], [3])


def test_rows_still_to_come(tmp_path):
    text = (
        "Load report\n\nAt   \tLoad\tSun\n06/21/2026 10:00\t7\t1\n06/21/2026 10:30\t8\t1\n06/21/2026 "
        "11:00\t\t\n06/21/2026 11:30"
    )
    assert demand(
        system_of(tmp_path, f'series = "t.csv"\nstep_hours = 0.5\ndemand_mw = "Load"\n{PEAKER}', text)
    ) == [7, 8]


def test_untimed_rows_are_checked_against_their_own_stamps(tmp_path):
    keys = f'series = "t.csv"\nstep_hours = 1\ndemand_mw = "load"\n{PEAKER}'
    rows = [f"{time:%F %R},1" for time in local_times("2026-10-25", 8, 60, "Europe/Paris")]
    assert system_of(tmp_path, keys, table("local,load", *rows)).periods == 8
    assert "column 'local'" in refusal(system_of, tmp_path, keys, table("local,load", *rows[::-1]))
    assert "column 'local'" in refusal(
        system_of, tmp_path, keys.replace("= 1", "= 0.25"), table("local,load", *rows)
    )
    assert (
        "jumps ahead"
        in system_of(tmp_path, keys, table("local,load", *rows, "2026-12-01 00:00,1")).warnings[-1]
    )


def test_a_rule_that_no_key_names_is_refused(tmp_path):
    keys = f'series = "t.csv"\nstep_hours = 1\ndemand_mw = "load"\n{PEAKER}'
    assert "looks like a rule" in refusal(system_of, tmp_path, keys, "load,Peaker.available\n1,0\n")
    assert system_of(tmp_path, 'ignore = ["Peaker.available"]\n' + keys).periods == 1


def test_a_days_energy_in_a_study_needs_its_factor(tmp_path):
    (tmp_path / "d.csv").write_text(table("day,Use [GWh]", *(f"{day},2.4" for day in range(1, 8))))
    keys = 'deficit_cost_per_mwh = 9\nsurplus_cost_per_mwh = 0\n[study]\nweeks = 1\ndaily_series = "d.csv"\n'
    (tmp_path / "study.toml").write_text(f'{keys}[[area]]\nname = "A"\ndemand_mw = "Use [GWh]"')
    assert '"41.666666666667 * Use [GWh]"' in refusal(read_study, tmp_path / "study.toml")
    (tmp_path / "study.toml").write_text(
        f'{keys}[[area]]\nname = "A"\ndemand_mw = "41.666666666667 * Use [GWh]"'
    )
    assert read_study(tmp_path / "study.toml").weeks == 1


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("issued", ["2026-06-01 12:00"] * 4),
        ("typical", ["2026-07-15 00:00", "2026-07-15 01:00", "2026-01-15 00:00", "2026-01-15 01:00"]),
        ("time,hours", [f"2026-06-01 0{hour}:00,{hour + 7}" for hour in range(4)]),
    ],
)
def test_a_series_keeps_its_rows_beside_other_times_and_hours(tmp_path, header, cells):
    text = table(f"{header},use", *(f"{cell},{at}" for at, cell in enumerate(cells)))
    keys = f'series = "t.csv"\nstep_hours = 1\ndemand_mw = "use"\n{PEAKER}'
    assert demand(system_of(tmp_path, keys, text)) == [0, 1, 2, 3]
