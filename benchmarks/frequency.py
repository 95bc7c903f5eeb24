"""`hydrouc dispatch` under rules of security, as whole processes. Each result is checked afterwards.

island    the shipped island under every rule and method
la-palma  the four weeks of DATA/la-palma, without security and at 46.5 Hz
tiny      in this process: random tiny systems against enumeration, and against their twins without a river
"""

import tempfile
from pathlib import Path
from typing import Any

from benchmarks import la_palma
from benchmarks.common import (
    CHECKOUT,
    full_path,
    machine,
    markdown,
    number,
    parser_for,
    percent,
    read_summary,
    run_python,
)

_ISLAND = CHECKOUT / "plants" / "island"
_HEADER = ("run", "cost", "security, %", "gap, %", "worst nadir, Hz", "iterations", "s", "MB")


def _measured(name: str, system: Path, out: Path, *flags: object) -> tuple[list[str], dict[str, Any]]:
    run = run_python("-m", "hydrouc", "dispatch", system, "--out", out, *flags).checked()
    run_python("-m", "hydrouc", "check", system, out).checked()
    found = read_summary(out)
    row = [
        name,
        f"{found['objective']:,.0f}",
        number(found.get("security_cost_percent")),
        percent(found["gap"]),
    ]
    row += [
        number(found["lowest_nadir_hz"], 4),
        str(_iterations(found) or "-"),
        number(run.seconds, 1),
        number(run.peak_mb, 0),
    ]
    print(*row, *found["notes"], flush=True)
    return row, found


def _iterations(found: dict[str, Any]) -> int:
    return len(found.get("iterations") or ())


def _island(out: Path) -> None:
    system = _ISLAND / "system.toml"
    _measured("compiling the kernels", system, out, "--nadir", 48)
    runs = [
        ("no security", "--gap", 0.001),
        ("N-1 reserve", "--primary-reserve"),
        ("RoCoF 0.7 Hz/s", "--rocof", 0.7),
    ]
    for hz in (48.9, 49):
        runs += [
            (f"{hz} Hz, Benders", "--nadir", hz, "--security", "benders"),
            (f"{hz} Hz, default", "--nadir", hz),
        ]
    rows = [_measured(name, system, out, *flags)[0] for name, *flags in runs]
    variant = _ISLAND / "renewable.toml", out, "--nadir", 49, "--tables", out / "tables"
    _measured("building the tables", *variant)
    print(markdown(_HEADER, [*rows, _measured("49 Hz, default, with hydro and solar", *variant)[0]]))


def _la_palma(data: Path, out: Path, seasons: list[str], limit: float) -> None:
    rows = []
    for season in seasons:
        system, (low, high) = (
            la_palma.write_week(data / "la-palma", season, out / "week.toml"),
            la_palma.INSECURE_COSTS[season],
        )
        row, found = _measured(
            f"{season}, no security", system, out / "out", "--gap", 0.001, "--time-limit", limit
        )
        rows.append(
            [*row, f"{low:,} to {high:,}: {'inside' if low <= found['objective'] <= high else 'OUTSIDE'}"]
        )
        flags = "--nadir", la_palma.NADIR_HZ, "--time-limit", limit
        rows.append([*_measured(f"{season}, {la_palma.NADIR_HZ} Hz", system, out / "out", *flags)[0], ""])
    print(markdown((*_HEADER, "known range"), rows))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("what", choices=("island", "la-palma", "tiny"))
    parser.add_argument("data", type=full_path, nargs="?", metavar="DATA")
    parser.add_argument(
        "--seasons", nargs="+", choices=la_palma.INSECURE_COSTS, default=list(la_palma.INSECURE_COSTS)
    )
    parser.add_argument("--time-limit", type=float, default=120.0)
    parser.add_argument("--seeds", type=int, nargs=2, default=(2000, 2060), metavar=("FIRST", "END"))
    options = parser.parse_args()
    if options.what == "la-palma" and options.data is None:
        parser.error("la-palma needs DATA")
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        if options.what == "island":
            _island(Path(folder))
        elif options.what == "tiny":
            from benchmarks import tiny_security  # the others measure processes, and need no solver here

            tiny_security.compare(range(*options.seeds), Path(folder))
        else:
            _la_palma(options.data, Path(folder), options.seasons, options.time_limit)


if __name__ == "__main__":
    main()
