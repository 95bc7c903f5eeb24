"""From the keys of an area, a link, a cluster or a constraint to the model's part.

Each `*_faults` gives locations within its own table, and each `*_of` is for keys that have none.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.base.explain import Fault
from hydrouc.formats.system.toml_network import AreaKeys, ClusterKeys, ConstraintKeys, LinkKeys
from hydrouc.formats.system.toml_series import Horizon
from hydrouc.formats.system.toml_spans import disorder, span_faults, span_limits, span_steps, whole_steps
from hydrouc.river.fields import suggest
from hydrouc.system.model import Area, Cluster, Constraint, Hurdles, Link, Quantity, Term

Places = Mapping[str, int]  # of the areas, by name
Targets = Mapping[Quantity, Mapping[str, Sequence[int]]]  # the parts that a term's name stands for
_SPANS = {"daily": "day", "weekly": "week"}


def place_faults(key: str, name: str | None, places: Places) -> Iterator[Fault]:
    if name is None and len(places) > 1:
        yield (key,), "missing. With several areas, each part names its own."
    elif name is not None and name not in places:
        remedy = (
            suggest(name, places, "areas") if places else "Add an [[area]] of that name, or remove the key."
        )
        yield (key,), f"there is no area {name!r}. {remedy}"


def area_of(keys: AreaKeys, horizon: Horizon, costs: tuple[float | None, float | None], alone: bool) -> Area:
    """`costs` are the system's, of a deficit and a surplus."""
    demand_mw = horizon.of(keys.demand_mw)
    return Area(
        keys.name,
        demand_mw,
        costs[0] if keys.deficit_cost_per_mwh is None else keys.deficit_cost_per_mwh,
        costs[1] if keys.surplus_cost_per_mwh is None else keys.surplus_cost_per_mwh,
        None if keys.uplift_mw is None else horizon.of(keys.uplift_mw),
        # Or an area where a deficit is cheap would export one.
        most_deficit_mw=None if alone else demand_mw,
    )


def link_faults(keys: LinkKeys, horizon: Horizon, places: Places) -> Iterator[Fault]:
    yield from place_faults("from", keys.origin, places)
    yield from place_faults("to", keys.to, places)
    there, back = horizon.of(keys.forward_cost_per_mwh), horizon.of(keys.backward_cost_per_mwh)
    for period in np.flatnonzero(there + back < 0)[:1].tolist():
        cause = f"forward_cost_per_mwh {there[period]:g} and backward_cost_per_mwh {back[period]:g}"
        yield (), f"{cause} would pay for a round trip at {horizon.when(period)}. Make their sum 0 or more."


def link_of(keys: LinkKeys, horizon: Horizon, places: Places) -> Link:
    there, back = horizon.of(keys.forward_cost_per_mwh), horizon.of(keys.backward_cost_per_mwh)
    return Link(
        keys.name,
        places[keys.origin],
        places[keys.to],
        horizon.of(keys.forward_mw),
        horizon.of(keys.forward_mw if keys.backward_mw is None else keys.backward_mw),
        Hurdles(there, back, horizon.of(0.0)) if there.any() or back.any() else None,
        keys.impedance,
    )


def cluster_of(keys: ClusterKeys, horizon: Horizon, area: int) -> Cluster:
    by_units_mw = keys.unit_max_mw * horizon.of(keys.available_units, keys.count)
    return Cluster(
        name=keys.name,
        area=area,
        unit_min_mw=keys.unit_min_mw,
        unit_max_mw=keys.unit_max_mw,
        available_mw=by_units_mw if keys.available_mw is None else horizon.of(keys.available_mw),
        least_mw=horizon.of(keys.least_mw),
        cost_per_mwh=horizon.of(keys.cost_per_mwh),
        fixed_cost_per_hour=keys.fixed_cost_per_hour,
        start_cost=keys.start_cost,
        min_up_hours=keys.min_up_hours,
        min_down_hours=keys.min_down_hours,
        running_before=keys.running_before,
    )


def cluster_faults(keys: ClusterKeys, horizon: Horizon) -> Iterator[Fault]:
    units, cluster = horizon.of(keys.available_units, keys.count), cluster_of(keys, horizon, 0)
    for period in np.flatnonzero(units % 1)[:1].tolist():
        cause = f"{units[period]:g} at {horizon.when(period)} is not whole."
        yield ("available_units",), f"{cause} Correct it, or give available_mw."
    yield from disorder(horizon, ("available_units", units), ("count", horizon.of(keys.count)))
    counted = "count" if keys.available_units is None else "available_units"
    available = all_units = f"{counted} times unit_max_mw", units * keys.unit_max_mw
    if keys.available_mw is not None:
        available = "available_mw", cluster.available_mw
        yield from disorder(horizon, available, all_units)
    floors = (
        "unit_min_mw of the units that least_mw takes,",
        keys.unit_min_mw * cluster.units_for(cluster.least_mw),
    )
    yield from [*disorder(horizon, ("least_mw", cluster.least_mw), available)] or disorder(
        horizon, floors, available
    )


def _limits(keys: ConstraintKeys, horizon: Horizon) -> tuple[Floats, Floats]:
    if (span := _SPANS.get(keys.kind)) is None:
        return horizon.of(keys.min_mw, -np.inf), horizon.of(keys.max_mw)
    return span_limits(horizon, span, keys.min_mwh, -np.inf), span_limits(horizon, span, keys.max_mwh, np.inf)


def constraint_faults(keys: ConstraintKeys, horizon: Horizon, targets: Targets) -> Iterator[Fault]:
    for index, term in enumerate(keys.term):
        (quantity,), steps = term.quantities, whole_steps(horizon, term.offset_hours)
        if (name := getattr(term, quantity)) not in (known := targets[quantity]):
            kind = quantity if quantity in ("link", "cluster", "thermal") else "store"
            yield (
                ("term", index, quantity),
                f"there is no {kind} {name!r}. {suggest(name, known, f'{kind}s')}",
            )
        if steps is None or abs(steps) >= horizon.periods:
            cause = (
                f"{term.offset_hours:g} does not fit {horizon.periods:,} periods of {horizon.step_hours:g} h."
            )
            yield (
                ("term", index, "offset_hours"),
                f"{cause} Give a multiple of step_hours, below the horizon.",
            )
    span, given = _SPANS.get(keys.kind), {"min_mwh": keys.min_mwh, "max_mwh": keys.max_mwh}
    if span is not None and (faults := list(span_faults(horizon, span, given))):
        yield from faults
    else:
        lower, upper = zip(keys.limit_keys, _limits(keys, horizon), strict=True)
        yield from disorder(horizon, lower, upper, span)


def constraint_of(keys: ConstraintKeys, horizon: Horizon, targets: Targets) -> Constraint:
    terms = (
        Term(quantity, index, term.weight, round(term.offset_hours / horizon.step_hours))
        for term in keys.term
        for quantity in term.quantities
        for index in targets[quantity][getattr(term, quantity)]
    )
    steps = span_steps(horizon, _SPANS[keys.kind]) if keys.kind in _SPANS else None
    return Constraint(keys.name, tuple(terms), *_limits(keys, horizon), steps)
