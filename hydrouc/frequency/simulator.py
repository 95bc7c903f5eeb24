"""The frequency after many outages at once, in Hz and MW."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from typing import TypeVar

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.frequency import swing
from hydrouc.frequency.swing import COUNT, RESERVE
from hydrouc.kernels import in_parallel
from hydrouc.system.model import Dynamics, Grid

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
        return FrequencyResponses(
            nadir_hz, np.where(later, np.inf, when_s), nominal - settled, nominal * rate
        )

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
        return self.grid.nominal_hz * (
            1 - np.interp(times_s, np.linspace(0, self.grid.window_s, len(fall)), fall)
        )

    def _batched(self, cases: Contingencies, work: Callable[..., Part]) -> list[Part]:
        """Run a kernel on the cases in batches, in parallel if there are several."""

        def one(first: int) -> Part:
            some = cases[first : first + _BATCH]
            states, load_mw, loss_mw = (
                np.ascontiguousarray(each, float) for each in (some.states, some.load_mw, some.loss_mw)
            )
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
