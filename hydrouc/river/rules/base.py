"""What an operating rule consists of. docs/development/extending.md shows how to write one.

The records of a river and a week take their rules' keys from this package, so it cannot import them.
A rule reads them through `RuleInputs` instead.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from operator import add
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from hydrouc.arrays import Floats

# [period]: an array in a schedule, and a series of linear expressions in a solver's model.
Expression = Any


class Solver(IntEnum):
    """The simplest search that can honour a rule. Each can honour all that those before it can."""

    PAPER = 0  # the two published stages
    MOVES = 1  # the moves of water, and the polish
    MILP_REPAIR = 2  # the MILP, which repairs the schedule that the moves give
    MILP_COLD_START = 3  # the MILP, for which that schedule only sets the heads
    MILP_ALONE = 4  # the MILP, since the moves would only mislead it


@dataclass(frozen=True)
class Treatment:
    """What a rule does to the problem, and how the search and the bound treat it."""

    effect: Literal["restricts", "charges", "earns", "changes the physics"]
    solver: Solver
    bound: Literal["keeps it", "prices it", "relaxes it"]

    def __post_init__(self) -> None:
        # Without a restriction or a charge the optimum can only rise. Without anything else it could fall.
        if self.bound in ("prices it", "relaxes it") and self.effect not in ("restricts", "charges"):
            raise ValueError(f"a bound that relaxes a rule which {self.effect} is no proof")


@dataclass(frozen=True)
class Key:
    """An optional key that a rule adds to a plant of the river file, or to a plant's state in a week."""

    owner: Literal["plant", "state"]
    name: str
    kind: object  # a type of `hydrouc.river.fields`
    description: str
    needs: Literal["forebay", "units", "turbines"] | None = None  # without which it would mean nothing


@dataclass(frozen=True, eq=False)
class RuleInputs:
    """What a rule reads of a week, for one plant or for the whole river."""

    plant: Any  # a `Plant`; None for the whole river
    state: Any  # its `PlantState`
    soft: Any  # the week's `Soft`
    objective: str
    hours: Floats  # [period]
    given: Callable[[Any, float], Floats]  # a column of the series, with this value where it is empty
    outage_allowance: Mapping[str, Floats]  # by a ramp's key: [(fall, rise), period], on top of its rates


class Quantities(Protocol):
    """The quantities of one plant, of which a rule builds its own with +, - and `change`."""

    @property
    def generating_m3s(self) -> Expression: ...
    @property
    def spill_m3s(self) -> Expression: ...
    @property
    def spill_capacity_m3s(self) -> Expression: ...
    @property
    def power_mw(self) -> Expression: ...  # net of pumping
    @property
    def reserve_mw(self) -> Expression: ...
    @property
    def volume_hm3(self) -> Expression: ...  # at the period's end
    @property
    def level_gain_m(self) -> Expression: ...  # during the period

    def change(self, series: Expression) -> Expression:
        """Return each period's value less the one before. The first period keeps its own value."""


class Bounds(NamedTuple):
    """The range of a rule's quantity. Each is [period] or one number; infinite where there is no limit."""

    low: Floats | float
    high: Floats | float
    price: float | None = None  # of passing it; None if it is hard
    weight: Floats | float = 1.0  # turns one unit of excess in a period into the unit that is priced


@dataclass(frozen=True, eq=False, kw_only=True)
class LimitRule:
    """A rule that keeps a quantity within bounds. The solvers, the diagnosis and the report work from it."""

    name: str  # as messages call it
    treatment: Treatment
    unit: Literal["hm3", "m3/s", "m", "MW"]
    quantity: Callable[[Quantities], Expression]
    bounds: Callable[[RuleInputs], Bounds | None]  # None where the rule is not given
    limit_keys: tuple[str, str]  # what a diagnosis calls the lower and the upper limit
    titles: tuple[str, str]  # what a report calls them; empty to leave one out
    is_ramp: bool = False  # its limits are rates per hour, both written as positive numbers
    covers_river: bool = False  # the whole river can have it too, on the sum of its plants
    keys: tuple[Key, ...] = ()
    # The state key that hands its last value on to the next week, and the series of that value.
    carried: tuple[str, Callable[[Quantities], Expression]] | None = None
    # Where its rows stand among the others. That decides which of several equal optima a solver returns.
    rank: int = 100


@dataclass(frozen=True, eq=False)
class Limit:
    """A rule's bounds for one plant, or for the whole river, in one week."""

    rule: LimitRule
    plant: int | None  # None for the whole river
    low: Floats  # [period], -inf or inf where there is none
    high: Floats
    price: Floats | None  # [period], for each unit of excess; None if the limit is hard

    def quantity(self, plants: Sequence[Quantities]) -> Expression:
        """Return the limited quantity, given the quantities of every plant."""
        covered: Iterable[Quantities] = plants if self.plant is None else [plants[self.plant]]
        return reduce(add, map(self.rule.quantity, covered))

    def excess(self, values: Floats) -> Floats:
        """Return how far each period's value lies outside the bounds."""
        return np.asarray(np.maximum(self.low - values, values - self.high).clip(0))


def ramp_bounds(inputs: RuleInputs, key: str, before: float | None, price: float | None) -> Bounds | None:
    """Return the bounds on `change` of a quantity whose [fall, rise] per hour the plant's `key` gives.

    `before` is its value before the week. Without that, the first period is free.
    """
    if (rates := getattr(inputs.plant, key)) is None:
        return None
    more_fall, more_rise = inputs.outage_allowance[key]
    low, high = -rates[0] * inputs.hours - more_fall, rates[1] * inputs.hours + more_rise
    low[0], high[0] = (-np.inf, np.inf) if before is None else (before + low[0], before + high[0])
    return Bounds(low, high, price)
