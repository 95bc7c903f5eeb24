"""Days and weeks as numbers of periods, and two keys that are out of order in one of them."""

from collections.abc import Iterator

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.base.explain import Fault
from hydrouc.formats.system.toml_series import Horizon

SPAN_HOURS = {"day": 24.0, "week": 168.0}
BySpan = float | tuple[float, ...] | None
Named = tuple[str, Floats]


def whole_steps(horizon: Horizon, hours: float) -> int | None:
    """None if it is no whole number of periods."""
    steps = hours / horizon.step_hours
    return round(steps) if abs(steps - round(steps)) <= 1e-6 * abs(steps) else None


def span_steps(horizon: Horizon, span: str) -> int | None:
    """A horizon that ends within its first span may have any step."""
    if horizon.periods * horizon.step_hours <= SPAN_HOURS[span]:
        return horizon.periods
    return whole_steps(horizon, SPAN_HOURS[span])


def span_sums(horizon: Horizon, span: str, power_mw: Floats) -> Floats:
    """[span], in MWh. For a horizon without `span_faults`."""
    firsts = np.arange(0, horizon.periods, span_steps(horizon, span))
    return horizon.step_hours * np.add.reduceat(power_mw, firsts)


def span_limits(horizon: Horizon, span: str, given: BySpan, otherwise: float) -> Floats:
    """[span]. One number is for a whole span, so a short one gets its share."""
    if isinstance(given, tuple):
        return np.array(given, float)
    shares = span_sums(horizon, span, horizon.of(1.0)) / SPAN_HOURS[span]
    return shares * (otherwise if given is None else given)


def span_faults(horizon: Horizon, span: str, given: dict[str, BySpan]) -> Iterator[Fault]:
    steps = span_steps(horizon, span)
    for key, value in given.items():
        if value is not None and steps is None:
            cause = f"a {span} is no whole number of periods, with step_hours {horizon.step_hours:g}."
            yield (key,), f"{cause} Use periods that divide a {span}, or remove it."
        elif isinstance(value, tuple) and steps and len(value) != (count := -(-horizon.periods // steps)):
            cause = f"its list has {len(value):,}, and the horizon's {span}s number {count:,}."
            yield (key,), f"{cause} Give a value for each, or one number."


def disorder(horizon: Horizon, lower: Named, upper: Named, span: str | None = None) -> Iterator[Fault]:
    """The first period, or span, in which the lower is above the upper."""
    (low_name, lows), (high_name, highs) = lower, upper
    for at in np.flatnonzero(lows > highs + 1e-12 * np.abs(highs))[:1].tolist():
        when = horizon.when(at * (1 if span is None else span_steps(horizon, span) or 1))
        where = f"at {when}" if span is None else f"in the {span} from {when}"
        cause = f"{low_name} {lows[at]:.10g} is above {high_name} {highs[at]:.10g} {where}."
        yield (), f"{cause} Lower the first or raise the second."
