"""Text and tables as editors and spreadsheets save them: the same result, or a refusal that says why."""

import codecs
import random
import unicodedata

import numpy as np
import pytest

from hydrouc.errors import InputError
from hydrouc.formats.base import size_limits
from hydrouc.formats.base.table import TableSettings, read_table
from hydrouc.formats.base.text import read_text

PLAIN = "time,débit_m3s\n2026-01-05T00:00:00-05:00,1200.5\n2026-01-05T01:00:00-05:00,-3\n"
FRENCH = PLAIN.replace(",", ";").replace(".", ",")
WITH_NOTES = PLAIN.replace("\n", ",\n").replace("m3s,", "m3s,note")
EXPECTED = [("2026-01-05T00:00:00-05:00", 1200.5), ("2026-01-05T01:00:00-05:00", -3)]


def table_of(tmp_path, content, columns, **settings):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, columns, settings=TableSettings(**settings), settings_home="the week file")


def read(tmp_path, content, **settings):
    table = table_of(tmp_path, content, ["time", "débit_m3s"], **settings)
    times = [time.isoformat() for time in table.times("time").datetimes()]
    return list(zip(times, table.numbers("débit_m3s").tolist(), strict=True))


def with_units(units):
    return PLAIN.replace("m3s\n", f"m3s\n{units}\n")


@pytest.mark.parametrize(
    "content",
    [
        *(
            PLAIN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r\n") + "\x1a",
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",,\n"),
        PLAIN.replace("00,", "00 , ").replace("5\n", "5,\n"),
        "\n" + PLAIN.replace("\n", "\n,\n\n"),
        PLAIN.replace("T0", " 0").replace("1200.5", '"1.2005E+03"').rstrip(),
        PLAIN.replace("\n", ',"two\nlines"\n'),
        FRENCH,
        "sep=;\n" + FRENCH,
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "|"),
        PLAIN.replace("1200.5", '"1200,5"').replace("-3", "\u22123"),
        "Week 2, draft\nTime;local\n\n" + FRENCH,
        "".join(f",{line.replace(',', ',,')}\n" for line in PLAIN.splitlines()),
        FRENCH.replace("\n", ";\n").replace("-3;", "-3;checked"),
        PLAIN.replace("time,débit_m3s", " TIME\xa0,Débit M3S "),
        unicodedata.normalize("NFD", PLAIN),
        *map(with_units, [",m3/s", ",-", "UTC-05:00,[m³/s]", "yyyy-mm-dd hh:mm,(cms)"]),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_the_same_table_saved_differently(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ((PLAIN + "é,").encode() + b"\xe9", "line 4: byte 0xe9 is not valid UTF-8. Set encoding"),
        (PLAIN.encode("mac-roman"), "line 1: .*not Western.*Set encoding under .table. in the week file"),
        (PLAIN.replace("é", "ě").encode("cp1250"), "no column 'débit_m3s'.*Set encoding under .table."),
        (PLAIN.encode("utf-16")[:-1], "not valid UTF-16"),
        (b"PK\x03\x04\x14\x00", "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (random.Random(1).randbytes(2000), "binary data"),
        (" \n", "the file is empty"),
        (",,\n", "every cell is empty"),
        ("time,débit_m3s\n", "no rows"),
        ("Title\n" + FRENCH.replace("time", "tme"), "line 2: .*no column 'time'. Is it misspelt as 'tme'"),
        (WITH_NOTES.replace("time", "Time").replace("note", "TIME"), "two columns are named 'time'"),
        (PLAIN.replace("1200.5", "1200,5"), "line 2: the row has 3 cells.*decimal comma"),
        (WITH_NOTES.replace("1200.5", "1200,5"), "line 2: the row has 4 cells.*decimal comma"),
        (WITH_NOTES.replace("-3,", "-3"), "line 3: the row has 2 cells"),
        (WITH_NOTES.replace("1200.5,", '1200.5,"wet'), "line 2: a quote opens here"),
        ('time;débit_m3s;note\n13/01/2026 00:00;1;"wet\n13/01/2026 01:00;1;\n', "line 2: a quote opens here"),
        ("sep=,\n" + PLAIN.replace("1200.5", "1_200"), "line 3, column 'débit_m3s'.*not a finite number"),
        (PLAIN.replace("1200.5", "1e999"), "not a finite number"),
        (PLAIN.replace("1200.5", "12 5"), "not a finite number"),
        (PLAIN.replace("1200.5", "90%"), "is a percentage"),
        (PLAIN.replace("1200.5", "x" * 200_000), "not valid CSV"),
        (PLAIN.replace("-3", ""), "line 3, column 'débit_m3s': the cell is empty"),
        (PLAIN + "Total,1197.5\n", "line 4, column 'time': 'Total' is not a date"),
        (with_units(",cfs"), "line 2, column 'débit_m3s': the row of units says 'cfs'.*read in m3/s"),
        (with_units(",gal/min"), "the row of units says 'gal/min'"),
        (",kcfs\n" + PLAIN, "line 1.*the row of units says 'kcfs'"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_what_cannot_be_read_safely_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        read(tmp_path, content)


def test_settings_for_the_text(tmp_path):
    assert read(tmp_path, PLAIN.encode("mac-roman"), encoding="mac-roman") == EXPECTED
    assert read(tmp_path, PLAIN.encode("utf-8-sig"), encoding="cp1252", separator=",") == EXPECTED
    with pytest.raises(InputError, match="Check that separator = ';'"):
        read(tmp_path, PLAIN, separator=";")
    with pytest.raises(InputError, match="says 'UTC', but time_zone is 'Europe/Paris'"):
        read(tmp_path, with_units("UTC,m3/s"), time_zone="Europe/Paris")


@pytest.mark.parametrize(
    ("unit", "fits"),
    [
        ("€/MWh", True),
        ("CAD/MWh", True),
        ("kr/MWh", True),
        ("ct/kWh", False),
        ("k€/MWh", False),
        ("MW", False),
    ],
)
def test_the_unit_of_a_price(tmp_path, unit, fits):
    content = f"time,price\n,{unit}\n2026-01-05,4\n"
    if fits:
        assert table_of(tmp_path, content, ["time", "price"]).numbers("price").tolist() == [4]
    else:
        with pytest.raises(InputError, match="currency per MWh"):
            table_of(tmp_path, content, ["time", "price"])


def test_an_exact_header_wins(tmp_path):
    table = table_of(tmp_path, "A,a,b,B\n1,2,3,4\n", ["a", "b", "B"])
    assert ([table.numbers(name)[0] for name in "abB"], table.unused) == ([2, 3, 4], ("A",))


def numbers(tmp_path, cells, beside="7", separator=";", **settings):
    content = f"a{separator}b\n" + "".join(f'"{cell}"{separator}"{beside}"\n' for cell in cells.split("|"))
    return table_of(tmp_path, content, ["a", "b"], **settings).numbers("a").tolist()


@pytest.mark.parametrize(
    ("cells", "keys", "values"),
    [
        ("1,234.5|2,000|1,000,000", {}, [1234.5, 2000, 1e6]),
        ("1.234,5|2.000", {}, [1234.5, 2000]),
        ("1 234,5|1\xa0234|-1\u202f234,567", {}, [1234.5, 1234, -1234.567]),
        ("1'234.5|1\u2019234", {}, [1234.5, 1234]),
        ("1,234|12,5", {}, [1.234, 12.5]),
        ("1,234|-0,125", {}, [1.234, -0.125]),
        ("1,234|987.5", {}, [1234, 987.5]),
        ("1,234|987", {"beside": "1.5"}, [1234, 987]),
        ("1,234", {"beside": "1,5"}, [1.234]),
        ("1.234|5.|.5|0.", {"separator": ","}, [1.234, 5, 0.5, 0]),
        ("1.234", {"separator": ","}, [1.234]),
        ("1,234", {"decimal": "."}, [1234]),
        ("1,234", {"decimal": ","}, [1.234]),
        ("1.234|1,5E+3", {"decimal": ","}, [1234, 1500]),
        ("1,5|2.5", {}, [1.5, 2.5]),
        ("(1,234.5)|3.5-|\uff14\uff0e\uff15", {}, [-1234.5, -3.5, 4.5]),
    ],
)
def test_decimal_marks_and_thousands(tmp_path, cells, keys, values):
    assert numbers(tmp_path, cells, **keys) == values


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        ("5|1,234", {}),
        ("5|1.234", {}),
        ("5|1,234", {"beside": "1.5", "separator": ","}),
        ("5|1.234", {"beside": "1,5", "separator": ","}),
        ("1.5|1,234", {}),
        ("1.5|1,234|2,5", {}),
    ],
)
def test_an_ambiguous_number_names_its_setting(tmp_path, cells, keys):
    with pytest.raises(InputError, match=r"line 3, column 'a': '1.234' may mean 1234 or 1\.234.*Set decimal"):
        numbers(tmp_path, cells, **keys)


def test_a_cell_against_the_decimal_setting(tmp_path):
    with pytest.raises(InputError, match=r"line 3.*'0\.125' does not fit decimal"):
        numbers(tmp_path, "1,5|0.125", decimal=",")


def test_rows_keep_their_place_across_batches(tmp_path):
    table = table_of(tmp_path, "a,b\n" + "".join(f"{n},\n\n" for n in range(25_000)), ["a", "b"])
    assert np.array_equal(2 * table.numbers("a") + 2, table.lines)
    assert np.isnan(table.numbers("b", sparse=True)).sum() == 25_000


@pytest.mark.parametrize(
    ("limit", "most", "words"),
    [
        ("TABLE_BYTES", 50, "MB"),
        ("TABLE_ROWS", 1, "1 rows"),
        ("TABLE_COLUMNS", 1, "1 columns"),
        ("TABLE_CELLS", 3, "3 cells"),
    ],
)
def test_size_limits(tmp_path, monkeypatch, limit, most, words):
    monkeypatch.setattr(size_limits, limit, most)
    with pytest.raises(InputError, match=f"limit of .*{words}"):
        read(tmp_path, PLAIN)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="this is a folder"):
        read_text(tmp_path)


@pytest.mark.parametrize("header", ["débit_m3s (m3/s)", "Débit M3S[m³/s]", "débit_m3s (cms) "])
def test_a_header_may_add_its_unit(tmp_path, header):
    assert read(tmp_path, "Week 2\n" + FRENCH.replace("débit_m3s", header)) == EXPECTED


@pytest.mark.parametrize("header", ["Price (EUR/MWh)", "price [R$/MWh]", "PRICE (€/MWh)"])
def test_a_price_header_may_add_any_currency(tmp_path, header):
    assert table_of(tmp_path, f"time,{header}\n0,52\n", ["time", "price"]).numbers("price").tolist() == [52]


@pytest.mark.parametrize(
    ("header", "column", "message"),
    [
        ("débit_m3s (cfs)", "débit_m3s", "column 'débit_m3s': the header says 'cfs', but .* in m3/s"),
        ("Price (EUR/kWh)", "price", "column 'price': the header says 'EUR/kWh', but .* per MWh"),
        ("Price (EUR/MWh),Price (USD/MWh)", "price", "two columns are named 'price'"),
        ("Time (hour ending)", "time", "no column 'time'.*rename"),
        ("débit (cfs)", "débit_m3s", "the header says 'cfs', but .* in m3/s"),
        ("débit (old)", "débit_m3s", "no column 'débit_m3s'"),
    ],
)
def test_a_header_whose_brackets_could_change_its_meaning_is_refused(tmp_path, header, column, message):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, f"{header}\n1\n", [column])


def test_a_bare_name_and_an_ignored_header_outrank_a_bracketed_unit(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("time,Price (c/kWh),Price,power_mw (kW)\n0,5,50,7\n")
    table = read_table(path, ["time", "price"], ["power_mw"], ignore=["Power_MW (kW)"])
    assert table.numbers("price").tolist() == [50]
    assert table.unused == ("Price (c/kWh)", "power_mw (kW)")


@pytest.mark.parametrize("header", ["Débit (m3/s)", "débit [m³/s]"])
def test_a_bracketed_unit_may_replace_the_one_in_the_name(tmp_path, header):
    assert read(tmp_path, "Week 2\n" + FRENCH.replace("débit_m3s", header)) == EXPECTED


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_header_may_say_that_its_times_are_in_utc(tmp_path, zone):
    table = table_of(tmp_path, "Time (UTC)\n2026-01-05 03:00\n", ["time"], time_zone=zone)
    assert table.times("time").datetimes()[0].isoformat() == "2026-01-05T03:00:00+00:00"


def test_a_header_in_utc_must_agree_with_the_time_zone(tmp_path):
    with pytest.raises(InputError, match='Set time_zone = "UTC"; or'):
        table_of(tmp_path, "Time (UTC)\n2026-01-05 03:00\n", ["time"], time_zone="America/Sao_Paulo").times(
            "time"
        )


def test_a_bare_time_outranks_one_in_utc(tmp_path):
    table = table_of(tmp_path, "Time (UTC),Time\n2026-01-05 03:00,2026-01-05 00:00\n", ["time"])
    assert table.times("time").datetimes()[0].isoformat() == "2026-01-05T00:00:00"
