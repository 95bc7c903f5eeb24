"""Time and memory to read a year of 2-minute data with unit columns, beside a bare pandas.read_csv.

python -m benchmarks.history_read
"""

import os
import random
import statistics
import tempfile
import tomllib
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from benchmarks.common import EXAMPLE_WEEK, machine, markdown, parser_for, run_python

RIVER = EXAMPLE_WEEK.with_name("river.toml")
_PANDAS = "import sys, pandas; print(len(pandas.read_csv(sys.argv[1])))"
_HYDROUC = """
import sys
from pathlib import Path
from hydrouc.formats.history_file import read_history
from hydrouc.formats.river.reader import read_river
river, record, *columns = map(Path, sys.argv[1:])
print(read_history(record, read_river(river), *columns).steps)
"""
_ZONE = "America/Toronto"


def _ranges() -> dict[str, tuple[float, float]]:
    ranges: dict[str, tuple[float, float]] = {}
    for plant in tomllib.loads(RIVER.read_text(encoding="utf-8"))["plant"]:
        own = {
            "turbined_m3s": (200, 800),
            "spill_m3s": (0, 50),
            "forebay_m": (136, 172),
            "inflow_m3s": (0, 900),
        }
        own |= {"power_mw": (50, 250), "tailrace_m": (100, 140)}
        for unit in plant["unit"]:
            own |= {f"{unit['name']}.flow_m3s": (80, 170), f"{unit['name']}.power_mw": (20, 50)}
        ranges |= {f"{plant['name']}.{key}": ends for key, ends in own.items()}
    return ranges


def _write(clean: Path, export: Path, rows: int) -> int:
    """The same readings twice: clean, and as a French historian exports them. Returns the columns."""
    ranges, chance, zone = _ranges(), random.Random(1), ZoneInfo(_ZONE)
    first = datetime.fromisoformat("2025-01-01T05:00Z")
    with clean.open("w", encoding="utf-8") as plain, export.open("w", encoding="cp1252") as french:
        print("time", *ranges, sep=",", file=plain)
        print("time", *ranges, sep=";", file=french)
        for row in range(rows):
            time = (first + timedelta(minutes=2 * row)).astimezone(zone)
            cells = [f"{chance.uniform(*ends):.2f}" for ends in ranges.values()]
            print(time.isoformat(), ",".join(cells), sep=",", file=plain)
            if row % 100 == 0:
                cells[chance.randrange(len(cells))] = "I/O Timeout"
            print(f"{time:%d/%m/%Y %H:%M}", ";".join(cells).replace(".", ","), sep=";", file=french)
    return len(ranges) + 1


def _measure(command: tuple[object, ...], rows: int) -> tuple[float, float, float]:
    """Wall seconds, processor seconds and peak MB."""
    before = os.times()
    run = run_python("-c", *command).checked()
    if int(run.stdout) != rows:
        raise SystemExit("A reader did not find every row.")
    after = os.times()
    busy = after.children_user + after.children_system - before.children_user - before.children_system
    return run.seconds, busy, run.peak_mb


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    rows = options.days * 720
    with tempfile.TemporaryDirectory() as folder:
        clean, export, columns = (Path(folder, name) for name in ("clean.csv", "export.csv", "map.toml"))
        width = _write(clean, export, rows)
        columns.write_text(f'table.time_zone = "{_ZONE}"', encoding="utf-8")
        print(f"{rows:,} rows, {width} columns, {clean.stat().st_size / 1e6:.0f} MB. {machine()}\n")
        commands = {
            "`pandas.read_csv`, times left as text": (_PANDAS, clean),
            "`read_history`, clean file": (_HYDROUC, RIVER, clean),
            "`read_history`, decimal commas, local day-first times, markers": (
                _HYDROUC,
                RIVER,
                export,
                columns,
            ),
        }
        # In turn, so that a change in the machine's load falls on all of them.
        rounds = [[_measure(each, rows) for each in commands.values()] for _ in range(options.repeats)]
    figures = [list(map(statistics.median, zip(*runs, strict=True))) for runs in zip(*rounds, strict=True)]
    table = [
        (name, *(f"{own:.3g} ({own / bare:.1f}x)" for own, bare in zip(row, figures[0], strict=True)))
        for name, row in zip(commands, figures, strict=True)
    ]
    print(markdown(("whole process", "wall seconds", "processor seconds", "peak MB"), table))


if __name__ == "__main__":
    main()
