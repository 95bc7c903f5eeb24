"""Folders and zips, and files as people save them or break them."""

import zipfile
from functools import partial

import pytest

from hydrouc.errors import InputError
from hydrouc.formats.antares import files
from hydrouc.formats.antares.reader import read_antares
from hydrouc.formats.antares.xpansion import CANDIDATES, read_xpansion
from hydrouc.formats.base.inputs import recording
from hydrouc.formats.base.problems import ProblemsError
from tests.formats.antares.tiny import FILES, GENERAL, LOAD, NORTH, more, rows, write_folder, write_zip


def test_a_folder_and_its_zips_are_one_input_with_one_fingerprint(tmp_path):
    folder = write_folder(tmp_path / "study", {"output/log.txt": "plays no part"})
    with recording() as inputs:
        fingerprint = read_antares(folder).fingerprint
    assert [(each.file, each.sha256) for each in inputs] == [(folder.as_posix(), fingerprint)]
    for path in (write_zip(tmp_path / "a.zip"), write_zip(tmp_path / "b.zip", prefix="x/y/")):
        assert read_antares(path).fingerprint == fingerprint
    assert read_antares(write_zip(tmp_path / "c.zip", {LOAD: rows(81)})).fingerprint != fingerprint


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    texts = FILES | more("study.antares", "; a remark\ncaption = Région") | {LOAD: "\n" + rows('"80"', "")}
    saved = {name: (text + "\n \n").replace("\n", "\r\n").encode(encoding) for name, text in texts.items()}
    study = read_antares(write_zip(tmp_path / "a.zip", saved))
    assert study.name == "Région"
    assert [area.demand_mw.of(0).sum() for area in study.areas] == [0, 80 * 8760]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {LOAD: "1\n2\n3,5\n" + rows(1)},
            r"load_south.txt, line 3: '3,5' in column 1 is not a number. Write",
        ),
        ({LOAD: "1\nnan\n" + rows(1)}, "line 2: 'nan'"),
        ({LOAD: "1\n\n" + rows(1, count=8758)}, "line 2: the line is empty"),
        ({LOAD: "1\t2\n" + rows(1)}, "line 2: it has 1 values, and the first row has 2"),
        ({LOAD: rows(1, count=168)}, "line 168: the file ends after 168 rows"),
        ({LOAD: None}, "load_south.txt: there is no such file"),
        ({LOAD: b"\x00\x01\x02\xff" * 9}, "load_south.txt"),
        ({"input/reserves/north.txt": rows(1, 2)}, "2 columns where 4 are needed"),
        (more(NORTH, "spinning 5"), r"list.ini, line 7: 'spinning 5' is neither"),
        (more(NORTH, "spinning = 5,5"), r"line 7: spinning = 5,5: '5,5' is not a number"),
        (more(NORTH, "spinning = 105"), "from 0 to 100"),
        (more(NORTH, "[GAS!]"), "that of another"),
        ({GENERAL: None}, "generaldata.ini: there is no such file"),
        ({GENERAL: ""}, r"no \[general\] section"),
        ({"input/areas/list.txt": ""}, "no area"),
        ({"study.antares": None}, "holds no study.antares"),
        ({"../outside.txt": "x"}, "points outside the zip"),
        ({LOAD.upper(): "1"}, "there twice"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_antares(write_zip(tmp_path / "a.zip", changes))


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"ZIP_ENTRIES": 5}, "more than 5 entries"),
        ({"ZIP_UNPACKED_BYTES": 50_000}, "unpacks to"),
        ({"ZIP_RATIO": 10, "ZIP_RATIO_FROM_BYTES": 0}, "unpacks to"),
    ],
)
def test_a_zip_is_read_within_limits(tmp_path, monkeypatch, limits, message):
    path = write_zip(tmp_path / "a.zip", method=zipfile.ZIP_DEFLATED)
    for name, value in limits.items():
        monkeypatch.setattr(files, name, value)
    with pytest.raises(InputError, match=message):
        read_antares(path)


def test_what_is_not_a_sound_zip_of_one_study(tmp_path):
    data = write_zip(path := tmp_path / "a.zip").read_bytes()
    for broken, message in (
        (data[:999], "cannot be read as a zip"),
        (data.replace(b"80\n", b"81\n"), "damaged"),
    ):
        path.write_bytes(broken)
        with pytest.raises(InputError, match=message):
            read_antares(path)
    for given, message in (
        (tmp_path / "absent", "no such file or folder"),
        (tmp_path, "no study.antares in this folder"),
        (write_zip(tmp_path / "b.zip", method=zipfile.ZIP_BZIP2), "not packed by deflate"),
        (write_zip(path, {"study.antares": None, "a/study.antares": "", "b/study.antares": ""}), "several"),
    ):
        with pytest.raises(InputError, match=message):
            read_antares(given)


def test_no_name_and_no_link_leads_outside_a_folder(tmp_path):
    (tmp_path / "outside_lt.txt").write_text(rows(5))
    binding = "[0]\nid = ../../../outside\ntype = hourly\noperator = less\nnorth%south = 1\n"
    with pytest.raises(InputError, match=r"outside_lt\.txt: there is no such file"):
        read_antares(
            write_folder(tmp_path / "a", {"input/bindingconstraints/bindingconstraints.ini": binding})
        )
    (write_folder(tmp_path / "b", {LOAD: None}) / LOAD).symlink_to(tmp_path / "outside_lt.txt")
    with pytest.raises(InputError, match="a link to another place"):
        read_antares(tmp_path / "b")


def test_a_file_that_a_folder_could_not_hold_either_is_not_told_to_be_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(files.size_limits, "TABLE_BYTES", 20_000)
    with pytest.raises(InputError, match=r"unpacks to .* Remove some of its columns"):
        read_antares(write_zip(tmp_path / "a.zip"))


@pytest.mark.parametrize("write", [write_folder, partial(write_zip, method=zipfile.ZIP_DEFLATED)])
@pytest.mark.parametrize(
    ("text", "message"),
    [("0\n" * 3_000_000, "6.0 MB, far more than 8,760 rows of 1 column"), ("0\t" * 3_000_000, "values")],
    ids=["long", "wide"],
)
def test_a_matrix_too_large_for_its_shape_is_refused_unread(tmp_path, monkeypatch, write, text, message):
    sizes, decode = [], files.decode
    monkeypatch.setattr(files, "decode", lambda path, data: sizes.append(len(data)) or decode(path, data))
    with pytest.raises(InputError, match=message):
        read_antares(write(tmp_path / "study", {LOAD: text}))
    assert max(sizes) < 100_000


def test_settings_that_unpack_out_of_all_proportion_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"list\.ini: it holds 2\.0 MB"):
        read_antares(write_zip(tmp_path / "a.zip", {NORTH: "a=1\n" * 500_000}, method=zipfile.ZIP_DEFLATED))


@pytest.mark.parametrize("name", [GENERAL, "study.antares", "input/areas/list.txt", CANDIDATES])
@pytest.mark.parametrize("data", [b"\x00\x01\x02\xff" * 9, b"\xff\xfe\x00\xd8a"], ids=["noise", "broken"])
def test_a_file_that_cannot_be_decoded_is_one_problem(tmp_path, name, data):
    candidate = {
        CANDIDATES: "[1]\nname = a\nlink = north - south\nannual-cost-per-mw = 1\nmax-investment = 1"
    }
    with pytest.raises(ProblemsError) as caught:
        read_xpansion(write_zip(tmp_path / "a.zip", candidate | {name: data}))
    [problem] = caught.value.problems
    assert name in problem
