"""Time and memory of the tables of one five-unit plant, and of each stage of a week."""

import json
import tempfile
from copy import deepcopy
from pathlib import Path
from typing import Any

from benchmarks.case_files import read_case, write_toml
from benchmarks.common import (
    EXAMPLE_WEEK,
    full_path,
    machine,
    markdown,
    number,
    parser_for,
    run_python,
    run_schedule,
)

_DERATED_SHARE = 0.8
_PROGRAMMES = {
    "numba": "hydrouc's kernel, on all cores",
    "one core": "hydrouc's kernel, on one core",
    "loops": "Python loops over head and total flow; a NumPy argmax over the new unit's flow",
    "along flow": "Python loops over head and the new unit's flow; NumPy along the total flow",
    "along head and flow": "a Python loop over the new unit's flow; NumPy along head and total flow",
}


def probe(*arguments: object) -> Any:
    return json.loads(run_python("-m", "benchmarks.probes", *arguments).checked().stdout)


def builds(scratch: Path) -> str:
    """Leaves the plant in plant.toml."""
    river = read_case(EXAMPLE_WEEK).river
    river["plant"] = river["plant"][-1:]
    plant, derated = river["plant"][0], deepcopy(river)
    derated["plant"][0]["unit"][0]["power_mw"][1] *= _DERATED_SHARE
    whole, changed, unit = scratch / "plant.toml", scratch / "derated.toml", plant["unit"][0]["name"]
    write_toml(river, whole)
    write_toml(derated, changed)
    probe("build", whole, scratch / "compile")
    rows = []
    for name, file, out in (
        ("from nothing", whole, []),
        ("nothing changed", whole, []),
        (f"unit {unit} out", whole, [unit]),
        (f"unit {unit} derated to {_DERATED_SHARE:.0%}", changed, []),
    ):
        flags = [f"--unavailable={plant['name']}:{name}" for name in out]
        run = run_python(
            "-m", "hydrouc", "tables", "build", file, "--tables", scratch / "command", *flags
        ).checked()
        inside = probe("build", file, scratch / "probe", *out)
        figures = [number(inside["seconds"], 3), number(run.seconds), number(run.peak_mb, 0)]
        rows.append([name, inside["built"], inside["reused"], *figures])
    header = [f"Tables of {plant['name']}", "built", "reused", "build s", "command s", "command peak MB"]
    return markdown(header, rows)


def programmes(scratch: Path) -> str:
    seconds = probe("programmes", scratch / "plant.toml", scratch / "probe")
    rows = [
        [text, number(seconds[name], 4), number(seconds[name] / seconds["numba"], 1)]
        for name, text in _PROGRAMMES.items()
    ]
    header = ["The recursion alone, every combination; all give identical tables", "s", "ratio"]
    return markdown(header, rows)


def stages(week: Path, scratch: Path, method: str) -> str:
    command = run_schedule(week, scratch / "out", scratch / "week", "--method", method).checked()
    steps = probe("stages", week, scratch / "week", method)
    rows = [[name, number(seconds), number(peak_mb, 0)] for name, seconds, peak_mb in steps]
    rows.append(["The whole command, run apart", number(command.seconds), number(command.peak_mb, 0)])
    return markdown([f"Stage of {week.name}, method {method}", "s", "peak MB so far"], rows)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--week", type=full_path, default=EXAMPLE_WEEK, help="for the stages (the example)")
    week = parser.parse_args().week
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        print(builds(scratch), flush=True)
        print(programmes(scratch), flush=True)
        run_schedule(week, scratch / "out", scratch / "week").checked()  # builds and compiles
        for method in ("paper", "refined"):
            print(stages(week, scratch, method), flush=True)
    print('"build s" leaves out start-up, imports and loading the compiled kernels.')
    print(machine())


if __name__ == "__main__":
    main()
