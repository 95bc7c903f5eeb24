"""What the audit can find."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum


class Rule(StrEnum):
    NOT_FINITE = "a flow or spill is not a finite number"
    NEGATIVE_FLOW = "flow is below zero"
    NEGATIVE_SPILL = "spill is below zero"
    VOLUME_LOW = "volume is below its minimum"
    VOLUME_HIGH = "volume is above its maximum"
    FINAL_VOLUME_LOW = "final volume is below its target"
    FINAL_VOLUME_HIGH = "final volume is above its target"
    OUTFLOW_LOW = "outflow is below its minimum"
    TOO_FEW_UNITS = "running units are short of min_units"
    OUTAGE = "runs during an outage"
    NO_HEAD = "runs without a positive net head"
    FLOW_LOW = "flow is below its minimum"
    FLOW_HIGH = "flow is above its maximum"
    FLOW_FORBIDDEN = "flow is inside a forbidden zone"
    POWER_LOW = "power is below its minimum"
    POWER_HIGH = "power is above its maximum"
    POWER_FORBIDDEN = "power is inside a forbidden zone"
    REPORTED_POWER = "reported power is off"
    REPORTED_VOLUME = "reported volume is off"
    REPORTED_OBJECTIVE = "reported objective is off"
    REPORTED_ENERGY = "reported energy is off"
    REPORTED_STARTS = "reported number of starts is off"
    REPORTED_GAP = "reported gap is off"
    BOUND = "reported bound is below the objective"


# For these the amount is the offending value itself; for all others, the distance from what is right.
_STATE_THE_VALUE = (Rule.NOT_FINITE, Rule.OUTAGE, Rule.NO_HEAD)


@dataclass(frozen=True)
class Violation:
    rule: Rule
    plant: str | None  # None for a figure of the whole schedule
    unit: str | None
    time: datetime | None  # start of the period
    amount: float
    amount_unit: str

    def __str__(self) -> str:
        place = [
            "whole schedule" if self.plant is None else self.plant,
            *([] if self.unit is None else [f"unit {self.unit}"]),
            *([] if self.time is None else [self.time.isoformat()]),
        ]
        amount = f"{self.amount:.6g} {self.amount_unit}".rstrip()
        size = f"({amount})" if self.rule in _STATE_THE_VALUE else f"by {amount}"
        return f"{', '.join(place)}: {self.rule} {size}"
