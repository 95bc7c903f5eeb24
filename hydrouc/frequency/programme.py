"""A system's programme that learns, outage by outage, the cuts that keep the nadir."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from pyomo.core import ConcreteModel

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.frequency.banks import IdenticalUnits, largest_losses_mw, others_mw, shared_equally
from hydrouc.frequency.cuts import NadirCuts
from hydrouc.frequency.descent import descended
from hydrouc.frequency.formulation import load_terms
from hydrouc.frequency.machines import (
    MachineOperation,
    fits,
    most_reserve_mw,
    turbine_operation,
    turbine_powers_mw,
)
from hydrouc.frequency.separation import separate
from hydrouc.frequency.simulator import Contingencies
from hydrouc.frequency.swing import COUNT, POWER, RESERVE
from hydrouc.river.schedule import Plan
from hydrouc.solvers.compiled import Point
from hydrouc.solvers.linear import Entries
from hydrouc.system.dispatch import Dispatch
from hydrouc.system.groups import Group
from hydrouc.system.model import System
from hydrouc.system.programme import DispatchModel

_ROUGH = 2e-3  # of the loss: as near as a relaxation needs to come
# Machines times periods. A tiny system could be enumerated, so it is searched to its optimum.
TINY_CELLS, SMALL_CELLS = 36, 1000
_STALLED = 5e-5  # of the cost
_MOST_ROUNDS, _MOST_RELAXED_ROUNDS = 60, 25


class SecureProgramme(DispatchModel):
    """Outages are banks, then sources. Without `cuts`, the model's own rows are all the rules."""

    def __init__(
        self,
        system: System,
        groups: Sequence[Group],
        model: ConcreteModel,
        banks: Sequence[IdenticalUnits],
        cuts: NadirCuts | None,
        whole: System,
    ) -> None:
        """`whole` is the system with its rivers, if this one stands without them."""
        super().__init__(system, groups, model)
        self.banks, self.cuts, self.whole = banks, cuts, whole
        self.turbine_rows = np.flatnonzero([bank.turbine is not None for bank in banks])
        self.tiny = fits(whole, TINY_CELLS)
        self.deficit = self.grid("deficit")
        self.load_mw, self.sheds = load_terms(system, self.handed.limits[1, self.deficit])
        self.totals, self.lost = (
            self.grid(name).reshape(3, -1, system.periods).copy() for name in ("total", "lost")
        )
        self.excess, self.caution = self.handed.columns("excess"), self.handed.columns("caution")
        singles = np.flatnonzero([bank.count == 1 for bank in banks])
        self.lost[:, singles] = self.totals[:, singles]
        # [bank][count - 1, period]
        self.chosen = [
            self.grid(f"bank[{at}].chosen") if bank.count > 1 else self.totals[COUNT, at, None]
            for at, bank in enumerate(banks)
        ]
        self._low_mw, self._top_mw = (
            np.array([getattr(bank, key) for bank in banks]) for key in ("low_mw", "top_mw")
        )
        self._most_mw = np.array([most_reserve_mw(bank.dynamics) for bank in banks])
        self.largest_mw = largest_losses_mw(whole, banks)
        least_mw = system.demand_mw - self.handed.limits[1, self.deficit].sum(axis=0)
        self.may_idle = least_mw <= others_mw(whole)[1] + 1e-6  # [period]: with no power from any bank
        # 1 here lifts the menus, whose rows would take a part of the marginal prices.
        self.unlisted: Ints = np.zeros(0, np.int64)
        self.stated = set[tuple[int, int, int]]()  # (cut, outage, period)
        self._model_rows = self.handed.matrix.shape[0]

    def twin(self, rows: Bools | None = None) -> "SecureProgramme":
        """It shares the cuts, and states rows of its own."""
        other = copy(self)
        other.handed, other.stated = self.handed.copy(rows), set(self.stated if rows is None else ())
        return other

    def bare(self) -> "SecureProgramme":
        """A twin with the model's own rows only. They come first, and so keep their numbers."""
        return self.twin(np.arange(self.handed.matrix.shape[0]) < self._model_rows)

    def binaries(self) -> Ints:
        """Columns [row, period] of 0 or 1 that say which dispatches a commitment allows."""
        return np.vstack(
            [*self.chosen, self.grid("water.pumping", optional=True), self.grid("store_filling")]
        )

    def choices(self) -> Ints:
        own = (
            rows for bank, rows in zip(self.banks, self.chosen, strict=True) if bank.count > 1 or bank.turbine
        )
        return np.vstack([super().choices(), *own])

    def hold_rivers(self, limits: Floats, plans: tuple[Plan, ...]) -> None:
        run, rows = turbine_operation(self.whole, plans), self.turbine_rows
        limits[:, self.handed.columns("held")] = 1.0
        for row, running in zip(rows, run.running, strict=True):
            limits[:, self.chosen[row][0]] = running
        limits[:, self.totals[POWER, rows]], limits[:, self.totals[RESERVE, rows]] = (
            run.power_mw,
            run.reserve_mw,
        )
        top_mw = turbine_powers_mw(self.whole, plans).max(axis=0)
        self._top_mw[rows] = np.where(run.running, top_mw, self._top_mw[rows])

    def turbines(self, point: Point) -> MachineOperation:
        """As the model estimates them."""
        rows = self.turbine_rows
        count, power, _ = point.values[self.totals[:, rows]].clip(0)
        return MachineOperation(
            count > 0.5,
            power,
            count.round() * np.minimum(self._top_mw[rows] - power, self._most_mw[rows, None]).clip(0),
        )

    def dispatch(self, point: Point) -> Dispatch:
        return shared_equally(super().dispatch(point), self.banks, self.groups)

    def relaxed(self, limits: Floats, clock: Clock) -> Point | None:
        point = self.handed.relax(limits, clock)
        for _ in range(_MOST_RELAXED_ROUNDS):
            if point is None or not separate(self, point, _ROUGH).any():
                break
            before, point = point, self.handed.relax(limits, clock)
            if point is not None and point.cost - before.cost < _STALLED * abs(point.cost):
                break
        return point

    def polished(self, limits: Floats, clock: Clock, share: float) -> Point | None:
        """Secure, or None. A tiny system's is the commitment's optimum, whatever the cuts say of it."""
        point = self.cut_down(limits, clock, share)
        if self.cuts is None or not self.tiny or limits[1, self.excess].any():
            return point
        own = descended(self, limits, point, clock)
        if own is None or self.failing(own).any() or (point is not None and point.cost < own.cost):
            return point
        return own

    def failing(self, point: Point) -> Bools:
        """[period]"""
        return np.asarray(point.values[self.excess] > 1e-7)

    def cut_down(self, limits: Floats, clock: Clock, share: float) -> Point | None:
        """The paper's Algorithm 1, with cuts that outlive it. None if the commitment cannot be secured."""
        limits = limits.copy()
        limits[:, self.caution] = limits[:, self.unlisted] = 1.0
        point = self.handed.relax(limits, clock, cold_start=True)
        for _ in range(_MOST_ROUNDS):
            if point is None or not self.sharpen(point, share):
                break
            point = self.handed.relax(limits, clock)
        return point

    def truthful(self, point: Point) -> Point:
        """With the menus back in force, so that it can start a search."""
        values = point.values.copy()
        values[self.unlisted] = 0.0
        return super().truthful(Point(point.cost, values, point.prices))

    def sharpen(self, point: Point, share: float) -> bool:
        return bool(separate(self, point, 0.0).any()) | super().sharpen(point, share)

    def cases(self, point: Point) -> tuple[Contingencies, Ints, Ints]:
        """Every outage that takes some power, with its number and its period."""
        loss = point.values[self.lost[POWER]] - point.values[self.excess]
        outages, periods = np.nonzero(loss > 1e-6)
        left = self.left(point, outages, periods)
        there, top = left[:, COUNT] > 1e-6, self._top_mw.T[periods]
        # What a machine that is off would be worth, it is worth at its least load.
        power = np.where(there, left[:, POWER] / left[:, COUNT].clip(1e-6), self._low_mw.T[periods]).clip(
            0, top
        )
        states = np.stack([left[:, COUNT] * there, power, np.minimum(top - power, self._most_mw)], axis=1)
        load_mw = (self.load_mw - (point.values[self.deficit] * self.sheds).sum(axis=0)).clip(0)
        return Contingencies(states, load_mw[periods], loss[outages, periods]), outages, periods

    def left(self, point: Point, outages: Ints, periods: Ints) -> Floats:
        """[case, (count, power, reserve), bank]: the totals after each outage."""
        own = np.arange(len(self.banks)) == outages[:, None]
        taken = own[:, None] * point.values[self.lost[:, outages, periods]].T[:, :, None]
        return np.asarray(point.values[self.totals].transpose(2, 0, 1)[periods] - taken)

    def entries(self, weights: Floats, by_loss: Floats | float, outages: Ints, periods: Ints) -> Entries:
        """A row for each outage: `weights` [row, (count, power, reserve), bank] x what is left; its loss."""
        rows, own = np.arange(len(outages)), np.flatnonzero(outages < len(self.banks))
        return [
            (rows[:, None, None], self.totals.transpose(2, 0, 1)[periods], weights),
            (own[:, None], self.lost[:, outages[own], periods[own]].T, -weights[own, :, outages[own]]),
            (rows, self.lost[POWER, outages, periods], by_loss),
        ]
