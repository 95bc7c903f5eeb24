"""Which of the optional keys a week uses, and so which methods can take it."""

from enum import Flag, auto

from hydrouc.river.limits import limits
from hydrouc.river.week import Week


class Needs(Flag):
    REFINED = auto()  # the published stages cannot honour it
    MILP = auto()  # nor can the moves, which only give a first guess
    AFRESH = auto()  # that guess is too poor to repair
    NO_MOVES = auto()  # it is of no use at all
    NO_BOUND = auto()  # the proof does not hold


_MILP = Needs.REFINED | Needs.MILP
_AFRESH = _MILP | Needs.AFRESH
_UNGUIDED = _AFRESH | Needs.NO_MOVES | Needs.NO_BOUND
_LIMITS = {
    "volume": ("limits on volume or level", Needs.REFINED),
    "spill": ("limits on spill", Needs.REFINED),
    "outflow ramp": ("outflow_ramp_m3s_per_hour", _AFRESH),
    "turbined ramp": ("turbined_ramp_m3s_per_hour", _AFRESH),
    "level ramp": ("level_ramp_m_per_hour", _AFRESH),
    "reserve": ("reserve_mw", _AFRESH),
}


def features(week: Week) -> dict[str, Needs]:
    """By the name that the operator knows each by."""
    plants, states = week.river.plants, week.states
    units = [unit for plant in plants for unit in plant.units]
    used = {
        "the demand objective": (week.objective == "demand", _UNGUIDED),
        "pump": (any(unit.pump for unit in units), _UNGUIDED),
        "penstock": (any(plant.penstocks for plant in plants), _MILP | Needs.NO_BOUND),
        "spillway": (any(plant.spillway for plant in plants), _MILP),
        "max_spill_m3s": (any(plant.max_spill_m3s is not None for plant in plants), Needs.REFINED),
        "backwater": (any(plant.tailrace.backwater for plant in plants), Needs.REFINED),
        'head_at = "end"': (week.river.head_at == "end", Needs.REFINED),
        "uneven steps": (week.durations_hours is not None, Needs.REFINED),
        "min_up_hours": (any(unit.min_up_hours for unit in units), _MILP),
        "min_down_hours": (any(unit.min_down_hours for unit in units), _MILP),
        "max_starts_per_day": (any(unit.max_starts_per_day is not None for unit in units), _MILP),
        "stop charges": (any(week.stop_charges(plant).any() for plant in range(len(plants))), Needs.REFINED),
        "order": (bool(week.orders), _MILP),
        "end_value": (any(state.end_value for state in states), Needs.REFINED),
        "a range for final_volume_hm3": (
            any(isinstance(state.final_volume_hm3, tuple) for state in states),
            Needs.REFINED,
        ),
        "a reservoir below its least volume": (week.closed_periods is not None, Needs.REFINED),
        "limits on outflow": (any(key.endswith("outflow_m3s") for _, key in week.series), Needs.REFINED),
        "soft limits": (
            any(limit.price is not None and limit.kind != "demand" for limit in limits(week)),
            _MILP,
        ),
    }
    found = {name: needs for name, (present, needs) in used.items() if present}
    return found | dict(_LIMITS[limit.kind] for limit in limits(week) if limit.kind in _LIMITS)


def names_with(week: Week, need: Needs) -> list[str]:
    return [name for name, needs in features(week).items() if need in needs]
