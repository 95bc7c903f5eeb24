"""Record objective, bound and processor time of every example and reference week; or compare two records.

python -m benchmarks.same_results record before.json --checkout OLD_CLONE --weeks CASES RULED
python -m benchmarks.same_results record after.json --weeks CASES RULED
python -m benchmarks.same_results compare before.json after.json

A record is resumed where it stopped. Tables and kernels are made in a first run that does not count.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from benchmarks.common import CHECKOUT, full_path, markdown, parser_for

_EXAMPLES = (
    "schedule saguenay/week.toml",
    "schedule saguenay/week.toml --method paper",
    "schedule island/day.toml",
    "dispatch saguenay/system.toml",
    "dispatch pumped/system.toml",
    "dispatch areas/system.toml",
    "dispatch island/system.toml",
    "dispatch island/system.toml --nadir 49",
    "dispatch island/renewable.toml",
    "dispatch island/renewable.toml --nadir 49",
    "study areas/study.toml --workers 1",
    "expand areas/study.toml",
)
_FIGURES = ("objective", "bound", "system_cost")
_TOLERANCE = 1e-4


def _commands(folders: list[Path]) -> dict[str, list[str]]:
    commands = {}
    for line in _EXAMPLES:
        command, file, *flags = line.split()
        commands[line] = [command, str(CHECKOUT / "plants" / file), *flags]
    for folder in folders:
        for week in sorted(folder.rglob("*.toml")):
            if "river" in tomllib.loads(week.read_text(encoding="utf-8")):
                commands[f"{folder.name}/{week.relative_to(folder)}"] = ["schedule", str(week)]
    return commands


def _run(checkout: Path, arguments: list[str], tables: Path) -> dict[str, float | None]:
    flags = ["--tables", str(tables)] if arguments[0] in ("schedule", "dispatch") else []
    with tempfile.TemporaryDirectory() as out:
        before = os.times()
        command = [sys.executable, "-m", "hydrouc", *arguments, *flags, "--out", out, "--quiet"]
        subprocess.run(command, cwd=checkout, env=os.environ | {"PYTHONPATH": str(checkout)}, check=True)
        after = os.times()
        summary = json.loads(Path(out, "summary.json").read_text(encoding="utf-8"))
    if any(": built " in note for note in summary.get("notes", ())):
        return _run(checkout, arguments, tables)
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return {key: summary.get(key) for key in _FIGURES} | {"seconds": seconds}


def record(path: Path, checkout: Path, folders: list[Path], only: str) -> None:
    runs = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    for name, arguments in _commands(folders).items():
        if name not in runs and only in name:
            if not runs or name.endswith("system.toml --nadir 49"):  # each compiles kernels
                _run(checkout, arguments, checkout / "dp_tables")
            runs[name] = _run(checkout, arguments, checkout / "dp_tables")
            path.write_text(json.dumps(runs, indent=1), encoding="utf-8")


def _difference(before: float | None, after: float | None) -> float:
    if before is None or after is None:
        return 0.0 if before is after else math.inf
    return abs(after - before) / max(abs(before), 1.0)


def compare(before_path: Path, after_path: Path) -> bool:
    """Print each run that both records have. Returns whether all agree."""
    before, after = (json.loads(path.read_text(encoding="utf-8")) for path in (before_path, after_path))
    names = [name for name in before if name in after]
    worst = {
        name: max(_difference(before[name][key], after[name][key]) for key in _FIGURES) for name in names
    }
    ratios = {name: after[name]["seconds"] / before[name]["seconds"] for name in names}
    rows = [(name, f"{100 * worst[name]:.2g}", f"{ratios[name]:.2f}") for name in names]
    print(markdown(("run", "greatest difference, %", "processor time, after over before"), rows))
    mean = math.exp(sum(map(math.log, ratios.values())) / len(names))
    print(f"{len(names)} runs. At most {100 * max(worst.values()):.2g} % apart; {mean:.2f} times the time.")
    return max(worst.values()) <= _TOLERANCE


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("records", type=full_path, nargs="+")
    parser.add_argument("--checkout", type=full_path, default=CHECKOUT)
    parser.add_argument("--weeks", type=full_path, nargs="*", default=[], help="folders of week files")
    parser.add_argument("--only", default="", help="a part of the names of the runs to make")
    options = parser.parse_args()
    if options.action == "record":
        record(options.records[0], options.checkout, options.weeks, options.only)
    elif not compare(*options.records):
        raise SystemExit("The records differ.")


if __name__ == "__main__":
    main()
