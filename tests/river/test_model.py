import pytest
from pydantic import ValidationError

from hydrouc.river.model import River
from tests.river.by_hand import outage, plant, unit, week


def test_records_are_frozen_and_hash_by_value():
    chart = {"flow_m3s": [10, 100], "head_m": [90], "values": [[0.8, 0.9]]}
    first, second = (River(plant=[plant(units=[unit(efficiency=chart)])]) for _ in range(2))
    assert len({first, second}) == 1
    with pytest.raises(ValidationError, match="frozen"):
        first.plants[0].min_units = 2


@pytest.mark.parametrize(
    "keys",
    [
        {"flow_m3s": (50, 50)},
        {"flow_m3s": (0, 50)},
        {"power_mw": (30, 30)},
        {"forbidden_m3s": ((10, 100),)},
        {"forbidden_m3s": ((0, 50), (50, 200))},
        {"forbidden_m3s": ((40, 60), (20, 50), (300, 400))},
        {"name": "Nº 1, «é».2"},
        {"start_cost": 0},
    ],
)
def test_unusual_units_are_legal(keys):
    built = plant(units=[unit(**keys)]).units[0]
    assert {key: getattr(built, key) for key in keys} == keys


def test_unusual_plants_are_legal():
    built = plant(
        units=[unit(efficiency={"flow_m3s": [50], "values": [0.9]})],
        volume_hm3=[0, 0],
        min_units=4,
        forebay={"volume_hm3": [0], "level_m": [-5]},
        tailrace={"outflow_m3s": [0, 100], "level_m": [-30, 0]},
    )
    assert (built.volume_hm3, built.min_units, built.forebay.axis) == ((0, 0), 4, (0,))


def test_a_zone_that_leaves_only_zero_flow_leaves_nothing():
    with pytest.raises(ValidationError, match="covers all"):
        unit(flow_m3s=[0, 100], forbidden_m3s=[[0, 101]])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *((f"{sign}1", "formula") for sign in "=+-@"),
        *((f"a{control}b", "control character") for control in "\t\n\x1b\u2028"),
        (" a", "blank"),
        ("a\u00a0", "blank"),
        ("", "empty"),
    ],
)
@pytest.mark.parametrize("build", [unit, plant])
def test_names_that_a_spreadsheet_would_not_keep_are_refused(build, name, cause):
    with pytest.raises(ValidationError, match=cause):
        build(name)


def test_a_tree_of_plants_in_any_order():
    plants = [plant("C"), plant("A", downstream="B"), plant("B", downstream="C"), plant("D", downstream="C")]
    river = River(plant=plants)
    assert (river.network.below(0), river.network.below(1), river.network.above(0)) == (None, 2, [2, 3])
    assert river.network.path_to_mouth(1) == [1, 2, 0]
    assert river.network.upstream_first() == [1, 2, 3, 0]


def test_outages_lower_the_fewest_units():
    dam = plant(units=[unit("G1"), unit("G2")], min_units=3)
    outages = [outage("G1", 0.5, 2), outage("G2", 1.9, 2.1)]
    assert week([dam], [[0] * 4], outages=outages).fewest_units(0).tolist() == [1, 0, 1, 2]
