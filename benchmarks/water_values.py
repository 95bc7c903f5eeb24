"""A study's years on the heuristic, and on water values.

    python -m benchmarks.water_values STUDY.toml VALUES.toml

The study has one reservoir, on the heuristic. Both runs value their last level on the last week's curve.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from hydrouc.clock import Clock
from hydrouc.formats.study.reader import read_study
from hydrouc.formats.study.water_value_file import read_end_values
from hydrouc.study.run import run_year
from hydrouc.study.solver import WeekSolver


def main(study_file: str, values_file: str) -> None:
    study = read_study(study_file)
    (hydro,) = study.hydros
    reservoir = hydro.reservoir
    assert reservoir is not None
    values = read_end_values(Path(values_file), hydro.name, reservoir.capacity_mwh, study.weeks)
    valued = replace(hydro, reservoir=replace(reservoir, heuristic=False, leeway=None, end_values=values))
    print("| rule | system cost, M | unsupplied, MWh | last level, GWh | cost less the stored gain, M |")
    print("|---|---|---|---|---|")
    net = []
    for rule, each in (("heuristic", study), ("water values", replace(study, hydros=(valued,)))):
        solver, rows = WeekSolver(), []
        for year in study.years:
            result = run_year(each, year, Clock(), solver)
            ends = np.array([reservoir.initial_share * reservoir.capacity_mwh, result.level_mwh[0, -1]])
            gain = np.diff(np.interp(ends, *np.transpose(values[-1])))[0]
            rows.append((result.system_cost, result.unsupplied_mwh, ends[1], result.system_cost - gain))
        cost, unsupplied, level, both = np.mean(rows, axis=0)
        print(f"| {rule} | {cost / 1e6:.1f} | {unsupplied:.0f} | {level / 1e3:.0f} | {both / 1e6:.1f} |")
        net.append(np.array(rows)[:, -1])
    print(f"\nWater values cost less in {(net[1] < net[0]).sum()} of {len(study.years)} years.")


if __name__ == "__main__":
    main(*sys.argv[1:])
