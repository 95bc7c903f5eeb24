"""`hydrouc dispatch` as a whole process, on one core where the system allows.

egret    beside Egret on DATA/pglib-uc/rts_gmlc, to a gap of 0.5 %; a miss counts as the time limit
files    every file of DATA/smspp and DATA/pglib-uc, to a gap of 1 %, each checked afterwards
coupled  the Saguenay system, beside a dispatch at fixed heads that is then repaired
"""

import json
import os
import tempfile
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.common import (
    CHECKOUT,
    Run,
    full_path,
    machine,
    markdown,
    number,
    parser_for,
    percent,
    read_summary,
    run_python,
)

_HEADER = ("file", "cost", "bound", "gap, %", "s", "MB")


def _dispatch(system: Path, out: Path, *options: object) -> tuple[Run, dict[str, Any]]:
    run = run_python("-m", "hydrouc", "dispatch", system, "--out", out, *options)
    if run.status != 0:
        return run, {}
    run_python("-m", "hydrouc", "check", system, out).checked()
    return run, read_summary(out)


def _row(name: str, run: Run, found: dict[str, Any]) -> list[str]:
    figures = [number(found.get(key), 0) for key in ("objective", "bound")]
    row = [name, *figures, percent(found.get("gap")), number(run.seconds, 1), number(run.peak_mb, 0)]
    print(*row, run.stderr.strip().rpartition("\n")[2] if run.status else "", flush=True)
    return row


def _egret(files: list[Path], out: Path, limit: float) -> None:
    rows, ratios, flags = [], [], ("--gap", 0.005, "--time-limit", limit)
    for file in files:
        own = _dispatch(file, out, *flags)
        run = run_python("-m", "benchmarks.egret_baseline", file, *flags).checked()
        peer = run, json.loads(run.stdout.strip().rpartition("\n")[2])
        rows += [_row(f"{file.stem}, hydrouc", *own), _row(f"{file.stem}, Egret", *peer)]
        seconds = [
            min(run.seconds, limit) if found.get("gap") is not None and found["gap"] <= 0.005 else limit
            for run, found in (own, peer)
        ]
        ratios.append(seconds[1] / seconds[0])
    print(markdown(_HEADER, rows))
    print(f"hydrouc is {geometric_mean(ratios):.1f} times as fast, in geometric mean.")


def _coupled(out: Path) -> None:
    system, tables = CHECKOUT / "plants" / "saguenay" / "system.toml", ("--tables", out / "tables")
    run_python(
        "-m", "hydrouc", "schedule", system.with_name("week.toml"), "--out", out / "warm", *tables
    ).checked()
    run, found = _dispatch(system, out, *tables)
    river = out / "rivers" / "Saguenay"
    run_python("-m", "hydrouc", "check", river / "week.toml", river).checked()
    fixed = run_python("-m", "benchmarks.fixed_head", system, *tables).checked()
    repaired = json.loads(fixed.stdout)
    print(markdown(_HEADER, [_row("coupled", run, found), _row("fixed head, repaired", fixed, repaired)]))
    saved = repaired["objective"] - found["objective"]
    print(f"Unserved: {found['unserved_mwh']:g} MWh coupled, {repaired['unserved_mwh']:g} MWh repaired.")
    print(f"The coupling saves {saved:,.0f}, or {percent(saved / repaired['objective'])} %.")
    print(f"At fixed heads the plan promised {repaired['planned']:,.0f}.")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("kind", choices=("egret", "files", "coupled"))
    parser.add_argument("data", nargs="?", type=full_path, help="the folder that holds smspp and pglib-uc")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the files' paths")
    parser.add_argument("--time-limit", type=float, help="seconds for each run (egret 120, files 600)")
    options = parser.parse_args()
    if options.kind != "coupled" and options.data is None:
        parser.error("name the folder of data")
    if options.kind != "coupled" and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-1:])
    patterns = {
        "egret": ["pglib-uc/rts_gmlc/*.json"],
        "files": ["smspp/*/*.nc*", "pglib-uc/*/*.json"],
        "coupled": [],
    }
    found = sorted(file for pattern in patterns[options.kind] for file in options.data.glob(pattern))
    files = [file for file in found if any(part in file.as_posix() for part in options.only)]
    with tempfile.TemporaryDirectory() as scratch:
        if options.kind == "egret":
            _egret(files, Path(scratch), options.time_limit or 120)
        elif options.kind == "files":
            flags = ("--gap", 0.01, "--time-limit", options.time_limit or 600)
            rows = [
                _row(f"{at.parent.name}/{at.stem}", *_dispatch(at, Path(scratch), *flags)) for at in files
            ]
            print(markdown(_HEADER, rows))
        else:
            _coupled(Path(scratch))
    print(machine())


if __name__ == "__main__":
    main()
