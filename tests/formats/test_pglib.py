"""pglib-uc files keep the meaning of the benchmark's own model."""

import json
import re
from random import Random

import pytest

from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.formats.system.pglib import read_pglib
from hydrouc.formats.system.reader import read_system
from hydrouc.system.run import solve

UNIT = {
    "must_run": 0,
    "power_output_minimum": 20,
    "power_output_maximum": 100,
    "ramp_up_limit": 30,
    "ramp_down_limit": 25,
    "ramp_startup_limit": 60,
    "ramp_shutdown_limit": 70,
    "time_up_minimum": 2,
    "time_down_minimum": 3,
    "power_output_t0": 0,
    "unit_on_t0": 0,
    "time_up_t0": 0,
    "time_down_t0": 4,
    "startup": [{"lag": 8, "cost": 90}, {"lag": 3, "cost": 40}],
    "piecewise_production": [{"mw": 20, "cost": 300}, {"mw": 60, "cost": 700}, {"mw": 100, "cost": 1500}],
}
WIND = {"power_output_minimum": [0, 0], "power_output_maximum": [10, 0]}


def text_of(unit=None, **keys):
    units = {"thermal_generators": {"coal": UNIT | (unit or {})}, "renewable_generators": {"wind": WIND}}
    return json.dumps({"time_periods": 2, "demand": [55, 70], "reserves": [5, 0]} | units | keys)


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (path := tmp_path / "case.json").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_system(path)

    return read_text


def test_ramps_are_on_the_power_above_minimum(read):
    [unit] = read(text_of()).thermals
    assert (unit.start_limit_mw[0], unit.stop_limit_mw[0], unit.stop_power_mw[0]) == (50, 70, 45)
    assert (unit.ramp_up_mw_per_hour[0], unit.ramp_down_mw_per_hour[0]) == (30, 25)


def test_the_initial_state(read):
    on = {"unit_on_t0": 1, "time_up_t0": 6, "time_down_t0": 0, "power_output_t0": 35}
    units = [read(text_of(keys)).thermals[0] for keys in ({}, on)]
    states = [(unit.running, unit.hours_in_state, unit.initial_mw) for unit in units]
    assert states == [(False, 4, None), (True, 6, 35)]


def test_a_case_costs_what_its_curves_say(read):
    assert solve(read(text_of()), clock=Clock(), gap=0).account.cost == pytest.approx(40 + 550 + 900)


def test_reserves_are_optional(read):
    assert read(text_of(reserves=None)).reserve_mw.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not valid JSON"),
        ('{"demand": ' + "[" * 100_000, "not valid JSON"),
        (text_of().replace('{"coal": ', '{"coal": {}, "coal": '), "'coal' 2 times"),
        (text_of(demand=[1]), "demand has 1 values, for 2 time_periods"),
        (text_of(demand=[1, float("nan")]), "demand"),
        (text_of(storage={}), "storage"),
        (text_of(time_periods=10**8), "unit-periods"),
        (text_of(renewable_generators={"wind": WIND | {"power_output_maximum": [1]}}), "maximum of wind"),
        (text_of({"ramp_up_limit": -1}), "ramp_up_limit"),
        (text_of({"piecewise_production": []}), "piecewise_production"),
        (text_of({"power_output_maximum": 120}), "unit coal: cost_curve runs from 20 to 100 MW"),
        (text_of({"must_run": 1, "time_down_t0": 1}), "unit coal: must_run holds at step 0"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=rf"case\.json.*{re.escape(cause)}"):
        read(text)


def test_a_list_is_no_case(tmp_path):
    (path := tmp_path / "case.json").write_text("[]")
    with pytest.raises(InputError, match="no pglib-uc case"):
        read_pglib(path)


def test_damaged_bytes_are_read_or_refused(read):
    dice, refused = Random(0), 0
    for _ in range(150):
        damaged = bytearray(text_of().encode())
        damaged[dice.randrange(len(damaged))] = dice.choice(b'09-e."[{,\xff\x00')
        try:
            assert read(bytes(damaged)).periods == 2
        except InputError:
            refused += 1
    assert refused > 75
