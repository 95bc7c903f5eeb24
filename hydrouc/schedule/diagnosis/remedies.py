"""Which changes help: the least change of each limit alone, or else several that help together."""

import contextlib

import numpy as np

from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.river.model import Plant
from hydrouc.river.physics import level_m
from hydrouc.river.rules.releases import SPILL, SPILLWAY
from hydrouc.river.rules.volume import FINAL_VOLUME, VOLUME
from hydrouc.river.week import Week
from hydrouc.schedule.diagnosis.findings import enough
from hydrouc.schedule.diagnosis.outer import OuterModel
from hydrouc.schedule.diagnosis.slacks import NOTHING, RESERVOIR, ElasticSlack
from hydrouc.schedule.diagnosis.unit_changes import unit_changes
from hydrouc.schedule.milp.switching import SwitchingRule
from hydrouc.solvers.compiled import SolverError

_MOST_TRIALS, _MOST_REMEDIES = 16, 4


def single_remedies(model: OuterModel, passed: list[ElasticSlack], clock: Clock) -> list[str]:
    """Likeliest first: the limits just found, then others of the same plants, then of their neighbours."""
    river, plants = model.week.river, {excuse.plant for excuse in passed}
    joined = {
        at
        for at in range(len(river.plants))
        if plants & {None, river.network.below(at), *river.network.above(at)}
    }
    near = plants | joined | {None}
    # A reversible unit has a minimum run in each direction, under one key.
    trials = list(
        {it.identity: it for it in model.excuses if it.plant in near and it.cause != RESERVOIR}.values()
    )
    # A plant may have so many minimum times that they would crowd out its other limits.
    trials.sort(
        key=lambda it: (
            it not in passed,
            it.plant not in plants,
            it.machine is not None and it.cause is not SwitchingRule.ORDER,
        )
    )
    remedies: list[tuple[ElasticSlack, str]] = []
    with contextlib.suppress(OutOfTimeError):
        for excuse in trials[:_MOST_TRIALS]:
            with contextlib.suppress(SolverError):
                if excuse.switches_units:
                    remedies += [(excuse, it.words) for it in unit_changes(model, excuse, set(), clock)]
                elif (amount := model.least_change(excuse, clock)) is not None:
                    remedies.append((excuse, _limit_change(model.week, excuse, amount)))
            if len(remedies) >= _MOST_REMEDIES:
                break
    remedies.sort(key=lambda remedy: remedy[0].cause is SPILLWAY)  # seldom in the operator's power
    return [f"  {excuse.place}: {words}" for excuse, words in remedies]


def joint_remedy(model: OuterModel, passed: list[ElasticSlack], clock: Clock) -> list[str]:
    """Changes that are all needed; none if they cannot be worked out."""
    lines, waiting = [], {excuse.identity for excuse in passed}
    with contextlib.suppress(OutOfTimeError, SolverError):
        # Rules on units go first, since the water that is lacking depends on how they are eased.
        for rule in dict.fromkeys(excuse.identity for excuse in passed if excuse.switches_units):
            waiting.remove(rule)
            excuse = next((it for it in model.excuses if it.identity == rule), None)
            if excuse is None or model.keeps_all_but(waiting, clock):
                continue
            if (change := next(unit_changes(model, excuse, waiting, clock), None)) is None:
                return []
            lines.append(f"  {excuse.place}: {change.words}")
            model = model.of(change.week)
        found, _ = model.least_excuses(clock)
        if found is None:
            return []
        for excuse in model.passed(found.values):
            if excuse.switches_units:
                return []
            amount = float(excuse.amount.at(found.values).max())
            lines.append(f"  {excuse.place}: {_limit_change(model.week, excuse, amount)}")
        return lines
    return []


def _limit_change(week: Week, excuse: ElasticSlack, amount: float) -> str:
    # A target can be overshot too: with no spill, no unit can pass the trickle that rounding would leave.
    digits = 7 if excuse.cause is FINAL_VOLUME else 4
    size = f"{enough(amount, digits)} {excuse.unit}"
    if excuse.cause == RESERVOIR:
        way = "more" if excuse.must_be_lowered else "less"
        return f"it needs {size} {way} water; check the inflows and the initial volume or level"
    if excuse.cause is SPILLWAY:
        assert excuse.plant is not None
        return f"raise {_spillway_keys(week.river.plants[excuse.plant])} by {size}, if it can pass that much"
    key = "the week's max_spill_m3s" if excuse.cause is SPILL and not excuse.is_lower else excuse.key
    verb = "lower" if excuse.must_be_lowered else "raise"
    return f"{verb} {key} by {size}{_as_level(week, excuse, amount, digits)}"


def _spillway_keys(plant: Plant) -> str:
    given = {"max_spill_m3s": plant.max_spill_m3s, "capacity_m3s at every level": plant.spillway}
    return "the spillway's " + " and ".join(key for key, value in given.items() if value is not None)


def _as_level(week: Week, excuse: ElasticSlack, amount_hm3: float, digits: int) -> str:
    """The same change for an operator who gave the limit in metres."""
    if excuse.plant is None or excuse.cause not in (VOLUME, FINAL_VOLUME):
        return ""
    forebay, limits_hm3 = week.river.plants[excuse.plant].forebay, excuse.limit[np.isfinite(excuse.limit)]
    eased_hm3 = limits_hm3 + (-amount_hm3 if excuse.must_be_lowered else amount_hm3)
    change_m = float(np.abs(level_m(forebay, eased_hm3) - level_m(forebay, limits_hm3)).max())
    key = excuse.key.replace("volume_hm3", "level_m")
    return f", or {key} by {enough(change_m, digits)} m" if change_m > NOTHING else ""
