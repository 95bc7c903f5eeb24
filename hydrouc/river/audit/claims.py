"""The figures that come with a schedule, and whether they are true."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hydrouc.river.audit.ledger import PlantLedger
from hydrouc.river.audit.sums import Totals
from hydrouc.river.audit.violation import Rule, Violation

if TYPE_CHECKING:
    from hydrouc.arrays import Floats
    from hydrouc.river.schedule import Schedule
    from hydrouc.river.week import Week

REPORTED_POWER_TOLERANCE_MW = 0.01
REPORTED_VOLUME_TOLERANCE_HM3 = 1e-3
RELATIVE_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-5
# Keeps rounding from failing a total of zero.
_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Claims:
    """Reported figures. One that is None is not checked."""

    power_mw: tuple[Floats, ...]  # [plant][unit, period]
    volume_end_hm3: Floats  # [plant, period]
    objective: float | None = None
    energy_mwh: float | None = None
    starts: float | None = None
    bound: float | None = None
    gap: float | None = None


def claims_of(schedule: Schedule, bound: float | None = None) -> Claims:
    return Claims(
        power_mw=schedule.power_mw,
        volume_end_hm3=schedule.volume_hm3[:, 1:],
        objective=schedule.objective,
        energy_mwh=schedule.energy_mwh,
        starts=schedule.starts,
        bound=bound,
    )


def _tolerance(total: float) -> float:
    return max(RELATIVE_TOLERANCE * abs(total), _NOISE)


def _false_totals(week: Week, true: Totals, claims: Claims) -> Iterator[Violation]:
    objective_unit = "in the price's currency" if week.objective == "revenue" else "MWh"
    for rule, claimed, total, tolerance, unit in (
        (
            Rule.REPORTED_OBJECTIVE,
            claims.objective,
            true.objective,
            _tolerance(true.objective),
            objective_unit,
        ),
        (Rule.REPORTED_ENERGY, claims.energy_mwh, true.energy_mwh, _tolerance(true.energy_mwh), "MWh"),
        (Rule.REPORTED_STARTS, claims.starts, true.starts, 0.0, ""),
    ):
        if claimed is not None and not abs(claimed - total) <= tolerance:
            yield Violation(rule, None, None, None, claimed - total, unit)
    if claims.bound is None:
        return
    room = claims.bound - true.objective
    if not -_tolerance(true.objective) <= room < float("inf"):
        yield Violation(Rule.BOUND, None, None, None, -room, objective_unit)
    elif claims.gap is not None:
        # Tools differ on what a gap is a fraction of, so either divisor passes.
        errors = [claims.gap - room / max(abs(divisor), 1.0) for divisor in (true.objective, claims.bound)]
        if not any(abs(error) <= GAP_TOLERANCE for error in errors):
            yield Violation(Rule.REPORTED_GAP, None, None, None, errors[0], "")


def false_claims(
    week: Week, ledgers: list[PlantLedger], totals: Totals, claims: Claims
) -> Iterator[Violation]:
    for ledger, volumes, powers in zip(ledgers, claims.volume_end_hm3, claims.power_mw, strict=True):
        name = ledger.plant.name
        for time, claimed, true in zip(week.times, volumes.tolist(), ledger.volume_end_hm3, strict=True):
            if not abs(claimed - true) <= REPORTED_VOLUME_TOLERANCE_HM3:
                yield Violation(Rule.REPORTED_VOLUME, name, None, time, claimed - true, "hm3")
        for entry, reported in zip(ledger.units, powers.tolist(), strict=True):
            for time, claimed, true in zip(week.times, reported, entry.power_mw, strict=True):
                if not abs(claimed - true) <= REPORTED_POWER_TOLERANCE_MW:
                    yield Violation(Rule.REPORTED_POWER, name, entry.unit.name, time, claimed - true, "MW")
    yield from _false_totals(week, totals, claims)
