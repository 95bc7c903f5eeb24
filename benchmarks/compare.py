"""`hydrouc compare` on the shipped history, on one core and two; or on the Columbia record. Needs Linux."""

import os
import tempfile
from pathlib import Path

from benchmarks.common import (
    CHECKOUT,
    full_path,
    machine,
    markdown,
    number,
    parser_for,
    read_summary,
    run_python,
)

_SAGUENAY = CHECKOUT / "plants" / "saguenay"
_COLUMBIA = CHECKOUT / "benchmarks" / "columbia"
_HEADER = (
    *("run", "not worse", "gain, GWh a week", "%", "from loading, GWh", "water saved, %"),
    *("model error, % rms", "s"),
)


def _compare(name: str, scratch: Path, *arguments: object) -> tuple[list[object], float]:
    out = scratch / name
    run = run_python(
        "-m", "hydrouc", "compare", *arguments, "--out", out, "--tables", scratch / "tables"
    ).checked()
    found = read_summary(out)
    figures = [number(found["mean_gain_gwh"], 3), number(found["gain_percent"])]
    figures += [number(found["mean_loading_gain_gwh"], 3), number(found["water_saved_percent"])]
    counts = f"{found['weeks_not_worse']} of {found['weeks']}"
    return [name, counts, *figures, number(found["model_error_percent"]), number(run.seconds, 0)], run.seconds


def _saguenay(scratch: Path) -> None:
    files, cores = (_SAGUENAY / "river.toml", _SAGUENAY / "history.csv"), sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise SystemExit("This needs two cores.")
    _compare("warm", scratch, *files, "--weeks", "1")
    runs = []
    for name, count in (("one core", 1), ("two cores", 2)):
        os.sched_setaffinity(0, cores[:count])
        runs.append(_compare(name, scratch, *files))
    print(markdown(_HEADER, [row for row, _ in runs]))
    print(f"Two cores are {runs[0][1] / runs[1][1]:.2f} times as fast as one.")


def _columbia(scratch: Path, record: Path) -> None:
    fitted, columns = scratch / "fitted.toml", ("--columns", _COLUMBIA / "columns.toml")
    fit = run_python(
        "-m", "hydrouc", "calibrate", _COLUMBIA / "river.toml", record, *columns, "--out", fitted
    )
    print(fit.checked().stdout)
    rows = [_compare("columbia", scratch, fitted, record, *columns, "--hold-spill")[0]]
    print(markdown(_HEADER, rows))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--columbia", type=full_path, metavar="CSV", help="dalles-bonneville.csv")
    parser.add_argument("--keep", type=full_path, help="keep the results in this new folder")
    options = parser.parse_args()
    if options.keep is not None and options.keep.exists():
        parser.error("--keep needs a new folder, or finished weeks would not be timed")
    with tempfile.TemporaryDirectory() as temporary:
        scratch = options.keep or Path(temporary)
        if options.columbia is None:
            _saguenay(scratch)
        else:
            _columbia(scratch, options.columbia)
    print(machine())


if __name__ == "__main__":
    main()
