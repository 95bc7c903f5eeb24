"""The tailrace as a table to fit: its points, what is expected of it, and its course beyond the record."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.history.calibration.algebra import bell
from hydrouc.history.calibration.samples import Samples
from hydrouc.river.model import Plant, Tailrace
from hydrouc.river.physics import HM3_PER_M3S_HOUR, level_m

_POINTS = 11
# An error in power of up to this share is laid on the efficiency; one of twice that, wholly on the head.
_EFFICIENCY_SHARE = 0.08
# A channel's depth grows about as this power of its flow.
_CHANNEL_EXPONENT = 0.6
# Beyond the record the level rises at first by at least this share of the head as the outflow doubles.
_LEAST_RISE_SHARE = 0.01
_MOST_DOUBLINGS = 10


@dataclass(frozen=True, eq=False)
class TailracePrior:
    outflow_m3s: Floats  # [point], from 0 to the greatest recorded
    level_m: Floats
    covariance: Floats


def tailrace_prior(guess: Plant, samples: Samples, head_m: float, excess_m: float) -> TailracePrior:
    """`head_m` is the usual net head that the power implies, and `excess_m` what the guess has more."""
    outflow = samples.outflow_m3s
    top = max(float(np.quantile(outflow, 0.999)), 0.1 * guess.capacity_m3s)
    # Closer at low flows, where a channel's level bends most.
    points = rounded(top * np.linspace(0, 1, _POINTS) ** 1.4, 3)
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
    bends = bell(np.r_[share, usual], 0.25)
    bends = bends[:-1, :-1] - bends[:-1, -1:] - bends[-1:, :-1] + 1
    shape = np.outer(line, line) + 0.5**2 * np.outer(root, root) + 0.08**2 * bends + 0.01**2 * np.eye(_POINTS)
    return TailracePrior(points, np.maximum.accumulate(level) + shift, offset_m**2 + rise_m**2 * shape)


def extended(guess: Plant, outflow_m3s: Floats, fitted_m: Floats, head_m: float) -> Tailrace:
    """The fitted points, and more up to an outflow that would empty the reservoir in an hour.

    A table is flat past its end, where an optimiser would spill everything at once at no cost in head.
    """
    top, fitted = outflow_m3s[-1], np.maximum.accumulate(fitted_m)
    burst = max(top, guess.capacity_m3s) + float(np.ptp(guess.volume_hm3)) / HM3_PER_M3S_HOUR
    doublings = int(np.clip(np.ceil(np.log2(burst / top)), 3, _MOST_DOUBLINGS))
    beyond = rounded(top * np.r_[1.4, 2.0 ** np.arange(1, doublings + 1)], 3)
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


def rounded(values: Floats, digits: int) -> Floats:
    """To significant digits, for a file that people read."""
    return np.array([float(f"{value:.{digits}g}") for value in values])
