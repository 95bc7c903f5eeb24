"""One plant with two units of 100 m3/s, under 100 m of head."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.history.record import Finding, History, PlantRecord
from hydrouc.history.screening import screened
from hydrouc.river.model import River
from tests.builders import PUMP, lake, plant, unit

HOURS = 96
NAN = np.nan
BARE = {"inflow_m3s": None, "unit_flow_m3s": None, "unit_power_mw": None}


def river(**keys):
    units = [unit(name, flow_m3s=[20, 100], **keys) for name in ("A", "B")]
    forebay = {"volume_hm3": [0, 100], "level_m": [95, 105]}
    return River(plant=(plant("Dam", units, volume_hm3=[0, 100], forebay=forebay),))


def record(a=None, b=0.0, spill=0.0, inflow=70.0, **columns):
    """Consistent in every column. By default A follows a daily load and B is stopped."""
    a = 70 + 20 * np.sin(np.arange(HOURS) * np.pi / 12 + 0.1) if a is None else a
    a, b, spill, inflow = (np.full(HOURS, values, dtype=float) for values in (a, b, spill, inflow))
    volume = 50 + np.r_[0, np.cumsum(0.0036 * (inflow - a - b - spill))]
    flows = np.array([a, b])
    whole = PlantRecord(a + b, spill, volume, inflow, 0.9 * (a + b), None, None, flows, 0.9 * flows)
    return replace(whole, **columns)


def pulse(first, end, value, otherwise=0.0):
    return np.where((np.arange(HOURS) >= first) & (np.arange(HOURS) < end), value, otherwise)


def screen(given, of=None, step_hours=1):
    edges = 3600 * step_hours * np.arange(HOURS + 1)
    return screened(History(of or river(), edges, None, (given,)))


def listed(history):
    return [
        (found.kind, found.column, found.first_second / 3600, found.end_second / 3600, found.action)
        for found in history.findings
    ]


@pytest.mark.parametrize("columns", [{}, BARE, BARE | {"power_mw": None}, {"unit_power_mw": None}])
@pytest.mark.parametrize(
    "operation",
    [
        {},
        {"b": pulse(40, 41, 90)},
        {"a": pulse(40, 41, 0, 90)},
        {"b": pulse(40, HOURS, 90)},
        {"a": 60, "spill": 30},
        {"a": 70},
        {"a": 0},
        {"spill": pulse(40, 42, 900)},
        {"inflow": pulse(40, 41, 400, 70)},
        {"spill": pulse(10, 60, 999), "inflow": pulse(10, 60, 1069, 70)},
    ],
)
def test_true_operation_is_no_fault(operation, columns):
    given = record(**operation, **columns)
    result = screen(given)
    assert (result.findings, result.notes) == ((), ())
    assert np.array_equal(result.plants[0].turbined_m3s, given.turbined_m3s)


@pytest.mark.parametrize("columns", [{}, BARE])
def test_a_coarse_level_is_not_frozen(columns):
    given = record(inflow=85, **columns)
    assert listed(screen(replace(given, volume_hm3=given.volume_hm3.round()))) == []


def test_unknown_end_volumes_and_a_unit_without_a_column_are_no_gaps():
    given = record()
    given.volume_hm3[[0, -1]] = given.unit_flow_m3s[1] = NAN
    assert listed(screen(given)) == []


@pytest.mark.parametrize(
    ("first", "end", "action"), [(10, 13, "interpolated"), (10, 14, "left out"), (0, 1, "left out")]
)
def test_only_a_short_gap_between_readings_is_filled(first, end, action):
    given = record(spill=np.arange(HOURS))
    given.spill_m3s[first:end] = NAN
    result = screen(given)
    assert listed(result) == [("gap", "Dam.spill_m3s", first, end, action)]
    expected = np.arange(HOURS) if action == "interpolated" else given.spill_m3s
    assert result.plants[0].spill_m3s == pytest.approx(expected, nan_ok=True)
    assert np.isnan(given.spill_m3s[first])


def test_one_step_is_filled_however_long():
    given = record(a=70)
    given.inflow_m3s[5] = NAN
    assert listed(screen(given, step_hours=24)) == [("gap", "Dam.inflow_m3s", 120, 144, "interpolated")]


def test_a_unit_is_filled_with_its_nearer_reading_and_the_total_follows():
    given = record(a=70, b=pulse(11, HOURS, 90))
    given.unit_flow_m3s[1, 10:12] = given.turbined_m3s[10:12] = given.power_mw[10:12] = NAN
    mended = screen(given).plants[0]
    assert list(mended.unit_flow_m3s[1, 9:13]) == [0, 0, 90, 90]
    assert list(mended.turbined_m3s[9:13]) == [70, 70, 160, 160]
    assert np.isnan(mended.power_mw[10:12]).all()


@pytest.mark.parametrize("unknown_edge", [10, 11])
@pytest.mark.parametrize(("hours", "action"), [(3, "interpolated"), (30, "left out")])
def test_missing_rows_are_listed_once(hours, action, unknown_edge):
    given = record(a=70)
    for name, values in vars(given).items():
        if values is not None:
            values[..., unknown_edge if name == "volume_hm3" else 10] = NAN
    edges = 3600 * np.r_[0, np.cumsum(pulse(10, 11, hours, 1))]
    result = screened(History(river(), edges, None, (given,)))
    assert listed(result) == [("gap", "", 10, 10 + hours, action)]
    assert np.isfinite(result.plants[0].volume_hm3).all() == (action == "interpolated")


@pytest.mark.parametrize(
    ("name", "value", "kind", "action"),
    [
        ("spill_m3s", -20, "impossible", "interpolated"),
        ("spill_m3s", 9999, "impossible", "interpolated"),
        ("spill_m3s", 500, "spike", "interpolated"),
        ("inflow_m3s", -9999, "impossible", "interpolated"),
        ("inflow_m3s", np.inf, "impossible", "interpolated"),
        ("turbined_m3s", -50, "impossible", "interpolated"),
        ("turbined_m3s", 700, "impossible", "interpolated"),
        ("turbined_m3s", 0, "impossible", "interpolated"),
        ("turbined_m3s", 150, "spike", "interpolated"),
        ("volume_hm3", 400, "impossible", "interpolated"),
        ("volume_hm3", 60, "spike", "interpolated"),
        ("power_mw", 2000, "impossible", "left out"),
        ("power_mw", 150, "spike", "left out"),
        ("power_mw", 0, "spike", "left out"),
    ],
)
def test_a_wrong_reading_is_taken_out(name, value, kind, action):
    given = record()
    truth = getattr(given, name)[30] if action == "interpolated" else NAN
    getattr(given, name)[30] = value
    result = screen(given)
    assert listed(result) == [(kind, f"Dam.{name}", 30, 31, action)]
    assert getattr(result.plants[0], name)[30] == pytest.approx(truth, abs=0.01, nan_ok=True)


def test_a_spike_is_described_and_earlier_findings_stay():
    given = record(a=70, **BARE)
    given.power_mw[30] = 150
    earlier = Finding("gap", "", 0, 1, "from the reader", "kept")
    result = screened(History(river(), 3600 * np.arange(HOURS + 1), None, (given,), (earlier,), ("A note.",)))
    assert [found.detail for found in result.findings] == ["from the reader", "150 MW, between 63 and 63"]
    assert result.notes == ("A note.",)


def test_power_from_a_stopped_unit_is_the_meters_fault():
    given = record()
    given.unit_power_mw[1, 30:35] = 40
    assert listed(screen(given)) == [("impossible", "Dam.B.power_mw", 30, 35, "left out")]


def test_meters_may_see_a_stop_one_step_apart():
    given = record(a=pulse(0, 30, 70), **BARE)
    given.power_mw[30] = 63
    assert listed(screen(given)) == []


def test_noise_below_zero_is_zeroed_with_a_note():
    given = record()
    given.spill_m3s[[3, 9]] = -0.2, -0.5
    result = screen(given)
    assert not result.findings and not result.plants[0].spill_m3s.any()
    assert result.notes == ("Dam.spill_m3s: 2 readings just below zero, down to -0.5 m3/s, were set to 0.",)


def test_pumping_is_possible_with_a_pump():
    result = screen(record(a=pulse(40, 41, -40, 70)), river(pump=PUMP))
    assert (result.findings, result.plants[0].turbined_m3s[40]) == ((), -40)


def test_a_lake_has_no_capacity_to_exceed():
    given = record(a=0, spill=70, **BARE, power_mw=None)
    assert listed(screen(given, River(plant=(lake(volume_hm3=[0, 100]),)))) == []


@pytest.mark.parametrize("columns", [{}, BARE])
@pytest.mark.parametrize("name", ["turbined_m3s", "power_mw", "volume_hm3"])
def test_a_sensor_is_frozen_when_the_others_move(name, columns):
    load = 60 + 39 * np.sin(np.arange(HOURS) * np.pi / 12 + 0.1)
    given = record(a=load, b=load, inflow=120, **columns)
    getattr(given, name)[30:60] = getattr(given, name)[29]
    assert listed(screen(given)) == [("frozen", f"Dam.{name}", 30, 60, "left out")]


@pytest.mark.parametrize("columns", [{}, BARE])
def test_a_jump_in_level_is_listed_and_kept(columns):
    given = record(**columns)
    given.volume_hm3[50:] += 6
    result = screen(given)
    assert listed(result) == [("jump", "Dam.volume_hm3", 49, 50, "kept")]
    assert np.array_equal(result.plants[0].volume_hm3, given.volume_hm3)


@pytest.mark.parametrize("value", [0.0, NAN])
@pytest.mark.parametrize("steps", [1, 2, 30])
def test_a_tiny_or_empty_record_is_screened(steps, value):
    given = PlantRecord(np.full(steps, value), np.full(steps, value), np.full(steps + 1, 50.0))
    result = screened(History(river(), 3600 * np.arange(steps + 1), None, (given,)))
    assert listed(result) == ([] if value == 0 else [("gap", "", 0, steps, "left out")])


def test_a_spike_in_a_witness_does_not_freeze_a_short_set_point():
    given = record(a=pulse(30, 36, 60, record().turbined_m3s), **BARE)
    given.power_mw[32:34] = 150
    assert listed(screen(given)) == [("spike", "Dam.power_mw", 32, 34, "left out")]
