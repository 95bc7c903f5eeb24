"""Whatever a file holds, reading it ends in a sound result or in a message that names a file."""

import io
import zipfile

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hydrouc.errors import InputError
from hydrouc.formats.week_file import read_week
from tests.formats import test_history_file, test_table_workbook
from tests.formats.samples import SERIES, WEEK, write_case
from tests.formats.test_column_map import examples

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


RIVER, (_, MAP, EXPORT) = examples("formats.md")[0], examples("history-format.md")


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
