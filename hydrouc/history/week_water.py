"""A recorded week's inflows and end volumes, made to agree with its outflows."""

from dataclasses import replace

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.history.record import History
from hydrouc.river.physics import HM3_PER_M3S_HOUR
from hydrouc.river.routing import supply_m3s
from hydrouc.river.week import Week

# Of the reservoir's range. Recorded inflows that lead further from the recorded levels are not used.
_MOST_DRIFT_SHARE = 0.1
_NOTABLE_SHARE = 1e-3  # of the mean outflow: a correction worth a sentence


class UnusableWeekError(Exception):
    """The message is the reason, for the operator."""


def require_known(history: History, plant: int, key: str, edges: Ints) -> Floats:
    name, values = f"{history.river.plants[plant].name}.{key}", getattr(history.plants[plant], key)
    if values is None:
        raise UnusableWeekError(f"the record has no column {name}")
    means = history.means(values, edges)
    if (unknown := np.isnan(means)).any():
        first, hours = history.time(edges[unknown.argmax()]), np.diff(edges)[unknown].sum() / 3600
        raise UnusableWeekError(f"{name} is unknown for {hours:.3g} h, first at {first.isoformat()}")
    return means


def closed_balance(history: History, edges: Ints, week: Week, outflow_m3s: Floats, said: list[str]) -> Week:
    """With these outflows [plant, period], the returned week goes from its first volumes to its last."""
    per_m3s = HM3_PER_M3S_HOUR * week.hours
    net_m3s = supply_m3s(week, outflow_m3s) - outflow_m3s  # all but the local inflow
    inflows, states = [], []
    for index, (plant, record) in enumerate(zip(week.river.plants, history.plants, strict=True)):
        volume = history.volumes_hm3(index, edges)
        derived = np.diff(volume) / per_m3s - net_m3s[index]
        if _leaps_at_end(derived, max(plant.capacity_m3s, outflow_m3s[index].max())):
            said.append(f"{plant.name}: the level leaps as the week ends; the balance gives the last volume.")
            volume[-1] = derived[-1] = np.nan
        if (known := np.flatnonzero(np.isfinite(volume))).size < 2:
            raise UnusableWeekError(f"the level of {plant.name} is unknown")
        inflow = None
        if record.inflow_m3s is not None:
            given = history.means(record.inflow_m3s, edges)
            inflow = _corrected(week, index, given, volume, net_m3s[index], outflow_m3s[index].mean(), said)
        if inflow is None:
            inflow = _without_unknown_ends(history, index, edges, volume, derived)
        stored = np.r_[0.0, np.cumsum(per_m3s * (inflow + net_m3s[index]))]
        initial = float(volume[known[0]] - stored[known[0]])
        ends = {"initial_volume_hm3": initial, "final_volume_hm3": initial + float(stored[-1])}
        inflows.append(inflow)
        states.append(week.states[index].model_copy(update=ends))
    return replace(week, inflow_m3s=np.array(inflows), states=tuple(states))


def _leaps_at_end(inflow_m3s: Floats, scale_m3s: float) -> bool:
    """As where separate weeks were joined into one file."""
    earlier = inflow_m3s[:-1][np.isfinite(inflow_m3s[:-1])]
    return bool(len(earlier) > 6 and abs(inflow_m3s[-1] - earlier[-1]) > 2 * (scale_m3s + np.ptp(earlier)))


def _corrected(
    week: Week,
    index: int,
    given_m3s: Floats,
    volume_hm3: Floats,
    net_m3s: Floats,
    flow_m3s: float,
    said: list[str],
) -> Floats | None:
    """The recorded inflow, plus the constant that leads to the last volume; None if it will not do."""
    plant, known = week.river.plants[index], np.flatnonzero(np.isfinite(volume_hm3))
    derived = "inflow is derived from the balance instead."
    if np.isnan(given_m3s).any():
        said.append(f"{plant.name}: the recorded inflow has gaps; {derived}")
        return None
    if known[0] > 1 or known[-1] < week.periods - 1:
        raise UnusableWeekError(f"the level of {plant.name} is unknown at the week's start or end")
    stored = np.r_[0.0, np.cumsum(HM3_PER_M3S_HOUR * week.hours * (given_m3s + net_m3s))]
    missed, hours = (volume_hm3 - stored)[known], week.edges_hours[known]
    rate = (missed[-1] - missed[0]) / (hours[-1] - hours[0])
    drift_hm3 = float(np.abs(missed - missed[0] - rate * (hours - hours[0])).max())
    if drift_hm3 > _MOST_DRIFT_SHARE * np.ptp(plant.volume_hm3) + 1e-9:
        said.append(
            f"{plant.name}: the recorded inflow misses the levels by up to {drift_hm3:.3g} hm3; {derived}"
        )
        return None
    if abs(correction := rate / HM3_PER_M3S_HOUR) > _NOTABLE_SHARE * abs(flow_m3s):
        said.append(
            f"{plant.name}: {correction:+.3g} m3/s is added to the recorded inflow, to close the balance."
        )
    return np.asarray(given_m3s + correction)


def _without_unknown_ends(
    history: History, index: int, edges: Ints, volume_hm3: Floats, inflow: Floats
) -> Floats:
    """A file's stamps leave the level at one end unknown. The period there gets its neighbour's inflow."""
    if (unknown := np.flatnonzero(np.isnan(volume_hm3[1:-1]))).size:
        name, first = history.river.plants[index].name, history.time(edges[unknown[0] + 1])
        raise UnusableWeekError(
            f"the level of {name} is unknown at {len(unknown)} hours, first at {first.isoformat()}"
        )
    known = np.flatnonzero(np.isfinite(inflow))
    return np.asarray(inflow[np.arange(len(inflow)).clip(known[0], known[-1])])
