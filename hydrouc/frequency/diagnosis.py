"""When no dispatch is secure: the nearest one, and the outages that it fails."""

from collections.abc import Sequence

import numpy as np

from hydrouc.clock import OutOfTimeError
from hydrouc.frequency.job import SecureJob
from hydrouc.frequency.outages import ContingencyAnalysis, SecurityViolation
from hydrouc.frequency.programme import SecureProgramme
from hydrouc.solvers.compiled import Point
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.words import counted

_ROUNDS, _NODES = 4, 20
_SHOWN = 24


def nearest(job: SecureJob, views: Sequence[LinearisedRiver]) -> list[SecurityViolation]:
    """The breaches of the best dispatch found, or of the plain one. If it has none, the job keeps it."""
    system, plain = job.system, job.plain
    assert plain is not None
    best = ContingencyAnalysis(system, plain.dispatch, plain.account).breaches(job.rules)
    try:
        if job.cuts is None:
            job.learn()
        programme = job.programme(views, export=False)
        priced, handed = programme.twin(), programme.handed
        # Whatever it costs, the MW by which losses are too large are as few as can be.
        handed.set_costs(np.arange(len(handed.costs)), 0.0)
        handed.set_costs(programme.excess, 1.0)
        handed.limits[1, programme.excess], handed.constant = np.inf, 0.0
        with job.clock.step("Looking for the nearest dispatch"):
            programme.relaxed(handed.limits, job.clock)
            for _ in range(_ROUNDS):
                found, _ = handed.search(handed.limits, job.clock, 0.02, most_nodes=_NODES)
                if (
                    found is None
                    or (point := programme.polished(programme.fixed(found), job.clock, 1.0)) is None
                ):
                    break
                breaches = _breaches(job, programme, point)
                if not breaches and not views:
                    job.offer(programme.dispatch(point))
                    cheaper = priced.polished(priced.fixed(point), job.clock, job.gap / 20)
                    if cheaper is not None and job.offer(priced.dispatch(cheaper)) is not None:
                        job.prices = priced.prices_per_mwh(cheaper)
                    return []
                best = min(best, breaches, key=_badness)
                if point.cost <= 1.02 * found.cost + 0.01:
                    break
    except OutOfTimeError:
        job.cut_short = True
    return best


def _badness(breaches: list[SecurityViolation]) -> float:
    return sum(abs(each.value - each.limit) for each in breaches)


def _breaches(job: SecureJob, programme: SecureProgramme, point: Point) -> list[SecurityViolation]:
    assert job.plain is not None
    return ContingencyAnalysis(
        job.system, programme.dispatch(point), job.plain.account, programme.turbines(point)
    ).breaches(job.rules)


def unreachable(job: SecureJob, breaches: list[SecurityViolation]) -> str:
    if not breaches:
        return (
            "A secure dispatch was found with the rivers as the system model sees them, but none with their "
            "true schedules. Derate the largest turbines with an order, or ask for a little less."
        )
    periods = len({each.period for each in breaches})
    nadirs = [each.value for each in breaches if each.rule == "nadir_hz"]
    lines = [
        f"No secure dispatch was found. The nearest fails in {counted(periods, 'period')}:",
        *map(str, breaches[:_SHOWN]),
    ]
    if rest := sorted({each.period for each in breaches[_SHOWN:]}):
        lines.append(f"and in the periods {_spans(rest)}, counted from 0")
    best = f"The best nadir found is {min(nadirs):.3f} Hz. " if nadirs else ""
    return (
        "\n  ".join(lines)
        + f"\n{best}No load is shed for security: ask for less, or add inertia or primary reserve."
    )


def _spans(periods: list[int]) -> str:
    runs = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)
