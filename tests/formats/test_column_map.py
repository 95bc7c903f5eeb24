"""A user's own export, read through a column map."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from hydrouc.errors import InputError
from hydrouc.formats.history_file import read_history
from hydrouc.formats.river.reader import read_river
from tests.formats.samples import with_columns
from tests.formats.test_history_file import RECORD, at_minutes, read

CHECKOUT = Path(__file__).parents[2]
OWN = with_columns(at_minutes([0, 30, 60]), x=[1000, 1000, -1])


def examples(page):
    return re.findall(r"```(?:toml|csv)\n(.*?)```", (CHECKOUT / "docs" / page).read_text("utf-8"), re.DOTALL)


def test_the_examples_in_the_docs(tmp_path):
    river, (plain, columns, export) = examples("reference/river.md")[0], examples("reference/history.md")
    assert read(tmp_path, plain, river=river).plants[0].power_mw.tolist() == [28.4, 29.1, 0]
    history = read(tmp_path, export, columns, river)
    (plant,) = history.plants
    assert history.time(history.edges_seconds[0]).isoformat() == "2026-04-06T00:00:00+02:00"
    series = [plant.turbined_m3s, plant.spill_m3s, plant.power_mw, plant.inflow_m3s]
    assert_allclose(series, [[70, 0], [3.5, 0], [28.4, 0], [0, 0]], rtol=1e-4)
    assert_allclose(plant.volume_hm3, [nan, 58.422, nan], rtol=1e-4)
    assert (plant.unit_out.tolist(), history.notes) == ([[False, True]], ())


@pytest.mark.parametrize(
    ("key", "unit", "value"),
    [
        ("spill_m3s", "m³/s", 1000),
        ("spill_m3s", "cfs", 28.3168),
        ("spill_m3s", "kcfs", 28316.8),
        ("tailrace_m", "ft", 304.8),
        ("volume_hm3", "m3", 0.001),
        ("volume_hm3", "acre-feet", 1.23348),
        ("volume_hm3", "kaf", 1233.48),
        ("power_mw", "kW", 1),
        ("power_mw", "MWh", 2000),
        ("power_mw", "kWh", 2),
    ],
)
def test_units(tmp_path, key, unit, value):
    history = read(tmp_path, OWN, f'plant.Upper.{key} = {{column = "X", unit = "{unit}", missing = [-1]}}')
    assert_allclose(getattr(history.plants[0], key)[:3], [value, value, nan], rtol=1e-5)


def test_a_row_of_units_is_held_against_the_map(tmp_path):
    record = OWN.replace("x\n", "x\n,m3/s,m3/s,m,kW\n")
    assert (
        read(tmp_path, record, 'plant.Upper.power_mw = {column = "x", unit = "kW"}').plants[0].power_mw[0]
        == 1
    )
    with pytest.raises(InputError, match="says 'kW', but the column is read in MW"):
        read(tmp_path, record, 'plant.Upper.power_mw = "x"')


def test_ignored_columns_and_own_markers(tmp_path):
    record = with_columns(RECORD, **{"Upper.power_kw": [1, 2, 3], "Upper.inflow_m3s": ["panne", "Panne", 3]})
    history = read(tmp_path, record, 'ignore = ["Upper.power_kw"]\nmissing = ["panne"]')
    assert history.plants[0].power_mw is None
    assert_allclose(history.plants[0].inflow_m3s, [nan, nan, 3])


def test_hour_24_hints_at_stamps_at_the_end(tmp_path):
    record = RECORD.replace("05T00", "04T24")
    assert 'time.stamp = "end"' in read(tmp_path, record).notes[0]
    assert read(tmp_path, record, 'time.stamp = "start"').notes == ()


OUTAGE = '[[outage]]\nplant = "Upper"\nunit = "G2"\nstart = 2026-01-05T00:10:00Z\nend = 2026-01-05T00:20:00Z'


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ("format = 2", "Upgrade hydrouc"),
        ('time_zone = "UTC"', r"key time_zone: .*under \[table\]"),
        ('time.stamp = "middle"', "'start' or 'end'"),
        ("missing = -9999", "key missing: expected a list"),
        ('plant.Uper.spill_m3s = "x"', "Did you mean 'Upper'"),
        ('plant.Upper.spill = "x"', "key spill: unknown key. Did you mean 'spill_m3s'"),
        ('plant.Upper.spill_m3s = {colum = "x"}', "Did you mean 'column'"),
        ('plant.Upper.spill_m3s = {column = "x", constant = 0}', "exactly one"),
        ('plant.Upper.spill_m3s = {column = "x", unit = "ft"}', "not a unit for this key.*kcfs"),
        ('plant.Upper.spill_m3s = {column = "x", offset_m = 1}', "only for a level"),
        ('plant.Upper.spill_m3s = "Spill (kcfs)"', "seems to be in kcfs"),
        ('plant.Upper.unit.G9.flow_m3s = "x"', "no unit 'G9'"),
        (OUTAGE.replace("G2", "G9"), "outage number 1, key unit"),
        (OUTAGE, "have a UTC offset, unlike those of the record"),
    ],
)
def test_a_fault_in_the_map(tmp_path, columns, cause):
    with pytest.raises(InputError, match=rf"map\.toml.*{cause}"):
        read(tmp_path, OWN, columns)


@pytest.mark.external
def test_the_columbia_record_reads_as_it_is(tmp_path, shared):
    river = read_river(CHECKOUT / "benchmarks" / "columbia" / "river.toml")
    lines = ['time = {column = "hour_ending", stamp = "end"}']
    for plant, code in zip(river.plants, ("tda", "bon"), strict=True):
        lines += [
            f'[plant."{plant.name}"]',
            f'turbined_m3s = {{column = "{code}_turbine_kcfs", unit = "kcfs"}}',
            f'spill_m3s = {{column = "{code}_spill_kcfs", unit = "kcfs"}}',
            f'forebay_m = {{column = "{code}_forebay_ft", unit = "ft"}}',
            f'power_mw = "{code}_power_mw"',
        ]
    (columns := tmp_path / "map.toml").write_text("\n".join(lines))
    history = read_history(shared / "data" / "columbia" / "dalles-bonneville.csv", river, columns)
    assert np.diff(history.edges_seconds).tolist() == [3600] * (47 * 168)
    assert history.time(history.edges_seconds[0]).isoformat() == "2015-11-02T00:00:00"
    assert history.plants[0].turbined_m3s[0] == pytest.approx(74.1 * 28.3168, rel=1e-5)
