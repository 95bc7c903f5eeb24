"""Peak memory of `water-values` or `expand` on the example, for --years and for ten times as many.

Water values take one pass at three levels, since neither passes nor levels take room.
"""

import re
import shutil
import tempfile
from pathlib import Path

from benchmarks.common import Run, machine, markdown, parser_for, run_python
from benchmarks.study import EXAMPLE

_END = "[[week]]\nenergy_reservoir.Lakes.end_value = { level_mwh = [0, 1e6], value = [0, 7e7] }\n"


def _run(command: str, years: int) -> Run:
    with tempfile.TemporaryDirectory() as name:
        folder = shutil.copytree(EXAMPLE.parent, Path(name) / "study")
        text, changes = re.subn(r"(?m)^years = \d+", f"years = {years}", EXAMPLE.read_text("utf-8"))
        assert changes == 1
        (study := folder / EXAMPLE.name).write_text(text, "utf-8")
        (end := folder / "end.toml").write_text(_END, "utf-8")
        flags = ("--levels", 3, "--end-values", end) if command == "water-values" else ()
        return run_python("-m", "hydrouc", command, study, "--out", folder / "out", *flags).checked()


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("command", choices=("water-values", "expand"))
    parser.add_argument("--years", type=int, default=3)
    options = parser.parse_args()
    counts = options.years, 10 * options.years
    print(markdown(("years", "peak, MB"), [(n, f"{_run(options.command, n).peak_mb:.0f}") for n in counts]))
    print(machine())


if __name__ == "__main__":
    main()
