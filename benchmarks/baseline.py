"""What the two baselines share: their command line, their best schedule, and which units are twins."""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import cast

from benchmarks.common import machine, markdown, number, parser_for
from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.formats.results.folder import check_output_folder, write_results
from hydrouc.formats.week.reader import read_week
from hydrouc.river.audit import audit
from hydrouc.river.rule_set import rules_beyond_paper
from hydrouc.river.schedule import Plan, Schedule, replay
from hydrouc.river.solution import Method, Solution
from hydrouc.river.week import Week

# Kept back from the time limit for Python's start and for writing.
_OVERHEAD_SECONDS = 1.0


class Best:
    """The best schedule that has passed the audit, valued by replay."""

    def __init__(self, week: Week) -> None:
        self.week = week
        self.schedule: Schedule | None = None
        self.bound: float | None = None

    @property
    def objective(self) -> float:
        return -math.inf if self.schedule is None else self.schedule.objective

    def offer(self, plan: Plan) -> None:
        schedule = replay(self.week, plan)
        if schedule.objective > self.objective and not audit(self.week, plan):
            self.schedule = schedule


def twins(week: Week, plant: int) -> list[list[int]]:
    """Groups of units with the same physics, start charge and outages.

    Those already running come first, so always loading a group from its front adds no start.
    """
    units, before = week.river.plants[plant].units, week.running_before(plant)
    charges, available = week.start_charges(plant), week.available(plant)
    groups: dict[object, list[int]] = {}
    for index in sorted(range(len(units)), key=lambda index: not before[index]):
        physics = units[index].model_dump_json(exclude={"name", "start_cost", "start_penalty_mwh"})
        groups.setdefault((physics, charges[index], available[index].tobytes()), []).append(index)
    return list(groups.values())


def command(name: str, description: str | None, solve: Callable[[Week, Clock], Best]) -> int:
    """Schedule one week and write the files of `hydrouc schedule`, with the same exit statuses."""
    parser = parser_for(description)
    parser.add_argument("week", type=Path, help="a week file")
    parser.add_argument("--out", type=Path, required=True, help="the folder for the results")
    parser.add_argument("--time-limit", type=float, default=60.0, help="seconds, whole command (60)")
    options = parser.parse_args()
    clock = Clock(options.time_limit - _OVERHEAD_SECONDS, lambda text: print(text, file=sys.stderr))
    try:
        week = read_week(options.week)
        if beyond := rules_beyond_paper(week):
            raise InputError(f"The baselines do not model {', '.join(beyond)}.")
        check_output_folder(options.out)
        best = solve(week, clock)
    except InputError as error:
        parser.error(str(error))
    if best.schedule is None:
        print(f"No schedule passed the audit within the time limit. Bound: {best.bound}", file=sys.stderr)
        return 1
    status = "time limit" if clock.expired else "complete"
    solution = Solution(week, best.schedule, cast(Method, name), status, best.bound, None, {}, ())
    write_results(solution, options.out, "<p>A baseline writes no report.</p>\n")
    row = [name, number(best.objective, 1), number(best.bound, 1), best.schedule.starts]
    print(markdown(["method", "objective", "bound", "starts", "s"], [[*row, number(clock.elapsed_seconds)]]))
    print(machine())
    return 0
