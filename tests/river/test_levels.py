import pytest
from pytest import approx

from hydrouc.river.levels import volume_at_hm3, volume_range_hm3
from hydrouc.river.model import Forebay, Plant
from hydrouc.river.physics import level_m
from tests.river.by_hand import plant

TABLE = {"volume_hm3": [0, 8, 30], "level_m": [104, 110, 121]}
ARCH = {"polynomial": [100, 1, -0.01]}  # highest at 50 hm3
WAVE = {"polynomial": [100, 9, -6, 1]}  # rises to 1 hm3, falls to 3, and rises again


@pytest.mark.parametrize("volume", [0, 1e-3, 7.5, 8, 20, 25])
@pytest.mark.parametrize("forebay", [TABLE, ARCH, {"polynomial": [100, 0.3]}])
def test_a_level_gives_its_volume_back(forebay, volume):
    dam = plant(forebay=forebay)
    assert volume_at_hm3(dam, float(level_m(dam.forebay, volume))) == approx(volume, abs=1e-10)


def test_only_the_reservoirs_own_stretch_of_the_curve_counts():
    assert volume_at_hm3(plant(forebay=WAVE, volume_hm3=[3, 5]), 104) == approx(4)
    assert volume_at_hm3(plant(volume_hm3=[7, 7]), 110) == 7
    assert volume_range_hm3(Forebay(**ARCH), (109, 116)) == (10, 20)


@pytest.mark.parametrize(
    ("forebay", "level", "cause"),
    [
        (TABLE, 122, "does not reach 122 m"),
        (ARCH, 126, "does not reach 126 m"),
        (WAVE, 150, "does not increase from 1 to 3 hm3"),
        ({"polynomial": [110]}, 110, "does not increase from 0 to 20 hm3"),
        ({"volume_hm3": [0, 8], "level_m": [104, 110]}, 110, "does not increase from 8 to 20 hm3"),
    ],
)
def test_a_level_without_one_volume_is_refused(forebay, level, cause):
    with pytest.raises(ValueError, match=cause):
        volume_at_hm3(plant(forebay=forebay), level)


def test_a_range_that_the_curve_passes_twice_is_refused():
    with pytest.raises(ValueError, match="twice"):
        volume_range_hm3(Forebay(**WAVE), (101, 102))


def test_a_level_needs_a_forebay():
    with pytest.raises(ValueError, match="has no forebay"):
        volume_at_hm3(Plant(name="Lake", volume_hm3=(0, 1)), 0)
