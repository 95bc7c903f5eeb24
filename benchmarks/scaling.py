"""How the default command's time and memory grow with ten times the periods, or the plants.

Every larger case is invented from the shipped example, in a temporary folder. Each is feasible because
every plant receives more than it must store and turbine, as in the example, and may spill the rest.
"""

import tempfile
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from statistics import median

from benchmarks.case_files import Case, read_case, write_case
from benchmarks.common import (
    EXAMPLE_WEEK,
    machine,
    markdown,
    number,
    parser_for,
    percent,
    read_summary,
    run_python,
    run_schedule,
    run_warm,
)

_HM3_PER_M3S_SECOND = 1e-6


def longer(base: Case, factor: int) -> Case:
    """The week's inflows and outages, over and over."""
    span = (base.times[1] - base.times[0]) * len(base.times)
    shifts = [span * turn for turn in range(factor)]
    outages = [
        outage | {"start": outage["start"] + shift, "end": outage["end"] + shift}
        for shift in shifts
        for outage in base.week["outage"]
    ]
    times = [time + shift for shift in shifts for time in base.times]
    series = {name: values * factor for name, values in base.series.items()}
    return Case(base.river, base.week | {"outage": outages}, times, series)


def finer(base: Case, factor: int) -> Case:
    """The same week in shorter steps."""
    step = (base.times[1] - base.times[0]) / factor
    times = [time + step * part for time in base.times for part in range(factor)]
    series = {
        name: [value for value in values for _ in range(factor)] for name, values in base.series.items()
    }
    return Case(base.river, base.week, times, series)


def branches(base: Case, factor: int) -> Case:
    """Copies of the river side by side. Each has its own heads, efficiencies and inflows."""
    case = Case(base.river | {"plant": []}, base.week | {"plant": {}, "outage": []}, base.times, {})
    for copy in range(factor):
        for plant in deepcopy(base.river["plant"]):
            old, name = plant["name"], f"{plant['name']}-{copy}"
            if "downstream" in plant:
                plant["downstream"] += f"-{copy}"
            plant["forebay"]["level_m"] = [level + 0.05 * copy for level in plant["forebay"]["level_m"]]
            for chart in (unit["efficiency"] for unit in plant["unit"]):
                chart["values"] = [[value * (1 - 0.001 * copy) for value in row] for row in chart["values"]]
            case.river["plant"].append(plant | {"name": name})
            case.week["plant"][name] = base.week["plant"][old]
            case.week["outage"] += [
                out | {"plant": name} for out in base.week["outage"] if out["plant"] == old
            ]
            case.series[f"{name}.inflow_m3s"] = [
                (1 + 0.01 * copy) * flow for flow in base.series[f"{old}.inflow_m3s"]
            ]
    return case


def chain(base: Case, factor: int) -> Case:
    """The copies end to end. Below the first, local inflows are small, or every plant would just spill."""
    case, size = branches(base, factor), len(base.river["plant"])
    seconds = (base.times[1] - base.times[0]).total_seconds() * len(base.times)
    plants = case.river["plant"]
    for above, plant in zip(plants[size - 1 : -1], plants[size:], strict=True):
        above["downstream"] = plant["name"]
        state, column = case.week["plant"][plant["name"]], f"{plant['name']}.inflow_m3s"
        stored_m3s = (state["final_volume_hm3"] - state["initial_volume_hm3"]) / _HM3_PER_M3S_SECOND / seconds
        case.series[column] = [max(stored_m3s, 0.0) + 0.01 * flow for flow in case.series[column]]
    return case


CASES: dict[str, Callable[[Case, int], Case]] = {
    make.__name__: make for make in (longer, finer, chain, branches)
}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), help="which to run (all)")
    parser.add_argument("--factor", type=int, default=10, help="how many times larger (10)")
    parser.add_argument("--repeats", type=int, default=3, help="runs of the base case, for a median (3)")
    options = parser.parse_args()
    base, rows = read_case(EXAMPLE_WEEK), []
    with tempfile.TemporaryDirectory() as scratch:
        out, tables = Path(scratch, "out"), Path(scratch, "tables")
        run_schedule(EXAMPLE_WEEK, out, tables).checked()  # builds the tables and compiles the kernels
        runs = [run_schedule(EXAMPLE_WEEK, out, tables).checked() for _ in range(options.repeats)]
        base_seconds, base_mb = median(run.seconds for run in runs), median(run.peak_mb for run in runs)

        def record(name: str, case: Case, seconds: float, peak_mb: float) -> None:
            summary = read_summary(out)
            step, step_seconds = max(summary["step_seconds"].items(), key=lambda item: item[1])
            sizes = [name, len(case.river["plant"]), len(case.times)]
            time = [number(seconds, 1), number(seconds / base_seconds, 1)]
            memory = [number(peak_mb, 0), number(peak_mb / base_mb, 1)]
            rows.append([*sizes, *time, *memory, percent(summary["gap"]), f"{step}, {step_seconds:.1f} s"])

        record("example", base, base_seconds, base_mb)
        for name in options.cases:
            case = CASES[name](base, options.factor)
            week = write_case(case, Path(scratch, name))
            run_python(
                "-m", "hydrouc", "tables", "build", week.with_name("river.toml"), "--tables", tables
            ).checked()
            run = run_warm(week, out, tables)
            if run.status == 0:
                record(name, case, run.seconds, run.peak_mb)
            else:
                rows.append(
                    [name, *["-"] * 7, f"failed with status {run.status}: {run.stderr.strip()[-200:]!r}"]
                )
    header = [
        "case",
        "plants",
        "periods",
        "s",
        "time ratio",
        "peak MB",
        "memory ratio",
        "gap %",
        "longest step",
    ]
    print(markdown(header, rows))
    print("Whole commands, tables warm. All cases but the first are invented from it.")
    print(machine())


if __name__ == "__main__":
    main()
