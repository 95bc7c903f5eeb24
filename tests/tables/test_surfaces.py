import itertools
from functools import reduce

import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.river.physics import inlet_head_m, unit_power_mw
from hydrouc.river.zones import may_run
from hydrouc.tables.build import build_plant
from hydrouc.tables.store import TableStore
from hydrouc.tables.surfaces import surfaces
from tests.builders import curved_plant, curved_unit, solved, tables_of, week

FLEET = [
    curved_unit("A", 100, power_mw=[30, 82], loss_coefficient=1e-4),
    curved_unit("B", 60, 0.95, forbidden_m3s=[[30, 42]]),
    curved_unit("C", 60, 0.9),
]


def direct_search_mw(plant, units, volume_hm3, discharge_m3s):
    """The best power on the exact physics, spilling the rest; NaN if the units cannot run."""
    centre, reach = np.array([plant.units[i].flow_m3s for i in units]).mean(axis=1), 35.0
    for _ in range(3):  # each grid is laid around the best point of the one before
        grids = np.linspace(centre - reach, centre + reach, 141 if len(units) < 3 else 29, axis=1)
        flows = np.array(np.meshgrid(*grids)).reshape(len(units), -1)
        turbined = flows.sum(axis=0)
        inlet = inlet_head_m(plant, volume_hm3, turbined, discharge_m3s - turbined)
        power = np.where(turbined <= discharge_m3s, 0.0, np.nan)
        for i, flow in zip(units, flows, strict=True):
            turbine = plant.units[i]
            power += np.where(may_run(turbine, flow, inlet), unit_power_mw(turbine, flow, inlet), np.nan)
        if np.isnan(power).all():
            return np.nan
        centre, reach = flows[:, np.nanargmax(power)], reach / 7
    return np.nanmax(power)


@pytest.mark.parametrize("available", [(0, 1, 2), (0, 2)])
@pytest.mark.parametrize("loss_coefficient", [0.0, 1e-4, 1.2e-3], ids=["no loss", "loss", "choking loss"])
def test_surfaces_match_a_direct_search(available, loss_coefficient):
    plant = curved_plant(units=FLEET, loss_coefficient=loss_coefficient)
    found = surfaces(tables_of(plant), available)
    assert found.counts.tolist() == list(range(1, len(available) + 1))
    for count, (row, column) in itertools.product(
        found.counts, [(0, 5), (32, 31), (9, 70), (0, 105), (20, 140), (32, 160), (4, 185)]
    ):
        at = found.volume_hm3[row], found.discharge_m3s[column]
        searches = (direct_search_mw(plant, units, *at) for units in itertools.combinations(available, count))
        # The table's lattice may lose half a m3/s.
        expected = pytest.approx(reduce(np.fmax, searches), abs=0.5, nan_ok=True)
        assert found.power_mw[count - 1, row, column] == expected, (count, at)


def twelve_units():
    """Each is better than the next at every flow, and the file does not list them in that order."""
    ranks = np.random.default_rng(0).permutation(12)
    return curved_plant(units=[curved_unit(f"G{rank}", 40, 0.95 - 0.005 * rank) for rank in ranks]), ranks


def test_twelve_different_units_keep_to_merit_orders(tmp_path):
    plant, ranks = twelve_units()
    assert len(build_plant(plant, TableStore(tmp_path), Clock()).built) < 30  # of 4095 combinations
    tables = tables_of(plant, tmp_path)
    assert tables.merit_order(range(12)) == np.argsort(ranks).tolist()
    found = surfaces(tables, range(12))
    best_two = direct_search_mw(plant, np.argsort(ranks)[:2], found.volume_hm3[9], found.discharge_m3s[22])
    assert found.power_mw[1, 9, 22] == pytest.approx(best_two, abs=0.2)
    assert (np.diff(found.power_mw[:, -1, 160]) > 0).all()


def test_twelve_different_units_are_loaded_best_first():
    plant, ranks = twelve_units()
    running = solved(week([plant], [[100]])).schedule.plan.flow_m3s[0][:, 0] > 0
    assert sorted(ranks[running]) == [0, 1, 2]
