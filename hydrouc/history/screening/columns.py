"""A working copy of one plant's record, and robust statistics of series that hold NaN."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from hydrouc.arrays import Bools, Floats, Ints, true_runs
from hydrouc.history.record import History, PlantRecord
from hydrouc.river.physics import MW_PER_M3S_M, gross_head_m

Kind = Literal["gap", "spike", "frozen", "impossible"]
_SYMBOLS = {"m3s": "m3/s", "mw": "MW", "m": "m", "hm3": "hm3"}


def constant_runs(values: Floats) -> Ints:
    """Return [run, (first, end)] for each run of two or more equal readings."""
    return np.asarray(true_runs(values[1:] == values[:-1]) + np.array([0, 1]))


def quantile(values: Floats, share: float) -> float:
    """Return a quantile of the known values; 0 if there are none."""
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else 0.0


def departure(values: Floats, reach: int) -> Floats:
    """Return each reading less the median of those within `reach` of it. A lasting step shows none."""
    known = np.isfinite(values)
    away = np.full(len(values), np.nan)
    if known.sum() > 2 * reach:
        away[known] = values[known] - median_filter(values[known], 2 * reach + 1, mode="mirror")
    return away


def resolution(values: Floats) -> float:
    """Estimate a gauge's smallest step; 0 unless the readings change often enough to show it."""
    changes = np.abs(np.diff(values))
    changes = changes[changes > 0]
    return quantile(changes, 0.05) if len(changes) >= 10 else 0.0


def spread(values: Floats) -> float:
    """Return the range without the outer tenths, so that a spike is no movement. NaN if most are unknown."""
    known = np.sort(values[np.isfinite(values)])
    if 2 * len(known) <= len(values):
        return np.nan
    outer = max(len(known) // 10, min(2, (len(known) - 1) // 2))
    return float(known[-1 - outer] - known[outer])


def drift(error: Floats, first: int, end: int) -> float:
    """Return how much `error` changes over as long a stretch elsewhere in the record, nine times in ten."""
    lag = end - first - 1
    starts = np.arange(0, len(error) - lag, max((len(error) - lag) // 400, 1))
    starts = starts[(starts + lag < first) | (starts >= end)]
    return quantile(np.abs(error[starts + lag] - error[starts]), 0.9)


@dataclass(eq=False)
class ScreenedColumn:
    """One column of a record under screening, which remembers the readings that were taken out of it."""

    name: str
    values: Floats  # a view of the site's arrays; all NaN if the record has no such column
    scale: float  # what thresholds are shares of: a capacity, a reservoir's range or a metre
    given: bool
    faults: list[tuple[Kind, int, int, str]] = field(default_factory=list)  # (kind, first, end, detail)

    def show(self, value: float) -> str:
        return f"{value:.6g} {_SYMBOLS[self.name.rpartition('_')[2]]}"

    def reject(self, kind: Kind, first: int, end: int, detail: str) -> None:
        """Blank a range of readings, and note the fault."""
        self.faults.append((kind, int(first), int(end), detail))
        self.values[first:end] = np.nan

    def reject_where(self, kind: Kind, mask: Bools, reason: str = "") -> None:
        """Blank the marked readings. Without a reason, the fault quotes the readings on either side."""
        for first, end in true_runs(mask):
            seen = self.values[first:end]
            sides = np.r_[self.values[max(first - 1, 0) : first], self.values[end : end + 1]]
            sides = sides[np.isfinite(sides)]
            worst = seen[np.abs(seen - (sides.mean() if len(sides) else 0.0)).argmax()]
            around = " and ".join(f"{side:.6g}" for side in sides) or "unknown readings"
            why = reason or f"{'between' if len(sides) == 2 else 'beside'} {around}"
            self.reject(kind, first, end, f"{self.show(worst)}, {why}")


class ScreenedPlant:
    """A working copy of one plant's record, as columns to screen."""

    def __init__(self, history: History, index: int) -> None:
        self.history, self.index = history, index
        self.plant = plant = history.river.plants[index]
        self.hours = np.diff(history.edges_seconds) / 3600
        self.step_hours = history.step_seconds / 3600
        # The longest spike, in steps: two, or ten minutes.
        self.reach = int(np.clip(round(1 / 6 / self.step_hours), 2, 15))
        given = history.plants[index]
        self._arrays: dict[str, Floats] = {
            name: np.array(values, dtype=float)
            for name, values in vars(given).items()
            if values is not None and name != "unit_out"
        }
        # A file without levels has no head to go by, and its power is then judged by the meter's own range.
        self.head_m = float(gross_head_m(plant, plant.volume_hm3[1], 0.0))
        flow_m3s = max(plant.capacity_m3s, plant.pumping_capacity_m3s)
        flow_m3s = flow_m3s or max(quantile(given.turbined_m3s + given.spill_m3s, 0.9), 1.0)
        self.turbined = self._column("turbined_m3s", flow_m3s)
        self.spill = self._column("spill_m3s", flow_m3s)
        self.inflow = self._column("inflow_m3s", flow_m3s)
        self.volume = self._column("volume_hm3", plant.volume_hm3[1] - plant.volume_hm3[0])
        self.tailrace = self._column("tailrace_m", 1.0)
        self.tailwater = self._column("tailwater_m", 1.0)
        self.unit_flows, self.unit_powers = [], []
        for row, unit in enumerate(plant.units):
            most_m3s = max(unit.flow_m3s[1], unit.pump.flow_m3s[1] if unit.pump else 0.0)
            most_mw = unit.power_mw[1] if unit.power_mw else np.inf
            if self.head_m > 0:
                most_mw = min(most_mw, MW_PER_M3S_M * most_m3s * self.head_m)
            self.unit_flows.append(self._column("flow_m3s", most_m3s, row))
            self.unit_powers.append(self._column("power_mw", most_mw, row))
        self.power = self._column("power_mw", sum(column.scale for column in self.unit_powers))
        for meter in (self.power, *self.unit_powers):
            if not 0 < meter.scale < np.inf:
                meter.scale = quantile(np.abs(meter.values), 0.9) or np.inf

    def _column(self, quantity: str, scale: float, row: int | None = None) -> ScreenedColumn:
        owner = self.plant.name if row is None else f"{self.plant.name}.{self.plant.units[row].name}"
        values = self._arrays.get(quantity if row is None else f"unit_{quantity}")
        if values is not None and row is not None:
            values = None if np.isnan(values[row]).all() else values[row]
        readings = np.broadcast_to(np.nan, self.history.steps) if values is None else values
        return ScreenedColumn(f"{owner}.{quantity}", readings, scale, given=values is not None)

    @property
    def by_step(self) -> list[ScreenedColumn]:
        """The columns that the record has, but for the volume, which is at the edges."""
        own = (self.turbined, self.spill, self.inflow, self.power, self.tailrace, self.tailwater)
        return [column for column in (*own, *self.unit_flows, *self.unit_powers) if column.given]

    @property
    def outflow_m3s(self) -> Floats:
        return self.turbined.values + self.spill.values

    def net_flow_m3s(self, sites: list["ScreenedPlant"]) -> Floats:
        """Return the recorded flow into the reservoir less that out of it; local inflow only if recorded."""
        net = (self.inflow.values if self.inflow.given else 0.0) - self.outflow_m3s
        for above in (sites[index] for index in self.history.river.network.above(self.index)):
            lag = round(3600 * self.history.river.network.reaches[above.index].travel_hours)
            released = above.outflow_m3s
            net = net + (self.history.means(released, self.history.edges_seconds - lag) if lag else released)
        return np.asarray(net)

    def record(self) -> PlantRecord:
        return replace(self.history.plants[self.index], **self._arrays)  # type: ignore[arg-type]
