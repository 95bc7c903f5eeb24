"""What the audit can find."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum

from hydrouc.system.model import System

TOLERANCE_MW = 1e-3
TOLERANCE_HOURS = 1e-6


class Rule(StrEnum):
    NOT_FINITE = "a figure is not a finite number"
    DEFICIT = "power is short of the demand"
    SURPLUS = "power is above the demand"
    RESERVE = "spinning reserve is short"
    POWER_LOW = "power is below its minimum"
    POWER_HIGH = "power is above its maximum"
    POWER_WHILE_OFF = "gives power while it is off"
    MUST_RUN = "is off although it must run"
    RUN_TOO_SHORT = "a run is short of min_up_hours"
    REST_TOO_SHORT = "a rest is short of min_down_hours"
    POWER_RISE = "power rises too fast"
    POWER_FALL = "power falls too fast"
    START_LIMIT = "power is above the limit for a start"
    STOP_LIMIT = "power just before this stop is above the limit"
    FLOW_LOW = "flow is below its minimum"
    FLOW_HIGH = "flow is above its maximum"
    FLOW_RISE = "flow rises too fast"
    FLOW_FALL = "flow falls too fast"
    TURBINE_POWER = "power is above what the flow gives"
    PUMP_POWER = "power is off what the pumped flow takes"
    BOTH_WAYS = "pumps while generating"
    VOLUME_LOW = "volume is below its minimum"
    VOLUME_HIGH = "volume is above its maximum"
    REPORTED_VOLUME = "reported volume is off"
    DEFICIT_LIMIT = "unserved power is above its limit"
    SURPLUS_LIMIT = "wasted power is above its limit"
    FORWARD = "flow is above the forward capacity"
    BACKWARD = "flow is above the backward capacity"
    KIRCHHOFF = "flow is off what the impedances give"
    UNITS_FEW = "fewer units run than must"
    UNITS_MANY = "more units run than are available"
    UNITS_PART = "the count of running units is not whole"
    UNITS_HELD = "fewer units run than min_up_hours holds"
    UNITS_RESTING = "more units run than min_down_hours allows"
    INPUT_LOW = "input is below zero"
    INPUT_HIGH = "input is above its maximum"
    OVERFLOW_LOW = "overflow is below zero"
    OVERFLOW_HIGH = "overflow is above its maximum"
    LEVEL_LOW = "level is below its minimum"
    LEVEL_HIGH = "level is above its maximum"
    REPORTED_LEVEL = "reported level is off"
    MODULATION = "power is above the daily modulation"
    SUM_LOW = "the sum is below its minimum"
    SUM_HIGH = "the sum is above its maximum"
    RIVER = "the river's schedule breaks a rule"
    REPORTED_OBJECTIVE = "reported objective is off"
    REPORTED_UNSERVED = "reported unserved energy is off"
    REPORTED_GAP = "reported gap is off"
    BOUND = "reported bound is above the cost"


# For these the amount is the offending value itself; for all others, the distance from what is right.
_STATE_THE_VALUE = (Rule.NOT_FINITE, Rule.POWER_WHILE_OFF, Rule.BOTH_WAYS, Rule.UNITS_PART)


@dataclass(frozen=True)
class Fault:
    rule: Rule
    name: str | None  # of the part or the area; None for the whole system
    period: int | None
    when: str | None  # the period, as the system calls it
    amount: float
    amount_unit: str
    detail: str | None = None  # a river's own account of it
    uplifted: bool = False  # it lies in the first pass of a dispatch with an uplift

    def __str__(self) -> str:
        return ("with the uplift, " if self.uplifted else "") + self._text()

    def _text(self) -> str:
        if self.detail is not None:
            return f"{self.name}, {self.detail}"
        place = ", ".join(filter(None, (self.name or "whole system", self.when)))
        if self.rule is Rule.MUST_RUN:
            return f"{place}: {self.rule}"
        amount = f"{self.amount:.6g} {self.amount_unit}".rstrip()
        return f"{place}: {self.rule} " + (f"({amount})" if self.rule in _STATE_THE_VALUE else f"by {amount}")


@dataclass(frozen=True)
class Place:
    """Where faults are being looked for."""

    system: System
    name: str | None

    def fault(self, rule: Rule, period: int, amount: float, unit: str) -> Fault:
        return Fault(rule, self.name, period, self.system.when(period), amount, unit)

    def above(
        self,
        rule: Rule,
        values: Iterable[float],
        ceilings: Iterable[float],
        unit: str = "MW",
        tolerance: float = TOLERANCE_MW,
    ) -> Iterator[Fault]:
        for period, (value, ceiling) in enumerate(zip(values, ceilings, strict=True)):
            # Written so that NaN passes no limit.
            if not value <= ceiling + tolerance:
                yield self.fault(rule, period, float(value - ceiling), unit)
