"""Stored tables of format 1 are used, and hold what today's code would store under the same key."""

import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hydrouc
from hydrouc.clock import Clock
from hydrouc.tables.build import build_plant
from hydrouc.tables.store import TableStore

# Too large to freeze, so its name and its shapes stand for it.
CEILING = "ceiling", "59b0537369c537684ce376e48e6464b4"


@pytest.fixture
def store(frozen):
    with zipfile.ZipFile("tables.zip") as archive:
        archive.extractall("tables")
    return TableStore(frozen / "tables")


def build(store):
    return build_plant(hydrouc.read_week("week.toml").river.plants[1], store, Clock())


def arrays(store, entry):
    return store.read(*entry.path.stem.split("-"))


def test_stored_tables_are_reused(store):
    report = build(store)
    assert ([entry.kind for entry in report.built], report.reused) == (["ceiling"], 2)
    ceiling = store.read(*CEILING)
    assert ceiling["surplus_mw"].shape == (150, 2, 400)
    # With water worth nothing, the surplus is the greatest power.
    assert ceiling["surplus_mw"][-1, 1, 0] == pytest.approx(0.00981 * 0.9 * 16 * 102, rel=1e-3)


def test_a_key_still_means_the_same_table(store, tmp_path):
    build(fresh := TableStore(tmp_path / "fresh"))
    combination, surfaces = store.entries()
    assert np.nanmax(arrays(store, surfaces)["power_mw"]) == pytest.approx(0.00981 * 0.9 * 16 * 100)
    for entry in (combination, surfaces):
        assert (entry.plant, entry.units, entry.damaged) == ("Falls", ("G1",), False)
        old, new = arrays(store, entry), arrays(fresh, entry)
        assert old.keys() == new.keys()
        for name in old:
            assert_allclose(new[name], old[name], rtol=1e-5, atol=1e-6, err_msg=name, strict=True)
