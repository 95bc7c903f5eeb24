"""The keys of areas, links, clusters, stores and constraints: each reaches the model, or is refused."""

import copy
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from hydrouc.errors import InputError
from hydrouc.formats.system import toml_network
from hydrouc.formats.system.toml_system import read_toml_system

STORE = {"area": "b", "capacity_mwh": 100, "max_output_mw": 20, "max_input_mw": 5}
FILE = {
    "step_hours": 12,
    "periods": 3,
    "area": [{"name": "a", "demand_mw": 10}, {"name": "b", "demand_mw": 20}, {"name": "c", "demand_mw": 0}],
    "link": [{"name": "ab", "from": "a", "to": "b", "forward_mw": 30}],
    "cluster": [{"name": "gas", "area": "a", "count": 2, "unit_max_mw": 50}],
    "energy_reservoir": [{"name": "dam", "initial_mwh": 50, "final_mwh": [0, 100], **STORE}],
    "storage": [{"name": "cell", **STORE}],
    "constraint": [{"name": "cap", "term": [{"link": "ab"}], "max_mw": 25}],
}
UNITS = [{"name": "coal", "area": "c", "count": 2, "max_mw": 9}]
DAILY = {"kind": "daily", "max_mw": None, "max_mwh": 48}


def read(kind=None, /, top=(), **keys):
    """With these keys in the first table of a kind. None removes one."""
    document = copy.deepcopy(FILE) | dict(top)
    if kind:
        changed = document[kind][0] | keys
        document[kind][0] = {key: value for key, value in changed.items() if value is not None}
    return read_toml_system(Path("system.toml"), document)


@pytest.mark.parametrize(
    ("kind", "record"),
    {
        "area": toml_network.AreaKeys,
        "link": toml_network.LinkKeys,
        "cluster": toml_network.ClusterKeys,
        "energy_reservoir": toml_network.EnergyReservoirKeys,
        "storage": toml_network.StorageKeys,
    }.items(),
)
def test_every_key_changes_the_model(kind, record):
    others = {
        "area": "c",
        "from": "c",
        "to": "c",
        "capacity_mwh": 70,
        "max_level_mwh": 70,
        "daily_modulation": 2,
    }
    others |= {"input_efficiency": 0.5, "output_efficiency": 0.5}
    others["end_value"] = {"level_mwh": [0, 100], "value": [0, 9]}
    plain = repr(asdict(read()))
    for key in {field.alias or name for name, field in record.model_fields.items()} - {"name"}:
        assert repr(asdict(read(kind, **{key: others.get(key, 1)}))) != plain, key


def test_areas_take_the_systems_costs_and_lack_at_most_their_demand():
    areas = read("area", {"deficit_cost_per_mwh": 9}, deficit_cost_per_mwh=0).areas
    assert [(each.deficit_cost_per_mwh, each.most_deficit_mw[0]) for each in areas] == [
        (0, 10),
        (9, 20),
        (9, 0),
    ]


def test_parts_of_every_kind_go_to_their_area():
    lake = {"name": "lake", "max_volume_hm3": 1, "cyclic": True}
    arcs = [
        {"name": "t", "from": "lake", "area": "b", "mw_per_m3s": 1, "max_mw": 5},
        {"name": "s", "from": "lake", "kind": "spillway"},
    ]
    wind = {"name": "wind", "area": "b", "max_mw": 1}
    system = read(top={"thermal": UNITS, "renewable": [wind], "reservoir": [lake], "arc": arcs})
    assert [parts[0].area for parts in (system.thermals, system.renewables, system.water.arcs)] == [2, 1, 1]


def test_terms_and_spans():
    terms = [{"thermal": "coal", "weight": 2, "offset_hours": -12}, {"thermal": "coal 2"}, {"input": "cell"}]
    (rule,) = read("constraint", {"thermal": UNITS}, **DAILY, min_mwh=[1, 2], term=terms).constraints
    expected = [("thermal", 0, 2, -1), ("thermal", 1, 2, -1), ("thermal", 1, 1, 0), ("input", 1, 1, 0)]
    assert [tuple(asdict(term).values()) for term in rule.terms] == expected
    assert (rule.span_steps, rule.low.tolist(), rule.high.tolist()) == (2, [1, 2], [48, 24])


def test_weekly_limits_and_the_ends_of_stores():
    value = {"level_mwh": [0, 100], "value": [0, 300]}
    system = read("energy_reservoir", {"periods": 21}, max_weekly_mwh=80, end_value=value, inflow_mw=-1)
    rule, dam = system.constraints[-1], system.stores[0]
    assert (rule.span_steps, rule.low.tolist(), rule.high.tolist()) == (14, [-np.inf] * 2, [80, 40])
    assert dam.end_value == ((0, -150), (100, 150))
    assert dam.one_way and not dam.max_overflow_mw.any()
    cell = read("storage", initial_mwh=30, output_efficiency=0.8).stores[1]
    assert (cell.min_level_mwh.tolist(), cell.max_level_mwh[-1], cell.output_factor) == ([0, 0, 30], 30, 1.25)


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        (None, {"top": {"demand_mw": 1}}, "key demand_mw: with .* each area has its own"),
        (None, {"top": {"cyclic": True, "thermal": UNITS}}, r"key cyclic: a \[\[thermal.*as \[\[cluster"),
        (None, {"top": {"periods": 100_000, "cluster": FILE["cluster"] * 100}}, "periods times units"),
        ("area", {"uplift_mw": 1, "top": {"cluster": []}}, "area 'a', key uplift_mw: it only commits"),
        ("link", {"to": "bb"}, "link 'ab', key to: there is no area 'bb'. Did you mean 'b'"),
        ("link", {"to": "a"}, "from and to are the same"),
        ("link", {"impedance": 0}, "impedance is 0"),
        ("link", {"forward_cost_per_mwh": [0, -1, 0]}, "round trip at step 1"),
        ("cluster", {"area": None}, "cluster 'gas', key area: missing"),
        ("cluster", {"unit_min_mw": 60}, "unit_min_mw 60 is above unit_max_mw 50"),
        (
            "cluster",
            {"available_mw": [0, 0, 101]},
            "available_mw 101 is above count times unit_max_mw 100 at step 2",
        ),
        ("cluster", {"available_units": 3}, "available_units 3 is above count 2"),
        ("cluster", {"available_units": 1.5}, "1.5 at step 0 is not whole"),
        (
            "cluster",
            {"available_units": [2, 0, 2], "least_mw": 5},
            "least_mw 5 is above available_units .* step 1",
        ),
        ("cluster", {"available_mw": 70, "least_mw": 60, "unit_min_mw": 40}, "80 is above available_mw 70"),
        ("cluster", {"running_before": 1, "top": {"cyclic": True}}, "running_before: with cyclic"),
        (
            "cluster",
            {"min_up_hours": 37, "top": {"cyclic": True}},
            "min_up_hours: it is longer than the 36 h",
        ),
        ("storage", {"name": "dam"}, "an earlier energy_reservoir or storage is named 'dam'"),
        ("storage", {"min_level_mwh": [0, 101, 0]}, "min_level_mwh 101 is above capacity_mwh 100 at step 1"),
        ("storage", {"max_level_mwh": 101}, "max_level_mwh 101 is above capacity_mwh"),
        ("storage", {"initial_mwh": 5, "min_level_mwh": 6}, "initial_mwh: the level has to end there"),
        ("storage", {"max_input_mw": None, "input_efficiency": 0.9}, "no effect without max_input_mw"),
        ("storage", {"input_efficiency": 90}, "as a fraction"),
        ("energy_reservoir", {"initial_mwh": 101}, "101 is above capacity_mwh"),
        ("energy_reservoir", {"final_mwh": None}, "nothing says what to leave"),
        ("energy_reservoir", {"min_output_mw": 21}, "min_output_mw 21 is above max_output_mw 20"),
        (
            "energy_reservoir",
            {"min_weekly_mwh": [721]},
            "721 is above the sum of max_output_mw 720 in the week",
        ),
        ("energy_reservoir", {"end_value": {"level_mwh": [0, 60], "value": [0, 1]}}, "do not cover 0 to 100"),
        ("energy_reservoir", {"end_value": {"level_mwh": [0, 1, 100], "value": [0, 0, 9]}}, "one more MWh"),
        (
            "energy_reservoir",
            {"daily_modulation": 2, "top": {"step_hours": 10}},
            "daily_modulation: a day is no whole",
        ),
        ("constraint", {"min_mw": [0, 26, 0]}, "min_mw 26 is above max_mw 25 at step 1"),
        ("constraint", {"kind": "weekly"}, "takes no max_mw"),
        ("constraint", DAILY | {"min_mwh": [0, 30]}, "min_mwh 30 is above max_mwh 24 in the day from step 2"),
        ("constraint", DAILY | {"min_mwh": [0]}, "days number 2"),
        ("constraint", {"term": [{"output": "dan"}]}, "no store 'dan'. Did you mean 'dam'"),
        ("constraint", {"term": [{"link": "ab", "cluster": "gas"}]}, "names link and cluster"),
        ("constraint", {"term": [{"link": "ab", "offset_hours": 1}]}, "multiple of step_hours"),
    ],
)
def test_a_contradiction_is_refused(kind, keys, words):
    with pytest.raises(InputError, match=words):
        read(kind, **keys)
