"""Records that tell something of each unit."""

from dataclasses import replace

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.history.calibration.run import calibrate
from hydrouc.river.curves import Backwater
from hydrouc.river.model import River
from hydrouc.river.physics import efficiency, level_m
from tests.builders import pump
from tests.history.calibration.records import (
    PLANTS,
    first_guess,
    operation,
    record,
    true_mw,
    unit_errors_percent,
)

FRANCIS = PLANTS["francis"]
RUN = operation(FRANCIS, 0)


def outcome_of(history):
    return calibrate(history, Clock()).plants[0]


def warned(outcome, words):
    return any(words in warning for warning in outcome.warnings)


def assert_sane(plant):
    assert (np.diff(plant.tailrace.level_m) >= 0).all()
    far_m = level_m(plant.tailrace, plant.capacity_m3s * np.array([2, 4, 8]))
    assert (np.diff(far_m) > 0.1).all()
    assert plant.loss_coefficient >= 0
    for unit in plant.units:
        assert unit.loss_coefficient >= 0
        for row in np.array(unit.efficiency.values):
            peak = row.argmax()
            assert row[peak] <= 0.96
            assert (np.diff(row[: peak + 1]) >= 0).all() and (np.diff(row[peak:]) <= 0).all()


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("shape", PLANTS)
def test_unit_power_is_recovered_from_a_flat_guess(shape, seed):
    plant = PLANTS[shape]
    fitted = outcome_of(record(plant, operation(plant, seed), seed)).plant
    errors = unit_errors_percent(fitted, plant, operation(plant, 99))
    print(f"{shape}: units are {errors.round(2)} % rms from the truth")
    assert errors.max() < 0.5
    assert_sane(fitted)
    assert fitted.penstocks == plant.penstocks
    assert [unit.generator for unit in fitted.units] == [unit.generator for unit in plant.units]


@pytest.mark.parametrize("absent", ["unit_flow_m3s", "unit_power_mw"])
def test_one_kind_of_unit_meter_tells_the_units_apart(absent):
    fitted = outcome_of(record(FRANCIS, RUN, **{absent: None})).plant
    assert unit_errors_percent(fitted, FRANCIS, RUN).max() < 0.6


def test_spikes_gaps_and_starts_within_an_hour_do_not_sway_the_fit():
    columns, rng = record(FRANCIS, RUN).plants[0], np.random.default_rng(0)
    shape = RUN[0].shape
    part = np.where(np.diff(RUN[0] > 0, prepend=False), rng.uniform(0.3, 1, shape), 1)
    faults = rng.choice([1, 1.5, 3, np.nan], shape, p=[0.9, 0.03, 0.02, 0.05])
    flows, powers = columns.unit_flow_m3s * part, columns.unit_power_mw * part * faults
    history = record(FRANCIS, RUN, unit_flow_m3s=flows, unit_power_mw=powers, turbined_m3s=flows.sum(axis=0))
    assert unit_errors_percent(outcome_of(history).plant, FRANCIS, RUN).max() < 0.5


def test_a_fine_record_is_averaged_over_steady_hours_and_holds_out_days():
    flows, spill, volume = operation(FRANCIS, 3, hours=12 * 24)
    volume = np.interp(np.arange(12 * len(spill) + 1) / 12, np.arange(len(volume)), volume)
    run = np.roll(flows.repeat(12, axis=1), 5, axis=1), spill.repeat(12), volume  # moves at 25 past
    outcome = outcome_of(record(FRANCIS, run, step_seconds=300))
    assert outcome.held_out_blocks == "days"
    assert unit_errors_percent(outcome.plant, FRANCIS, run).max() < 0.5


def test_a_gauge_sets_the_tailrace_under_a_backwater():
    backwater = Backwater(source="series", level_m=(0.0, 4.0), rise_m=(0.0, 3.0))
    plant = FRANCIS.model_copy(
        update={"tailrace": FRANCIS.tailrace.model_copy(update={"backwater": backwater})}
    )
    tide, outflow = 2 + 2 * np.sin(np.arange(len(RUN[1])) / 2), RUN[0].sum(axis=0) + RUN[1]
    level = level_m(plant.tailrace, outflow)
    columns = {"tailwater_m": tide, "tailrace_m": level + 0.75 * tide, "backwater_m": 0.75 * tide}
    fitted = outcome_of(record(plant, RUN, guess=first_guess(plant, 3.0), **columns)).plant
    assert level_m(fitted.tailrace, outflow) == pytest.approx(level, abs=0.03)
    assert fitted.tailrace.backwater == backwater
    assert unit_errors_percent(fitted, plant, RUN, 0.75 * tide).max() < 0.5
    with pytest.raises(InputError, match=r"needs the column Dam\.tailwater_m"):
        outcome_of(record(plant, RUN))


@pytest.mark.parametrize("lift_m", [-20, 15])
def test_a_poor_head_goes_to_the_tailrace_not_to_the_efficiency(lift_m):
    outcome = outcome_of(record(FRANCIS, RUN, guess=first_guess(FRANCIS, lift_m)))
    assert level_m(outcome.plant.tailrace, 150) == pytest.approx(level_m(FRANCIS.tailrace, 150), abs=2.5)
    assert unit_errors_percent(outcome.plant, FRANCIS, RUN).max() < 0.5
    assert warned(outcome, "The tailrace moved")


def test_nothing_is_flattered_where_the_record_is_silent():
    flows, spill, volume = operation(FRANCIS, 0, shares=(0.15, 0.4))
    flows[2] = 0
    outcome = outcome_of(record(FRANCIS, (flows, spill, volume)))
    peaks = []
    for unit in outcome.plant.units:
        curve = efficiency(unit.efficiency, np.array([66.0, 80, 100]), np.full(3, 58.0))
        assert (np.diff(curve) <= 0).all()  # though the true curve goes on rising
        peaks.append(curve[0])
    assert 0.8 < peaks[2] <= min(peaks[:2]) + 0.002
    assert_sane(outcome.plant)
    assert warned(outcome, "Unit G2: never or hardly ran")
    assert warned(outcome, "only part of the flows, in m3/s: unit G0 at 4")


@pytest.mark.parametrize(("gauge_m", "words"), [(80, "is under 0.7"), (110, "held at its ceiling")])
def test_a_gauge_on_another_datum_is_suspected(gauge_m, words):
    gauge = np.full(len(RUN[1]), float(gauge_m))
    outcome = outcome_of(record(FRANCIS, RUN, tailrace_m=gauge, guess=first_guess(FRANCIS, gauge_m - 101)))
    assert warned(outcome, words)
    assert_sane(outcome.plant)


def test_the_held_out_week_has_no_part_in_the_fit():
    history = record(FRANCIS, RUN)
    powers = history.plants[0].unit_power_mw.copy()
    powers[:, 3 * 168 : 4 * 168] *= 0.99
    first, second = outcome_of(history), outcome_of(record(FRANCIS, RUN, unit_power_mw=powers))
    assert first.plant == second.plant
    biases = [outcome.errors[1].held_out[1].bias_percent for outcome in (first, second)]
    assert biases[1] - biases[0] == pytest.approx(1.0, abs=0.05)


def test_a_first_guess_that_is_better_is_kept():
    outcome = outcome_of(record(FRANCIS, RUN, noise=0, guess=FRANCIS))
    assert (outcome.fitted, outcome.plant) == (False, FRANCIS)
    assert outcome.verdict == "the first guess is as good as the fit on the held-out weeks"


def test_a_fit_that_is_clearly_worse_is_called_so():
    powers = record(FRANCIS, RUN, noise=0).plants[0].unit_power_mw * 0.98
    powers[:, 3 * 168 : 4 * 168] /= 0.98
    outcome = outcome_of(record(FRANCIS, RUN, noise=0, guess=FRANCIS, unit_power_mw=powers))
    assert outcome.verdict == "the fit is worse than the first guess on the held-out weeks"


def test_limits_that_the_record_passes_are_named_and_kept():
    guess = first_guess(FRANCIS)
    narrow = guess.units[0].model_copy(update={"flow_m3s": (35.0, 85.0), "power_mw": (0.0, 40.0)})
    guess = guess.model_copy(update={"units": (narrow, *guess.units[1:])})
    outcome = outcome_of(record(FRANCIS, RUN, guess=guess))
    assert warned(outcome, "G0: the record passes flow_m3s = [35, 85]")
    assert warned(outcome, "G0: the record passes power_mw = [0, 40]")
    assert not warned(outcome, "G1: the record passes")
    assert (outcome.plant.units[0].flow_m3s, outcome.plant.units[0].power_mw) == ((35, 85), (0, 40))
    assert unit_errors_percent(outcome.plant, FRANCIS, RUN).max() < 0.5


def test_pumps_and_a_head_at_the_end_of_the_period():
    plant = FRANCIS.model_copy(update={"units": (*FRANCIS.units, pump())})
    flows = np.vstack([RUN[0], np.where(np.arange(len(RUN[1])) % 24 < 6, -60.0, 0.0)])
    volume = np.random.default_rng(0).uniform(5, 95, len(RUN[2]))
    ends = np.column_stack([volume[1:], volume[1:]])
    power = np.hstack([true_mw(plant, flows[:, [t]], RUN[1][[t]], ends[t]) for t in range(len(ends))])
    history = record(plant, (flows, RUN[1], volume), noise=0, unit_power_mw=power, power_mw=None)
    outcome = outcome_of(replace(history, river=history.river.model_copy(update={"head_at": "end"})))
    assert outcome.errors[0].held_out[1].rms_percent < 0.2
    assert outcome.plant.units[3] == plant.units[3]


def test_unit_flows_are_held_to_the_plants_meter():
    outcome = outcome_of(record(FRANCIS, RUN, unit_flow_m3s=RUN[0] / 0.96))
    assert unit_errors_percent(outcome.plant, FRANCIS, RUN).max() < 0.5
    assert warned(outcome, "multiplied by 0.960")


def test_a_plant_without_a_power_meter_is_left_alone():
    history = record(FRANCIS, RUN)
    silent = replace(history.plants[0], power_mw=None, unit_power_mw=None)
    with pytest.raises(InputError, match="Dam: the record has no power"):
        outcome_of(replace(history, plants=(silent,)))
    other = FRANCIS.model_copy(update={"name": "Other"})
    both = replace(
        history, river=River(plant=(other, *history.river.plants)), plants=(silent, *history.plants)
    )
    found = calibrate(both, Clock())
    assert [outcome.fitted for outcome in found.plants] == [False, True]
    assert found.river.plants[0] == other


def test_power_in_kilowatts_is_refused():
    with pytest.raises(InputError, match="Check the units"):
        outcome_of(record(FRANCIS, RUN, unit_power_mw=1000 * true_mw(FRANCIS, *RUN)))


def test_a_record_of_a_few_hours_is_refused():
    with pytest.raises(InputError, match="periods to fit on"):
        outcome_of(record(FRANCIS, operation(FRANCIS, 0, hours=12)))
