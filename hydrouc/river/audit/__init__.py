"""Judges any schedule against the physics.

The audit reads raw fields only and has its own plain-Python physics, so a slip in the code that
the optimisers use cannot hide itself here.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from hydrouc.river.audit.claims import Claims, claims_of, false_claims
from hydrouc.river.audit.ledger import Totals, ledgers_of, totals_of
from hydrouc.river.audit.limits import broken_limits, unusable_numbers
from hydrouc.river.audit.violation import Rule, Violation

if TYPE_CHECKING:
    from hydrouc.river.schedule import Plan
    from hydrouc.river.week import Week

__all__ = ["Claims", "Rule", "Totals", "Violation", "audit", "claims_of", "totals"]


def audit(week: Week, plan: Plan, claims: Claims | None = None) -> list[Violation]:
    """Every broken limit, plant by plant, then every false claim. Empty if the schedule is sound."""
    ledgers = ledgers_of(week, plan)
    # Nothing can be derived from a flow that is not a number, and all that follows would only repeat it.
    if unusable := [found for ledger in ledgers for found in unusable_numbers(week, ledger)]:
        return unusable
    violations = [found for ledger in ledgers for found in broken_limits(week, ledger)]
    if claims is not None:
        violations.extend(false_claims(week, ledgers, claims))
    return violations


def totals(week: Week, plan: Plan) -> Totals:
    """The objective, energy and starts as the audit computes them."""
    return totals_of(week, ledgers_of(week, plan))
