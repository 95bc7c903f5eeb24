"""What a method hands back: an audited schedule, and what is known about it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from hydrouc.arrays import Floats
from hydrouc.river.audit import Violation, soft_violations
from hydrouc.river.revision import Revision
from hydrouc.river.schedule import Schedule
from hydrouc.river.week import Week

Method = Literal["refined", "paper"]
Status = Literal["complete", "time limit", "interrupted"]


@dataclass(frozen=True, eq=False)
class Solution:
    week: Week
    schedule: Schedule
    method: Method
    status: Status
    bound: float | None  # no feasible schedule has a greater objective
    water_value_per_hm3: Floats | None  # [plant, period], in the objective's unit, commitment fixed
    step_seconds: dict[str, float]
    notes: tuple[str, ...]  # sentences for the operator: tables rebuilt, a gap not reached
    revision: Revision | None = None  # only for a re-plan, whose bound holds for schedules with its past
    table_notes: tuple[str, ...] = ()  # those of the notes that only tell of the database

    @property
    def shift_notes(self) -> list[str]:
        """For the report and the workbook."""
        return [note for note in self.notes if note not in self.table_notes]

    @cached_property
    def soft_violations(self) -> list[Violation]:
        return soft_violations(self.week, self.schedule.plan)

    @property
    def gap(self) -> float | None:
        """(bound - objective) / |objective|; the divisor is at least 1, so that 0 has a gap too."""
        if self.bound is None:
            return None
        return (self.bound - self.schedule.objective) / max(abs(self.schedule.objective), 1.0)
