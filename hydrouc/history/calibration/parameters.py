"""The parameters of a plant's fit and their prior: its tailrace, its losses and its efficiency charts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hydrouc.arrays import Bools, Floats, round_significant
from hydrouc.history.calibration.samples import Samples
from hydrouc.river.model import Efficiency, Plant, Tailrace, Unit
from hydrouc.river.physics import HM3_PER_M3S_HOUR, efficiency, level_m

_TAILRACE_POINTS = 11
# An error in power of up to this share is laid on the efficiency; one of twice that, wholly on the head.
_EFFICIENCY_SHARE = 0.08
# A channel's depth grows about as this power of its flow.
_CHANNEL_EXPONENT = 0.6
# Beyond the record the level rises at first by at least this share of the head as the outflow doubles.
_LEAST_RISE_SHARE = 0.01
_MOST_DOUBLINGS = 10  # of the outflow beyond the record, to keep the table short
MOST_EFFICIENCY = 0.96  # more points to a faulty meter or head
LEAST_EFFICIENCY = 0.05
# A unit with fewer steady periods than this is taken as never having run.
FEWEST_PERIODS = 6
_CHART_FLOWS = 14
# A first guess that varies less than this with the flow says nothing about the shape.
_FLAT = 0.01
# A loss under this share of the head, at full flow, is written as none.
_NO_LOSS_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class TailracePrior:
    """The prior mean and covariance of a tailrace's levels, at the outflows where it is fitted."""

    outflow_m3s: Floats  # [point], from 0 to the greatest recorded
    level_m: Floats
    covariance: Floats


def tailrace_prior(guess: Plant, samples: Samples, head_m: float, excess_m: float) -> TailracePrior:
    """Build a tailrace's prior. `head_m` is the head that power implies; the guess has `excess_m` more."""
    outflow = samples.outflow_m3s
    top = max(float(np.quantile(outflow, 0.999)), 0.1 * guess.capacity_m3s)
    # Closer at low flows, where a channel's level bends most.
    points = round_significant(top * np.linspace(0, 1, _TAILRACE_POINTS) ** 1.4, 3)
    level, usual = level_m(guess.tailrace, points), float(np.median(outflow[samples.generating])) / top
    metered = np.isfinite(samples.tailrace_m)
    if metered.any():
        shift = float(np.median((samples.tailrace_m - level_m(guess.tailrace, outflow))[metered]))
    else:
        shift = excess_m * float(np.clip(abs(excess_m) / (_EFFICIENCY_SHARE * head_m) - 1, 0, 1))
    offset_m = min(0.015 * head_m, 1.0) + abs(shift)
    rise_m = max(min(0.15 * head_m, 4.0), 0.5 * float(np.ptp(level)))
    share = points / top
    line, root = share - usual, np.sqrt(share) - np.sqrt(usual)
    bends = _gaussian_correlation(np.r_[share, usual], 0.25)
    bends = bends[:-1, :-1] - bends[:-1, -1:] - bends[-1:, :-1] + 1
    shape = (
        np.outer(line, line)
        + 0.5**2 * np.outer(root, root)
        + 0.08**2 * bends
        + 0.01**2 * np.eye(_TAILRACE_POINTS)
    )
    return TailracePrior(points, np.maximum.accumulate(level) + shift, offset_m**2 + rise_m**2 * shape)


def _extended_tailrace(guess: Plant, outflow_m3s: Floats, fitted_m: Floats, head_m: float) -> Tailrace:
    """Extend a fitted tailrace up to an outflow that would empty the reservoir in an hour.

    A table is flat past its end, where an optimiser would spill everything at once at no cost in head.
    """
    top, fitted = outflow_m3s[-1], np.maximum.accumulate(fitted_m)
    burst = max(top, guess.capacity_m3s) + float(np.ptp(guess.volume_hm3)) / HM3_PER_M3S_HOUR
    doublings = int(np.clip(np.ceil(np.log2(burst / top)), 3, _MOST_DOUBLINGS))
    beyond = round_significant(top * np.r_[1.4, 2.0 ** np.arange(1, doublings + 1)], 3)
    upper_half_m = fitted[-1] - np.interp(top / 2, outflow_m3s, fitted)
    depth_m = max(
        upper_half_m / (1 - 0.5**_CHANNEL_EXPONENT),
        min(_LEAST_RISE_SHARE * head_m, 0.5) / (2**_CHANNEL_EXPONENT - 1),
    )
    channel = depth_m * ((beyond / top) ** _CHANNEL_EXPONENT - 1)
    # A polynomial may run wild out here, so the first guess counts only up to the loss of the whole head.
    guessed = (level_m(guess.tailrace, beyond) - level_m(guess.tailrace, top)).clip(0, head_m)
    rise = np.maximum.accumulate(np.maximum(channel, guessed))
    count = int((rise < head_m).sum()) + 1
    return Tailrace(
        outflow_m3s=tuple(np.r_[outflow_m3s, beyond[:count]].tolist()),
        level_m=tuple(np.r_[fitted, fitted[-1] + rise[:count]].round(3).tolist()),
        backwater=guess.tailrace.backwater,
    )


def _gaussian_correlation(points: Floats, length: float) -> Floats:
    """Return the correlation, [point, point], of a smooth curve whose features are about this long."""
    return np.asarray(np.exp(-0.5 * (np.subtract.outer(points, points) / length) ** 2))


@dataclass(frozen=True, eq=False)
class ChartPrior:
    """The grid and prior mean of an efficiency table, shared by units that the record cannot tell apart."""

    units: tuple[int, ...]
    flow_m3s: Floats
    head_m: Floats
    expected: Floats  # [head, flow]
    feared: Floats  # the same, with a margin along each axis on which the first guess is flat
    share: Floats  # [flow], of the unit's greatest
    ran: bool
    seen_share: tuple[float, float]  # the recorded range of flow; its neighbours' if it never ran
    seen_m: tuple[float, float]  # likewise, of net head


def is_flat(unit: Unit, head_m: float) -> bool:
    """Tell whether a unit's efficiency hardly varies with its flow at this head."""
    flows = np.linspace(min(unit.flow_m3s[0], 0.9 * unit.flow_m3s[1]), unit.flow_m3s[1], _CHART_FLOWS)
    return bool(np.ptp(efficiency(unit.efficiency, flows, np.full(len(flows), head_m))) < _FLAT)


def _typical_drop(share: Floats) -> Floats:
    """Return a reaction turbine's typical drop from best efficiency: 3 points at full flow, 17 at 30 %."""
    return 0.7 * (share - 0.8) ** 2


def _robust_range(values: Floats) -> tuple[float, float]:
    """Return the values' range, without the few that a fault of a meter could have put there."""
    ordered, spare = np.sort(values), min(max(len(values) // 500, 2), len(values) // 3)
    return float(ordered[spare]), float(ordered[-1 - spare])


def chart_priors(
    units: tuple[Unit, ...],
    groups: list[list[int]],
    flows_m3s: Floats,
    net_m: Floats,
    used: Bools,
    range_m: tuple[float, float],
) -> list[ChartPrior]:
    """Build a chart's prior for each group of units. Arrays are [unit, period]; `range_m` is of net heads."""
    shares = flows_m3s / np.array([max(unit.flow_m3s[1], 1e-9) for unit in units])[:, None]
    usual_m, (low_m, high_m) = float(np.median(net_m[used])), _robust_range(net_m[used])
    heads = _head_grid_m(low_m, high_m, range_m)
    charts = []
    for group in groups:
        unit, own = units[group[0]], used & np.isin(np.arange(len(units)), group)[:, None]
        ran = bool(own.any(axis=0).sum() >= FEWEST_PERIODS)
        seen = _robust_range(shares[own if ran else used])
        flows = _flow_grid_m3s(unit, seen if ran else (1.0, 1.0))
        share = flows / unit.flow_m3s[1]
        expected = efficiency(unit.efficiency, *np.meshgrid(flows, heads))
        if flat := is_flat(unit, usual_m):
            expected = expected + 0.01 - _typical_drop(share)
        expected = (expected - max(expected.max() - MOST_EFFICIENCY, 0)).clip(LEAST_EFFICIENCY)
        feared = expected - flat * 0.5 * _typical_drop(share)
        if np.ptp(expected, axis=0).max() < _FLAT / 10:
            # By the laws of similarity a flow counts for more under less head. Doubled, as a margin.
            lift = heads[:, None] / usual_m
            shifted = _typical_drop(share / lift**0.5) - _typical_drop(share)
            feared -= 2 * shifted + 0.3 * np.log(lift) ** 2
        seen_m = _robust_range(net_m[own if ran else used])
        charts.append(ChartPrior(tuple(group), flows, heads, expected, feared, share, ran, seen, seen_m))
    return charts


def _head_grid_m(low_m: float, high_m: float, range_m: tuple[float, float]) -> Floats:
    """Choose three to five heads across the record, and the plant's extremes if those lie well outside."""
    middle, half = (low_m + high_m) / 2, max((high_m - low_m) / 2, 0.01 * high_m)
    inside = np.linspace(middle - half, middle + half, int(np.clip(np.ceil(half / middle / 0.05) + 1, 3, 5)))
    below, above = max(range_m[0], 0.5 * inside[0]), range_m[1]
    outside = [below] * bool(below < 0.97 * inside[0]) + [above] * bool(above > 1.03 * inside[-1])
    return np.unique(round_significant(np.r_[inside, outside], 4))


def _flow_grid_m3s(unit: Unit, seen_share: tuple[float, float]) -> Floats:
    least, most = unit.flow_m3s
    low, high = min(least, 0.9 * most), most
    low = seen_share[0] * most if seen_share[0] * most < low - 0.05 * most else low
    high = seen_share[1] * most if seen_share[1] > 1.05 else high
    own = np.array(unit.efficiency.flow_m3s or [0.0])
    if 10 <= len(own) <= 20 and own[0] <= low and high <= own[-1] <= 1.2 * high:
        return own  # the user's chart then loses nothing to resampling
    return np.unique(round_significant(np.linspace(low, high, _CHART_FLOWS), 4))


def chart_covariance(charts: list[ChartPrior], metered: bool) -> Floats:
    """Return the prior covariance of all the charts' values, in turn.

    Most of a departure is common to the plant's units, so one that seldom ran borrows from the others.
    A plant's total says little about one unit's shape, which is then held closer.
    """
    usual_m = float(np.mean(charts[0].seen_m))
    share = np.concatenate([np.tile(chart.share, len(chart.head_m)) for chart in charts])
    lift = np.concatenate([np.repeat(np.log(chart.head_m / usual_m), len(chart.share)) for chart in charts])
    owner = np.repeat(np.arange(len(charts)), [chart.expected.size for chart in charts])
    drop, lifts = _typical_drop(share), np.outer(lift, lift)
    along = (
        0.035**2 * _gaussian_correlation(share, 0.3)
        + 0.006**2 * _gaussian_correlation(share, 0.1)
        + 0.5**2 * np.outer(drop, drop)
    )
    shape = along * (1 + 3**2 * lifts + 8**2 * lifts**2) + 0.0003**2 * np.eye(len(share))
    level = 0.03**2 * (1 + 3**2 * lifts + 10**2 * lifts**2)
    own = np.equal.outer(owner, owner)
    if metered:
        return np.asarray(level + shape + own * (0.01**2 + 0.4**2 * shape))
    return np.asarray(level + 0.3**2 * shape + own * (0.003**2 + 0.1**2 * shape))


def shape_rows(chart: ChartPrior) -> tuple[Floats, Floats]:
    """Return the constraints (rows, floors) that keep a chart within limits and concave in flow."""
    size, steps = chart.expected.size, np.diff(chart.share)
    slopes = np.diff(np.eye(len(chart.share)), axis=0) / steps[:, None]
    concave = np.kron(np.eye(len(chart.head_m)), -np.diff(slopes, axis=0) * steps.mean())
    floors = np.repeat([0.0, LEAST_EFFICIENCY, -MOST_EFFICIENCY], [len(concave), size, size])
    return np.vstack([concave, np.eye(size), -np.eye(size)]), floors


def _conservative_charts(charts: list[ChartPrior], fitted: list[Floats]) -> list[Floats]:
    """Lower fitted charts beyond the recorded flows and heads, so that efficiency never rises there.

    A unit that never ran takes the least favourable change among those that did.
    """
    tables = [_lowered_outside_record(chart, values) for chart, values in zip(charts, fitted, strict=True)]
    gains = [values.max() - chart.expected.max() for chart, values in zip(charts, tables, strict=True)]
    worst = min((gain for chart, gain in zip(charts, gains, strict=True) if chart.ran), default=0.0)
    return [
        values if chart.ran else values - max(gain - worst, 0.0)
        for chart, values, gain in zip(charts, tables, gains, strict=True)
    ]


def _lowered_outside_record(chart: ChartPrior, fitted: Floats) -> Floats:
    values = fitted.copy()
    for table, expected, axis, seen in (
        (values, chart.feared, chart.head_m, chart.seen_m),
        (values.T, chart.feared.T, chart.share, chart.seen_share),
    ):
        # The outermost points that the record reads with some weight.
        low, high = np.interp(seen, axis, np.arange(len(axis)))
        first, last = int(np.floor(low + 0.1)), int(np.ceil(high - 0.1))
        outward = [(at, at + 1) for at in reversed(range(first))]
        for at, inner in outward + [(at, at - 1) for at in range(last + 1, len(axis))]:
            table[at] = np.minimum(table[at], table[inner] + np.minimum(expected[at] - expected[inner], 0))
    # Lowering a row by head may have left a dip in it. Cut the side peaks rather than fill the dip.
    for row in values:
        peak = int(row.argmax())
        row[peak:], row[peak::-1] = np.minimum.accumulate(row[peak:]), np.minimum.accumulate(row[peak::-1])
    return values


def _as_efficiency_curve(chart: ChartPrior, values: Floats) -> Efficiency:
    rows = values.clip(LEAST_EFFICIENCY, MOST_EFFICIENCY).round(4).tolist()
    return Efficiency(
        flow_m3s=tuple(chart.flow_m3s.tolist()),
        head_m=tuple(chart.head_m.tolist()),
        values=tuple(map(tuple, rows)),
    )


@dataclass(frozen=True, eq=False)
class FitParameters:
    """Maps between a plant and the vector that is fitted: tailrace levels, losses in metres, then charts."""

    guess: Plant
    head_m: float  # the usual net head
    tailrace: TailracePrior
    charts: list[ChartPrior]
    metered: bool  # the units' flows are known, not assumed

    @property
    def first_loss(self) -> int:
        return len(self.tailrace.outflow_m3s)

    @cached_property
    def first_values(self) -> list[int]:
        """The index in the vector where each chart begins, and where the last ends."""
        sizes = [self.first_loss + 1 + len(self.charts), *(chart.expected.size for chart in self.charts)]
        return [int(at) for at in np.cumsum(sizes)]

    @cached_property
    def full_m3s(self) -> Floats:
        """The full flow at which each loss is measured: the plant's, then each chart's."""
        own = (self.guess.units[chart.units[0]].flow_m3s[1] for chart in self.charts)
        return np.array([self.guess.capacity_m3s, *own])

    @cached_property
    def expected(self) -> Floats:
        tables = (chart.expected.ravel() for chart in self.charts)
        return np.concatenate([self.tailrace.level_m, self._losses_m(self.guess), *tables])

    def precision(self) -> Floats:
        """Return the inverse of the prior covariance."""
        # A unit's own loss looks just like a slope of its efficiency, so it is held closer.
        sigma_m = 0.3 * self._losses_m(self.guess) + self.head_m * np.r_[0.015, [0.001] * len(self.charts)]
        blocks = (self.tailrace.covariance, np.diag(sigma_m**2), chart_covariance(self.charts, self.metered))
        inverse = block_diag(*map(np.linalg.inv, blocks))
        return np.asarray((inverse + inverse.T) / 2)

    def limits(self) -> tuple[Floats, Floats]:
        """Return the constraints (rows, floors): a rising tailrace, no negative loss, and concave charts."""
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
        """Return the plant that a vector describes, rounded; if `finished`, lowered beyond the record."""
        levels, losses_m, *flat = np.split(vector, [self.first_loss, *self.first_values[:-1]])
        losses_m = np.where(losses_m < _NO_LOSS_SHARE * self.head_m, 0.0, losses_m)
        plant_loss, *unit_losses = round_significant(losses_m / self.full_m3s**2, 3).tolist()
        tables = [part.reshape(chart.expected.shape) for chart, part in zip(self.charts, flat, strict=True)]
        if finished:
            tables = _conservative_charts(self.charts, tables)
        units = list(self.guess.units)
        for chart, values, loss in zip(self.charts, tables, unit_losses, strict=True):
            changes = {"efficiency": _as_efficiency_curve(chart, values), "loss_coefficient": loss}
            for index in chart.units:
                units[index] = units[index].model_copy(update=changes)
        tailrace = _extended_tailrace(self.guess, self.tailrace.outflow_m3s, levels, self.head_m)
        fitted = {"tailrace": tailrace, "loss_coefficient": plant_loss, "units": tuple(units)}
        return self.guess.model_copy(update=fitted)

    def _losses_m(self, plant: Plant) -> Floats:
        own = (plant.units[chart.units[0]].loss_coefficient for chart in self.charts)
        return np.asarray(np.array([plant.loss_coefficient, *own]) * self.full_m3s**2)
