"""Hill charts from test points that fill no grid. All figures are invented."""

import numpy as np
import openpyxl
import pytest

from hydrouc.errors import InputError
from hydrouc.formats.river.curve_files import interpolate_chart
from hydrouc.formats.river.reader import read_river
from hydrouc.river.physics import efficiency
from hydrouc.runs.validate import validate
from tests.formats.test_table_workbook import patch

RIVER = """
[[plant]]
name = "Dam"
volume_hm3 = [1, 2]
forebay = {{ volume_hm3 = [1, 2], level_m = [44, 46] }}
tailrace.polynomial = [0]
[[plant.unit]]
name = "G1"
flow_m3s = {flows}
efficiency = {{ file = "chart.csv"{settings} }}
"""
# On the plane 0.5 + flow / 100 + (head - 40) / 200
POINTS = "head_m,flow_m3s,efficiency\n40,10,0.6\n42,30,0.81\n50,12,0.67\n48,28,0.82\n45,20,0.725\n"
RUNNER = ", runner_diameter_m = 2, speed_rpm = 300"


def write(folder, table, settings="", flows=(14, 26)):
    (folder / "chart.csv").write_text(table, "utf-8")
    (folder / "river.toml").write_text(RIVER.format(settings=settings, flows=list(flows)))
    return folder / "river.toml"


def at(path, *places):
    """Return the efficiency at each (flow, head)."""
    flows, heads = np.array(places, dtype=float).T
    return efficiency(read_river(path).plants[0].units[0].efficiency, flows, heads).tolist()


def warnings(path):
    return [line for line in validate([path]).warnings if "chart.csv" in line]


def test_scattered_points_come_back_and_a_plane_stays_one(tmp_path):
    path = write(tmp_path, POINTS + "45,20,0.725\n")
    assert at(path, (10, 40), (30, 42), (12, 50), (28, 48), (20, 45)) == [0.6, 0.81, 0.67, 0.82, 0.725]
    assert at(path, (16, 44), (25, 46)) == pytest.approx([0.68, 0.78])
    assert at(path, (20, 30)) == pytest.approx([0.705])  # the edge, at a head of 41 m
    assert warnings(path) == []


@pytest.mark.parametrize("seed", range(20))
def test_any_points_come_back_and_nothing_exceeds_them(seed):
    random = np.random.default_rng(seed)
    places = np.unique(random.uniform(10, 20, (3 + 5 * seed, 2)).round(seed % 3), axis=0)
    values = random.uniform(0.5, 0.9, len(places)).round(3)
    chart = interpolate_chart(*places.T, values)
    rows = np.searchsorted(chart.head_m, places[:, 1])
    assert chart.values[rows, np.searchsorted(chart.flow_m3s, places[:, 0])].tolist() == values.tolist()
    assert (chart.values.min(), chart.values.max()) == (values.min(), values.max())


def test_running_outside_the_points_draws_a_warning(tmp_path):
    path = write(tmp_path, POINTS, flows=(14, 35))
    (warning,) = warnings(path)
    assert "unit 'G1'" in warning
    assert "14 to 35 m3/s at net heads of 44 to 46 m" in warning
    assert "farthest at 35 m3/s and 46 m" in warning
    limits = "flow_by_head = { head_m = [44, 46], low_m3s = [14, 14], high_m3s = [26, 26] }\n"
    path.write_text(path.read_text() + limits)
    assert warnings(path) == []


@pytest.mark.parametrize(
    "table",
    [
        "H \\ Q,10,20,30\n40,0.6,0.8,\n50,0.7,0.9,0.85\n60,,0.88,0.86\n",
        "Q \\ H;40;50;60\n10;60 %;70 %;-\n20;80 %;90 %;88 %\n30;#N/A;85 %;86 %\n",
        "Head \\ Flow  10 20 30\n40 0.6 0.8 -\n50 0.7 0.9 0.85\n60 NaN 0.88 0.86\n",
        "h,q,eta\n40,10,.6\n40,20,.8\n40,30,\n50,10,.7\n50,20,.9\n50,30,.85\n60,20,.88\n60,30,.86\n",
    ],
)
def test_an_empty_corner_takes_the_nearest_head(tmp_path, table):
    chart = read_river(path := write(tmp_path, table)).plants[0].units[0].efficiency
    assert chart.values == ((0.6, 0.8, 0.85), (0.7, 0.9, 0.85), (0.7, 0.88, 0.86))
    assert "outside the measured points" in warnings(path)[0]


def test_a_gap_and_a_short_row_are_named(tmp_path):
    path = write(tmp_path, "H \\ Q,10,20,30\n40,0.6,,0.8\n50,0.7,0.9,0.85\n60,0.7,0.9\n")
    assert at(path, (20, 40)) == pytest.approx([0.7])
    short, gap = warnings(path)
    assert "line 4: the row is shorter" in short
    assert "line 2: the cell at head_m = 40 and flow_m3s = 20" in gap


@pytest.mark.parametrize("middle_head", [45, 45.4])
def test_one_test_series_depends_on_the_flow_alone(tmp_path, middle_head):
    path = write(tmp_path, f"head,flow,efficiency\n46,10,0.7\n{middle_head},20,0.9\n44,30,0.8\n")
    assert at(path, (10, 46), (20, 40), (20, 50), (25, 45)) == pytest.approx([0.7, 0.9, 0.9, 0.85])
    assert "the flow alone" in warnings(path)[0]


@pytest.mark.parametrize("header", ["# flow efficiency", "# Column 1: flow\n# Column 2: efficiency"])
def test_a_unit_that_only_a_title_states_is_named(tmp_path, header):
    table = f"# All flows are in cfs\n{header}\n10 0.7\n30 0.9\n"
    assert "units.flow_m3s =" in warnings(write(tmp_path, table))[0]
    assert warnings(write(tmp_path, table, ', units.flow_m3s = "cfs"')) == []


def test_a_column_that_may_be_the_head_is_named(tmp_path):
    assert "columns.head_m" in warnings(write(tmp_path, POINTS.replace("head_m", "Gross head")))[0]


@pytest.mark.parametrize(
    ("table", "settings"),
    [
        ("Blade,n11,Q11,Efficiency\n5,100,0.5,0.7\n9,100,1,0.9\n5,75,0.5,0.6\n9,75,1,0.8\n", ""),
        ("η (%);Q₁₁ [l/s];n₁₁ [min⁻¹]\n70,0;500;100\n90;1000;100\n60;500;75\n80;1000;75\n", ""),
        ("n11 \\ Q11,0.5,1\n100,0.7,0.9\n75,0.6,0.8\n", ""),
        ("Q11 (l/s) \\ n11 (rpm),75,100\n500,0.6,0.7\n1000,0.8,0.9\n", ""),
        (",500,1000\n100,0.7,0.9\n75,0.6,0.8\n", ', down = "head_m", units.q11 = "l/s"'),
    ],
)
def test_unit_quantities_are_scaled_to_the_runner(tmp_path, table, settings):
    # The head is (300 * 2 / n11)^2, and the flow Q11 * 2^2 * sqrt(head).
    path = write(tmp_path, table, RUNNER + settings)
    assert at(path, (12, 36), (24, 36), (16, 64), (32, 64)) == [0.7, 0.9, 0.6, 0.8]


@pytest.mark.parametrize(
    ("table", "settings", "words"),
    [
        ("n11,Q11,eta\n100,1,0.9\n", "", "runner_diameter_m = ... and speed_rpm"),
        ("n11,Q11,eta\n100,1,0.9\n", ", speed_rpm = 300", "runner_diameter_m = "),
        ("n11,Q11,eta\n100,900,0.9\n", RUNNER, 'line 2.*units.q11 = "l/s"'),
        ("n11,Q11,eta\n0,1,0.9\n", RUNNER, "no unit speed"),
        ("n11,Q11 (cfs),eta\n100,1,0.9\n", RUNNER, "no known unit of q11"),
        (POINTS, RUNNER, "no row names the columns 'n11'"),
        ("H \\ Q,10,20\n40,0.7,0.8\n", RUNNER, "Remove runner_diameter_m"),
        (POINTS + "45,20,0.73\n", "", "line 7.*another value on line 6"),
        (POINTS + "1e300,20,0.7\n", "", "too far apart"),
        ("H \\ Q,10,20\n40,,\n", "", "line 2.*empty"),
        ("H\\Q 10 20 30\n40 0.7 0.8\n50 0.7 0.8 0.9\n", "", "line 2.*Write -"),
        ("h,q,eta\n" + "".join(f"{i},{i},0.9\n" for i in range(501)), "", "limit of 250,000"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(tmp_path, table, settings, words):
    with pytest.raises(InputError, match=words):
        read_river(write(tmp_path, table, settings))


def test_formulas_that_all_hold_zero_draw_a_warning(tmp_path):
    path, book = write(tmp_path, ""), openpyxl.Workbook()
    for row in (["flow", "efficiency"], [10, "=0.7"], [30, 0.9]):
        book.active.append(row)
    book.save(chart := tmp_path / "chart.csv")
    patch(patch(chart, b"<v/>", b"<v>0</v>"), b' fullCalcOnLoad="1"', b"")
    assert "column 'efficiency': every formula holds 0" in warnings(path)[0]
