"""Why a week is infeasible, in the operator's terms."""

import contextlib
import math

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.river.physics import level_m
from hydrouc.river.week import Week
from hydrouc.schedule.diagnosis.outer import Excuse, OuterModel
from hydrouc.solvers.linear import SolverError

_MOST_TRIALS, _MOST_REMEDIES = 16, 4
_NOTHING = 1e-6


def diagnosis(week: Week, clock: Clock, whole_units: bool) -> str | None:
    """The reason, if the week is proven infeasible.

    Without `whole_units`, the units of a large week may run in part: quick, but weaker.
    """
    model = OuterModel(week, whole_units)
    try:
        found = model.least_excuses(clock)
    except SolverError:
        return None
    if found is None or found.bound > -_NOTHING:
        return None
    passed = [excuse for excuse in model.excuses if excuse.amount.at(found.values).max() > _NOTHING]
    if not passed:  # the solver's rounding, at a high price
        return None
    lines = ["The week is infeasible.", *(_finding(week, excuse, found.values) for excuse in passed)]
    if remedies := _remedies(model, passed, clock):
        return "\n".join(
            [*lines, "Any one of these is the least change of its kind that can help:", *remedies]
        )
    return "\n".join([*lines, "Ease each of these by that much, make it soft, or check the inflows."])


def _remedies(model: OuterModel, passed: list[Excuse], clock: Clock) -> list[str]:
    """Likeliest first: the limits just found, then others of the same plants, then of their neighbours."""
    river, plants = model.week.river, {excuse.plant for excuse in passed}
    joined = {at for at in range(len(river.plants)) if plants & {None, river.below(at), *river.above(at)}}
    near = plants | joined | {None}
    trials = [it for it in model.excuses if it.plant in near and not it.key.startswith("the reservoir")]
    trials.sort(key=lambda excuse: (excuse not in passed, excuse.plant not in plants))
    remedies: list[str] = []
    with contextlib.suppress(OutOfTimeError):
        for excuse in trials[:_MOST_TRIALS]:
            with contextlib.suppress(SolverError):
                if (amount := model.least_change(excuse, clock)) is not None:
                    remedies.append(_remedy(excuse, amount) + _as_level(model.week, excuse, amount))
            if len(remedies) == _MOST_REMEDIES:
                break
    return remedies


def _finding(week: Week, excuse: Excuse, values: Floats) -> str:
    amounts = excuse.amount.at(values)
    first = week.times[int(np.argmax(amounts > _NOTHING))].isoformat()
    if not excuse.unit:
        return f"{excuse.place}: {excuse.key} cannot be kept, first at {first}."
    way, amount = "falls short of" if excuse.too_low else "exceeds", _enough(float(amounts.max()))
    return (
        f"{excuse.place} {way} {excuse.key} by up to {amount} {excuse.unit}, "
        f"first in the period from {first}."
    )


def _remedy(excuse: Excuse, amount: float) -> str:
    if not excuse.unit:
        return f"  {excuse.place}: ease or drop {excuse.key}"
    verb = "lower" if excuse.too_low else "raise"
    return f"  {excuse.place}: {verb} {excuse.key} by {_enough(amount)} {excuse.unit}"


def _as_level(week: Week, excuse: Excuse, amount_hm3: float) -> str:
    """The same change for an operator who gave the limit in metres."""
    if excuse.plant is None or not excuse.key.endswith("volume_hm3"):
        return ""
    forebay, limits_hm3 = week.river.plants[excuse.plant].forebay, excuse.limit[np.isfinite(excuse.limit)]
    eased_hm3 = limits_hm3 + (-amount_hm3 if excuse.too_low else amount_hm3)
    change_m = float(np.abs(level_m(forebay, eased_hm3) - level_m(forebay, limits_hm3)).max())
    key = excuse.key.replace("volume_hm3", "level_m")
    return f", or {key} by {_enough(change_m)} m" if change_m > _NOTHING else ""


def _enough(amount: float) -> str:
    """Four digits, rounded up, so that a change by just this much is not too small."""
    last_digit = 10.0 ** (math.floor(math.log10(max(amount, _NOTHING))) - 3)
    return f"{math.ceil(amount / last_digit - 1e-4) * last_digit:g}"
