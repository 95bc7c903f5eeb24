"""A key that is added to a unit or a plant cannot leave the old tables in use."""

import pytest

from hydrouc.river.model import Plant, Unit
from hydrouc.tables.physics_keys import table_physics


class WornUnit(Unit):
    wear: float = 0.0


class SiltedPlant(Plant):
    silt_hm3: float = 0.0


TURBINE = {"flow_m3s": (1, 2), "efficiency": {"polynomial": (0.9, 0, 0, 0, 0, 0)}}
DAM = {"name": "Dam", "volume_hm3": (0, 1)}


def test_only_the_physics_that_is_given_counts():
    assert table_physics(Unit(name="A", start_cost=5, **TURBINE)) == TURBINE
    assert table_physics(Plant(**DAM, min_outflow_m3s=5)) == {"volume_hm3": (0, 1)}


def test_an_undeclared_key_raises_even_at_its_default():
    with pytest.raises(TypeError, match="wear"):
        table_physics(WornUnit(name="A", **TURBINE))
    with pytest.raises(TypeError, match="silt_hm3"):
        table_physics(SiltedPlant(**DAM))
