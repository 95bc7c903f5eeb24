"""The limits that the outer model may pass, under the names that the operator knows."""

from dataclasses import dataclass
from typing import Final, Literal

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.river.rules.base import LimitRule
from hydrouc.schedule.milp.switching import SwitchingRule
from hydrouc.solvers.linear_series import Linear

NOTHING = 1e-6
RESERVOIR: Final = "the reservoir's own range"
Cause = LimitRule | SwitchingRule | Literal["the reservoir's own range"]
Identity = tuple[int | None, int | None, Cause, bool]


@dataclass(frozen=True, eq=False)
class ElasticSlack:
    """One end of one limit, and by how much it is passed in each period."""

    cause: Cause
    plant: int | None
    machine: int | None  # the index of the plant's unit, for a rule on one
    is_lower: bool
    place: str  # these three are for messages
    key: str
    unit: str
    amount: Linear
    limit: Floats  # [period], or one value for all

    @property
    def identity(self) -> Identity:
        """What finds the same limit in the model of a changed week."""
        return self.plant, self.machine, self.cause, self.is_lower

    @property
    def must_be_lowered(self) -> bool:
        """Whether easing it lowers its key. Both ends of a ramp are positive rates, which are raised."""
        return self.is_lower and not (isinstance(self.cause, LimitRule) and self.cause.is_ramp)

    @property
    def switches_units(self) -> bool:
        return isinstance(self.cause, SwitchingRule)

    def periods(self, values: Floats) -> Ints:
        """Return the periods in which a solution passes the limit."""
        return np.flatnonzero(self.amount.at(values) > NOTHING)
