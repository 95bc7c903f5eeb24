"""The rules that a dispatch can break, and the comparisons that turn a broken one into a `Fault`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.system.model import System

TOLERANCE_MW = 1e-3
TOLERANCE_HOURS = 1e-6


class SystemRule(StrEnum):
    """The rules that a dispatch can break; each value is the wording of its breach."""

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
_STATE_THE_VALUE = (
    SystemRule.NOT_FINITE,
    SystemRule.POWER_WHILE_OFF,
    SystemRule.BOTH_WAYS,
    SystemRule.UNITS_PART,
)


@dataclass(frozen=True)
class Fault:
    """One breach of a rule by a dispatch: where, when and by how much."""

    rule: SystemRule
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
        if self.rule is SystemRule.MUST_RUN:
            return f"{place}: {self.rule}"
        amount = f"{self.amount:.6g} {self.amount_unit}".rstrip()
        return f"{place}: {self.rule} " + (f"({amount})" if self.rule in _STATE_THE_VALUE else f"by {amount}")


@dataclass(frozen=True)
class PartCheck:
    """Makes the faults of one named part of a system, period by period."""

    system: System
    name: str | None

    def fault(self, rule: SystemRule, period: int, amount: float, unit: str) -> Fault:
        return Fault(rule, self.name, period, self.system.when(period), amount, unit)

    def above(
        self,
        rule: SystemRule,
        values: Iterable[float],
        ceilings: Iterable[float],
        unit: str = "MW",
        tolerance: float = TOLERANCE_MW,
    ) -> Iterator[Fault]:
        """Yield a fault for each period whose value is above its ceiling by more than the tolerance."""
        for period, (value, ceiling) in enumerate(zip(values, ceilings, strict=True)):
            # Written so that NaN passes no limit.
            if not value <= ceiling + tolerance:
                yield self.fault(rule, period, float(value - ceiling), unit)


ROUNDING = 1e-8  # of a figure's size, on top of the tolerance


@dataclass(frozen=True)
class PartArrays:
    """The figures of all parts of one kind as [part, period] arrays, to audit them at once."""

    system: System
    members: Sequence[Any]

    def series(self, key: str, otherwise: float = 0.0) -> Floats:
        """Return each part's series of this name as [part, period], with `otherwise` for None."""
        grid = np.full((len(self.members), self.system.periods), otherwise)
        for row, part in enumerate(self.members):
            if (given := getattr(part, key)) is not None:
                grid[row] = given
        return grid

    def column(self, key: str, otherwise: float = 0.0) -> Floats:
        """Return each part's number of this name as [part, 1], with `otherwise` for None."""
        given = (getattr(part, key) for part in self.members)
        return np.array([otherwise if value is None else value for value in given], float)[:, None]

    def by_area(self, values: Floats, key: str = "area") -> Floats:
        """Sum the parts' values by their area, as [area, period]."""
        sums = np.zeros((len(self.system.areas), self.system.periods))
        for part, row in zip(self.members, values, strict=True):
            sums[getattr(part, key)] += row
        return sums

    def where(self, rule: SystemRule, broken: Any, amounts: Floats, unit: str = "MW") -> Iterator[Fault]:
        """Yield a fault for each part and period that is `broken`."""
        if broken.any():
            for row, period in np.argwhere(broken).tolist():
                place = PartCheck(self.system, self.members[row].name or None)
                yield place.fault(rule, period, float(amounts[row, period]), unit)

    def above(
        self,
        rule: SystemRule,
        values: Floats | float,
        ceilings: Floats | float,
        unit: str = "MW",
        tolerance: Floats | float = TOLERANCE_MW,
    ) -> Iterator[Fault]:
        """Yield a fault wherever a value is above its ceiling by more than tolerance and rounding."""
        excess = np.subtract(values, ceilings)
        # Written so that NaN passes no limit.
        if not (excess <= tolerance).all():
            rounding = ROUNDING * np.minimum(np.abs(values), np.abs(ceilings))
            yield from self.where(rule, ~(excess <= tolerance + rounding), excess, unit)


def before(values: Floats, first: Floats) -> Floats:
    """Return each period's previous value, with `first` [part, 1] before the first period."""
    return np.concatenate([first, values[:, :-1]], axis=1)
