"""Curves in tables give the river that the same numbers in TOML give."""

import openpyxl
import pytest

from hydrouc.errors import InputError
from hydrouc.formats.river.reader import read_river
from tests.formats.samples import RIVER, edit

FOREBAY_KEYS = "forebay.volume_hm3 = [10.0, 30.0, 50.0]\nforebay.level_m = [100.0, 106.0, 110.0]"
FOREBAY = "volume_hm3,level_m\n10,100\n30,106\n50,110\n"
CHART_KEYS = """efficiency.flow_m3s = [10.0, 100.0]
efficiency.head_m = [40.0, 60.0]
efficiency.values = [[0.7, 0.8], [0.75, 0.9]]"""
LONG = "flow_m3s,head_m,efficiency\n10,40,0.7\n100,40,0.8\n10,60,0.75\n100,60,0.9\n"
GRID = "head_m \\ flow_m3s,10,100\n40,0.7,0.8\n60,0.75,0.9\n"
PERCENT = "{corner},10,100\n40,70,80\n60,75,90\n"
REPLACED = {"forebay": FOREBAY_KEYS, "efficiency": CHART_KEYS}


def read(folder, river=RIVER):
    (folder / "river.toml").write_text(river, encoding="utf-8")
    return read_river(folder / "river.toml")


def with_file(key, settings="", name="curve.csv", river=RIVER):
    return edit(river, REPLACED[key], f'{key} = {{ file = "{name}"{settings and ", "}{settings} }}')


def read_curve(folder, key, table, settings=""):
    (folder / "curve.csv").write_bytes(table.encode() if isinstance(table, str) else table)
    return read(folder, with_file(key, settings))


@pytest.mark.parametrize(
    ("key", "table", "settings"),
    [
        ("forebay", FOREBAY, ""),
        ("forebay", "level_m,remark,volume_hm3\n110,full,50\n100,,10\n106,,30\n106,again,30\n", ""),
        (
            "forebay",
            "Réservoir\r\n\r\n;Cote (m);Volume (hm³)\r\n;100,0;10\r\n;106,0;30\r\n;110;50".encode("cp1252"),
            "",
        ),
        ("forebay", "Volume\tCota\nhm3\tm\n10\t100\n30\t106\n50\t110\n".encode("utf-16"), ""),
        ("forebay", "Level (ft),Level (m),Storage\n328,100,10\n348,106,30\n361,110,50\n", ""),
        (
            "forebay",
            "V,Z (amont)\n10,100\n30,106\n50,110\n",
            'columns = {volume_hm3 = "v", level_m = "Z (amont)"}',
        ),
        ("forebay", "volume_hm3;level_m\n10;100,000\n30;106,000\n50;110,000\n", 'decimal = ","'),
        ("forebay", "volume,level,outflow\n10,100,0\n30,106,5\n50,110,9\n,,20\n", ""),
        ("forebay", "Volume (hm3)  Pool level (m)\n----  ----\n 10  100\n 30  106\n 50  110\n", ""),
        ("forebay", "Volume hm3 Level m\n10,0 100,0\n30,0 106,0\n50,0 110,0\n", ""),
        ("forebay", "# A lake\n# volume level\n# hm3 m\n# ---x\n10 100\n# surveyed\n30 106\n50 110\n", ""),
        ("forebay", FOREBAY.replace("\n", "\n-,-\n", 1), ""),
        ("forebay", "#volume,level\n10,100\n30,106\n50,110\n", ""),
        ("forebay", "# volume,level\nNo,volume,level\n#1,10,100\n#2,30,106\n#3,50,110\n", ""),
        (
            "forebay",
            "# Column 2: Storage (1000 m3)\n# Column 1: Stage [cm]\n1e4,1e4\n10600,3e4\n11000,5e4\n",
            "",
        ),
        (
            "forebay",
            "# Column: [0] V [1 hm3]\n# Column: [1] Level [1 m]\n10 100\n30 106\n50 110\n",
            'columns.volume_hm3 = "V"',
        ),
        ("efficiency", "Rated at 100 m and 1000 m3/s\nH/Q,10,100\n40,0.7,0.8\n60,0.75,0.9\n", ""),
        ("efficiency", "H (cm) \\ Q (l/s),10000,100000\n4000,0.7,0.8\n6000,0.75,0.9\n", ""),
        ("efficiency", LONG, ""),
        ("efficiency", "Débit;Chute nette;Rendement (%)\n100;60;90\n10;40;70,0\n100;40;80\n10;60;75\n", ""),
        ("efficiency", "flow,head,efficiency\nm3/s,m,%\n10,40,70\n100,40,80\n10,60,75\n100,60,90\n", ""),
        ("efficiency", LONG.replace("efficiency", "G1"), 'columns.efficiency = "G1"'),
        ("efficiency", LONG.replace("efficiency", "efficiency %"), "percent = false"),
        ("efficiency", GRID, ""),
        ("efficiency", "Unit 1, at 100 % opening\n,,,\n,H/Q,100,10\n,60,0.9,0.75\n,40,0.8,0.7\n", ""),
        ("efficiency", "Vazão (m³/s) \\ Queda (m);40;60\n10;0,7;0,75\n100;0,8;0,9\n", ""),
        ("efficiency", GRID.replace(" \\ flow_m3s", ""), ""),
        ("efficiency", ",40,60\n10,0.7,0.75\n100,0.8,0.9\n", 'down = "flow_m3s"'),
        ("efficiency", PERCENT.format(corner="H \\ Q (%)"), ""),
        ("efficiency", "Efficiency in %\n" + PERCENT.format(corner="H \\ Q"), ""),
        ("efficiency", PERCENT.format(corner="H \\ Q"), "percent = true"),
        ("efficiency", "H \\ Q;10;100\n40;70,0 %;80%\n60;75%;90\n", "percent = true"),
    ],
)
def test_a_table_gives_the_same_river(tmp_path, key, table, settings):
    assert read_curve(tmp_path, key, table, settings) == read(tmp_path)


@pytest.mark.parametrize(
    ("key", "table", "settings", "words"),
    [
        ("forebay", FOREBAY.replace("106", "x").replace("50", ""), "", "line 3|'x'|line 4|empty"),
        ("forebay", FOREBAY + "30,107\n", "", "line 5|another value on line 3"),
        ("forebay", FOREBAY.replace("level_m", "Level (yd)"), "", "line 1|Level (yd)|units.level_m ="),
        ("forebay", "Storage,Level (ft)\n10,100\n", "", "volume_hm3 has no unit|units.volume_hm3 ="),
        ("forebay", FOREBAY, 'units.level_m = "ft"', "line 1|Correct one"),
        ("forebay", "volume level\n10 100\n30 000 106\n50 110\n", "", "line 3|thousands separator"),
        ("forebay", FOREBAY.replace("30,", "#N/A,"), "", "line 3|#N/A"),
        ("efficiency", "Runner of 6 ft\n" + GRID.replace("head_m \\ flow_m3s", "H/Q"), "", "units.head_m ="),
        ("forebay", FOREBAY.replace("\n", "\nacre-feet,m\n", 1), "", "line 2|acre-feet"),
        ("forebay", FOREBAY.replace("106", "106,5"), "", "line 3|decimal comma"),
        ("forebay", "volume_hm3;level_m\n10;100,125\n", "", "may mean|beside the key file"),
        ("forebay", "V,Z\n10,100\n", "", "no row names|columns.volume_hm3"),
        ("forebay", "volume,level,cote\n10,100,100\n", "", "could both be level_m"),
        ("forebay", "volume_hm3,level_m\n", "", "no rows"),
        ("efficiency", LONG.replace("0.7\n", "70\n"), "", "line 2|looks like per cent|percent = true"),
        ("efficiency", LONG.replace("0.9", "1.2"), "", "line 5|no efficiency"),
        ("efficiency", LONG.replace("efficiency", "efficiency (%)"), "", "none is above 1"),
        ("efficiency", LONG.replace("head_m", "Hn"), "", "name that column head_m"),
        ("efficiency", GRID.replace("head_m \\ flow_m3s", ""), "", "empty corner|down ="),
        ("efficiency", GRID.replace("head_m \\ flow_m3s", "Flow"), "", "first column or the top row"),
        ("efficiency", "H/Q,?,50,100\n40,0.7,0.8,0.8\n", 'down = "head_m"', "line 1|'?'"),
        ("efficiency", GRID, 'down = "flow_m3s"', "Correct one"),
        (
            "efficiency",
            GRID.replace("flow_m3s", "flow").replace("head_m", "head (ft)"),
            "",
            "flow_m3s has no unit",
        ),
        ("efficiency", GRID.replace("0.9", "0,9"), "", "line 3|decimal comma"),
        ("efficiency", GRID.replace(",100\n", ",100,max\n"), "", "line 1|'max'"),
        ("efficiency", PERCENT.format(corner="H \\ Q"), "", "looks like per cent"),
    ],
)
def test_a_refusal_names_the_file_and_the_key(tmp_path, key, table, settings, words):
    with pytest.raises(InputError) as refusal:
        read_curve(tmp_path, key, table, settings)
    for word in ("river.toml: plant 'Upper'", f"key {key}: ", "curve.csv", *words.split("|")):
        assert word in str(refusal.value)
    assert "missing" not in str(refusal.value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('forebay.file = "none.csv"', "none.csv: there is no such file"),
        ('forebay.fil = "a.csv"', "Did you mean 'file'"),
        ('forebay.sheet = "A"', "file is missing"),
        ('forebay = { file = "a.csv", units.level_m = "cfs" }', "no known unit of level_m"),
        ('forebay = { file = "a.csv", speed_rpm = 100 }', "only a hill chart"),
        ("forebay.file = 3", "expected text"),
        ('forebay = { file = "a.csv", polynomial = [1] }', "both file and polynomial"),
        ('forebay = { file = "a.csv", columns.level = "Z" }', "Did you mean 'level_m'"),
        ("forebay = { polynomial = [100], percent = true }", "only efficiencies"),
    ],
)
def test_wrong_keys_give_one_problem(tmp_path, keys, words):
    with pytest.raises(InputError, match=words) as refusal:
        read(tmp_path, edit(RIVER, FOREBAY_KEYS, keys))
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("header", "settings"),
    [
        ("Elevation (ft),Storage (acre-ft)", ""),
        ("level_ft,volume_af", ""),
        ("Elevation,Storage\nfeet,acre-feet", ""),
        ("Elevation,Storage", 'units = { level_m = "ft", volume_hm3 = "acre-ft" }'),
        ("Elevation (ft NGVD),Storage (af)", 'units.level_m = "ft"'),
    ],
)
def test_other_units_are_converted(tmp_path, header, settings):
    forebay = read_curve(tmp_path, "forebay", f"{header}\n300,0\n400,100000\n", settings).plants[0].forebay
    assert (forebay.level_m, forebay.volume_hm3) == ((91.44, 121.92), (0, pytest.approx(123.34818375)))


def test_a_workbook_holds_several_curves(tmp_path):
    book = openpyxl.Workbook()
    sheets = {
        "Forebay": [["Volume (hm3)", "Level (m)"], [10, 100], [30, 106], [50, 110]],
        "G1": [["Hill chart"], [None, "H \\ Q", 10, 100], [None, 40, 0.7, 0.8], [None, 60, 0.75, 0.9]],
        "G2": [["H \\ Q", 10, 100], [40, 0.5, 0.5]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell in ("C3", "D3", "C4", "D4"):
        book["G1"][cell].number_format = "0.0%"
    book.save(tmp_path / "curves.xlsx")
    river = with_file("forebay", name="curves.xlsx")
    assert read(tmp_path, with_file("efficiency", 'sheet = "g1"', "curves.xlsx", river)) == read(tmp_path)
    with pytest.raises(InputError, match="'G1', 'G2' all hold such a curve"):
        read(tmp_path, with_file("efficiency", name="curves.xlsx"))


def test_the_other_curves_and_a_range_of_levels(tmp_path):
    (tmp_path / "curve.csv").write_text(FOREBAY)
    (tmp_path / "all.csv").write_text(
        "level_m,capacity_m3s,rise_m,outflow_m3s,shaft_mw,efficiency (%),head_m,low_m3s,high_m3s\n"
        "10,0,0,0,1,91.3,30,20,40\n12,90,1,500,50,98,35,25,45\n"
    )
    river = edit(with_file("forebay"), "volume_hm3 = [10.0, 50.0]", "level_m = [100, 106]")
    river = edit(
        river,
        "tailrace.outflow_m3s = [0.0, 500.0]\ntailrace.level_m = [10.0, 12.0]",
        'spillway.file = "all.csv"\n'
        'tailrace = { file = "all.csv", backwater = { file = "all.csv", source = "series" } }',
    )
    river += 'generator.file = "all.csv"\nforbidden_by_head = [{ file = "all.csv" }]\n'
    upper, lower = read(tmp_path, river).plants
    assert upper.volume_hm3 == (10, 30)
    assert (lower.tailrace.outflow_m3s, lower.tailrace.backwater.rise_m) == ((0, 500), (0, 1))
    assert lower.spillway.capacity_m3s == (0, 90)
    assert lower.units[0].generator.efficiency == (0.913, 0.98)
    assert lower.units[0].forbidden_by_head[0].high_m3s == (40, 45)


def test_per_cent_in_the_river_file(tmp_path):
    river = edit(RIVER, "[[0.7, 0.8], [0.75, 0.9]]", "[[70, 80], [75, 90.0]]\nefficiency.percent = true")
    river = edit(river, "[0.9, 0, 0, 0, 0, 0]", "[90, 0, 0, 0, 0, 0]\nefficiency.percent = true")
    assert read(tmp_path, river) == read(tmp_path)
    with pytest.raises(InputError, match="none is above 1"):
        read(tmp_path, edit(RIVER, "[0.6, 0.85]", "[0.6, 0.85]\nefficiency.percent = true"))
