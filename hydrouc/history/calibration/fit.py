"""Fit one plant's curves: load the units, take robust Gauss-Newton steps under a prior, and repeat."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls
from scipy.sparse import csr_array

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.clock import Clock
from hydrouc.history.calibration import parameters
from hydrouc.history.calibration.parameters import ChartPrior, FitParameters
from hydrouc.history.calibration.samples import (
    Samples,
    complete_periods,
    powers_mw,
    unit_flows_m3s,
    unmetered,
)
from hydrouc.river import physics
from hydrouc.river.model import Plant, Unit
from hydrouc.tables.combinations import classes_of, unit_key
from hydrouc.tables.grid import locate
from hydrouc.tables.store import TableStore

# A residual of this many standard deviations counts half.
_OUTLIER = 4.0
_DAY_PERIODS = 24
_NEWTON_STEPS = 3  # of Gauss-Newton in a round: the model is nearly linear in its parameters
# No meter is trusted beyond this share of its usual reading, or a tailrace gauge beyond these metres.
_LEAST_ERROR_SHARE = 1e-3
_LEAST_ERROR_M = 0.005
# Metered flows need rounds too: as the tailrace moves, the charts must be laid over other heads.
_METERED_ROUNDS, _ASSUMED_ROUNDS = 3, 4
# A first guess whose power is out by more than this factor points to wrong units, not to wrong curves.
_MOST_FACTOR = 2.5
_FEWEST_READINGS = 12  # periods, below which a fit would only echo its prior


def _interpolation_weights(axis: Floats, at: Floats) -> tuple[Ints, Floats]:
    """Return the two points of a table that each value reads, and their weights; both [2, value]."""
    cell, share = locate(axis, at)
    return np.array([cell, cell + 1]), np.array([1 - share, share])


def robust_weights(residuals: Floats, least_scale: float, redescending: bool) -> Floats:
    """Return outlier-resistant weights for one meter's residuals, which are in time order.

    Huber's weights find the curve from far off; Cauchy's then leave a spike next to no pull.
    """
    scale = max(1.4826 * float(np.median(np.abs(residuals))), least_scale)
    size = np.abs(residuals) / (_OUTLIER * scale)
    weights = 1 / (1 + size**2) if redescending else 1 / np.maximum(size, 1.0)
    # An error that lasts for days is one piece of evidence, not a hundred. Counted as a hundred, it
    # would overrule the first guess in the very things that the record cannot tell apart.
    scores = weights * residuals / scale
    lasting = 1.0
    for periods in (_DAY_PERIODS // 4, _DAY_PERIODS, 4 * _DAY_PERIODS):
        if (blocks := len(scores) // periods) >= 4:
            sums = scores[: blocks * periods].reshape(blocks, periods).sum(axis=1)
            lasting = max(lasting, float(sums.var()) / periods)
    return np.asarray(weights / (lasting * scale**2))


def constrained_minimum(hessian: Floats, gradient: Floats, rows: Floats, floors: Floats) -> Floats:
    """Return the x that minimises x.H.x / 2 + g.x, subject to rows @ x >= floors.

    Its dual is a non-negative least-squares problem (Lawson and Hanson's least-distance programme).
    Few rows bind, so a row is only taken in once it has been broken.
    """
    scale = 1 / np.sqrt(np.diag(hessian))
    lower = cholesky(hessian * np.outer(scale, scale), lower=True)

    def unwhiten(vector: Floats) -> Floats:
        return np.asarray(scale * solve_triangular(lower, vector, lower=True, trans="T"))

    best = free = unwhiten(-solve_triangular(lower, scale * gradient, lower=True))
    taken = np.zeros(len(rows), dtype=bool)
    while (broken := (rows @ best < floors - 1e-9) & ~taken).any():
        taken |= broken
        normals = solve_triangular(lower, (rows[taken] * scale).T, lower=True)
        lengths = np.linalg.norm(normals, axis=0)
        distances = (floors[taken] - rows[taken] @ free) / lengths
        reach = distances.max()
        system = np.vstack([normals / lengths, distances / reach])
        target = np.r_[np.zeros(len(free)), 1.0]
        miss = system @ nnls(system, target, maxiter=30 * len(lengths))[0] - target
        best = free - unwhiten(reach * miss[:-1] / miss[-1])
    return best


@dataclass(frozen=True, eq=False)
class FittedReadings:
    """Marks the meter readings that a fit uses."""

    units: Bools  # [unit, period]: a unit's power against its own flow
    plant: Bools  # [period]: the plant's power, where some running unit lacks one of its meters

    def informs(self, flows_m3s: Floats) -> Bools:
        """Return [unit, period]: whether a used reading depends on that unit in that period."""
        return self.units | (self.plant & (flows_m3s > 0))


def _select_readings(plant: Plant, samples: Samples) -> FittedReadings:
    turbines = np.array([unit.generates for unit in plant.units])[:, None]
    stopped = (samples.unit_flow_m3s == 0) | (samples.unit_power_mw == 0)
    lacking = (turbines & ~samples.paired & ~stopped).any(axis=0)
    units = samples.paired & (samples.unit_power_mw > 0)
    whole = complete_periods(samples) & lacking & (samples.power_mw > 0)
    steady_units = np.array([_steady(*at) for at in zip(units, samples.unit_steady, strict=True)])
    return FittedReadings(steady_units, _steady(whole, samples.steady))


def _steady(usable: Bools, steady: Bools) -> Bools:
    """Keep the steady periods among the usable ones, or all if too few are: a peaking plant may never be."""
    kept = usable & steady
    return kept if kept.sum() >= max(parameters.FEWEST_PERIODS, 0.05 * usable.sum()) else usable


def regress(
    unknowns: FitParameters,
    start: Plant,
    samples: Samples,
    flows_m3s: Floats,
    seen: FittedReadings,
    *,
    near: bool,
) -> Floats:
    """Fit the parameters at given unit flows, by robust Gauss-Newton steps. If `near`, spikes get no pull."""
    precision, (rows, floors) = unknowns.precision(), unknowns.limits()
    vector = unknowns.vector(start)
    for _ in range(_NEWTON_STEPS):
        hessian, gradient = precision.copy(), precision @ (vector - unknowns.expected)
        plant = unknowns.plant(vector)
        for slopes, residuals, least in _linearised_meters(unknowns, plant, samples, flows_m3s, seen):
            weighted = slopes.T.multiply(robust_weights(residuals, least, near)).tocsr()
            hessian += (weighted @ slopes).toarray()
            gradient += weighted @ residuals
        vector = vector + constrained_minimum(hessian, gradient, rows, floors - rows @ vector)
    return vector


def _linearised_meters(
    unknowns: FitParameters, plant: Plant, samples: Samples, flows_m3s: Floats, seen: FittedReadings
) -> Iterator[tuple[csr_array, Floats, float]]:
    """Yield for each meter the model's slopes [reading, parameter], its residuals and its least error."""
    gross, size = samples.gross_m(plant), len(unknowns.expected)
    power, inlets = powers_mw(plant, gross, flows_m3s), physics.unit_inlets_m(plant, gross, flows_m3s)
    points, weights = _interpolation_weights(unknowns.tailrace.outflow_m3s, samples.outflow_m3s)
    total = csr_array((len(gross), size))
    plant_share = flows_m3s.sum(axis=0) / unknowns.full_m3s[0]
    for number, chart in enumerate(unknowns.charts):
        for index in chart.units:
            on = np.flatnonzero(seen.units[index] | (seen.plant & (flows_m3s[index] > 0)))
            unit, flow, inlet = plant.units[index], flows_m3s[index, on], inlets[index, on]
            net = inlet - unit.loss_coefficient * flow**2
            by_head, by_efficiency = _slopes(unit, flow, inlet, net)
            (row, up), (column, along) = (
                _interpolation_weights(chart.head_m, net),
                _interpolation_weights(chart.flow_m3s, flow),
            )
            cells = unknowns.first_values[number] + row[:, None] * len(chart.flow_m3s) + column
            losses = np.repeat(unknowns.first_loss + np.array([[0], [1 + number]]), len(on), axis=1)
            shares = np.array([plant_share[on], flow / unit.flow_m3s[1]])
            by_tailrace, by_loss = -by_head * weights[:, on], -by_head * shares * np.abs(shares)
            values = np.vstack([by_tailrace, by_loss, *(by_efficiency * up[:, None] * along)])
            slopes = _sparse(on, np.vstack([points[:, on], losses, *cells]), values, total.shape)
            total = total + slopes
            if len(own := np.flatnonzero(seen.units[index])):
                meter = samples.unit_power_mw[index, own]
                yield slopes[own], power[index, own] - meter, _LEAST_ERROR_SHARE * float(np.median(meter))
    if len(own := np.flatnonzero(seen.plant)):
        meter = samples.power_mw[own]
        yield total[own], power[:, own].sum(axis=0) - meter, _LEAST_ERROR_SHARE * float(np.median(meter))
    if len(own := np.flatnonzero(np.isfinite(samples.tailrace_m))):
        slopes = _sparse(np.arange(len(own)), points[:, own], weights[:, own], (len(own), size))
        model = physics.level_m(plant.tailrace, samples.outflow_m3s[own])
        yield slopes, model - samples.tailrace_m[own], _LEAST_ERROR_M


def _slopes(unit: Unit, flow_m3s: Floats, inlet_m: Floats, net_m: Floats) -> tuple[Floats, Floats]:
    """Return the derivatives of a unit's power by its head and by its efficiency."""
    below, above = (physics.unit_power_mw(unit, flow_m3s, inlet_m + nudge) for nudge in (-0.01, 0.01))
    by_efficiency = physics.MW_PER_M3S_M * flow_m3s * net_m
    if (table := unit.generator) is not None:
        shaft = physics.shaft_power_mw(unit, flow_m3s, inlet_m) + np.array([[0.0], [1e-3]])
        output = shaft * np.interp(shaft, table.shaft_mw, table.efficiency)
        by_efficiency = by_efficiency * (output[1] - output[0]) / 1e-3
    return (above - below) / 0.02, by_efficiency


def _sparse(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> csr_array:
    """Build a sparse matrix from `columns` and `values`, which are [entry, row]."""
    return csr_array((values.ravel(), (np.tile(rows, len(columns)), columns.ravel())), shape=shape)


class CannotFitError(Exception):
    """The record does not allow a fit of this plant. The message is for the operator."""


@dataclass(frozen=True, eq=False)
class PlantFit:
    """A plant with fitted curves, and the charts that they were fitted on."""

    plant: Plant
    charts: list[ChartPrior]
    head_m: float  # the usual net head


def fit_plant(guess: Plant, samples: Samples, guess_m3s: Floats, store: TableStore, clock: Clock) -> PlantFit:
    """Fit a plant's curves to its samples. `guess_m3s` is the first guess's flows, [unit, period]."""
    seen, blind = _select_readings(guess, samples), unmetered(guess, samples)
    if (count := seen.informs(guess_m3s).any(axis=0).sum()) < _FEWEST_READINGS:
        raise CannotFitError(f"only {count} periods to fit on have a level, a flow and a power")
    head_m, excess_m = _implied_head_m(guess, samples, guess_m3s, seen)
    tailrace = parameters.tailrace_prior(guess, samples, head_m, excess_m)
    turbines = [index for index, unit in enumerate(guess.units) if unit.generates]
    groups = classes_of(turbines, lambda unit: unit_key(guess.units[unit]) if blind[unit] else unit)

    def laid(plant: Plant, flows_m3s: Floats, lift_m: float = 0.0) -> FitParameters:
        net = net_heads_m(plant, samples, flows_m3s) + lift_m
        range_m = np.add(head_range_m(plant), lift_m)
        used = seen.informs(flows_m3s) & (net > 0)
        charts = parameters.chart_priors(guess.units, groups, flows_m3s, net, used, (range_m[0], range_m[1]))
        return FitParameters(guess, head_m, tailrace, charts, not blind[turbines].all())

    # Begin from what is expected, not from the guess itself: under a flat guess every loading ties.
    unknowns = laid(guess, guess_m3s, -excess_m)
    plant = unknowns.plant(unknowns.expected)
    assumed = blind.any() or (np.isnan(samples.unit_flow_m3s) & (samples.unit_power_mw > 0)).any()
    for done in range(_ASSUMED_ROUNDS if assumed else _METERED_ROUNDS):
        flows = unit_flows_m3s(plant, samples, store, clock)
        unknowns = laid(plant, flows)
        plant = unknowns.plant(regress(unknowns, plant, samples, flows, seen, near=done > 0), finished=True)
    return PlantFit(plant, unknowns.charts, head_m)


def net_heads_m(plant: Plant, samples: Samples, flows_m3s: Floats) -> Floats:
    """Return each unit's net head, [unit, period]."""
    own = np.array([unit.loss_coefficient for unit in plant.units])[:, None]
    return np.asarray(physics.unit_inlets_m(plant, samples.gross_m(plant), flows_m3s) - own * flows_m3s**2)


def head_range_m(plant: Plant) -> tuple[float, float]:
    """Return a plant's least and greatest net head without spill, from empty at full flow to full."""
    full = np.array([[unit.flow_m3s[1]] for unit in plant.units])
    own = np.array([[unit.loss_coefficient] for unit in plant.units])
    least_gross_m = physics.gross_head_m(plant, [plant.volume_hm3[0]], plant.capacity_m3s)
    low = physics.unit_inlets_m(plant, least_gross_m, full)
    high = physics.gross_head_m(plant, plant.volume_hm3[1], full[full > 0].min())
    return float((low - own * full**2).min()), float(high)


def _implied_head_m(
    guess: Plant, samples: Samples, flows_m3s: Floats, seen: FittedReadings
) -> tuple[float, float]:
    """Return the usual net head that the metered power implies, and how much more the guess has."""
    power, net = powers_mw(guess, samples.gross_m(guess), flows_m3s), net_heads_m(guess, samples, flows_m3s)

    def readings(by_unit: Floats, of_plant: Floats) -> Floats:
        return np.concatenate([by_unit[seen.units], of_plant[seen.plant]])

    used: Bools = seen.informs(flows_m3s)
    meter = readings(samples.unit_power_mw, samples.power_mw)
    factor = float(np.median(readings(power, power.sum(axis=0)) / meter))
    if not 1 / _MOST_FACTOR < factor < _MOST_FACTOR:
        needed_m = np.median(meter / readings(flows_m3s, samples.turbined_m3s)) / (0.9 * physics.MW_PER_M3S_M)
        raise CannotFitError(
            f"the recorded power and flow need about {needed_m:,.1f} m of head, and the river file gives "
            f"{np.median(net[used]):,.1f} m. Check the units of the record's columns, and the levels' datum"
        )
    guessed_m = float(np.median(net[used]))
    return guessed_m / factor, guessed_m - guessed_m / factor
