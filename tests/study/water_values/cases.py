"""A small study and a small river as files, and the oracle: one programme over a whole tree of scenarios."""

from datetime import datetime, timedelta
from itertools import product

import numpy as np
from scipy.optimize import linprog

HALF_WEEK_HOURS = 84
DEMAND_MW = (30, 70)  # in each half of a week
INFLOW_MW = np.array([[0, 10, 5], [40, 0, 60]])  # [scenario, week]
STUDY = """\
deficit_cost_per_mwh = 500

[study]
weeks = 3
years = 2
weights = [3, 1]
hourly_series = "hourly.csv"
weekly_series = "weekly.csv"

[[area]]
name = "A"
demand_mw = "load"

[[cluster]]
name = "Coal"
unit_max_mw = 20
cost_per_mwh = 10

[[cluster]]
name = "Gas"
unit_max_mw = 30
cost_per_mwh = [40, 60, 50]

[[energy_reservoir]]
name = "Lake"
capacity_mwh = 8400
initial_mwh = 4200
inflow_mw = "inflow"
max_output_mw = 40
"""


def write_study(folder, text=STUDY):
    hours = "".join(f"{hour + 1},{DEMAND_MW[hour // HALF_WEEK_HOURS]}\n" for hour in range(168))
    (folder / "hourly.csv").write_text("hour,load\n" + hours)
    weeks = "".join(f"{week},{dry},{wet}\n" for week, (dry, wet) in enumerate(INFLOW_MW.T, 1))
    (folder / "weekly.csv").write_text("week,inflow#1,inflow#2\n" + weeks)
    (folder / "study.toml").write_text(text, "utf-8")
    return folder / "study.toml"


def plant(name, head_m, flow_m3s, volume_hm3, more=""):
    """At a constant head, and an efficiency of 0.9."""
    return f"""
[[plant]]
name = "{name}"
volume_hm3 = {list(volume_hm3)}
forebay.polynomial = [{head_m}]
tailrace.polynomial = [0.0]
{more}
[[plant.unit]]
name = "G"
flow_m3s = [1.0, {flow_m3s}]
efficiency.polynomial = [0.9, 0, 0, 0, 0, 0]
"""


def write_river(folder, river, columns, step_hours=HALF_WEEK_HOURS):
    start = datetime.fromisoformat("2026-01-05T00:00:00+01:00")
    rows = [
        ",".join([(start + timedelta(hours=step_hours * row)).isoformat(), *map(str, cells)])
        for row, cells in enumerate(zip(*columns.values(), strict=True))
    ]
    (folder / "scenarios.csv").write_text("\n".join([",".join(["time", *columns]), *rows]) + "\n")
    (folder / "river.toml").write_text(river)
    return folder / "river.toml", folder / "scenarios.csv"


def tree_worth(weeks, shares, start, room, uses, inflow, end_slope=0.0):
    """The expected gain from a level, if each week's scenario is seen at its start. A week has two halves.

    `uses(scenario, week, half)` lists (gain for each unit of water, most water). A `room` of None frees
    the level after that half.
    """
    gains, bounds, rows, sides, last_level = [], [], [], [], {(): None}

    def column(gain, most, least=0):
        gains.append(gain)
        bounds.append((least, most))
        return len(gains) - 1

    for depth, week in enumerate(weeks, 1):
        for path in product(range(len(shares)), repeat=depth):
            chance, before = np.prod([shares[each] for each in path]), last_level[path[:-1]]
            for half in (0, 1):
                last = half == 1 and depth == len(weeks)
                level = column(chance * end_slope * last, room[half], None if room[half] is None else 0)
                used = [column(chance * gain, most) for gain, most in uses(path[-1], week, half)]
                rows.append(dict.fromkeys([level, *used], 1) | ({} if before is None else {before: -1}))
                sides.append(inflow[path[-1], week] + (start if before is None else 0))
                before = level
            last_level[path] = before
    matrix = np.array([[row.get(place, 0) for place in range(len(gains))] for row in rows])
    found = linprog(-np.array(gains), A_eq=matrix, b_eq=sides, bounds=bounds)
    assert found.success
    return -found.fun
