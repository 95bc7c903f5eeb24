"""What a method hands back: an audited schedule, and what is known about it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.river.audit import Violation, soft_violations
from hydrouc.river.audit.violation import TOLERANCES
from hydrouc.river.limits import limits
from hydrouc.river.physics import HM3_PER_M3S_HOUR, MW_PER_M3S_M
from hydrouc.river.revision import Revision
from hydrouc.river.schedule import Schedule
from hydrouc.river.week import Week

Method = Literal["refined", "paper"]
Status = Literal["complete", "time limit", "interrupted"]
_WITHHELD = "The bound fell below the schedule's objective, so it is withheld."
# As shares of the objective: rounding alone, and the most that tolerances are ever believed to be worth.
_ROUNDING = 1e-9
_MOST_WORTH = 1e-4


def tolerance_gain(schedule: Schedule) -> float:
    """Return the most that a schedule can gain by passing its hard limits as far as the audit allows."""
    week, units = schedule.week, np.array([len(plant.units) for plant in schedule.week.river.plants])
    worth_per_mw, penalties = week.hours * np.abs(week.value_per_mwh()), 0.0
    for limit in limits(week):  # the same slack also eases the soft limits
        if limit.price is not None and limit.rule.unit == "MW":
            worth_per_mw = worth_per_mw + limit.price
        elif limit.price is not None:
            penalties += 2 * TOLERANCES[limit.rule.unit] * limit.price.sum()
    mw_per_m3s = MW_PER_M3S_M * np.abs(schedule.inlet_head_m).max(axis=1)
    per_unit_mw = np.maximum(TOLERANCES["m3/s"] * mw_per_m3s, TOLERANCES["MW"])
    # Water below a floor or over a ceiling goes through every plant at the best price, or into storage.
    per_hm3 = mw_per_m3s.sum() * (worth_per_mw / week.hours).max() / HM3_PER_M3S_HOUR
    for table in filter(None, (state.end_value for state in week.states)):
        per_hm3 += np.abs(np.diff(table.value) / np.diff(table.volume_hm3)).max(initial=0.0)
    water = 2 * TOLERANCES["hm3"] * len(units) * per_hm3
    flows, size = units @ per_unit_mw * worth_per_mw.sum(), max(abs(schedule.objective), 1.0)
    return float(min(flows + water + penalties + _ROUNDING * size, _MOST_WORTH * size))


@dataclass(frozen=True, eq=False)
class Solution:
    """An audited schedule, with its bound, water values, status and notes."""

    week: Week
    schedule: Schedule
    method: Method
    status: Status
    raw_bound: float | None  # as proven, for the problem without the audit's tolerances
    water_value_per_hm3: Floats | None  # [plant, period], in the objective's unit, commitment fixed
    step_seconds: dict[str, float]
    notes: tuple[str, ...]  # sentences for the operator: tables rebuilt, a gap not reached
    revision: Revision | None = None  # only for a re-plan, whose bound holds for schedules with its past
    table_notes: tuple[str, ...] = ()  # those of the notes that only tell of the database

    @property
    def shift_notes(self) -> list[str]:
        """The notes that go into the report and the workbook."""
        return [note for note in self.notes if note not in self.table_notes]

    @cached_property
    def bound(self) -> float | None:
        """The objective that no feasible schedule can pass; None if there is no proof.

        A schedule that leans on the audit's tolerances may pass the raw bound, which is then lifted to it.
        One that passes it by more shows the proof to be wrong, so the bound is withheld.
        """
        objective = self.schedule.objective
        if self.raw_bound is None or self.raw_bound < objective - tolerance_gain(self.schedule):
            return None
        return max(self.raw_bound, objective)

    def with_bound_checked(self) -> Self:
        """Return the solution with a note, if its bound has to be withheld."""
        if self.raw_bound is None or self.bound is not None or _WITHHELD in self.notes:
            return self
        return replace(self, notes=(*self.notes, _WITHHELD))

    @cached_property
    def soft_violations(self) -> list[Violation]:
        return soft_violations(self.week, self.schedule.plan)

    @property
    def gap(self) -> float | None:
        """The relative gap, (bound - objective) / |objective|, with a divisor of at least 1."""
        if self.bound is None:
            return None
        return (self.bound - self.schedule.objective) / max(abs(self.schedule.objective), 1.0)
