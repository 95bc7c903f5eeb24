"""The frequency after outages, in Hz and MW. It knows nothing of how a dispatch was found."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from typing import TypeVar

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.frequency import swing
from hydrouc.frequency.criteria import NADIR_TOLERANCE_HZ, TOLERANCE, SecurityCriteria
from hydrouc.frequency.machines import MachineOperation, machines_of, operation_of, sources_of
from hydrouc.frequency.swing import COUNT, RESERVE
from hydrouc.kernels import in_parallel
from hydrouc.system.dispatch import Account, Dispatch
from hydrouc.system.model import Dynamics, Grid, System

_LEAST_LOSS_MW = 1e-6
_CELLS = 2_000_000  # of the states that are held at once
Part = TypeVar("Part")
_BATCH = 256


@dataclass(frozen=True, eq=False)
class Contingencies:
    """A batch of outages to simulate: the machines left running, the load and the loss."""

    states: Floats  # [case, (count, power in MW of one, reserve in MW of one), machine]
    load_mw: Floats  # [case]
    loss_mw: Floats

    def __len__(self) -> int:
        return len(self.load_mw)

    def __getitem__(self, chosen: Bools | Ints | slice) -> "Contingencies":
        return Contingencies(self.states[chosen], self.load_mw[chosen], self.loss_mw[chosen])

    def scaled(self, factor: float) -> "Contingencies":
        """Return the same cases with each loss multiplied by `factor`."""
        return Contingencies(self.states, self.load_mw, self.loss_mw * factor)

    @property
    def totals(self) -> Floats:
        """The states, with the power and the reserve of all of a machine's count."""
        totals = self.states * self.states[:, COUNT, None]
        totals[:, COUNT] = self.states[:, COUNT]
        return totals


@dataclass(frozen=True, eq=False)
class FrequencyResponses:
    """Each case's nadir, its time, the settled frequency and the RoCoF. A collapse is 0 Hz."""

    nadir_hz: Floats  # the lowest in the window, or where the frequency settles if that is lower
    nadir_s: Floats  # inf if it is where the frequency settles
    settled_hz: Floats
    rocof_hz_per_s: Floats  # just after the loss


@dataclass(frozen=True, eq=False)
class NadirGradients:
    """The slopes of each case's nadir in Hz, by the machines' totals, the load and the loss."""

    by_totals: Floats  # as `Cases.totals`
    by_load: Floats  # [case]
    by_loss: Floats


def _model(machine: Dynamics) -> Floats:
    """Pack a machine's dynamics into a row for the kernels."""
    row = np.zeros(swing.FIELDS)
    row[[swing.RATING, swing.INERTIA]] = machine.rating_mva, machine.inertia_s
    if machine.droop is not None:
        row[[swing.GAIN, swing.DROOP]] = 1 / machine.droop, machine.droop
    rates = (1 / lag if lag else 0.0 for lag in machine.lag_s)
    row[swing.LEAD_1 : swing.RATE_2 + 1] = (*machine.lead_s, *rates)
    if machine.water is not None:
        row[swing.HYDRO], row[swing.WATER : swing.NO_LOAD + 1] = 1, astuple(machine.water)
    return row


class Simulator:
    """Simulates the frequency of a grid with these machines, after many outages at once."""

    def __init__(self, machines: Sequence[Dynamics], grid: Grid) -> None:
        self.grid, self._models = grid, np.array(list(map(_model, machines))).reshape(-1, swing.FIELDS)
        self._grid = np.array([grid.load_damping, grid.load_inertia_s, grid.window_s], float)
        rating = self._models[:, swing.RATING]
        self.stored_mws: Floats = rating * self._models[:, swing.INERTIA]  # [machine]
        self.hydro: Bools = self._models[:, swing.HYDRO] > 0
        # A hydro governor's droop is on the gate.
        through = np.where(self.hydro, self._models[:, swing.TURBINE_GAIN], 1.0)
        self.gain_mw_per_hz: Floats = rating * self._models[:, swing.GAIN] * through / grid.nominal_hz

    def respond(self, cases: Contingencies) -> FrequencyResponses:
        """Simulate each case, and return its nadir, settled frequency and RoCoF."""
        parts = self._batched(cases, swing.simulate)
        fall, when_s, rate = np.hstack(parts)
        nominal, settled = self.grid.nominal_hz, self._settled_fall_hz(cases)
        later = settled > nominal * fall + 1e-9
        nadir_hz = nominal - np.maximum(nominal * fall, settled)
        nadir_s = np.where(later, np.inf, when_s)
        return FrequencyResponses(nadir_hz, nadir_s, nominal - settled, nominal * rate)

    def bearable_mw(self, cases: Contingencies, nadir_hz: float) -> Floats:
        """Return for each case the loss that takes the frequency to `nadir_hz` in the window."""
        allowed = 1 - nadir_hz / self.grid.nominal_hz

        def bearable(models: Floats, states: Floats, grid: Floats, load_mw: Floats, _: Floats) -> Floats:
            return swing.bearable(models, states, grid, load_mw, allowed)

        return np.concatenate(self._batched(cases, bearable))

    def gradients(self, cases: Contingencies) -> NadirGradients:
        """Return the slopes of each case's nadir, by finite differences."""
        parts = zip(*self._batched(cases, swing.slopes), strict=True)
        by_totals, by_other = (-self.grid.nominal_hz * np.concatenate(part) for part in parts)
        return NadirGradients(by_totals, *by_other.T)

    def trajectory_hz(self, cases: Contingencies, case: int, times_s: Floats) -> Floats:
        """Return the frequency at these times after one case's loss."""
        own = cases[np.array([case])]
        fall = swing.trajectory(self._models, own.states[0], self._grid, own.load_mw[0], own.loss_mw[0])
        steps_s = np.linspace(0, self.grid.window_s, len(fall))
        return self.grid.nominal_hz * (1 - np.interp(times_s, steps_s, fall))

    def _batched(self, cases: Contingencies, work: Callable[..., Part]) -> list[Part]:
        """Run a kernel on the cases in batches, in parallel if there are several."""

        def one(first: int) -> Part:
            some = cases[first : first + _BATCH]
            parts = some.states, some.load_mw, some.loss_mw
            states, load_mw, loss_mw = (np.ascontiguousarray(each, float) for each in parts)
            return work(self._models, states, self._grid, load_mw, loss_mw)

        return [one(0)] if len(cases) <= _BATCH else in_parallel(one, range(0, len(cases), _BATCH))

    def _settled_fall_hz(self, cases: Contingencies) -> Floats:
        """Return the fall at which governors and load make up each loss."""
        count, reserve, nominal = cases.states[:, COUNT], cases.states[:, RESERVE], self.grid.nominal_hz
        relief = self.grid.load_damping * cases.load_mw / nominal
        fall = np.zeros(len(cases))
        # The response is concave, so Newton's method passes at least one saturation at each step.
        for _ in range(len(self._models) + 1):
            asked = self.gain_mw_per_hz * fall[:, None]
            lack = cases.loss_mw - (count * np.minimum(asked, reserve)).sum(axis=1) - relief * fall
            if not (moving := (lack > 1e-9) & (fall < nominal)).any():
                break
            slope = (count * self.gain_mw_per_hz * (asked < reserve)).sum(axis=1) + relief
            fall = np.minimum(fall + moving * lack / slope.clip(1e-30), nominal)
        return fall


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
        sizes_mw = self.loss_mw[self.happens], self._own_mw()[self.happens]
        keys = np.column_stack([periods, kind[outages], *sizes_mw])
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
        """Return each period's worst outage under each criterion that it breaks."""
        found = []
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
                    name, value = self.names[outage], float(values[outage, period])
                    found.append(SecurityViolation(rule, period, name, value, limit, self._when(period)))
        return sorted(found, key=lambda violation: violation.period)
