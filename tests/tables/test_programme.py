import itertools
from functools import reduce

import numpy as np
import pytest

from hydrouc.river.physics import unit_power_mw
from hydrouc.river.zones import may_run
from hydrouc.tables.combinations import add_unit, unit_lattice_mw
from tests.builders import MW_PER_M3S, curved_plant, curved_unit, tables_of, unit

# Every limit on flow is a whole number, and so lies on the lattice.
FLEETS = {
    "identical": [curved_unit(name, 130) for name in "ABC"],
    "different sizes": [curved_unit("A", 20), curved_unit("B", 260, 0.9), curved_unit("C", 70, 0.95)],
    "forbidden flows": [
        curved_unit("A", 130, forbidden_m3s=[[60, 110]]),
        curved_unit("B", 140, 0.9, forbidden_m3s=[[50, 70], [100, 120]], loss_coefficient=2e-4),
    ],
    "power limits": [
        curved_unit("A", 130, power_mw=[45, 100]),
        curved_unit("B", 140, 0.9, forbidden_mw=[[60, 90]]),
        curved_unit("C", 30, power_mw=[0, 20]),
    ],
}


def brute_force_mw(units, head_m, step_m3s, steps, parts=1):
    """[step]: the best of all splits. With `parts`, a unit may use only some parts of its last step."""
    options = []
    for turbine in units:
        whole = np.arange(1, np.ceil(turbine.flow_m3s[1] / step_m3s) + 1)
        flows = step_m3s * (whole[:, None] - np.arange(parts) / parts)
        head = np.array(head_m)
        power = np.where(may_run(turbine, flows, head), unit_power_mw(turbine, flows, head), -np.inf)
        options.append((whole.astype(int), power.max(axis=1)))
    taken, power = (reduce(np.add.outer, side).ravel() for side in zip(*options, strict=True))
    best = np.full(steps, -np.inf)
    np.maximum.at(best, taken, power)
    return best


def subsets(count):
    return [units for size in range(1, count + 1) for units in itertools.combinations(range(count), size)]


@pytest.mark.parametrize("name", FLEETS)
def test_tables_match_brute_force_over_all_splits(name):
    fleet = FLEETS[name]
    tables = tables_of(curved_plant(units=fleet))
    for units, head in itertools.product(subsets(len(fleet)), (8, -25, -1)):
        table = tables.table(units)
        found, at = table.power_mw[head], ([fleet[i] for i in units], tables.heads_m[head], table.step_m3s)
        on_lattice = brute_force_mw(*at, len(found))
        if name == "power limits":  # their edges fall between steps, and the table may run right up to them
            assert (found >= on_lattice - 1e-4).all()
            assert (found <= brute_force_mw(*at, len(found), parts=500) + 0.01).all()
        else:
            assert found == pytest.approx(on_lattice, rel=1e-6)


def test_adding_a_unit_is_a_max_plus_convolution():
    rng = np.random.default_rng(0)
    others, own = (
        np.where(rng.random(shape) < 0.4, -np.inf, rng.random(shape)).astype(np.float32)
        for shape in ((7, 23), (7, 9))
    )
    others[2], own[4] = -np.inf, -np.inf
    power, steps = add_unit(others, own)
    for head, total in np.ndindex(7, 31):
        sums = {i: others[head, total - i] + own[head, i] for i in range(9) if 0 <= total - i < 23}
        assert power[head, total] == max(sums.values())
        if np.isfinite(power[head, total]):
            assert sums[steps[head, total]] == power[head, total]


@pytest.mark.parametrize("name", FLEETS)
def test_the_split_gives_the_power_of_the_table(name):
    fleet = FLEETS[name]
    tables = tables_of(curved_plant(units=fleet))
    for units in subsets(len(fleet)):
        table = tables.table(units)
        head, steps = (index[::97] for index in np.nonzero(np.isfinite(table.power_mw)))
        flows, inlet = tables.split_m3s(units, head, steps), tables.heads_m[head, None]
        assert flows.sum(axis=0) == pytest.approx(table.step_m3s * steps)
        assert (flows > 0).all(axis=1).tolist() == [i in units for i in range(len(fleet))]
        total_mw = 0.0
        for i in units:  # past a power limit, a unit leaves the rest of its last step unused
            used = flows[i, :, None] - table.step_m3s * np.arange(400) / 400
            power = np.where(may_run(fleet[i], used, inlet), unit_power_mw(fleet[i], used, inlet), -np.inf)
            total_mw += power.max(axis=1)
        assert total_mw == pytest.approx(table.power_mw[head, steps], abs=0.015)


def test_full_load_and_narrow_zones_survive_a_coarse_lattice():
    turbine = unit(flow_m3s=[10.2, 99.3], forbidden_m3s=[[10.4, 90]])
    power = unit_lattice_mw(turbine, np.array([100.0]), 4.0)[0]
    assert np.flatnonzero(np.isfinite(power)).tolist() == [3, 23, 24, 25]
    assert power[[3, 25]] == pytest.approx([10.4 * MW_PER_M3S, 99.3 * MW_PER_M3S])
