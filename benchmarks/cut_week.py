"""Time and memory to cut a week from ten years of quarter hours, beside a bare pandas.read_csv.

python -m benchmarks.cut_week
"""

import shutil
import statistics
import tempfile
from datetime import datetime
from pathlib import Path

from benchmarks.common import EXAMPLE_WEEK, machine, markdown, parser_for, run_python
from plants.exports.make_exports import gauge, prices

_PANDAS = """
import sys, pandas
for name in sys.argv[1:]:
    pandas.read_csv(name, sep="\\t" if name.endswith("rdb") else ",", comment="#", low_memory=False)
"""
_WEEK = """
river = "river.toml"
objective = "revenue"
start = 2020-10-19
end = 2020-10-26
step_hours = 1
table.time_zone = "Europe/Paris"
plant.Chute-du-Diable = { initial_volume_hm3 = 360, final_volume_hm3 = 360 }
plant.Chute-Savane = { initial_volume_hm3 = 90, final_volume_hm3 = 90 }
[[source]]
plant.Chute-Savane.inflow_m3s = 0
"""
_PRICES = '[[source]]\nfile = "prices.csv"\nprice = "Day-ahead Price (EUR/MWh)"\n'
_GAUGE = """[[source]]
file = "gauge.rdb"
plant.Chute-du-Diable.inflow_m3s = { column = "11_00060", unit = "cfs" }
"""


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    first, days = datetime(2016, 1, 1), 3653
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(EXAMPLE_WEEK.with_name("river.toml"), folder)
        files = {
            "prices.csv": prices(first, days),
            "gauge.rdb": gauge(first, days),
            "prices.toml": f"{_WEEK}plant.Chute-du-Diable.inflow_m3s = 500\n{_PRICES}",
            "both.toml": _WEEK + _PRICES + _GAUGE,
        }
        for file, text in files.items():
            (folder / file).write_text(text, encoding="utf-8")
        commands = {
            "`pandas.read_csv` of both files, times left as text": (
                "-c",
                _PANDAS,
                folder / "prices.csv",
                folder / "gauge.rdb",
            ),
            "`hydrouc validate`, ENTSO-E prices": ("-m", "hydrouc", "validate", folder / "prices.toml"),
            "`hydrouc validate`, those and a USGS gauge": ("-m", "hydrouc", "validate", folder / "both.toml"),
        }
        # In turn, so that a change in the machine's load falls on all of them.
        rounds = [[run_python(*command).checked() for command in commands.values()] for _ in range(repeats)]
    figures = [
        (statistics.median(run.seconds for run in runs), max(run.peak_mb for run in runs))
        for runs in zip(*rounds, strict=True)
    ]
    table = [
        (name, *(f"{own:.3g} ({own / bare:.1f}x)" for own, bare in zip(row, figures[0], strict=True)))
        for name, row in zip(commands, figures, strict=True)
    ]
    print(f"{96 * days:,} rows in each file. {machine()}\n")
    print(markdown(("whole process", "wall seconds", "peak MB"), table))


if __name__ == "__main__":
    main()
