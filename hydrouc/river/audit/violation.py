"""What the audit can find."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Literal

# By the amount's unit. Counts have none.
TOLERANCES = {"m3/s": 1e-3, "MW": 1e-3, "hm3": 1e-4, "m": 1e-4, "h": 1e-6}


class Rule(StrEnum):
    """Each way in which a schedule can be wrong, in the words that results store."""

    NOT_FINITE = "a flow or spill is not a finite number"
    NEGATIVE_FLOW = "flow is below zero"
    NEGATIVE_SPILL = "spill is below zero"
    VOLUME_LOW = "volume is below its minimum"
    VOLUME_HIGH = "volume is above its maximum"
    VOLUME_LIMIT_LOW = "volume is below the week's limit"
    VOLUME_LIMIT_HIGH = "volume is above the week's limit"
    FINAL_VOLUME_LOW = "final volume is below its target"
    FINAL_VOLUME_HIGH = "final volume is above its target"
    OUTFLOW_LOW = "outflow is below its minimum"
    OUTFLOW_HIGH = "outflow is above its maximum"
    SPILL_LOW = "spill is below its minimum"
    SPILL_HIGH = "spill is above its maximum"
    SPILLWAY = "spill is above the spillway's capacity"
    OUTFLOW_FALL = "outflow falls too fast"
    OUTFLOW_RISE = "outflow rises too fast"
    TURBINED_FALL = "turbined flow falls too fast"
    TURBINED_RISE = "turbined flow rises too fast"
    LEVEL_FALL = "level falls too fast"
    LEVEL_RISE = "level rises too fast"
    POWER_FALL = "power falls too fast"
    POWER_RISE = "power rises too fast"
    RESERVE = "spinning reserve is short"
    DEMAND_SHORT = "power is short of the demand"
    DEMAND_SURPLUS = "power is above the demand"
    BOTH_WAYS = "pumps while generating"
    RUN_TOO_SHORT = "a run is short of min_up_hours"
    REST_TOO_SHORT = "a rest is short of min_down_hours"
    TOO_MANY_STARTS = "the day's starts are above max_starts_per_day"
    MUST_RUN = "does not generate although ordered to"
    FIXED_OUTPUT = "power is off its fixed output"
    POWER_DERATED = "power is above its derating"
    FLOW_DERATED = "flow is above its derating"
    TOO_FEW_UNITS = "running units are short of min_units"
    OUTAGE = "runs during an outage"
    NO_HEAD = "runs without a positive net head"
    FLOW_LOW = "flow is below its minimum"
    FLOW_HIGH = "flow is above its maximum"
    FLOW_FORBIDDEN = "flow is inside a forbidden zone"
    FLOW_LOW_FOR_HEAD = "flow is below its minimum for this head"
    FLOW_HIGH_FOR_HEAD = "flow is above its maximum for this head"
    FLOW_FORBIDDEN_FOR_HEAD = "flow is inside a forbidden zone for this head"
    PUMP_LOW = "pumped flow is below its minimum"
    PUMP_HIGH = "pumped flow is above its maximum"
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


@dataclass(frozen=True)
class RampCheck:
    """A ramp as the audit knows it, apart from the rule that the optimisers use."""

    key: str  # of the plant
    quantity: Literal["outflow_m3s", "generating_m3s", "power_mw", "level_end_m"]  # of its ledger
    unit: str
    before: str | None  # the key of its state that has the value before the week, unless the physics tell
    soft: str | None  # the key of `[soft]` that may price it
    fall: Rule
    rise: Rule


RAMPS = (
    RampCheck(
        "outflow_ramp_m3s_per_hour",
        "outflow_m3s",
        "m3/s",
        "previous_outflow_m3s",
        "flow_ramp_per_m3s",
        Rule.OUTFLOW_FALL,
        Rule.OUTFLOW_RISE,
    ),
    RampCheck(
        "turbined_ramp_m3s_per_hour",
        "generating_m3s",
        "m3/s",
        "previous_turbined_m3s",
        "flow_ramp_per_m3s",
        Rule.TURBINED_FALL,
        Rule.TURBINED_RISE,
    ),
    RampCheck(
        "level_ramp_m_per_hour",
        "level_end_m",
        "m",
        None,
        "level_ramp_per_m",
        Rule.LEVEL_FALL,
        Rule.LEVEL_RISE,
    ),
    RampCheck(
        "power_ramp_mw_per_hour",
        "power_mw",
        "MW",
        "previous_power_mw",
        None,
        Rule.POWER_FALL,
        Rule.POWER_RISE,
    ),
)
# For these the amount is the offending value itself; for all others, the distance from what is right.
_STATE_THE_VALUE = (Rule.NOT_FINITE, Rule.OUTAGE, Rule.NO_HEAD, Rule.BOTH_WAYS, Rule.MUST_RUN)


@dataclass(frozen=True)
class Violation:
    """One rule that a schedule breaks: where, when and by how much."""

    rule: Rule
    plant: str | None  # None for the whole river
    unit: str | None
    time: datetime | None  # start of the period
    amount: float
    amount_unit: str
    penalty: float | None = None  # what passing a soft limit takes off the objective

    @property
    def negligible(self) -> bool:
        """Whether the amount is within the audit's tolerance."""
        return abs(self.amount) <= TOLERANCES.get(self.amount_unit, 0.0)

    def __str__(self) -> str:
        whole = "whole schedule" if self.time is None else "whole river"
        place = [
            whole if self.plant is None else self.plant,
            *([] if self.unit is None else [f"unit {self.unit}"]),
            *([] if self.time is None else [self.time.isoformat()]),
        ]
        amount = f"{self.amount:.6g} {self.amount_unit}".rstrip()
        size = f"({amount})" if self.rule in _STATE_THE_VALUE else f"by {amount}"
        return f"{', '.join(place)}: {self.rule} {size}"
