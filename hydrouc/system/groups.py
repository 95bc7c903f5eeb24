"""Identical thermal units as one integer count, and back.

A count stands exactly for its units only if no ramp can bind. Other units stay groups of one.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.system.model import System, Thermal


@dataclass(frozen=True, eq=False)
class Group:
    """Identical thermal units that the model counts as one, with a unit's limits [period]."""

    unit: Thermal
    members: tuple[int, ...]
    step_hours: float

    @property
    def count(self) -> int:
        return len(self.members)

    @property
    def up_steps(self) -> int:
        return max(self.steps(self.unit.min_up_hours), 1)

    @property
    def down_steps(self) -> int:
        return max(self.steps(self.unit.min_down_hours), 1)

    @property
    def held_steps(self) -> int:
        """The number of periods for which a minimum time holds the initial state."""
        unit = self.unit
        return self.steps((unit.min_up_hours if unit.running else unit.min_down_hours) - unit.hours_in_state)

    def steps(self, hours: float) -> int:
        """Return the number of periods that cover these hours."""
        return math.ceil(max(hours, 0.0) / self.step_hours - 1e-9)

    @cached_property
    def rise_mw(self) -> Floats:
        """The most that power may rise into each period; infinite where the ramp cannot bind."""
        rise = self.unit.ramp_up_mw_per_hour * self.step_hours
        return np.where(rise < self.unit.max_mw - self._before(self.unit.min_mw, np.inf), rise, np.inf)

    @cached_property
    def fall_mw(self) -> Floats:
        """The most that power may fall into each period; infinite where the ramp cannot bind."""
        fall = self.unit.ramp_down_mw_per_hour * self.step_hours
        return np.where(fall < self._before(self.unit.max_mw, -np.inf) - self.unit.min_mw, fall, np.inf)

    @cached_property
    def last_limit_mw(self) -> Floats:
        """The limit on power and reserve together, if the unit is off in the next period."""
        return np.asarray(np.r_[self.unit.stop_limit_mw[1:], np.inf])

    @cached_property
    def last_power_mw(self) -> Floats:
        """The limit on power, if the unit is off in the next period."""
        return np.asarray(np.minimum(self.last_limit_mw, np.r_[self.unit.stop_power_mw[1:], np.inf]))

    @property
    def may_stop_at_once(self) -> bool:
        unit = self.unit
        most_mw = min(unit.stop_limit_mw[0], unit.stop_power_mw[0])
        return unit.initial_mw is None or unit.initial_mw <= most_mw + 1e-9

    def cooling_cost(self, hours_off: float) -> float:
        """Return what a start costs extra after so many hours off."""
        tiers = self.unit.cooling_costs or ((0.0, 0.0),)
        return next((cost for hours, cost in reversed(tiers) if hours <= hours_off + 1e-9), tiers[0][1])

    def _before(self, limit_mw: Floats, unknown: float) -> Floats:
        """Return a limit shifted to the next period, led by the initial power or by `unknown`."""
        unit = self.unit
        first = unit.initial_mw if unit.running and unit.initial_mw is not None else unknown
        return np.asarray(np.r_[first, limit_mw[:-1]])


def constrained_units(system: System) -> set[int]:
    """Return the indices of the thermal units that a binding constraint names."""
    return {term.index for each in system.constraints for term in each.terms if term.quantity == "thermal"}


def groups_of(system: System) -> list[Group]:
    """Merge a system's identical thermal units into groups, where a count stands for them exactly."""
    groups: dict[object, list[int]] = {}
    named = constrained_units(system)
    for index, unit in enumerate(system.thermals):
        alike = index not in named and _countable(Group(unit, (index,), system.step_hours))
        values = (getattr(unit, field.name) for field in fields(unit) if field.name != "name")
        key = tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in values)
        groups.setdefault(key if alike else index, []).append(index)
    return [Group(system.thermals[group[0]], tuple(group), system.step_hours) for group in groups.values()]


def _countable(one: Group) -> bool:
    """Return whether a count of such units would obey all their limits exactly."""
    unit = one.unit
    caps_mw = np.minimum(unit.start_limit_mw, one.last_power_mw)
    capped = (caps_mw < unit.max_mw).any()
    return bool(
        np.isinf([one.rise_mw, one.fall_mw]).all()
        and (np.minimum(one.last_power_mw, unit.max_mw) == np.minimum(one.last_limit_mw, unit.max_mw)).all()
        and (caps_mw >= unit.min_mw).all()  # or a sum would hide a unit that is below its minimum
        and not (capped and unit.cost_per_mw2h.any())  # tangents take the shares to be equal
    )


def unit_commitment(group: Group, on: Ints, started: Ints) -> Bools:
    """Turn a group's numbers running and started into each member's state, [member, period]."""
    if group.count == 1:
        return np.asarray(on[None] > 0)
    unit, periods = group.unit, len(on)
    stopped = started - np.diff(on, prepend=group.count * unit.running)
    rests = [*([-1] * (group.count * (not unit.running))), *np.repeat(np.arange(periods), stopped).tolist()]
    starts = np.repeat(np.arange(periods), started).tolist()
    taken = _cheapest_restarts(group, rests, starts)
    running, since = np.full((group.count, periods + 1), unit.running), np.full(group.count, -(10**9))
    resting = list(range(group.count * (not unit.running)))  # the member of each rest so far
    for period in range(periods):
        now = running[:, period + 1]
        now[:] = running[:, period]
        # The newest that may stop does, so that a run of one period bears both its limits at once.
        free = np.flatnonzero(now & (period - since >= group.up_steps))
        leaving = free[np.argsort(-since[free], kind="stable")[: stopped[period]]]
        now[leaving] = False
        resting += leaving.tolist()
        for rest in (rest for rest, start in zip(taken, starts, strict=True) if start == period):
            now[resting[rest]], since[resting[rest]] = True, period
    return running[:, 1:]


def _cheapest_restarts(group: Group, rests: list[int], starts: list[int]) -> list[int]:
    """Match each start to the rest that it ends, at the least cooling cost.

    A rest is named by its first period; -1 began earlier.
    """
    from scipy.optimize import linear_sum_assignment

    def cost(start: int, rest: int) -> float:
        if rest < 0:
            return group.cooling_cost(group.unit.hours_in_state + start * group.step_hours)
        steps = start - rest
        return group.cooling_cost(steps * group.step_hours) if steps >= group.down_steps else np.inf

    if not starts:
        return []
    return list(linear_sum_assignment([[cost(start, rest) for rest in rests] for start in starts])[1])


def unit_powers_mw(group: Group, running: Bools, above_min_mw: Floats) -> Floats:
    """Share a group's power among its running members, as equally as their limits allow."""
    unit = group.unit
    if group.count == 1:
        return np.asarray(running * (unit.min_mw + above_min_mw))
    around = np.pad(running, ((0, 0), (1, 1)), constant_values=((0, 0), (unit.running, True)))
    top = np.minimum(unit.max_mw, np.where(around[:, :-2], np.inf, unit.start_limit_mw))
    room = (np.minimum(top, np.where(around[:, 2:], np.inf, group.last_power_mw)) - unit.min_mw) * running
    left, shares, periods = above_min_mw.copy(), np.zeros(room.shape), np.arange(len(above_min_mw))
    for rank, members in enumerate(np.argsort(room, axis=0)):
        shares[members, periods] = np.minimum(room[members, periods], left / (group.count - rank))
        left -= shares[members, periods]
    return np.asarray(running * unit.min_mw + shares)
