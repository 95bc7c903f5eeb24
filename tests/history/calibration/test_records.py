"""The shipped record, whose truth is known, and a real one. `pytest -n 0 -s` shows the figures."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.formats.history_file import read_history
from hydrouc.formats.river.reader import read_river
from hydrouc.history.calibration.fit import head_range_m
from hydrouc.history.calibration.run import calibrate
from hydrouc.history.screening import screened
from hydrouc.river.model import Tailrace
from hydrouc.river.physics import efficiency
from tests.history.calibration.records import first_guess, unit_errors_percent
from tests.history.calibration.test_units import assert_sane, warned

CHECKOUT = Path(__file__).parents[3]


def with_plants(history, plants):
    return replace(history, river=history.river.model_copy(update={"plants": tuple(plants)}))


@pytest.fixture(scope="module")
def saguenay():
    folder = CHECKOUT / "plants" / "saguenay"
    return screened(read_history(folder / "history.csv", read_river(folder / "river.toml"), None))


@pytest.mark.parametrize("gauge", [True, False])
def test_saguenay_is_recovered_from_a_flat_guess(saguenay, gauge):
    history = with_plants(saguenay, map(first_guess, saguenay.river.plants))
    if not gauge:
        history = replace(history, plants=tuple(replace(it, tailrace_m=None) for it in history.plants))
    fitted = calibrate(history, Clock()).river
    for found, truth, columns in zip(fitted.plants, saguenay.river.plants, saguenay.plants, strict=True):
        run = columns.unit_flow_m3s[:, :-1], columns.spill_m3s[:-1], columns.volume_hm3[:-1]
        errors = unit_errors_percent(found, truth, run)
        print(f"{truth.name}: units are {errors.round(2)} % rms from the truth")
        assert errors.max() < 0.5
        assert_sane(found)
        for unit, real in zip(found.units, truth.units, strict=True):
            # The record has only a small part of these flows and heads.
            at = np.meshgrid(np.linspace(*unit.flow_m3s), np.linspace(*head_range_m(truth)))
            assert (efficiency(unit.efficiency, *at) - efficiency(real.efficiency, *at)).max() < 0.015


@pytest.fixture(scope="module")
def columbia(shared):
    folder = CHECKOUT / "benchmarks" / "columbia"
    path = shared / "data/columbia" / "dalles-bonneville.csv"
    return screened(read_history(path, read_river(folder / "river.toml"), folder / "columns.toml"))


def held_out_percent(calibration):
    before, after = ([it.errors[0].held_out[n].rms_percent for it in calibration.plants] for n in (0, 1))
    print(f"held-out rms, %: first guess {np.round(before, 2)}, fit {np.round(after, 2)}")
    return after


@pytest.mark.external
@pytest.mark.parametrize("flat_lift_m", [None, 0, -6, 6])
def test_columbia_whatever_the_first_guess(columbia, flat_lift_m):
    if flat_lift_m is not None:
        columbia = with_plants(columbia, (first_guess(it, flat_lift_m) for it in columbia.river.plants))
    calibration = calibrate(columbia, Clock())
    dalles, bonneville = held_out_percent(calibration)
    assert dalles <= 1.2 and bonneville <= 2.5
    for plant in calibration.river.plants:
        assert_sane(plant)
        assert len({unit.efficiency for unit in plant.units}) == 1


@pytest.mark.external
def test_columbia_without_its_backwater_asks_for_one(columbia):
    dalles, bonneville = columbia.river.plants
    bare = first_guess(dalles.model_copy(update={"tailrace": Tailrace(polynomial=(24.4,))}))
    calibration = calibrate(with_plants(columbia, (bare, bonneville)), Clock())
    assert held_out_percent(calibration)[0] < 1.3
    assert warned(calibration.plants[0], "Give tailrace.backwater")
