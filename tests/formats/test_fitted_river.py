import os
import tomllib

import numpy as np
import pytest

from hydrouc.errors import HydroucError, InputError
from hydrouc.formats.base.inputs import recording
from hydrouc.formats.river.fitted import check_target, write_fitted_river
from hydrouc.formats.river.reader import read_river
from hydrouc.history.calibration.run import Calibration, MeterErrors, PlantCalibration
from hydrouc.history.record import History
from hydrouc.river.model import Efficiency, Tailrace

_PLANT = 'name = "Dam"\nlevel_m = [101, 109]\nforebay = { volume_hm3 = [0, 10], level_m = [100, 110] }\n'
_UNIT = 'name = "G1"\nflow_m3s = [10, 100]\n'
_BACKWATER = '{ source = "series", level_m = [0, 1], rise_m = [0, 1] }'
_FLAT = "[0.9, 0, 0, 0, 0, 0]"
STYLES = {
    "dotted": f"""# one
[[plant]]
tailrace.polynomial = [10]  # two
{_PLANT}tailrace.backwater = {_BACKWATER}

# three
[[plant.unit]]
efficiency.values = [0.9]  # four
{_UNIT}efficiency.flow_m3s = [50]

# five
[[plant.unit]]
name = "P"
pump = {{ flow_m3s = [1, 2], efficiency.polynomial = {_FLAT} }}""",
    "inline": f"""[[plant]]
{_PLANT}loss_coefficient = 1e-4  # one
tailrace = {{ "polynomial" = [10], backwater = {_BACKWATER} }}  # two
unit = [
  # three
  {{ name = "G1", flow_m3s = [10, 100], efficiency = {{ polynomial = {_FLAT} }} }},  # four
  {{ name = "G2", efficiency.polynomial = {_FLAT}, flow_m3s = [10, 100] }},
]
""",
    "tables": f"""[[plant]]
{_PLANT}
# one
[[plant.unit]]
{_UNIT}
  # two
  [plant.unit.efficiency]
  # three
  polynomial = {_FLAT}  # four

# five
[plant.tailrace]
level_m = [10]
outflow_m3s = [0]

[plant.tailrace.backwater]
source = "series"
level_m = [0, 1]
rise_m = [0, 1]
""",
    "scattered": f"""[[plant]]
{_PLANT}tailrace.polynomial = [10]
[[plant.unit]]
{_UNIT}efficiency.polynomial = {_FLAT}
# one
[plant.tailrace.backwater]
source = "series"
level_m = [0, 1]
rise_m = [0, 1]
[[plant.unit]]
name = "G2"
flow_m3s = [10, 100]
efficiency.polynomial = {_FLAT}
""",
}


def write(source, target, record_name="record.csv", **changes):
    """The river that was to be written."""
    with recording() as inputs:
        river = read_river(source)
    plant = river.plants[0]
    chart = Efficiency(flow_m3s=(10.0, 100.0), head_m=(80.0, 99.0), values=((0.7, 0.9), (0.71, 0.92)))
    curves = {"efficiency": chart, "loss_coefficient": 2e-5}
    changes |= {
        "tailrace": Tailrace(
            outflow_m3s=(0.0, 50.0), level_m=(9.0, 11.0), backwater=plant.tailrace.backwater
        ),
        "loss_coefficient": 1.5e-6,
        "units": tuple(unit.model_copy(update=curves) if unit.generates else unit for unit in plant.units),
    }
    plant = plant.model_copy(update=changes)
    outcome = PlantCalibration(
        plant, True, "its meters", "weeks", (MeterErrors(None, (None, None), (None, None)),)
    )
    fitted = Calibration(river.model_copy(update={"plants": (plant,)}), (outcome,))
    write_fitted_river(
        source, target, fitted, History(river, np.array([0, 86400]), None, ()), record_name, inputs
    )
    return fitted.river


@pytest.fixture
def source(tmp_path):
    (tmp_path / "river.toml").write_text(STYLES["dotted"])
    return tmp_path / "river.toml"


def comments(text):
    return [line.partition("#")[2] for line in text.splitlines() if "#" in line and "calibrate:" not in line]


@pytest.mark.parametrize("style", STYLES)
def test_only_the_curves_change(tmp_path, source, style):
    source.write_text(STYLES[style])
    river = write(source, tmp_path / "fitted.toml")
    text = (tmp_path / "fitted.toml").read_text()
    assert read_river(tmp_path / "fitted.toml") == river
    assert comments(text) == comments(STYLES[style])
    before, after = (tomllib.loads(each)["plant"][0] for each in (STYLES[style], text))
    assert [key for key in after if key in before] == list(before)
    assert set(after) - set(before) <= {"loss_coefficient"}
    assert after["level_m"] == [101, 109]


def test_comments_stay_with_their_tables_and_the_heading_is_replaced(tmp_path, source):
    write(source, tmp_path / "first.toml")
    write(tmp_path / "first.toml", tmp_path / "second.toml", "new\n\x07.csv")
    text = (tmp_path / "second.toml").read_text()
    assert "# three\n[[plant.unit]]" in text and "# five\n[[plant.unit]]" in text
    assert "fitted to new??.csv, 1970-01-01 to 1970-01-01." in text and "record.csv" not in text


def test_a_file_that_reads_back_differently_is_not_placed(tmp_path, source):
    with pytest.raises(HydroucError, match="not written"):
        write(source, tmp_path / "fitted.toml", min_units=1)
    assert list(tmp_path.iterdir()) == [source]


def test_an_input_is_not_overwritten_under_any_name(tmp_path, source):
    os.link(source, tmp_path / "alias.toml")
    with recording() as inputs:
        read_river(source)
    for target in (source, tmp_path / "alias.toml", tmp_path / "new" / ".." / "river.toml"):
        with pytest.raises(InputError, match="would replace"):
            check_target(target, inputs)
    with pytest.raises(InputError, match="folder"):
        check_target(tmp_path, inputs)


_NAMED = {
    "inline": """forebay = { file = "curves/é.csv", decimal = "." }  # one
tailrace = { decimal = ".", file = "curves/é.csv", columns = { level_m = "below" } }
[[plant.unit]]
efficiency = { file = "curves/é.csv", percent = true }  # two
""",
    "dotted": """forebay.file = "curves/é.csv"  # one
tailrace.file = "curves/é.csv"
tailrace.columns.level_m = "below"
tailrace.columns.outflow_m3s = "outflow_m3s"
tailrace.decimal = "."
tailrace.units.level_m = "m"
tailrace.units.outflow_m3s = "m3/s"
[[plant.unit]]
efficiency.percent = true
efficiency.file = "curves/é.csv"  # two
""",
    "tables": """[plant.forebay]
file = "curves/é.csv"  # one
[plant.tailrace]
file = "curves/é.csv"
[plant.tailrace.columns]
level_m = "below"
[[plant.unit]]
efficiency = { flow_m3s = [50], values = [90], percent = true }  # two
""",
}


@pytest.mark.parametrize("folder", [".", "new/deeper"])
@pytest.mark.parametrize("style", _NAMED)
def test_curve_files_are_replaced_if_fitted_and_else_still_found(tmp_path, source, style, folder):
    (tmp_path / "curves").mkdir()
    table = tmp_path / "curves" / "é.csv"
    table.write_text("volume,level,outflow_m3s,below,flow,efficiency\n0,100,0,9,10,80\n10,110,9,10,90,90\n")
    source.write_text(f'[[plant]]\nname = "Dam"\nlevel_m = [101, 109]\n{_NAMED[style]}{_UNIT}', "utf-8")
    river = write(source, target := tmp_path / folder / "fitted.toml")
    assert read_river(target) == river
    text = target.read_text("utf-8")
    keys = "".join(line for line in text.splitlines() if not line.startswith("# calibrate: "))
    assert (keys.count("é.csv"), comments(text)) == (1, [" one", " two"])
    with pytest.raises(InputError, match="would replace"):
        write(source, table)
