"""SMS++ files keep SMS++'s meaning, and what is not modelled is refused by name."""

import re
from math import inf, nan
from random import Random

import h5py
import numpy as np
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.formats.system.reader import read_system
from hydrouc.system.run import solve
from tests.formats.smspp_files import content, hydro_block, read, thermal_block

CASCADE = hydro_block(
    NumberReservoirs=2,
    NumberArcs=3,
    StartArc=np.array([0, 0, 1], np.uint64),
    EndArc=[1, 1, 2],
    MinFlow=[[0, -4, 0]],
    MaxFlow=[[8, 0, 5], [7, 0, 5], [6, 0, 5], [5, 0, 5]],
    MinPower=[0, -12, 0],
    MaxPower=[16, 0, 5],
    NumberPieces=[2, 1, 1],
    LinearTerm=[2, 1, 3, 1],
    ConstantTerm=[0, 4, 9, 0],
    Inflows=[[1, 2, 3, 4], [0, 0, -1, 0]],
    InitialVolumetric=[30, -1],
    UphillFlow=[0, 0, -1],
    DownhillFlow=np.array([2, 0, 0], np.uint64),
)


def hydro_system(**function):
    units = {"NumberHydroUnits": 2, "HydroUnitBlock_0": hydro_block(), "HydroUnitBlock_1": CASCADE}
    return {"type": "HydroSystemUnitBlock", "PolyhedralFunctionBlock": function} | units


def test_a_thermal_units_defaults():
    case = read(thermal_block())
    [unit] = case.thermals
    assert (case.name, case.step_hours, case.areas[0].deficit_cost_per_mwh, case.notes) == (
        "case",
        1,
        None,
        (),
    )
    assert unit.start_limit_mw.tolist() == unit.stop_limit_mw.tolist() == [10] * 4
    assert unit.ramp_up_mw_per_hour.tolist() == unit.ramp_down_mw_per_hour.tolist() == [inf] * 4
    assert (unit.min_up_hours, unit.min_down_hours) == (1, 1)


@pytest.mark.parametrize(
    ("keys", "state"),
    [
        ({}, (False, 2, None)),
        ({"InitialPower": 40.0}, (True, 3, 40)),
        ({"InitialPower": 40.0, "InitUpDownTime": -5}, (False, 5, None)),
        ({"InitialPower": 40.0, "InitUpDownTime": 0}, (False, 0, None)),
        ({"InitialPower": 4.0, "InitUpDownTime": 1}, (True, 1, 10)),
    ],
)
def test_the_initial_state(keys, state):
    case = read(thermal_block(MinUpTime=3, MinDownTime=np.uint64(2), **keys))
    [unit] = case.thermals
    assert (unit.running, unit.hours_in_state, unit.initial_mw) == state
    assert bool(case.notes) == (keys.get("InitialPower") == 4)


@pytest.mark.parametrize("last", [5, 0, 99])
def test_a_compressed_series_lists_each_intervals_last_step(last):
    block = thermal_block(
        NumberIntervals=3, ChangeIntervals=[1, 3, last], LinearTerm=[7, 8, 9], ConstTerm=range(6)
    )
    [unit] = read(block, periods=6).thermals
    assert unit.cost_per_mwh.tolist() == [7, 7, 8, 8, 9, 9]
    assert unit.fixed_cost_per_hour.tolist() == [0, 1, 2, 3, 4, 5]


def test_availability_derates_the_maximum_and_at_zero_lifts_the_minimum():
    [unit] = read(thermal_block(Availability=[1, 0.5, 0, 1])).thermals
    assert (unit.min_mw.tolist(), unit.max_mw.tolist()) == ([10, 10, 0, 10], [100, 50, 0, 100])


def test_scale_multiplies_power_and_cost():
    costs = {"QuadTerm": 0.1, "LinearTerm": 2, "ConstTerm": 5, "StartUpCost": 30, "ShutDownCost": 7}
    limits = {
        "InitialPower": 20,
        "DeltaRampUp": 15,
        "DeltaRampDown": 15,
        "StartUpLimit": 25,
        "ShutDownLimit": 12,
    }

    def cost(scale):
        unit = thermal_block(Scale=scale, FixedConsumption=1, **costs, **limits)
        case = read(unit, ActivePowerDemand=scale * np.array([26, 12, -1, 25]))
        return solve(case, clock=Clock()).account.cost

    by_hand = sum(0.1 * mw**2 + 2 * mw + 5 for mw in (26, 12, 25)) + 37
    assert (cost(1), cost(3)) == pytest.approx((by_hand, 3 * by_hand))


def test_a_network_block_overrides_its_steps_demand():
    network = {"NetworkData": {"NumberNodes": 1}, "NetworkBlock_2": {"ActiveDemand": [9.0]}}
    assert read(ActivePowerDemand=[[1, 2, 3, 4]], **network).demand_mw.tolist() == [1, 2, 9, 4]


def test_a_hydro_unit_without_dimensions():
    water = read(hydro_block(Inflows=[1, 2, 3, 4])).water
    [lake], [arc] = water.reservoirs, water.arcs
    assert (lake.inflow.tolist(), lake.initial_volume) == ([1, 2, 3, 4], 0)
    assert (arc.source, arc.target, arc.pieces, arc.initial_flow) == (0, None, ((2, 0),), 0)
    assert (water.volume_per_flow_hour, water.one_way) == (1, False)


def test_a_cascade_after_another_unit():
    water = read(hydro_block(), CASCADE).water
    lakes, arcs = water.reservoirs[1:], water.arcs[1:]
    assert [(arc.source, arc.target) for arc in arcs] == [(1, 2), (1, 2), (2, None)]
    assert [arc.pieces for arc in arcs] == [((2, 0), (1, 4)), ((3, 0),), ((1, 0),)]
    assert [(arc.draw_delay_hours, arc.travel_hours) for arc in arcs] == [(0, 2), (0, 0), (-1, 0)]
    assert [lake.initial_volume for lake in lakes] == [30, None]
    assert (arcs[0].max_flow.tolist(), lakes[1].inflow.tolist()) == ([8, 7, 6, 5], [0, 0, -1, 0])


def test_a_pumps_negative_slope_is_reversed_with_a_warning():
    case = read(CASCADE | {"LinearTerm": [2, 1, -3, 1]})
    assert case.water.arcs[1].pieces == ((3, 0),)
    assert "arc 1 has a negative LinearTerm" in case.warnings[0]


def test_a_polyhedral_function_spans_its_own_reservoirs():
    block = hydro_system(PolyFunction_A=[[-1, -2, -3]], PolyFunction_b=[5], PolyFunction_lb=-70)
    [end] = read(hydro_block(), block).water.end_costs
    assert end.reservoirs == (1, 2, 3)
    assert (end.slopes.tolist(), end.constants.tolist()) == ([[-1, -2, -3], [0, 0, 0]], [5, -70])


def test_a_polyhedral_function_may_have_no_rows():
    assert read(hydro_system()).water.end_costs == ()
    assert read(hydro_system(PolyFunction_lb=4)).water.end_costs[0].constants.tolist() == [4]


def test_what_cannot_change_a_dispatch_is_accepted():
    assert len(read(thermal_block(PrimaryRho=0.1, FixToMaximum=0), NumberPrimaryZones=0).thermals) == 1


@pytest.mark.parametrize(
    ("unit", "text"),
    [
        ({"type": "BatteryUnitBlock"}, "it is a BatteryUnitBlock"),
        (thermal_block(MaxPower=None), "MaxPower is missing"),
        (thermal_block(MaxPower=h5py.SoftLink("/Block_0/ActivePowerDemand")), "MaxPower is missing"),
        (thermal_block(MaxPower="many"), "MaxPower is not an array of numbers"),
        (thermal_block(MaxPower=nan), "MaxPower has values that were never set"),
        (thermal_block(MaxPower=9.969209968386869e36), "MaxPower has values that were never set"),
        (thermal_block(MaxPower=[50, 60]), "MaxPower has 2 values in time"),
        (thermal_block(MaxPower=[50, 60], ChangeIntervals=[0, 1, 2]), "ChangeIntervals has 3"),
        (thermal_block(MaxPower=[50, 60, 70], ChangeIntervals=[1, 1, 3]), "ChangeIntervals must rise"),
        (thermal_block(MaxPower=[50, 60], ChangeIntervals=[0.5, 3]), "ChangeIntervals must rise"),
        (thermal_block(MaxPower=[100, 5, 5, 5]), "min_mw 10 is above max_mw 5 at step 1"),
        (thermal_block(QuadTerm=-1), "cost_per_mw2h is -1"),
        (thermal_block(StartUpLimit=5), "above start_limit_mw 5"),
        (thermal_block(Availability=2), "Availability must lie"),
        (thermal_block(Scale=0), "Scale is 0"),
        (thermal_block(MinUpTime=1.5), "MinUpTime must hold whole numbers"),
        (thermal_block(MinUpTime=[1, 2]), "MinUpTime has 2 values"),
        (thermal_block(InitialPower=200, DeltaRampDown=5), "cannot lead from InitialPower 200"),
        (thermal_block(FixToMaximum=1), "it holds FixToMaximum"),
        (thermal_block(ReferenceSchedule=0), "it holds ReferenceSchedule"),
        (hydro_block(MaxVolumetric=None), "MaxVolumetric is missing"),
        (hydro_block(LinearTerm=None), "LinearTerm is missing"),
        (hydro_block(NumberArcs=0), "0 arcs"),
        (hydro_block(NumberPieces=2**30), "NumberPieces add up to"),
        (hydro_block(ActivePowerCost=3), "it holds ActivePowerCost"),
        (CASCADE | {"StartArc": [0, 0, 2]}, "StartArc of arc 2 is reservoir 2"),
        (CASCADE | {"EndArc": [1, 1, 3]}, "EndArc of arc 2 is reservoir 3"),
        (CASCADE | {"EndArc": [0, 1, 2]}, "arc 0 ends in the reservoir where it starts"),
        (CASCADE | {"MinFlow": [-1, -4, 0]}, "arc 0 has flow bounds of mixed sign"),
        (CASCADE | {"NumberPieces": [1, 2, 1]}, "NumberPieces must be 1 for a pump"),
        (CASCADE | {"TotalNumberPieces": 5}, "add up to TotalNumberPieces"),
        (CASCADE | {"Inflows": np.zeros((4, 2))}, "Inflows has the shape (4, 2)"),
        (CASCADE | {"LinearTerm": [2, 1, -3, 1], "MaxPower": 16}, "would generate while pumping"),
        (hydro_system(PolyFunction_A=[[1, 2]], PolyFunction_b=[0]), "each of the 3 reservoirs"),
        (hydro_system(PolyFunction_A=[[1, 2, 3]]), "PolyFunction_b is missing"),
        (hydro_system(PolyFunction_sign=0), "concave"),
    ],
)
def test_a_units_refusal(unit, text):
    with pytest.raises(InputError, match=rf"^case\.nc4.*UnitBlock_0.*{re.escape(text)}"):
        read(unit)


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"type": "SDDPBlock"}, "hydrouc reads a UCBlock"),
        ({"beside": {"Block_1": {}}}, "several blocks"),
        ({"beside": {"Block_0": None}}, "top level: the group Block_0 is missing"),
        ({"TimeHorizon": None}, "TimeHorizon is missing"),
        ({"TimeHorizon": 0}, "TimeHorizon is 0"),
        ({"TimeHorizon": 100_000, "NumberUnits": 100}, "unit-periods"),
        ({"NumberUnits": 2}, "UnitBlock_1 is missing"),
        ({"NumberUnits": 0}, "it holds UnitBlock_0"),
        ({"ActivePowerDemand": None}, "ActivePowerDemand is missing"),
        ({"ActivePowerDemand": inf}, "demand_mw is inf"),
        ({"NumberNodes": 2}, "does not model a network"),
        ({"NetworkData": {"NumberLines": 1}}, "NumberLines is above 0"),
        ({"NumberPrimaryZones": 1}, "NumberPrimaryZones is above 0"),
        ({"NumberPollutants": 1}, "NumberPollutants is above 0"),
    ],
)
def test_a_blocks_refusal(keys, text):
    with pytest.raises(InputError, match=re.escape(text)):
        read(thermal_block(), **keys)


def test_damaged_bytes_are_read_or_refused(tmp_path):
    whole, dice, refused = content(thermal_block(), CASCADE), Random(0), 0
    for trial in range(80):
        damaged = bytearray(whole if trial % 8 else whole[: dice.randrange(1, len(whole))])
        for _ in range(3):
            damaged[dice.randrange(len(damaged))] = dice.randrange(256)
        (path := tmp_path / "case.nc4").write_bytes(damaged)
        try:
            assert read_system(path).periods == 4
        except InputError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"shape": (10**8,), "chunks": (1000,)}, "MaxPower has 100,000,000 values"),
        ({"shape": (4,), "maxshape": (None,), "chunks": (10**8,)}, "chunks of 100,000,000"),
    ],
)
def test_a_variable_is_refused_from_its_declared_size(tmp_path, layout, message):
    (path := tmp_path / "case.nc4").write_bytes(content(thermal_block(MaxPower=None)))
    with h5py.File(path, "a") as file:
        file["Block_0/UnitBlock_0"].create_dataset("MaxPower", dtype="f8", **layout)
    with pytest.raises(InputError, match=message):
        read_system(path)


def test_the_arcs_and_reservoirs_of_all_hydro_blocks_count_together():
    with pytest.raises(InputError, match="22 reservoirs and arcs over 100,000 periods"):
        read(*[hydro_block()] * 11, periods=100_000)
