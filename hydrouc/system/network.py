"""Areas, the links between them, and what is planned in bulk there. Each array is [period] unless stated."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hydrouc.arrays import Floats

Points = tuple[tuple[float, float], ...]
# How the running units of clusters are counted: in whole numbers, in fractions, or not at all.
Counting = Literal["whole", "relaxed", "none"]
Quantity = Literal["link", "cluster", "thermal", "output", "input", "overflow"]  # the last three of a store


@dataclass(frozen=True, eq=False)
class SurplusLimit:
    """An area may waste at most its thermal power, and what these add."""

    allowance_mw: Floats
    reservoirs: bool = True  # the output of its stores of that kind
    floors: bool = True  # if not, the clusters' `least_mw` is taken off


@dataclass(frozen=True, eq=False)
class Area:
    """Without its cost, a deficit or a surplus is forbidden."""

    name: str
    demand_mw: Floats
    deficit_cost_per_mwh: float | None = None
    surplus_cost_per_mwh: float | None = None
    uplift_mw: Floats | None = None  # further demand, for which units are committed but not dispatched
    most_deficit_mw: Floats | None = None  # a negative limit counts as 0
    surplus_limit: SurplusLimit | None = None


@dataclass(frozen=True, eq=False)
class Hurdles:
    """They are paid on the flow less the loop flow."""

    forward_cost_per_mwh: Floats
    backward_cost_per_mwh: Floats
    loop_flow_mw: Floats


@dataclass(frozen=True, eq=False)
class Link:
    """A positive flow goes from `source` to `target`."""

    name: str
    source: int
    target: int
    forward_mw: Floats  # either capacity may be infinite
    backward_mw: Floats
    hurdles: Hurdles | None = None
    impedance: float | None = None  # links that have one obey Kirchhoff's second law among themselves


@dataclass(frozen=True, eq=False)
class Cluster:
    """Identical thermal units that are counted and not named. Outages show in `available_mw`."""

    name: str
    area: int
    unit_min_mw: float
    unit_max_mw: float
    available_mw: Floats  # this and the next are of the whole cluster
    least_mw: Floats
    cost_per_mwh: Floats
    fixed_cost_per_hour: float = 0.0  # for each running unit
    start_cost: float = 0.0
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    least_running: Floats | None = None
    running_before: int | None = None  # None is as many as in the first period. Cyclic time ignores it

    def units_for(self, power_mw: Floats) -> Floats:
        """The fewest units that can give this power."""
        return np.ceil(power_mw / self.unit_max_mw - 1e-9).clip(0) if self.unit_max_mw > 0 else 0 * power_mw


@dataclass(frozen=True, eq=False)
class Store:
    """An energy reservoir or a short-term storage. Limits on its energy over a week are `Constraint`s.

    In an hour its level gains inflow + input_efficiency x input - output_factor x output - overflow.
    """

    name: str
    area: int
    kind: Literal["reservoir", "storage"]
    min_output_mw: Floats
    max_output_mw: Floats
    max_input_mw: Floats
    inflow_mw: Floats
    max_overflow_mw: Floats
    min_level_mwh: Floats  # at each period's end; either may be infinite
    max_level_mwh: Floats
    initial_mwh: float | None  # None if it is the last period's
    output_cost_per_mwh: Floats
    input_cost_per_mwh: Floats
    level_cost_per_mwh_hour: Floats
    overflow_cost_per_mwh: float = 0.0
    input_efficiency: float = 1.0
    output_factor: float = 1.0
    daily_modulation: float | None = None  # the most output, as a multiple of its mean over that day
    change_cost_per_mw: float | None = None  # of each change of output, up or down
    range_cost_per_mw: float | None = None  # of the greatest output less the least
    # (final level, worth), concave. The final level keeps within its ends; the cost is minus the worth.
    end_value: Points = ()
    one_way: bool = False  # input and output never run together; that takes whole variables


@dataclass(frozen=True)
class Term:
    quantity: Quantity
    index: int  # among the links, clusters, thermal units or stores
    weight: float
    offset_steps: int = 0  # it reads a later period. Past the horizon that wraps in cyclic time, else is 0


@dataclass(frozen=True, eq=False)
class Constraint:
    """A weighted sum of powers in each period; or, with a span, of energies in each span from the start."""

    name: str
    terms: tuple[Term, ...]
    low: Floats  # [period] in MW, or [span] in MWh; infinite where there is no limit
    high: Floats
    span_steps: int | None = None  # the last span may be short
