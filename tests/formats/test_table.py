"""Text and tables as editors and spreadsheets save them: the same result, or a refusal that says why."""

import codecs
import random

import pytest

from hydrouc.errors import InputError
from hydrouc.formats.table import read_table
from hydrouc.formats.text import read_text

PLAIN = "time,débit\n2026-01-05T00:00:00-05:00,1200.5\n2026-01-05T01:00:00-05:00,-3\n"


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    rows = read_table(path, ["time", "débit"]).rows
    return [(row.time("time").isoformat(), row.number("débit")) for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
        PLAIN.encode("utf-32"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",,\n"),
        PLAIN.replace("00,", "00 , ").replace("5\n", "5,\n"),
        "\n" + PLAIN.replace("\n", "\n,\n\n"),
        PLAIN.replace("T0", " 0").replace("1200.5", '"1.2005E+03"').rstrip(),
        PLAIN.replace("\n", ',"two\nlines"\n'),
    ],
)
def test_the_same_table_saved_differently(tmp_path, content):
    assert read(tmp_path, content) == [
        ("2026-01-05T00:00:00-05:00", 1200.5),
        ("2026-01-05T01:00:00-05:00", -3),
    ]


WITH_NOTES = PLAIN.replace("\n", ",\n").replace("débit,", "débit,note")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PLAIN.encode("cp1252"), "line 1: byte 0xe9 is not valid UTF-8"),
        (PLAIN.encode("utf-16-le"), "UTF-16 without a byte-order mark"),
        (PLAIN.encode("utf-16")[:-1], "not valid UTF-16"),
        (b"PK\x03\x04\x14\x00", "xlsx"),
        (random.Random(1).randbytes(2000), "binary data"),
        (" \n", "the file is empty"),
        (",,\n", "every cell is empty"),
        ("time,débit\n", "no rows"),
        (PLAIN.replace(",", ";").replace(".", ","), "separated by semicolons"),
        (PLAIN.replace(",", "\t"), "separated by tabs"),
        ("Week 2\n\n" + PLAIN, "the header is on line 3"),
        (PLAIN.replace("time", "Time"), "no column 'time'. Is it misspelt as 'Time'"),
        (PLAIN.replace("1200.5", "1200,5"), "line 2: the row has 3 cells.*decimal comma"),
        (WITH_NOTES.replace("1200.5", "1200,5"), "line 2: the row has 4 cells.*decimal comma"),
        (WITH_NOTES.replace("-3,", "-3"), "line 3: the row has 2 cells"),
        (WITH_NOTES.replace("1200.5,", '1200.5,"wet'), "line 2: a quote opens here"),
        (PLAIN.replace("1200.5", '"1,200"'), "line 2, column 'débit': '1,200' has a comma"),
        (PLAIN.replace("1200.5", "1_200"), "not a finite number"),
        (PLAIN.replace("1200.5", "1e999"), "not a finite number"),
        (PLAIN.replace("1200.5", "x" * 200_000), "not valid CSV"),
        (PLAIN.replace("-3", ""), "line 3, column 'débit': the cell is empty"),
        (PLAIN.replace("2026-01-05T00:00:00-05:00", "05/01/2026 00:00"), "not an ISO 8601 time"),
        (PLAIN.replace("2026-01-05T00:00:00-05:00", "46027.5"), "not an ISO 8601 time"),
        (PLAIN.replace("T00:00:00", ""), "not an ISO 8601 time"),
        (PLAIN.replace("01-05", "02-30"), "not a valid time"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_what_cannot_be_read_safely_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        read(tmp_path, content)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="this is a folder"):
        read_text(tmp_path)
