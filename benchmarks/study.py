"""The speed and memory of `hydrouc study`, each as a ratio within one run.

share    the part of the time after reading that is spent outside HiGHS; with --data, of Antares studies too
workers  the whole command on the example, with one worker and with two; it needs two idle cores
memory   the peak of the command and of its workers, for --years and for ten times as many
"""

import json
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import is_dataclass, replace
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING
from unittest.mock import patch

from benchmarks.common import CHECKOUT, full_path, machine, markdown, parser_for, run_python

if TYPE_CHECKING:
    from hydrouc.study.model import Study

EXAMPLE = CHECKOUT / "plants" / "areas" / "study.toml"
_ANTARES = (
    ("t053-mixed-hourly-daily-bc", "fast"),
    ("t053-mixed-hourly-daily-bc", "accurate"),
    ("antaresread-test-case", "fast"),
    ("t023-antipricewise-daily", "fast"),
)
# The command, and then the peak memory of its own process and of its largest worker.
_MEASURED = """
import json, resource, sys
from benchmarks.common import peak_mb
from hydrouc.cli import main
status = main(sys.argv[1:])
print(json.dumps([peak_mb(), peak_mb(resource.getrusage(resource.RUSAGE_CHILDREN))]))
sys.exit(status)
"""


def _ring(study: "Study", copies: int) -> "Study":
    """Copies of a study, each joined to the next. They take their years in other orders, and so differ."""
    count, years = len(study.areas), len(study.years)

    def copied(value: object, copy: int) -> object:
        if isinstance(value, tuple):
            return tuple(copied(each, copy) for each in value)
        if not is_dataclass(value):
            return value
        changes = {key: copied(each, copy) for key, each in vars(value).items()}
        for key in changes.keys() & {"area", "source", "target"}:
            changes[key] += copy * count
        if "name" in changes:
            changes["name"] += f" {copy + 1}"
        if changes.get("choice") is not None:
            changes["choice"] = changes["choice"][[(year + copy) % years for year in range(years)]]
        if changes.get("follows"):
            changes["follows"] = tuple((area + copy * count, weight) for area, weight in value.follows)
        return replace(value, **changes)

    keys = ("areas", "supplies", "clusters", "must_run", "links", "hydros", "storages")
    parts = {key: sum((copied(getattr(study, key), copy) for copy in range(copies)), ()) for key in keys}
    parts["links"] += tuple(
        replace(
            study.links[0],
            name=f"ring {end}",
            source=end,
            target=(end + count) % (copies * count),
            impedance=None,
        )
        for end in range(0, copies * count, count)
    )
    return replace(study, **parts, bindings=(), years=study.years[:2])


def _studies(data: Path | None) -> Iterator[tuple[str, "Study"]]:
    from hydrouc.formats.study.reader import read_study

    yield "the example", (example := read_study(EXAMPLE))
    yield "four copies of it, in a ring", _ring(example, 4)
    for name, mode in _ANTARES if data else ():
        study = read_study(data / "antares" / f"{name}.zip")
        yield name, replace(study, first_day=0, weeks=52, commitment=mode)


def _shares(study: "Study") -> list[float]:
    """(seconds, per cent outside HiGHS) of the first year, of a later one, and of a run of all its years."""
    from hydrouc.clock import Clock
    from hydrouc.runs.study import StudyOptions, run_study
    from hydrouc.study.run import run_year

    years = []

    def timed(*arguments):
        began, result = time.thread_time(), run_year(*arguments)
        years.append((time.thread_time() - began, result.highs_seconds))
        return result

    # The engine times HiGHS on the wall clock. By the processor's, other work on the machine counts less.
    with patch("time.perf_counter", time.thread_time), patch("hydrouc.study.run.run_year", timed):
        with tempfile.TemporaryDirectory() as out:
            began = time.thread_time()
            run_study(study, Path(out), StudyOptions(workers=1), Clock())
            whole = time.thread_time() - began, sum(inside for _, inside in years)
        later = years[1] if years[1:] else (float("nan"),) * 2
    return [
        each for total, inside in (years[0], later, whole) for each in (total, 100 - 100 * inside / total)
    ]


def _share(data: Path | None, repeats: int) -> str:
    rows = []
    for name, study in _studies(data):
        middle = map(median, zip(*(_shares(study) for _ in range(repeats)), strict=True))
        shown = [f"{value:.1f}".replace("nan", "-") for value in middle]
        rows.append((name, study.commitment, *shown[:4], len(study.years), *shown[4:]))
    first, later, whole = (
        (f"{what}, s", "outside, %") for what in ("first year", "second year", "whole run")
    )
    return markdown(("study", "mode", *first, *later, "years", *whole), rows)


def _command(years: int, workers: int) -> tuple[float, list[float], bytes]:
    """Of the example with so many years: wall time, the two peaks in MB, and a table of results."""
    with tempfile.TemporaryDirectory() as folder:
        file = shutil.copytree(EXAMPLE.parent, Path(folder) / "study") / EXAMPLE.name
        text, changes = re.subn(r"(?m)^years = \d+", f"years = {years}", file.read_text("utf-8"))
        assert changes == 1
        file.write_text(text, "utf-8")
        flags = ("--out", out := Path(folder) / "out", "--workers", workers, "--quiet")
        run = run_python("-c", _MEASURED, "study", file, *flags).checked()
        return run.seconds, json.loads(run.stdout), (out / "areas_by_year.csv").read_bytes()


def _workers(years: int) -> str:
    (one, _, alone), (two, _, shared) = (_command(years, workers) for workers in (1, 2))
    row = (years, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", "yes" if alone == shared else "NO")
    return markdown(("years", "one worker, s", "two workers, s", "ratio", "same results"), [row])


def _memory(years: int) -> str:
    few, many = (_command(count, 2)[1] for count in (years, 10 * years))
    rows = [
        (name, f"{less:.0f}", f"{more:.0f}", f"{more / less:.2f}")
        for name, less, more in zip(("command, with the scheduler", "largest worker"), few, many, strict=True)
    ]
    return markdown(("process", f"{years} years, MB", f"{10 * years} years, MB", "ratio"), rows)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("kind", choices=("share", "workers", "memory"))
    parser.add_argument("--data", type=full_path, metavar="DATA")
    parser.add_argument("--years", type=int, help="default: 60 for workers, and 6 for memory")
    parser.add_argument("--repeats", type=int, default=3, help="of share, whose medians are shown")
    options = parser.parse_args()
    if options.kind == "share":
        print(_share(options.data, options.repeats))
    else:
        print(_workers(options.years or 60) if options.kind == "workers" else _memory(options.years or 6))
    print(machine())


if __name__ == "__main__":
    main()
