"""A real process is killed, or finds the disk full, at each of its calls to the file system in turn."""

import errno
import json
import signal
import subprocess
import sys
import threading
from bisect import bisect_left
from hashlib import sha256
from itertools import count
from pathlib import Path

import pytest

import hydrouc
from hydrouc.errors import HydroucError
from hydrouc.formats.base import journal
from hydrouc.formats.base.atomic import write_files
from hydrouc.formats.base.text import read_text
from tests.formats.test_atomic import contents

OLD = {"a": b"old a", "same": b"same", "stale": b"stale", "sub/c": b"old c", "mine": b"mine"}
WRITTEN = {"a": b"new a", "same": b"same", "b": b"new b", "sub/c": b"new c"}
NEW = WRITTEN | {"mine": b"mine"}
# The profiler sees every call of a built-in function, so no step of the writer can be forgotten here.
KILLED = f"""
import os, signal, sys
from pathlib import Path
from hydrouc.formats.base.atomic import write_files
from hydrouc.formats.base.journal import recover

STEPS = {{"open", "write", "flush", "fsync", "link", "replace", "unlink", "truncate", "mkdir"}}
for line in sys.stdin:
    job, left, folder = line.rstrip().split(" ", 2)
    if (child := os.fork()) == 0:
        steps = iter(range(int(left)))
        def watch(frame, event, function):
            if event == "c_call" and function.__name__ in STEPS and next(steps, None) is None:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.setprofile(watch)
        if job == "write":
            write_files(folder, {WRITTEN!r}, ["stale"], inputs=())
        else:
            recover(Path(folder, "a"))
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")


@pytest.fixture(scope="module")
def killed():
    """Runs a job in a new process, which dies before the given step. False if it finished first."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", KILLED], cwd=Path(hydrouc.__file__).parents[1], **pipes
    ) as run:

        def job(name, step, folder):
            print(name, step, folder, file=run.stdin, flush=True)
            status = int(run.stdout.readline())
            assert status in (0, -signal.SIGKILL)
            return status != 0

        yield job


def earlier(folder):
    (folder / "sub").mkdir(parents=True)
    for name, data in OLD.items():
        (folder / name).write_bytes(data)
    return folder


def visible(folder):
    return {name: data for name, data in contents(folder).items() if not Path(name).name.startswith(".")}


@pytest.fixture(scope="module")
def mixed_step(killed, tmp_path_factory):
    """A step at which all but the last file have been renamed."""
    base = tmp_path_factory.mktemp("mixed")

    def placed(step):
        killed("write", step, folder := earlier(base / str(step)))
        return (folder / "b").exists()

    return bisect_left(range(200), True, key=placed)


def test_after_a_kill_at_any_step_a_reader_finds_one_whole_set_and_no_litter(killed, tmp_path):
    ends, mixed = [], 0
    for step in count():
        if not killed("write", step, folder := earlier(tmp_path / str(step))):
            break
        left = visible(folder)
        assert all(data in (OLD.get(name), NEW.get(name)) for name, data in left.items())
        mixed += left not in (OLD, NEW)
        read_text(folder / "sub/c")
        assert contents(folder) in (OLD, NEW)
        ends.append(contents(folder) == NEW)
    assert contents(folder) == NEW
    assert mixed and ends == sorted(ends) and not ends[0] and ends[-1]


def test_the_undoing_may_be_killed_too(killed, mixed_step, tmp_path):
    for step in count():
        folder = earlier(tmp_path / str(step))
        assert killed("write", mixed_step, folder)
        died = killed("recover", step, folder)
        assert read_text(folder / "a") == "old a"
        assert contents(folder) == OLD
        if not died:
            break
    assert step > 10


def test_the_next_writer_undoes_it_but_keeps_what_the_user_changed_since(killed, mixed_step, tmp_path):
    killed("write", mixed_step, earlier(tmp_path))
    (tmp_path / "b").write_bytes(b"edited")
    write_files(tmp_path, {"other": "x"}, inputs=())
    assert contents(tmp_path) == OLD | {"b": b"edited", "other": b"x"}


def test_a_mixed_set_that_cannot_be_mended_is_refused(killed, mixed_step, tmp_path, monkeypatch):
    def read_only(path):
        raise OSError(errno.EROFS, "Read-only file system")

    killed("write", mixed_step, earlier(tmp_path))
    monkeypatch.setattr(journal, "_locked", read_only)
    assert read_text(tmp_path / "mine") == "mine"
    with pytest.raises(HydroucError, match="killed while it wrote here"):
        read_text(tmp_path / "a")


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_disk_that_is_full_at_any_step_changes_nothing(tmp_path, monkeypatch, hard_links):
    def fill_after(steps):
        def watch(frame, event, function):
            nonlocal steps
            if event == "c_call" and function.__name__ in ("write", "fsync", "link", "mkdir", "sendfile"):
                steps -= 1
                if steps < 0:
                    raise OSError(errno.ENOSPC, "No space left on device")

        return watch

    def no_link(*_):
        raise OSError(errno.EPERM, "Not permitted")

    if not hard_links:
        monkeypatch.setattr(Path, "hardlink_to", no_link)
    outcomes = []
    for step in range(28):
        folder = earlier(tmp_path / str(step))
        sys.setprofile(fill_after(step))
        try:
            write_files(folder, WRITTEN, ["stale"], inputs=())
            outcomes.append(NEW)
        except HydroucError as error:
            assert "No space left" in str(error)
            outcomes.append(OLD)
        finally:
            sys.setprofile(None)
        assert contents(folder) == outcomes[-1]
    assert outcomes.count(OLD) >= 10 and outcomes[-1] == NEW


def test_a_reader_waits_for_a_living_writer(tmp_path):
    found = []
    reader = threading.Thread(target=lambda: found.append(read_text(tmp_path / "a")))
    with journal.held(earlier(tmp_path)):
        reader.start()
        reader.join(0.1)
        (tmp_path / "a").write_text("finished")
    reader.join()
    assert found == ["finished"]


@pytest.mark.parametrize("name", ["../outside", "{base}/outside"])
def test_a_journal_has_no_say_outside_its_folder(tmp_path, name):
    folder = earlier(tmp_path / "out")
    (tmp_path / "outside").write_bytes(b"x")
    entries = [[name.format(base=tmp_path), False, sha256(b"x").hexdigest()]]
    (folder / journal.NAME).write_text(f"{json.dumps(entries)}\nplacing\n")
    read_text(folder / "a")
    assert contents(folder) == OLD and (tmp_path / "outside").exists()
