"""Why a week is infeasible, in the operator's terms."""

import contextlib
from dataclasses import replace

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.river.rules.base import LimitRule
from hydrouc.river.rules.power import RESERVE
from hydrouc.river.rules.releases import SPILLWAY
from hydrouc.river.rules.volume import FINAL_VOLUME, VOLUME
from hydrouc.river.week import Week
from hydrouc.schedule.diagnosis.findings import finding, head_matters
from hydrouc.schedule.diagnosis.outer import OuterModel
from hydrouc.schedule.diagnosis.remedies import joint_remedy, single_remedies
from hydrouc.schedule.diagnosis.slacks import NOTHING, ElasticSlack
from hydrouc.solvers.compiled import SolverError


def diagnosis(week: Week, clock: Clock, whole_units: bool) -> str | None:
    """The reason, if the week is proven infeasible.

    Without `whole_units`, the units of a large week may run in part: quick, but weaker.
    """
    model = OuterModel(replace(week, closed_periods=None, relax_floors=True), whole_units)
    try:
        found, bound = model.least_excuses(clock)
    except SolverError:
        return None
    if found is None or bound < NOTHING:
        return None
    passed = model.passed(found.values)
    if not passed:  # the solver's rounding, at a high price
        return None
    passed, values = _plainest(model, passed, found.values, clock)
    lines = ["The week is infeasible.", *(finding(model, excuse, values) for excuse in passed)]
    if remedies := single_remedies(model, passed, clock):
        lines += ["Any one of these is the least change of its kind that can help:", *remedies]
    elif remedies := joint_remedy(model, passed, clock):
        lines += ["No change of one limit was found to be enough. It takes all of this:", *remedies]
    else:
        lines.append("Ease each of these by that much, or check the inflows.")
    if head_matters(model, passed):
        lines.append("These amounts assume the best head, so somewhat more may be needed.")
    return "\n".join(lines)


def _plainest(
    model: OuterModel, passed: list[ElasticSlack], values: Floats, clock: Clock
) -> tuple[list[ElasticSlack], Floats]:
    """The cheapest excuse for a flow or a ramp may heap on one period what several could share."""
    first = passed[0]
    if (
        len(passed) > 1
        or not isinstance(first.cause, LimitRule)
        or first.cause in (VOLUME, FINAL_VOLUME, RESERVE)
    ):
        return passed, values
    # A spillway is as it is: rather blame the operator's limit on volume that asks too much of it.
    ceilings = [
        it
        for it in model.excuses
        if it.plant == first.plant and it.cause in (VOLUME, FINAL_VOLUME) and not it.is_lower
    ]
    with contextlib.suppress(OutOfTimeError, SolverError):
        for excuse in (*ceilings, first) if first.cause is SPILLWAY else passed:
            if (even := model.levelled(excuse, clock)) is not None and model.passed(even):
                return model.passed(even), even
    return passed, values
