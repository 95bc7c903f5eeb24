"""Every outage of a dispatch, simulated. It knows nothing of how the dispatch was found."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.frequency.machines import MachineOperation, machines_of, operation_of, sources_of
from hydrouc.frequency.rules import NADIR_TOLERANCE_HZ, TOLERANCE, SecurityCriteria
from hydrouc.frequency.simulator import Contingencies, Simulator
from hydrouc.system.dispatch import Account, Dispatch
from hydrouc.system.model import System

_LEAST_LOSS_MW = 1e-6
_CELLS = 2_000_000  # of the states that are held at once


@dataclass(frozen=True)
class SecurityViolation:
    """The worst outage of a period that breaks one security criterion."""

    rule: str  # a field of `SecurityCriteria`
    period: int
    outage: str
    value: float  # the nadir, the rate, or the reserve that is lacking
    limit: float
    when: str

    def __str__(self) -> str:
        what = {
            "nadir_hz": f"takes the frequency to {self.value:.3f} Hz, below {self.limit:g}",
            "rocof_hz_per_s": f"makes the frequency fall by {self.value:.3f} Hz/s, over {self.limit:g}",
            "primary_reserve": f"is {self.value:.4g} MW more than the others' primary reserve",
        }[self.rule]
        if self.rule == "nadir_hz" and self.value <= 0:
            what = "makes the frequency collapse"
        return f"{self.when}: the loss of {self.outage} {what}"


class ContingencyAnalysis:
    """The simulated frequency after each loss of a machine or source, [outage, period]."""

    def __init__(
        self, system: System, dispatch: Dispatch, account: Account, turbines: MachineOperation | None = None
    ) -> None:
        self.machines, dynamics = machines_of(system)
        sources, nominal = sources_of(system), system.grid.nominal_hz
        self.names = [*self.machines, *(source.name for source in sources)]
        self.operation: MachineOperation = operation_of(system, dispatch, turbines)
        tripped = [each.share * getattr(dispatch, each.field)[each.index].clip(0) for each in sources]
        self.loss_mw: Floats = np.vstack([self.operation.power_mw, *tripped])
        self._when = system.when
        self._simulator = Simulator(dynamics, system.grid)
        self._load_mw = (system.demand_mw - account.deficit_mw).clip(0)
        self.nadir_hz: Floats = np.full(self.loss_mw.shape, nominal, float)
        self.nadir_s: Floats = np.zeros(self.loss_mw.shape)  # inf if the nadir is where the frequency settles
        self.settled_hz: Floats = self.nadir_hz.copy()
        self.rocof_hz_per_s: Floats = np.zeros(self.loss_mw.shape)
        self.happens: Bools = self.loss_mw > _LEAST_LOSS_MW
        self._simulate([dynamics.index(each) for each in dynamics])

    def _simulate(self, kinds: list[int]) -> None:
        """Simulate every outage; once only for like machines at the same power and period."""
        outages, periods = np.nonzero(self.happens)
        kind = np.r_[kinds, np.full(len(self.names) - len(kinds), -1)]
        keys = np.column_stack(
            [periods, kind[outages], self.loss_mw[self.happens], self._own_mw()[self.happens]]
        )
        _, firsts, twins = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        found, step = np.zeros((4, len(firsts))), max(_CELLS // (3 * len(kinds)), 1)
        for part in (slice(first, first + step) for first in range(0, len(firsts), step)):
            some = self._simulator.respond(self._cases(outages[firsts[part]], periods[firsts[part]]))
            found[:, part] = some.nadir_hz, some.nadir_s, some.settled_hz, some.rocof_hz_per_s
        tables = (self.nadir_hz, self.nadir_s, self.settled_hz, self.rocof_hz_per_s)
        for table, values in zip(tables, found, strict=True):
            table[self.happens] = values[twins.ravel()]

    def _own_mw(self) -> Floats:
        """Return the primary reserve that is lost with each outage."""
        return np.pad(self.operation.reserve_mw, ((0, len(self.names) - len(self.machines)), (0, 0)))

    def _cases(self, outages: Ints, periods: Ints) -> Contingencies:
        """Return the simulator's input for these outages and periods."""
        run = self.operation
        left = run.running.T[periods] & (np.arange(len(self.machines)) != outages[:, None])
        states = np.stack([left, run.power_mw.T[periods], run.reserve_mw.T[periods]], axis=1)
        return Contingencies(states, self._load_mw[periods], self.loss_mw[outages, periods])

    @property
    def lowest_hz(self) -> float:
        return float(self.nadir_hz.min())

    @property
    def worst(self) -> Ints:
        """The outage with the lowest nadir in each period; of several, the largest."""
        return np.asarray(np.lexsort((-self.loss_mw, self.nadir_hz), axis=0)[0])

    @property
    def uncovered_mw(self) -> Floats:
        """Each loss less the other machines' primary reserve."""
        return np.asarray(self.loss_mw - self.operation.reserve_mw.sum(axis=0) + self._own_mw())

    def trajectory_hz(self, outage: int, period: int, times_s: Floats) -> Floats:
        return self._simulator.trajectory_hz(self._cases(np.array([outage]), np.array([period])), 0, times_s)

    def violations(
        self, criteria: SecurityCriteria, tolerance_hz: float = NADIR_TOLERANCE_HZ
    ) -> list[SecurityViolation]:
        return sorted(self._violations(criteria, tolerance_hz), key=lambda breach: breach.period)

    def _violations(self, criteria: SecurityCriteria, tolerance_hz: float) -> Iterator[SecurityViolation]:
        for rule, limit, values, sign, tolerance in (
            ("nadir_hz", criteria.nadir_hz, self.nadir_hz, -1, tolerance_hz),
            ("rocof_hz_per_s", criteria.rocof_hz_per_s, self.rocof_hz_per_s, 1, TOLERANCE),
            ("primary_reserve", 0.0 if criteria.primary_reserve else None, self.uncovered_mw, 1, TOLERANCE),
        ):
            if limit is None:
                continue
            worst = self.worst if rule == "nadir_hz" else values.argmax(axis=0)
            for period, outage in enumerate(worst.tolist()):
                if not sign * (values[outage, period] - limit) <= tolerance:
                    value = float(values[outage, period])
                    yield SecurityViolation(
                        rule, period, self.names[outage], value, limit, self._when(period)
                    )
