"""Nothing that a release has offered to programs, or accepted in an input file, goes away."""

from pathlib import Path

import pytest

from tests.compatibility.surface import _parameters, broken, parsed, today

PROMISED = parsed(Path(__file__).with_name("promised.txt").read_text(encoding="utf-8"))


def test_all_that_was_promised_is_still_offered():
    assert {subject.split()[0] for subject in PROMISED} == {"python", "command", "file"}
    faults = list(broken(PROMISED, today()))
    assert not faults, "\n".join([*faults, "Keep the old beside the new: see docs/contributing.md."])


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (lambda week, *, gap=None, more=1: 0, None),
        (lambda week=None, gap=None: 0, None),
        (lambda week, *, tolerance=None: 0, "f: gap was promised, and is gone."),
        (lambda week, /, *, gap=None: 0, "f: week was promised, and is gone."),
        (lambda *, week, gap=None: 0, "f: 1=week was promised, and is gone."),
        (lambda week, *, gap: 0, "f: it was promised to work without gap, which is now required."),
        (
            lambda week, *, more, gap=None: 0,
            "f: it was promised to work without more, which is now required.",
        ),
    ],
)
def test_additions_pass_and_all_else_fails(later, fault):
    promised = parsed("# a comment\nf: 1=week! week!\n    gap")
    assert list(broken(promised, {"f": list(_parameters(later))})) == ([fault] if fault else [])


def test_a_subject_that_is_gone_fails():
    assert list(broken({"command hydrouc init": []}, {})) == [
        "command hydrouc init was promised, and is gone."
    ]
