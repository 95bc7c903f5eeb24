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
from hydrouc.schedule.diagnosis.explanation import (
    describe_violation,
    head_matters,
    joint_remedy,
    single_remedies,
)
from hydrouc.schedule.diagnosis.outer import SLACK_TOLERANCE, ElasticSlack, OuterModel
from hydrouc.solvers.compiled import SolverError


def diagnosis(week: Week, clock: Clock, integer_units: bool) -> str | None:
    """Explain why the week is infeasible, with remedies; None unless it is proven to be.

    Without `integer_units`, the units of a large week may run in part: quick, but weaker.
    """
    model = OuterModel(replace(week, closed_periods=None, relax_floors=True), integer_units)
    try:
        found, bound = model.minimise_slacks(clock)
    except SolverError:
        return None
    if found is None or bound < SLACK_TOLERANCE:
        return None
    violated = model.violated(found.values)
    if not violated:  # the solver's rounding, at a high price
        return None
    violated, values = _clearest_violations(model, violated, found.values, clock)
    lines = ["The week is infeasible.", *(describe_violation(model, slack, values) for slack in violated)]
    if remedies := single_remedies(model, violated, clock):
        lines += ["Any one of these is the least change of its kind that can help:", *remedies]
    elif remedies := joint_remedy(model, violated, clock):
        lines += ["No change of one limit was found to be enough. It takes all of this:", *remedies]
    else:
        lines.append("Ease each of these by that much, or check the inflows.")
    if head_matters(model, violated):
        lines.append("These amounts assume the best head, so somewhat more may be needed.")
    return "\n".join(lines)


def _clearest_violations(
    model: OuterModel, violated: list[ElasticSlack], values: Floats, clock: Clock
) -> tuple[list[ElasticSlack], Floats]:
    """Restate a lone violation of a flow or ramp limit with its least peak.

    The cheapest slack for a flow or a ramp may heap on one period what several could share.
    """
    first = violated[0]
    if (
        len(violated) > 1
        or not isinstance(first.cause, LimitRule)
        or first.cause in (VOLUME, FINAL_VOLUME, RESERVE)
    ):
        return violated, values
    # A spillway is as it is: rather blame the operator's limit on volume that asks too much of it.
    ceilings = [
        it
        for it in model.slacks
        if it.plant == first.plant and it.cause in (VOLUME, FINAL_VOLUME) and not it.is_lower
    ]
    with contextlib.suppress(OutOfTimeError, SolverError):
        for slack in (*ceilings, first) if first.cause is SPILLWAY else violated:
            if (even := model.solve_with_even_slack(slack, clock)) is not None and model.violated(even):
                return model.violated(even), even
    return violated, values
