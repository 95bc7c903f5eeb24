"""The figures of a summary, and whether they are true."""

import math
from collections.abc import Mapping

from hydrouc.system.audit.fault import TOLERANCE_MW, Fault, Rule
from hydrouc.system.dispatch import Account

RELATIVE_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-5


def _number(claims: Mapping[str, object], key: str) -> float | None:
    """What is no number becomes NaN, which passes no test."""
    if (value := claims.get(key)) is None:
        return None
    try:
        return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else math.nan
    except OverflowError:
        return math.inf


def false_claims(account: Account, claims: Mapping[str, object], step_hours: float) -> list[Fault]:
    """Of `objective`, `bound`, `gap` and `unserved_mwh`. One that is missing or None is not checked."""
    objective, bound, gap, unserved = (
        _number(claims, key) for key in ("objective", "bound", "gap", "unserved_mwh")
    )
    cost, found = account.cost, list[tuple[Rule, float, str]]()
    tolerance = RELATIVE_TOLERANCE * max(abs(cost), 1.0)
    if objective is not None and not abs(objective - cost) <= tolerance:
        found.append((Rule.REPORTED_OBJECTIVE, objective - cost, ""))
    if bound is not None and not -math.inf < bound <= cost + tolerance:
        found.append((Rule.BOUND, bound - cost, ""))
    elif bound is not None and gap is not None:
        # Tools differ on what a gap is a fraction of, so either divisor passes.
        errors = [gap - (cost - bound) / max(abs(divisor), 1.0) for divisor in (cost, bound)]
        if not any(abs(error) <= GAP_TOLERANCE for error in errors):
            found.append((Rule.REPORTED_GAP, errors[0], ""))
    true_mwh = step_hours * sum(account.deficit_mw.tolist())
    allowed_mwh = max(RELATIVE_TOLERANCE * true_mwh, TOLERANCE_MW * step_hours)
    if unserved is not None and not abs(unserved - true_mwh) <= allowed_mwh:
        found.append((Rule.REPORTED_UNSERVED, unserved - true_mwh, "MWh"))
    return [Fault(rule, None, None, None, amount, unit) for rule, amount, unit in found]
