import errno
import os
from pathlib import Path

import pytest

from hydrouc.errors import HydroucError, InputError
from hydrouc.formats.base.atomic import write_files
from hydrouc.formats.results.folder import check_output_folder


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def fail_on_call(number, real, error):
    calls = []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == number:
            raise error
        return real(*arguments)

    return failing


def test_files_are_replaced_and_others_left_alone(tmp_path):
    write_files(tmp_path / "a/b", {"x": "old", "mine": "keep"}, inputs=())
    write_files(tmp_path / "a/b", {"x": "é\n", "sub/y": b"\0"}, inputs=())
    assert contents(tmp_path / "a/b") == {"x": "é\n".encode(), "sub/y": b"\0", "mine": b"keep"}


def test_permissions_are_those_of_any_new_file(tmp_path):
    (tmp_path / "plain").write_text("")
    write_files(tmp_path, {"staged": ""}, inputs=())
    assert (tmp_path / "staged").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(("owner", "step"), [(os, "fsync"), (Path, "replace")])
@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), HydroucError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_on_the_last_file_changes_nothing(tmp_path, monkeypatch, owner, step, error, raised):
    write_files(tmp_path, {"a": "old", "c": "old"}, inputs=())
    monkeypatch.setattr(owner, step, fail_on_call(3, getattr(owner, step), error))
    with pytest.raises(raised):
        write_files(tmp_path, {"a": "new", "b": "new", "c": "new"}, inputs=())
    assert contents(tmp_path) == {"a": b"old", "c": b"old"}


def test_a_failure_leaves_no_new_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", fail_on_call(1, os.fsync, OSError(errno.ENOSPC, "No space left")))
    with pytest.raises(HydroucError, match="No space left"):
        write_files(tmp_path / "a/b", {"x": ""}, inputs=())
    assert not list(tmp_path.iterdir())


def test_a_file_system_without_hard_links(tmp_path, monkeypatch):
    write_files(tmp_path, {"a": "old"}, inputs=())
    monkeypatch.setattr(Path, "hardlink_to", fail_on_call(1, None, OSError(errno.EPERM, "Not permitted")))
    write_files(tmp_path, {"a": "new"}, inputs=())
    assert contents(tmp_path) == {"a": b"new"}


def test_checking_a_folder_creates_nothing(tmp_path):
    check_output_folder(tmp_path / "new/out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("folder", "cause"),
    [("file", "is not a folder"), ("file/out", "is not a folder"), ("used", "a folder stands where")],
)
def test_an_unusable_folder_is_refused(tmp_path, folder, cause):
    (tmp_path / "file").write_text("")
    (tmp_path / "used/report.html").mkdir(parents=True)
    with pytest.raises(InputError, match=cause):
        check_output_folder(tmp_path / folder)


def test_a_read_only_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # permission bits do not bind a superuser
    with pytest.raises(InputError, match="no permission"):
        check_output_folder(tmp_path / "out")
