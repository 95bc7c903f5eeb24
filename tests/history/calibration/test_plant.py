"""Records of a plant's totals, for which the best loading is assumed."""

import numpy as np
import pytest

from hydrouc.river.physics import gross_head_m
from hydrouc.schedule.modes import plant_modes
from hydrouc.schedule.unit_flows import best_unit_flows_m3s
from tests.builders import outage, tables_of, week
from tests.history.calibration.records import PLANTS, operation, record, true_mw
from tests.history.calibration.test_units import assert_sane, outcome_of, warned

_LOW_HEAD = PLANTS["low head"]


def best_run(plant, turbined, spill, volume, outages=()):
    gross = gross_head_m(plant, (volume[1:] + volume[:-1]) / 2, turbined + spill)
    modes = plant_modes(week([plant], [turbined], outages=outages), 0, tables_of(plant))
    return best_unit_flows_m3s(modes, gross, turbined), spill, volume


@pytest.fixture(scope="module")
def run():
    flows, spill, volume = operation(_LOW_HEAD, 0)
    return best_run(_LOW_HEAD, flows.sum(axis=0), spill, volume)


def test_the_error_reported_is_that_of_the_written_plant_at_its_best_loading(run):
    out = np.zeros(run[0].shape, dtype=bool)
    out[0, 520:600] = True
    history = record(_LOW_HEAD, run, unit_flow_m3s=None, unit_power_mw=None, unit_out=out)
    outcome, columns = outcome_of(history), history.plants[0]
    replayed = best_run(outcome.plant, columns.turbined_m3s, *run[1:], [outage("G0", 520, 600)])
    held = (np.arange(len(run[1])) // 168 == 3) & (columns.turbined_m3s > 0)
    miss = (true_mw(outcome.plant, *replayed).sum(axis=0) - columns.power_mw)[held]
    error = outcome.errors[0].held_out[1]
    assert error.rms_percent == pytest.approx(100 * np.sqrt(np.mean(miss**2)) / columns.power_mw[held].mean())
    assert outcome.errors[0].fitting[1].rms_percent < 0.9  # the meters alone give 0.75
    assert len({(unit.efficiency, unit.loss_coefficient) for unit in outcome.plant.units}) == 1
    assert_sane(outcome.plant)
    assert warned(outcome, "All units: no unit data")


def test_units_without_meters_take_the_rest_and_stay_alike(run):
    columns = record(_LOW_HEAD, run).plants[0]
    columns.unit_flow_m3s[1:] = columns.unit_power_mw[1:] = np.nan
    outcome = outcome_of(
        record(_LOW_HEAD, run, unit_flow_m3s=columns.unit_flow_m3s, unit_power_mw=columns.unit_power_mw)
    )
    assert [errors.unit for errors in outcome.errors] == [None, "G0"]
    assert outcome.errors[0].held_out[1].rms_percent < 1
    assert len({unit.efficiency for unit in outcome.plant.units[1:]}) == 1
