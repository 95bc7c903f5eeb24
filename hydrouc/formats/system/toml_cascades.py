"""From a system file's reservoirs and arcs to the model's, whose arcs all point downhill."""

from collections.abc import Iterator

import numpy as np

from hydrouc.formats.base.explain import Fault
from hydrouc.formats.system.toml_records import SystemFile
from hydrouc.formats.system.toml_series import Horizon
from hydrouc.formats.system.toml_water import ArcKeys, ReservoirKeys
from hydrouc.river.fields import suggest
from hydrouc.system.model import Arc, EndCost, Points, Reservoir, Water


def _final_hm3(keys: ReservoirKeys) -> tuple[float, float]:
    final = keys.final_volume_hm3
    return (-np.inf, np.inf) if final is None else final if isinstance(final, tuple) else (final, final)


def _reservoir_faults(keys: ReservoirKeys, horizon: Horizon) -> Iterator[tuple[str, str]]:
    low, high = horizon.of(keys.min_volume_hm3), horizon.of(keys.max_volume_hm3)
    if (initial := keys.initial_volume_hm3) is not None and initial > high.max():
        yield "initial_volume_hm3", f"{initial:g} is above max_volume_hm3, {high.max():g}. Correct one."
    least, most = _final_hm3(keys)
    if low[-1] <= high[-1] and (least > high[-1] or most < low[-1]):
        yield "final_volume_hm3", f"it lies outside the limits, {low[-1]:g} to {high[-1]:g}. Correct one."
    elif keys.end_value is not None and initial is not None:
        first, last = min(initial, max(least, low[-1])), max(initial, min(most, high[-1]))
        if keys.end_value.volume_hm3[0] > first or keys.end_value.volume_hm3[-1] < last:
            yield "end_value", f"its volumes do not cover {first:g} to {last:g}. Add points."


def _arc_faults(keys: ArcKeys, horizon: Horizon, reservoirs: dict[str, int]) -> Iterator[tuple[str, str]]:
    for key, name in (("from", keys.origin), ("to", keys.to)):
        if name is not None and name not in reservoirs:
            yield key, f"there is no reservoir {name!r}. {suggest(name, reservoirs, 'reservoirs')}"
    if keys.curve and keys.max_flow_m3s is not None:
        most, last = horizon.of(keys.max_flow_m3s).max(), keys.curve.flow_m3s[-1]
        if most > last:
            yield (
                "max_flow_m3s",
                f"{most:g} is past the curve's last flow, {last:g}. Add a point, or lower it.",
            )


def water_faults(file: SystemFile, horizon: Horizon) -> Iterator[Fault]:
    places = {keys.name: index for index, keys in enumerate(file.reservoir)}
    for index, reservoir in enumerate(file.reservoir):
        yield from (
            (("reservoir", index, key), cause) for key, cause in _reservoir_faults(reservoir, horizon)
        )
    for index, arc in enumerate(file.arc):
        yield from ((("arc", index, key), cause) for key, cause in _arc_faults(arc, horizon, places))


def _reservoir(keys: ReservoirKeys, horizon: Horizon) -> Reservoir:
    low, high = horizon.of(keys.min_volume_hm3), horizon.of(keys.max_volume_hm3)
    least, most = _final_hm3(keys)
    low[-1], high[-1] = max(low[-1], least), min(high[-1], most)
    return Reservoir(keys.name, low, high, horizon.of(keys.inflow_m3s), keys.initial_volume_hm3)


def _end_costs(reservoirs: tuple[ReservoirKeys, ...]) -> Iterator[EndCost]:
    """Each is what the stored water has lost in worth."""
    for index, keys in enumerate(reservoirs):
        if keys.end_value and keys.initial_volume_hm3 is not None and len(keys.end_value.value) > 1:
            volumes, values = np.array(keys.end_value.volume_hm3), np.array(keys.end_value.value)
            slopes, before = (
                np.diff(values) / np.diff(volumes),
                np.interp(keys.initial_volume_hm3, volumes, values),
            )
            yield EndCost((index,), -slopes[:, None], before - values[:-1] + slopes * volumes[:-1])


def _arc(keys: ArcKeys, horizon: Horizon, places: dict[str, int], area: int) -> Arc:
    least, most = horizon.of(keys.min_flow_m3s), horizon.of(keys.max_flow_m3s)
    least_mw, most_mw = horizon.of(keys.min_mw), horizon.of(keys.max_mw)
    pieces: Points = ()
    if keys.curve is not None:
        pieces, most = keys.curve.pieces, most.clip(max=keys.curve.flow_m3s[-1])
        most_mw = most_mw.clip(max=max(keys.curve.power_mw))
    elif rate := keys.mw_per_m3s:
        pieces, most = ((rate, 0.0),), most_mw / rate if keys.max_flow_m3s is None else most
        most_mw = np.minimum(most_mw, rate * most)
    else:
        most_mw = horizon.of(0.0)
    rise, fall = horizon.of(keys.ramp_up_m3s_per_hour), horizon.of(keys.ramp_down_m3s_per_hour)
    upper, lower, previous = keys.origin, keys.to, keys.previous_flow_m3s
    if keys.kind == "pump":
        least, most, least_mw, most_mw = (0.0 - each for each in (most, least, most_mw, least_mw))
        upper, lower, rise, fall, previous = lower, upper, fall, rise, previous and -previous
    assert upper is not None
    return Arc(
        name=keys.name,
        source=places[upper],
        target=None if lower is None else places[lower],
        min_flow=least,
        max_flow=most,
        min_mw=least_mw,
        max_mw=most_mw,
        pieces=pieces,
        ramp_up_per_hour=rise,
        ramp_down_per_hour=fall,
        initial_flow=previous,
        travel_hours=keys.travel_hours,
        earlier_flow=previous or 0.0,
        area=area,
        trip_share=keys.trip_share,
    )


def water_of(file: SystemFile, horizon: Horizon) -> Water:
    """For a file without `water_faults`."""
    places = {keys.name: index for index, keys in enumerate(file.reservoir)}
    return Water(
        tuple(_reservoir(keys, horizon) for keys in file.reservoir),
        tuple(_arc(keys, horizon, places, file.place(keys.area)) for keys in file.arc),
        tuple(_end_costs(file.reservoir)),
    )
