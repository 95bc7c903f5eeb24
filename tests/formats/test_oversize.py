"""Past a limit comes a refusal that names it."""

import pytest

from hydrouc.formats.base import size_limits
from hydrouc.formats.oversize import table_bytes
from hydrouc.formats.week.reader import read_week
from tests.builders import curved_plant, curved_unit, tables_of
from tests.formats.samples import RIVER, SERIES, WEEK, assert_refused, edit, span, write_case


@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [
        ("PERIODS", 3, "series.csv|4 periods|limit of 3"),
        ("UNIT_PERIODS", 11, "12 periods times units"),
        ("RIVER_UNITS", 2, "3 units|limit of 2"),
        ("CHAIN_PLANTS", 1, "2 plants in a chain"),
        ("CURVE_POINTS", 2, "forebay.volume_hm3|3 points"),
        ("CHART_VALUES", 3, "efficiency.values|4 values"),
        ("PLANT_TABLE_BYTES", 1000, "plant 'Upper'|its tables would take"),
        ("RIVER_TABLE_BYTES", 1000, "river.toml: its tables would take"),
        ("UNIT_ORDERS", 0, "orders for 'Upper:G1'"),
    ],
)
def test_counts(tmp_path, monkeypatch, limit, value, words):
    monkeypatch.setattr(size_limits, limit, value)
    order = span("order", 'plant = "Upper"; unit = "G1"; max_mw = 50', 0, 1)
    assert_refused(write_case(tmp_path, week=WEEK + order), words)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "a" + ".a" * 50_000 + " = 1", "line 1|nested deeper"),
        ("format = 1", "a = " + "[" * 5000, "nested deeper"),
        ('name = "K"', 'name = "K"\n' + "[[plant.unit]]\n" * 200, "201 units|limit of 200"),
        ('name = "K"', 'name = "K"\n' + "[[plant]]\n" * 999, "1,001 plants"),
        ("[40.0]", str([40.0] + [0] * 20), "21 terms"),
        ("[15.0, 150.0]", "[15.0, 1e200]", "unit 'K', key flow_m3s|1e+200 is beyond"),
        ("[1.0, 20.0]", "[1.0, 1e15]", "key volume_hm3|beyond"),
        ("travel_hours = 1.5", "travel_hours = 1e12", "key travel_hours|beyond"),
        ("min_units = 1", f"min_units = {10**400}", "key min_units|beyond"),
        ("[40.0]", "[40.0, 1e300]", "key forebay|beyond"),
    ],
    ids=range(10),
)
def test_absurd_rivers(tmp_path, old, new, words):
    assert_refused(write_case(tmp_path, river=edit(RIVER, old, new)), words)


def test_absurd_weeks(tmp_path):
    path = write_case(tmp_path, week=edit(WEEK, "45.0", "1e30"), series=edit(SERIES, "61.0", "3.4e38"))
    assert_refused(path, "previous_outflow_m3s: 1e+30|line 3|3.4e+38 is beyond")


def test_a_huge_ceiling_still_means_no_limit(tmp_path):
    river = edit(edit(RIVER, "[1.0, 60.0]", "[1.0, 1e30]"), "min_units = 1", "max_spill_m3s = 1e30")
    assert read_week(write_case(tmp_path, river)).river.plants[0].max_spill_m3s == 1e30


def test_the_estimate_is_near_the_tables_that_are_built():
    plant = curved_plant(units=[curved_unit(f"G{n}", most) for n, most in enumerate([100, 100, 80, 70])])
    tables = tables_of(plant)
    built = [tables.table(units) for units in tables.candidates(range(4))]
    assert table_bytes(plant) == pytest.approx(sum(6 * table.power_mw.size for table in built), rel=0.2)
