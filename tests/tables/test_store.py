import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import platformdirs
import pytest

from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.tables import store as store_module
from hydrouc.tables.build import build_plant
from hydrouc.tables.store import FORMAT, TableStore
from hydrouc.tables.surfaces import stored_surfaces, surfaces
from tests.builders import curved_plant, curved_unit, tables_of


def dam(name="Dam", last=None, **keys):
    last = last or curved_unit("C", 40, 0.9)
    return curved_plant(name, [curved_unit("A"), curved_unit("B", 60, 0.91), last], **keys)


def build(plant, folder, *unavailable):
    return build_plant(plant, TableStore(folder), Clock(), frozenset(unavailable))


def built(report, kind):
    return sorted(sorted(entry.units) for entry in report.built if entry.kind == kind)


def contents(plant, folder):
    tables, everyone = tables_of(plant, folder), range(len(plant.units))
    combinations = [tables.table(units) for units in tables.candidates(everyone)]
    arrays = [array for table in combinations for array in (table.power_mw, table.last_unit_steps)]
    return [array.tobytes() for array in (*arrays, surfaces(tables, everyone).power_mw)]


@pytest.fixture(scope="module")
def full_folder(tmp_path_factory):
    """Seven combinations, one set of surfaces and three ceilings."""
    folder = tmp_path_factory.mktemp("full")
    assert len(build(dam(), folder).built) == 11
    return folder


@pytest.fixture
def folder(full_folder, tmp_path):
    """A database that holds all of `dam()`."""
    return shutil.copytree(full_folder, tmp_path / "tables")


@pytest.fixture(scope="module")
def sound_contents(tmp_path_factory):
    return contents(dam(), tmp_path_factory.mktemp("sound"))


def test_entries_are_plain_hdf5_with_a_version_and_units(folder):
    units = {}
    for path in folder.iterdir():
        with h5py.File(path) as file:
            assert (file.attrs["format"], file.attrs["plant"]) == (FORMAT, "Dam")
            units |= {name: dataset.attrs["units"] for name, dataset in file.items()}
    assert units == {
        "power_mw": "MW",
        "inlet_head_m": "m",
        "flow_m3s": "m3/s",
        "discharge_m3s": "m3/s",
        "volume_hm3": "hm3",
        "counts": "1",
        "last_unit_steps": "1",
        "slab_edges_m": "m",
        "rates": "MW/(m3/s)/m",
        "surplus_mw": "MW",
        "least_m3s": "m3/s",
        "least_mw": "MW",
    }


def test_tables_of_another_version_are_not_read(folder, monkeypatch):
    monkeypatch.setattr(store_module, "FORMAT", FORMAT + 1)
    assert len(build(dam(), folder).built) == 11


def test_identical_units_share_their_tables(tmp_path):
    report = build(curved_plant(units=[curved_unit(name) for name in "ABCDE"]), tmp_path)
    assert [len(units) for units in built(report, "combination")] == [1, 2, 3, 4, 5]


def test_what_is_not_physics_rebuilds_nothing(folder):
    last = curved_unit("Spare", 40, 0.9, start_cost=5, start_penalty_mwh=1)
    other = dam("Renamed", last, start_cost=90, start_penalty_mwh=3, min_units=1, min_outflow_m3s=4)
    assert str(build(other, folder)) == "Renamed: tables are up to date (11 reused)."
    assert not build(curved_plant(units=dam().units[::-1]), folder).built


def test_an_outage_builds_no_combination(folder):
    assert stored_surfaces(dam(), TableStore(folder), frozenset("B")) is None
    assert str(build(dam(), folder, "B")) == "Dam: built 1 set of surfaces (for outages of unit B); reused 6."
    assert stored_surfaces(dam(), TableStore(folder), frozenset("B")).counts.tolist() == [1, 2]


UNIT_CHANGES = {
    "power_mw": [0, 30],
    "flow_m3s": [12, 30],
    "forbidden_m3s": [[20, 25]],
    "forbidden_mw": [[20, 25]],
    "loss_coefficient": 1e-3,
    "efficiency": {"polynomial": [0.9, 0, 0, 0, 0, 0]},
    "generator": {"shaft_mw": [0, 40], "efficiency": [0.9, 0.98]},
    "flow_by_head": {"head_m": [50, 110], "low_m3s": [12, 15], "high_m3s": [25, 38]},
    "forbidden_by_head": [{"head_m": [50, 110], "low_m3s": [15, 20], "high_m3s": [20, 25]}],
}


@pytest.mark.parametrize("key", UNIT_CHANGES)
def test_a_changed_unit_rebuilds_only_what_holds_it(folder, tmp_path, sound_contents, key):
    changed = dam(last=curved_unit("C", 40, 0.9, **{key: UNIT_CHANGES[key]}))
    report = build(changed, folder)
    assert built(report, "combination") == [[0, 1, 2], [0, 2], [1, 2], [2]]
    assert str(report) == (
        "Dam: built 4 combination tables (with unit C), 1 set of surfaces, "
        "1 unit ceiling (with unit C); reused 5."
    )
    assert contents(changed, folder) == contents(changed, tmp_path / "fresh") != sound_contents


PLANT_CHANGES = {
    "forebay": {"volume_hm3": [0, 8, 20], "level_m": [104, 109, 114]},
    "tailrace": {"polynomial": [10, 0.02]},
    "loss_coefficient": 1e-4,
    "volume_hm3": [0, 15],
}


@pytest.mark.parametrize("key", PLANT_CHANGES)
def test_a_changed_reservoir_never_gets_a_stale_table(folder, tmp_path, sound_contents, key):
    changed = dam(**{key: PLANT_CHANGES[key]})
    assert contents(changed, folder) == contents(changed, tmp_path / "fresh") != sound_contents


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


DAMAGE = {
    "emptied": lambda content, other: b"",
    "truncated": lambda content, other: content[: len(content) // 2],
    "a bit of the header": lambda content, other: flipped(content, 530),
    "a bit of the data": lambda content, other: flipped(content, len(content) // 2),
    "swapped": lambda content, other: other,
}


@pytest.mark.parametrize("kind", ["combination", "surfaces"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_rebuilt(folder, sound_contents, kind, damage):
    path = min(folder.glob(f"{kind}-*"))
    other = max(folder.glob("combination-*"))
    path.write_bytes(DAMAGE[damage](path.read_bytes(), other.read_bytes()))
    assert [entry.path for entry in TableStore(folder).entries() if entry.damaged] == [path]
    assert "replaced 1 damaged; reused 10" in str(build(dam(), folder))
    assert not any(entry.damaged for entry in TableStore(folder).entries())
    assert contents(dam(), folder) == sound_contents


# Halts halfway through writing its fourth file, until it is told to go on.
SLOW_BUILD = """
import itertools, pathlib, sys
from tests.tables.test_store import build, dam

writes = itertools.count(1)

def write_bytes(path, content):
    with path.open("wb", buffering=0) as file:
        file.write(content[:2000])
        if next(writes) == 4:
            print("halfway", flush=True)
            sys.stdin.readline()
        file.write(content[2000:])

pathlib.Path.write_bytes = write_bytes
build(dam(), sys.argv[1])
"""


@pytest.fixture
def halted_build(tmp_path):
    command = [sys.executable, "-c", SLOW_BUILD, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "halfway\n"
        yield process


def test_a_killed_build_keeps_what_it_finished(halted_build, tmp_path, sound_contents):
    halted_build.kill()
    halted_build.wait()
    assert [entry.damaged for entry in TableStore(tmp_path).entries()] == [False] * 3
    (draft,) = tmp_path.glob(".*.draft")
    os.utime(draft, (0, 0))
    assert len(build(dam(), tmp_path).built) == 8
    assert contents(dam(), tmp_path) == sound_contents
    assert not draft.exists()


def test_two_builds_at_once_both_succeed(halted_build, tmp_path, sound_contents):
    assert len(build(dam(), tmp_path).built) == 8
    halted_build.communicate("go on\n")
    assert halted_build.returncode == 0
    assert len(list(tmp_path.iterdir())) == 11
    assert not build(dam(), tmp_path).built
    assert contents(dam(), tmp_path) == sound_contents


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        TableStore(tmp_path / "file")
    with pytest.raises(InputError, match=r"cannot write tables here.*--tables"):
        build(dam(), tmp_path / "file" / "tables")


def test_a_read_only_database_serves_what_it_has(folder, monkeypatch):
    def refuse(path, content):  # permission bits would not stop an administrator
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert build(dam(), folder).reused == 11
    with pytest.raises(InputError, match="Permission denied"):
        build(dam(), folder, "A")


def test_the_three_homes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: tmp_path / "cache" / name)

    def home(store):
        store.write("surfaces", "0" * 32, {"power_mw": np.ones(1)}, "Dam", [])
        (path,) = tmp_path.rglob("*.h5")
        path.unlink()
        return path.parent.relative_to(tmp_path).as_posix()

    assert home(TableStore()) == "cache/hydrouc/tables"
    (tmp_path / "dp_tables").mkdir()
    assert home(TableStore()) == "dp_tables"
    assert home(TableStore(Path("named/here"))) == "named/here"
