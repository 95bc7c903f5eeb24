"""Whatever a file holds, reading it ends in a sound result or in a message that names a file."""

import io
import re
import zipfile

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hydrouc.errors import InputError
from hydrouc.formats.week.reader import read_week
from hydrouc.formats.week.writer import week_files
from hydrouc.river.plausibility import plausibility_warnings
from hydrouc.runs.validate import validate
from tests.formats import test_curve_files, test_history_file, test_table_workbook
from tests.formats.samples import SERIES, WEEK, write_case
from tests.formats.test_column_map import examples
from tests.river.rich import rich_week

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])
PIECES = [
    *'",;\t\n.-/:%09 é\x01\x02',
    "",
    "1e308",
    "1,234",
    "24:00",
    "PM",
    "Z",
    "sep=;\n",
    "9999",
    "0001",
    "nan",
    "\u0663",
]


@st.composite
def mutated(draw, text):
    data = text.encode() if isinstance(text, str) else text
    pieces = st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=2)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.sampled_from(range(len(data) + 1)))
        data = data[:at] + draw(pieces) + data[at + draw(st.integers(0, 4)) :]
    return data


def outcome(folder, read):
    try:
        return read()
    except InputError as error:
        assert str(folder) in str(error)
        return None


@seeded
@given(
    st.binary() | mutated(SERIES) | mutated(SERIES.replace("2026-01-05T", "13/1/26 ").replace("-05:00", ""))
)
def test_any_series(tmp_path, data):
    path = write_case(tmp_path, week=WEEK + '[table]\ntime_zone = "America/Toronto"', series=data)
    week = outcome(tmp_path, lambda: read_week(path))
    assert week is None or (
        np.isfinite(week.inflow_m3s).all() and list(week.times) == sorted(set(week.times))
    )


def assert_sound(history):
    if history is not None:
        assert (np.diff(history.edges_seconds) > 0).all()
        assert history.plants[0].volume_hm3.shape == (history.steps + 1,)
        assert not np.isinf(history.plants[0].volume_hm3).any()


@seeded
@given(st.binary() | mutated(test_history_file.RECORD))
def test_any_history(tmp_path, data):
    assert_sound(outcome(tmp_path, lambda: test_history_file.read(tmp_path, data)))


RIVER, (_, MAP, EXPORT) = examples("reference/river.md")[0], examples("reference/history.md")


@seeded
@given(st.tuples(mutated(EXPORT), st.just(MAP.encode())) | st.tuples(st.just(EXPORT), mutated(MAP)))
def test_any_export_and_map(tmp_path, files):
    record, columns = files[0], files[1].decode(errors="replace")
    assert_sound(outcome(tmp_path, lambda: test_history_file.read(tmp_path, record, columns, RIVER)))


@pytest.fixture
def parts(tmp_path):
    with zipfile.ZipFile(test_table_workbook.save(tmp_path, Data=test_table_workbook.ROWS)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@settings(seeded, max_examples=40)
@given(st.data())
def test_any_workbook(tmp_path, parts, data):
    damaged = data.draw(st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml", "the archive"]))
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, data.draw(mutated(part)) if name == damaged else part)
    path = tmp_path / "damaged.xlsx"
    path.write_bytes(packed.getvalue() if damaged in parts else data.draw(mutated(packed.getvalue())))
    read = outcome(tmp_path, lambda: test_table_workbook.read(path))
    assert read is None or np.isfinite(read[1]).all()


RICH = week_files(rich_week(1))
VALUES = ["0", "-1", "1e-320", "1e308", "9" * 400, "nan", "true", '""', '"Dam"', "[]", "[[]]", "{}", "[{}]"]
VALUES += ["[1e308, 1e308]", "[0, 0]", "0001-01-01T00:00:00+23:00", "9999-12-31T23:59:59", "{ file = 'x' }"]


@st.composite
def rekeyed(draw, text):
    """Valid TOML more often than not: other values, and keys misspelt or left out."""
    for _ in range(draw(st.integers(1, 3))):
        found = draw(st.sampled_from(list(re.finditer(r"(\w+) = (\[[^]]*\]|[^\s,]+)|-?\d+\.\d+", text))))
        new = draw(st.sampled_from(VALUES))
        if found[1]:
            new = draw(st.sampled_from([f"{found[1]} = {new}", f"{found[1]} = {new}", f"x{found[0]}", ""]))
        text = text[: found.start()] + new + text[found.end() :]
    return text.encode()


@pytest.mark.parametrize("name", ["river.toml", "week.toml"])
@settings(seeded, max_examples=30)
@given(data=st.data())
def test_any_river_or_week(tmp_path, name, data):
    path = write_case(tmp_path, *RICH.values())
    (tmp_path / name).write_bytes(data.draw(rekeyed(RICH[name]) | mutated(RICH[name])))
    week = outcome(tmp_path, lambda: read_week(path))
    assert bool(validate([path]).errors) == (week is None)
    assert week is None or all(note.startswith(("Warning", "`")) for note in plausibility_warnings(week))


@seeded
@given(rekeyed(MAP))
def test_any_keys_in_a_map(tmp_path, columns):
    assert_sound(outcome(tmp_path, lambda: test_history_file.read(tmp_path, EXPORT, columns.decode(), RIVER)))


@pytest.mark.parametrize("layout", ["FOREBAY", "LONG", "GRID"])
@settings(seeded, max_examples=40)
@given(data=st.data())
def test_any_curve_file(tmp_path, layout, data):
    key, table = "forebay" if layout == "FOREBAY" else "efficiency", getattr(test_curve_files, layout)
    river = outcome(tmp_path, lambda: test_curve_files.read_curve(tmp_path, key, data.draw(mutated(table))))
    assert river is None or 0 <= np.min(river.plants[0].units[0].efficiency.values) <= 1
