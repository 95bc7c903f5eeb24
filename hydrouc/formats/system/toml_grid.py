"""A system file's areas and all that joins them or is planned in bulk there, taken together."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

from hydrouc.formats.base.explain import Fault
from hydrouc.formats.system import toml_network_parts as parts
from hydrouc.formats.system.toml_records import SystemFile
from hydrouc.formats.system.toml_series import Horizon
from hydrouc.formats.system.toml_store_parts import AnyStoreKeys, store_faults, store_of, weekly_energy
from hydrouc.system.model import Area, System

_PLACED = ("thermal", "renewable", "arc", "river", "cluster", "energy_reservoir", "storage")
_NOT_CYCLIC = {
    "thermal": "Write the units as [[cluster]]",
    "reservoir": "Write it as [[energy_reservoir]], or move cyclic = true into each [[reservoir]]",
    "river": "Write it as [[energy_reservoir]]",
}
_ENDINGS = {"final_mwh", "end_value", "max_weekly_mwh", "output_cost_per_mwh"}


def _stores(file: SystemFile) -> list[AnyStoreKeys]:
    return [*file.energy_reservoir, *file.storage]


def targets_of(file: SystemFile) -> parts.Targets:
    links, clusters, stores = (
        {keys.name: [index] for index, keys in enumerate(tables)}
        for tables in (file.link, file.cluster, _stores(file))
    )
    numbers = count()
    tables = [(keys.name, {name: next(numbers) for name in keys.names}) for keys in file.thermal]
    thermals = {table: list(units.values()) for table, units in tables}
    thermals |= {name: [number] for _, units in tables for name, number in units.items()}
    of_stores: parts.Targets = {"output": stores, "input": stores, "overflow": stores}
    return {"link": links, "cluster": clusters, "thermal": thermals, **of_stores}


def _within(kind: str, index: int, faults: Iterable[Fault]) -> Iterator[Fault]:
    return (((kind, index, *at), cause) for at, cause in faults)


def _cyclic_faults(file: SystemFile, horizon: Horizon) -> Iterator[Fault]:
    for kind, remedy in _NOT_CYCLIC.items():
        if getattr(file, kind):
            yield ("cyclic",), f"a [[{kind}]] cannot be in cyclic time. {remedy}; or remove this key."
    hours = horizon.periods * horizon.step_hours
    for index, keys in enumerate(file.cluster):
        if keys.running_before is not None:
            cause = "with cyclic = true, the last period comes before the first. Remove one of the two."
            yield ("cluster", index, "running_before"), cause
        for key in ("min_up_hours", "min_down_hours"):
            if getattr(keys, key) > hours + 1e-6:
                cause = f"it is longer than the {hours:g} h that cyclic = true repeats. Give at most that."
                yield ("cluster", index, key), cause


def _demand_faults(file: SystemFile) -> Iterator[Fault]:
    if not file.area and file.demand_mw is None:
        yield ("demand_mw",), "missing. Add it."
    for key in ("demand_mw", "uplift_mw"):
        if file.area and key in file.model_fields_set:
            yield (key,), "with [[area]] tables, each area has its own. Move it there."
    if not (file.thermal or file.cluster):
        cause = "it only commits thermal units, and there is no [[thermal]] or [[cluster]]. Remove it."
        if file.uplift_mw is not None:
            yield ("uplift_mw",), cause
        for index, keys in enumerate(file.area):
            if keys.uplift_mw is not None:
                yield ("area", index, "uplift_mw"), cause


def grid_faults(file: SystemFile, horizon: Horizon, ends: bool = True) -> Iterator[Fault]:
    """`ends` is whether each reservoir has to say what it leaves at the end."""
    places, targets = file.places, targets_of(file)
    yield from _demand_faults(file)
    for kind in _PLACED:
        for index, keys in enumerate(getattr(file, kind)):
            if kind != "arc" or keys.kind != "spillway":
                yield from _within(kind, index, parts.place_faults("area", keys.area, places))
    for index, link in enumerate(file.link):
        yield from _within("link", index, parts.link_faults(link, horizon, places))
    for index, cluster in enumerate(file.cluster):
        yield from _within("cluster", index, parts.cluster_faults(cluster, horizon))
    for kind in ("energy_reservoir", "storage"):
        for index, store in enumerate(getattr(file, kind)):
            yield from _within(kind, index, store_faults(store, horizon))
    for index, reservoir in enumerate(file.energy_reservoir):
        if ends and not reservoir.model_fields_set & _ENDINGS:
            cause = f"nothing says what to leave at the end. Give one of {', '.join(sorted(_ENDINGS))}."
            yield ("energy_reservoir", index), cause
    for index, constraint in enumerate(file.constraint):
        yield from _within("constraint", index, parts.constraint_faults(constraint, horizon, targets))
    if file.cyclic:
        yield from _cyclic_faults(file, horizon)


def areas_of(file: SystemFile, horizon: Horizon) -> tuple[Area, ...]:
    costs = file.deficit_cost_per_mwh, file.surplus_cost_per_mwh
    if file.area:
        return tuple(parts.area_of(keys, horizon, costs, len(file.area) == 1) for keys in file.area)
    uplift_mw = None if file.uplift_mw is None else horizon.of(file.uplift_mw)
    return (Area("", horizon.of(file.demand_mw), *costs, uplift_mw),)


def with_grid(system: System, file: SystemFile, horizon: Horizon) -> System:
    """For a file without `grid_faults`."""
    targets = targets_of(file)
    rules = [parts.constraint_of(keys, horizon, targets) for keys in file.constraint]
    for index, reservoir in enumerate(file.energy_reservoir):
        rules += weekly_energy(reservoir, horizon, index)
    return replace(
        system,
        links=tuple(parts.link_of(keys, horizon, file.places) for keys in file.link),
        clusters=tuple(parts.cluster_of(keys, horizon, file.place(keys.area)) for keys in file.cluster),
        stores=tuple(store_of(keys, horizon, file.place(keys.area)) for keys in _stores(file)),
        constraints=tuple(rules),
        cyclic=file.cyclic,
    )
