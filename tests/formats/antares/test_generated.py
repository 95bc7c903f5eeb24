"""Series that Antares would generate are used if stored, or sure to be 0, and are otherwise refused."""

import pytest

from hydrouc.errors import InputError
from tests.formats.antares.tiny import COST, GENERAL, LOAD, more, rows
from tests.study.builders import run

ENERGY = "input/hydro/prepro/north/energy.txt"


def generator(kind, area, keys):
    return {f"input/{kind}/prepro/{area}/settings.ini": f"[general]\n{keys}\n"}


@pytest.mark.parametrize(
    ("general", "changes", "message"),
    [
        ("load", generator("load", "north", "capacity = 5"), "load series of north. They are not stored"),
        ("load", {LOAD: ""}, "load series of north, south"),
        ("solar", generator("solar", "south", "capacity = 5"), "solar series of north, south"),
        (
            "load",
            generator("load", "north", "translation = after-conversion")
            | {"input/load/prepro/north/translation.txt": rows(7)},
            "load series of north",
        ),
        ("hydro", {ENERGY: rows(900, 0, 0, 1000, 0.5, count=12)}, "hydro series of north"),
        ("load\nnbtimeseriesload = 3", {}, "it has 1 column, and nbtimeseriesload is 3"),
        ("load", generator("load", "south", "capacity = 0"), "the generator's settings give 0"),
        ("load\nnbyears = 3\nrefreshtimeseries = load\nrefreshintervalload = 2", {}, "every 2 years"),
    ],
)
def test_a_series_that_is_not_stored_is_refused(read, general, changes, message):
    with pytest.raises(InputError, match=message):
        read(more(GENERAL, f"generate = {general}"), changes)


def test_a_generator_that_gives_nothing_or_plays_no_part_needs_no_series(read):
    idle = {ENERGY.replace("north", area): rows(1000, 0, 0, 0, 0, count=12) for area in ("north", "south")}
    general = "generate = hydro, wind\n[other preferences]\nrenewable-generation-modelling = clusters"
    study = read(more(GENERAL, general), idle, generator("wind", "north", "capacity = 5"))
    assert run(study).system_cost == pytest.approx(COST)


def test_managed_demand_is_added_to_a_generated_load_of_zero(read):
    managed = {"input/reserves/north.txt": rows(0, 0, 5, 0)}
    study = read(more(GENERAL, "generate = load"), generator("load", "north", "capacity = 0"), managed)
    assert study.areas[0].demand_mw.of(0)[0] == 5
