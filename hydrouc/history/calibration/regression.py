"""The curves that best explain the meters at given unit flows: robust Gauss-Newton steps under a prior."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.history.calibration.algebra import constrained_minimum, hats, robust_weights
from hydrouc.history.calibration.charts import FEWEST_PERIODS
from hydrouc.history.calibration.loading import complete, powers_mw
from hydrouc.history.calibration.samples import Samples
from hydrouc.history.calibration.unknowns import Unknowns
from hydrouc.river.model import Plant, Unit
from hydrouc.river.physics import MW_PER_M3S_M, level_m, shaft_power_mw, unit_inlets_m, unit_power_mw

_STEPS = 3
# No meter is trusted beyond this share of its usual reading, or a tailrace gauge beyond these metres.
_LEAST_ERROR_SHARE = 1e-3
_LEAST_ERROR_M = 0.005


@dataclass(frozen=True, eq=False)
class Evidence:
    """The readings that the fit is held to."""

    units: Bools  # [unit, period]: a unit's power against its own flow
    plant: Bools  # [period]: the plant's power, where some running unit lacks one of its meters

    def informs(self, flows_m3s: Floats) -> Bools:
        """[unit, period]"""
        return self.units | (self.plant & (flows_m3s > 0))


def evidence(plant: Plant, samples: Samples) -> Evidence:
    turbines = np.array([unit.generates for unit in plant.units])[:, None]
    stopped = (samples.unit_flow_m3s == 0) | (samples.unit_power_mw == 0)
    lacking = (turbines & ~samples.paired & ~stopped).any(axis=0)
    units = samples.paired & (samples.unit_power_mw > 0)
    whole = complete(plant, samples) & lacking & (samples.power_mw > 0)
    return Evidence(
        np.array([_steady(*at) for at in zip(units, samples.unit_steady, strict=True)]),
        _steady(whole, samples.steady),
    )


def _steady(usable: Bools, steady: Bools) -> Bools:
    """A peaking plant on a coarse record is never steady, and must then be taken as it is."""
    kept = usable & steady
    return kept if kept.sum() >= max(FEWEST_PERIODS, 0.05 * usable.sum()) else usable


def regress(
    unknowns: Unknowns, start: Plant, samples: Samples, flows_m3s: Floats, seen: Evidence, *, near: bool
) -> Floats:
    """`near` says that `start` is close enough to tell a spike from a part of a curve that is still wrong."""
    precision, (rows, floors) = unknowns.precision(), unknowns.limits()
    vector = unknowns.vector(start)
    for _ in range(_STEPS):
        hessian, gradient = precision.copy(), precision @ (vector - unknowns.expected)
        for slopes, residuals, least in _meters(unknowns, unknowns.plant(vector), samples, flows_m3s, seen):
            weighted = slopes.T.multiply(robust_weights(residuals, least, near)).tocsr()
            hessian += (weighted @ slopes).toarray()
            gradient += weighted @ residuals
        vector = vector + constrained_minimum(hessian, gradient, rows, floors - rows @ vector)
    return vector


def _meters(
    unknowns: Unknowns, plant: Plant, samples: Samples, flows_m3s: Floats, seen: Evidence
) -> Iterator[tuple[csr_array, Floats, float]]:
    """For each meter: the model's slopes [reading, unknown], model less meter, and the least error."""
    gross, size = samples.gross_m(plant), len(unknowns.expected)
    power, inlets = powers_mw(plant, gross, flows_m3s), unit_inlets_m(plant, gross, flows_m3s)
    points, weights = hats(unknowns.tailrace.outflow_m3s, samples.outflow_m3s)
    total = csr_array((len(gross), size))
    plant_share = flows_m3s.sum(axis=0) / unknowns.full_m3s[0]
    for number, chart in enumerate(unknowns.charts):
        for index in chart.units:
            on = np.flatnonzero(seen.units[index] | (seen.plant & (flows_m3s[index] > 0)))
            unit, flow, inlet = plant.units[index], flows_m3s[index, on], inlets[index, on]
            net = inlet - unit.loss_coefficient * flow**2
            by_head, by_efficiency = _slopes(unit, flow, inlet, net)
            (row, up), (column, along) = hats(chart.head_m, net), hats(chart.flow_m3s, flow)
            cells = unknowns.first_values[number] + row[:, None] * len(chart.flow_m3s) + column
            losses = np.repeat(unknowns.first_loss + np.array([[0], [1 + number]]), len(on), axis=1)
            shares = np.array([plant_share[on], flow / unit.flow_m3s[1]])
            slopes = _sparse(
                on,
                np.vstack([points[:, on], losses, *cells]),
                np.vstack(
                    [
                        -by_head * weights[:, on],
                        -by_head * shares * np.abs(shares),
                        *(by_efficiency * up[:, None] * along),
                    ]
                ),
                total.shape,
            )
            total = total + slopes
            if len(own := np.flatnonzero(seen.units[index])):
                meter = samples.unit_power_mw[index, own]
                yield slopes[own], power[index, own] - meter, _LEAST_ERROR_SHARE * float(np.median(meter))
    if len(own := np.flatnonzero(seen.plant)):
        meter = samples.power_mw[own]
        yield total[own], power[:, own].sum(axis=0) - meter, _LEAST_ERROR_SHARE * float(np.median(meter))
    if len(own := np.flatnonzero(np.isfinite(samples.tailrace_m))):
        slopes = _sparse(np.arange(len(own)), points[:, own], weights[:, own], (len(own), size))
        model = level_m(plant.tailrace, samples.outflow_m3s[own])
        yield slopes, model - samples.tailrace_m[own], _LEAST_ERROR_M


def _slopes(unit: Unit, flow_m3s: Floats, inlet_m: Floats, net_m: Floats) -> tuple[Floats, Floats]:
    """Of the unit's power, by a metre of head and by its efficiency."""
    below, above = (unit_power_mw(unit, flow_m3s, inlet_m + nudge) for nudge in (-0.01, 0.01))
    by_efficiency = MW_PER_M3S_M * flow_m3s * net_m
    if (table := unit.generator) is not None:
        shaft = shaft_power_mw(unit, flow_m3s, inlet_m) + np.array([[0.0], [1e-3]])
        output = shaft * np.interp(shaft, table.shaft_mw, table.efficiency)
        by_efficiency = by_efficiency * (output[1] - output[0]) / 1e-3
    return (above - below) / 0.02, by_efficiency


def _sparse(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> csr_array:
    """`columns` and `values` are [entry, row]."""
    return csr_array((values.ravel(), (np.tile(rows, len(columns)), columns.ravel())), shape=shape)
