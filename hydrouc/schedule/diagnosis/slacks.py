"""The limits that the outer model may pass, under the names that the operator knows."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.solvers.linear_series import Linear

NOTHING = 1e-6
Keys = tuple[str, str, str]  # the words for a limit's two ends, and its unit
Identity = tuple[str, str, bool]


def _ramp_keys(key: str, unit: str) -> Keys:
    return f"the fall in {key}", f"the rise in {key}", f"{unit} per hour"


KEYS: dict[str, Keys] = {
    "volume": ("min_volume_hm3", "max_volume_hm3", "hm3"),
    "final volume": ("final_volume_hm3", "final_volume_hm3", "hm3"),
    "outflow": ("min_outflow_m3s", "max_outflow_m3s", "m3/s"),
    "spill": ("min_spill_m3s", "max_spill_m3s", "m3/s"),
    "spillway": ("", "spillway", "m3/s"),
    "outflow ramp": _ramp_keys("outflow_ramp_m3s_per_hour", "m3/s"),
    "turbined ramp": _ramp_keys("turbined_ramp_m3s_per_hour", "m3/s"),
    "level ramp": _ramp_keys("level_ramp_m_per_hour", "m"),
    "reserve": ("reserve_mw", "", "MW"),
}


@dataclass(frozen=True, eq=False)
class ElasticSlack:
    """One end of one limit, and by how much it is passed in each period."""

    plant: int | None
    machine: int | None  # the index of the plant's unit, for a rule on one
    place: str
    key: str
    unit: str  # empty for a rule on when units run
    too_low: bool  # the key must be lowered
    amount: Linear
    limit: Floats  # [period], or one value for all

    @property
    def identity(self) -> Identity:
        """Finds the same limit in the model of a changed week."""
        return self.place, "order" if self.is_order else self.key, self.too_low

    @property
    def is_reservoir(self) -> bool:
        return self.key.startswith("the reservoir")

    @property
    def is_order(self) -> bool:
        return self.key.startswith(("must_run", "fixed_mw"))

    def periods(self, values: Floats) -> Ints:
        """Those in which a solution passes the limit."""
        return np.flatnonzero(self.amount.at(values) > NOTHING)
