"""Judges any schedule against the physics and the operator's rules.

The audit reads raw fields only and has its own plain-Python physics, so a slip in the code that
the optimisers use cannot hide itself here. Two limits follow from a week's data by a rule of their own.
They are defined once, in `derived_limits`, and the optimisers take them from there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hydrouc.river.audit.claims import Claims, Totals, claims_of, false_claims, totals_of
from hydrouc.river.audit.ledger import PlantLedger, ledgers_of
from hydrouc.river.audit.plant_limits import excesses
from hydrouc.river.audit.unit_limits import broken_commitment, broken_unit_limits
from hydrouc.river.audit.violation import Rule, Violation

if TYPE_CHECKING:
    from hydrouc.river.schedule import Plan
    from hydrouc.river.week import Week

__all__ = ["Claims", "Rule", "Totals", "Violation", "audit", "claims_of", "soft_violations", "totals"]


def audit(week: Week, plan: Plan, claims: Claims | None = None) -> list[Violation]:
    """List every broken hard rule, plant by plant and in time order, then every false claim."""
    ledgers = ledgers_of(week, plan)
    # Nothing can be derived from a flow that is not a number, and all that follows would only repeat it.
    if unusable := [found for ledger in ledgers for found in _unusable_numbers(week, ledger)]:
        return unusable
    passed = list(excesses(week, ledgers))
    violations = [found for found in passed if found.penalty is None and not found.negligible]
    for index, ledger in enumerate(ledgers):
        violations += [*broken_commitment(week, index, ledger), *broken_unit_limits(week, ledger)]
    violations = _in_order(week, violations)
    if claims is not None:
        violations.extend(false_claims(week, ledgers, totals_of(week, ledgers, passed), claims))
    return violations


def soft_violations(week: Week, plan: Plan) -> list[Violation]:
    """List each soft limit passed and each demand missed, with its penalty. None is infeasible."""
    passed = excesses(week, ledgers_of(week, plan))
    return _in_order(week, [found for found in passed if found.penalty is not None and not found.negligible])


def totals(week: Week, plan: Plan) -> Totals:
    """Return the objective and its parts as the audit computes them."""
    ledgers = ledgers_of(week, plan)
    return totals_of(week, ledgers, excesses(week, ledgers))


def _unusable_numbers(week: Week, ledger: PlantLedger) -> Iterator[Violation]:
    """Yield a violation for each flow or spill that is NaN or infinite."""
    for unit, flows in [(None, ledger.spill_m3s), *((e.unit.name, e.flow_m3s) for e in ledger.units)]:
        for time, flow in zip(week.times, flows, strict=True):
            if not math.isfinite(flow):
                yield Violation(Rule.NOT_FINITE, ledger.plant.name, unit, time, flow, "m3/s")


def _in_order(week: Week, violations: list[Violation]) -> list[Violation]:
    """Sort violations by plant and then by time."""
    ranks = {name: rank for rank, name in enumerate([*(plant.name for plant in week.river.plants), None])}
    return sorted(violations, key=lambda found: (ranks[found.plant], found.time))
