"""The default command on large rivers, and on the example with operators' rules; each as a whole process."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.brazil import brazil_week
from benchmarks.common import (
    EXAMPLE_WEEK,
    full_path,
    machine,
    markdown,
    number,
    parser_for,
    percent,
    read_summary,
    run_python,
    run_warm,
)
from benchmarks.invented import invented_week, many_units, with_unit_rules
from benchmarks.week_files import write_week
from hydrouc.formats.week.reader import read_week
from hydrouc.river.week import Week

_MOUTH = "A. VERMELHA"  # of the Rio Grande
_TIMES = {"min_up_hours": 6.0, "min_down_hours": 4.0, "max_starts_per_day": 2}


def _example() -> Week:
    """The shipped week, with invented prices."""
    week = read_week(EXAMPLE_WEEK)
    return replace(week, objective="revenue", price=invented_week(week.river, "revenue").price)


def _ramps_and_reserve() -> Week:
    week = with_unit_rules(_example(), **_TIMES)
    plants = tuple(
        plant.model_copy(update={"outflow_ramp_m3s_per_hour": (60.0, 60.0)}) for plant in week.river.plants
    )
    river = week.river.model_copy(update={"plants": plants})
    return replace(week, river=river, series={(None, "reserve_mw"): np.full(week.periods, 30.0)})


def _demand() -> Week:
    week = _example()
    assert week.price is not None
    states = tuple(state.model_copy(update={"final_volume_hm3": None}) for state in week.states)
    return replace(
        week,
        objective="demand",
        price=None,
        states=states,
        series={(None, "demand_mw"): 250 + 2.5 * week.price},
    )


def cases(brazil: Path | None) -> dict[str, Callable[[], Week]]:
    found: dict[str, Callable[[], Week]] = {}
    for objective in ("energy", "revenue"):
        if brazil is not None:
            found[f"rio-grande-{objective}"] = partial(brazil_week, brazil, _MOUTH, objective)
        for count in (24, 50):
            found[f"{count}-units-{objective}"] = partial(invented_week, many_units(count), objective)
    found["example-minimum-times"] = lambda: with_unit_rules(_example(), **_TIMES)
    return found | {"example-ramps-reserve": _ramps_and_reserve, "example-demand": _demand}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument(
        "--brazil", type=full_path, help="the folder with the Brazilian data; adds the Rio Grande"
    )
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of names")
    parser.add_argument("--write", type=full_path, metavar="DIR", help="only write the weeks, to this folder")
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        out, tables = Path(scratch, "out"), Path(scratch, "tables")
        for name, make in cases(options.brazil).items():
            if not any(part in name for part in options.cases):
                continue
            origin = (
                "Plants: see benchmarks/brazil.py; the rest is invented." if "grande" in name else "Invented."
            )
            week = make()
            file = write_week(week, options.write or Path(scratch), name, origin)
            if options.write:
                continue
            run = run_warm(file, out, tables).checked()
            run_python("-m", "hydrouc", "check", file, out).checked()
            size = (len(week.river.plants), sum(len(plant.units) for plant in week.river.plants))
            rows.append(
                [
                    name,
                    *size,
                    percent(read_summary(out)["gap"]),
                    number(run.seconds, 1),
                    number(run.peak_mb, 0),
                ]
            )
    if rows:
        print(markdown(["week", "plants", "units", "gap, %", "s", "MB"], rows))
        print(machine())


if __name__ == "__main__":
    main()
