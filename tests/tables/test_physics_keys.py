"""A key that is added to a unit or a plant cannot leave the old tables in use."""

import pytest

from hydrouc.river.model import Plant, Unit
from hydrouc.tables.physics_keys import table_physics


class WornUnit(Unit):
    wear: float = 0.0


class SiltedPlant(Plant):
    silt_hm3: float = 0.0


def test_only_the_physics_that_is_given_counts():
    assert table_physics(Unit(name="A", flow_m3s=(1, 2), start_cost=5)) == {"flow_m3s": (1, 2)}
    assert table_physics(Plant(name="Dam", volume_hm3=(0, 1), start_cost=5)) == {"volume_hm3": (0, 1)}


def test_an_undeclared_key_raises_even_at_its_default():
    with pytest.raises(TypeError, match="wear"):
        table_physics(WornUnit(name="A", flow_m3s=(1, 2)))
    with pytest.raises(TypeError, match="silt_hm3"):
        table_physics(SiltedPlant(name="Dam", volume_hm3=(0, 1)))
