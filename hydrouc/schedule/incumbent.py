"""The best audited schedule so far: what a run returns whenever it ends."""

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.river.audit import Violation, audit, claims_of
from hydrouc.river.schedule import Plan, Schedule, replay
from hydrouc.river.week import Week
from hydrouc.schedule.polish import SlpPolish
from hydrouc.schedule.unit_flows import UnitFlows


class Incumbent:
    """Keeps the best schedule so far that has passed the audit."""

    def __init__(self, week: Week, clock: Clock) -> None:
        self.week = week
        self.polisher = SlpPolish(week, clock)
        self.schedule: Schedule | None = None
        self.water_value_per_hm3: Floats | None = None
        self.last_violations: list[Violation] = []

    def offer(self, plan: Plan) -> bool:
        """Keep the plan if it is better and passes the audit."""
        schedule = replay(self.week, plan)
        if self.schedule is not None and not schedule.objective > self.schedule.objective:
            return False
        self.last_violations = audit(self.week, plan, claims_of(schedule))
        if self.last_violations:
            return False
        self.schedule, self.water_value_per_hm3 = schedule, None
        return True

    def offer_polished(self, start: UnitFlows, radius: float = 0.04) -> bool:
        """Polish these flows, and keep the result if it is better and passes the audit."""
        return self.offer(self.polisher.polish(start, radius).plan(self.week))

    def value_water(self) -> None:
        """Compute the best schedule's water values, unless they are known."""
        if self.schedule is not None and self.water_value_per_hm3 is None:
            self.water_value_per_hm3 = self.polisher.water_values_per_hm3(self.schedule.plan)
