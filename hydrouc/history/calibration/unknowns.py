"""All that is fitted at one plant as one vector: the tailrace, the losses, then each chart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hydrouc.arrays import Floats
from hydrouc.history.calibration.charts import Chart, as_efficiency, cautious, chart_covariance, shape_rows
from hydrouc.history.calibration.tailrace import TailracePrior, extended, rounded
from hydrouc.river.model import Plant
from hydrouc.river.physics import efficiency, level_m

# A loss under this share of the head, at full flow, is written as none.
_NO_LOSS_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Unknowns:
    """A loss is held as metres at full flow: the plant's first, then one for each chart."""

    guess: Plant
    head_m: float  # the usual net head
    tailrace: TailracePrior
    charts: list[Chart]
    metered: bool  # the units' flows are known, not assumed

    @property
    def first_loss(self) -> int:
        return len(self.tailrace.outflow_m3s)

    @cached_property
    def first_values(self) -> list[int]:
        """Where each chart begins, and where the last ends."""
        sizes = [self.first_loss + 1 + len(self.charts), *(chart.expected.size for chart in self.charts)]
        return [int(at) for at in np.cumsum(sizes)]

    @cached_property
    def full_m3s(self) -> Floats:
        """[loss]"""
        own = (self.guess.units[chart.units[0]].flow_m3s[1] for chart in self.charts)
        return np.array([self.guess.capacity_m3s, *own])

    @cached_property
    def expected(self) -> Floats:
        tables = (chart.expected.ravel() for chart in self.charts)
        return np.concatenate([self.tailrace.level_m, self._losses_m(self.guess), *tables])

    def precision(self) -> Floats:
        # A unit's own loss looks just like a slope of its efficiency, so it is held closer.
        doubt_m = 0.3 * self._losses_m(self.guess) + self.head_m * np.r_[0.015, [0.001] * len(self.charts)]
        blocks = self.tailrace.covariance, np.diag(doubt_m**2), chart_covariance(self.charts, self.metered)
        inverse = block_diag(*map(np.linalg.inv, blocks))
        return np.asarray((inverse + inverse.T) / 2)

    def limits(self) -> tuple[Floats, Floats]:
        """(rows, floors): the tailrace does not fall, no loss is negative, and the charts are sane."""
        rows, floors = zip(*map(shape_rows, self.charts), strict=True)
        plain = np.diff(np.eye(self.first_loss), axis=0), np.eye(len(self.full_m3s))
        return block_diag(*plain, *rows), np.concatenate([np.zeros(sum(map(len, plain))), *floors])

    def vector(self, plant: Plant) -> Floats:
        tables = (
            efficiency(plant.units[chart.units[0]].efficiency, *np.meshgrid(chart.flow_m3s, chart.head_m))
            for chart in self.charts
        )
        levels = level_m(plant.tailrace, self.tailrace.outflow_m3s)
        return np.concatenate([levels, self._losses_m(plant), *(table.ravel() for table in tables)])

    def plant(self, vector: Floats, *, finished: bool = False) -> Plant:
        """Rounded as it would be written. A finished one is held down where the record is silent."""
        levels, losses_m, *flat = np.split(vector, [self.first_loss, *self.first_values[:-1]])
        losses_m = np.where(losses_m < _NO_LOSS_SHARE * self.head_m, 0.0, losses_m)
        plant_loss, *unit_losses = rounded(losses_m / self.full_m3s**2, 3).tolist()
        tables = [part.reshape(chart.expected.shape) for chart, part in zip(self.charts, flat, strict=True)]
        if finished:
            tables = cautious(self.charts, tables)
        units = list(self.guess.units)
        for chart, values, loss in zip(self.charts, tables, unit_losses, strict=True):
            changes = {"efficiency": as_efficiency(chart, values), "loss_coefficient": loss}
            for index in chart.units:
                units[index] = units[index].model_copy(update=changes)
        tailrace = extended(self.guess, self.tailrace.outflow_m3s, levels, self.head_m)
        return self.guess.model_copy(
            update={"tailrace": tailrace, "loss_coefficient": plant_loss, "units": tuple(units)}
        )

    def _losses_m(self, plant: Plant) -> Floats:
        own = (plant.units[chart.units[0]].loss_coefficient for chart in self.charts)
        return np.asarray(np.array([plant.loss_coefficient, *own]) * self.full_m3s**2)
