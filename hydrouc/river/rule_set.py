"""The rules that are in force in a week, and from them which search it needs and whether it has a bound."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

from hydrouc.river.fields import Record
from hydrouc.river.limits import limits
from hydrouc.river.model import Plant, River, Unit
from hydrouc.river.rules import LIMIT_RULES
from hydrouc.river.rules.base import Solver, Treatment
from hydrouc.river.rules.power import DEMAND
from hydrouc.river.week import PlantState, Week


@dataclass(frozen=True)
class ModelRule:
    """A rule that is no limit on one quantity: it switches units, or changes the physics or the objective."""

    name: str  # as messages call it
    treatment: Treatment
    applies: Callable[[Week], object]
    keys: tuple[str, ...] = ()  # of the river file and the plants' states


def _units(week: Week) -> Iterator[Unit]:
    return (unit for plant in week.river.plants for unit in plant.units)


def _of_a_unit(key: str, treatment: Treatment, *more_keys: str) -> ModelRule:
    default = Unit.model_fields[key].default
    return ModelRule(
        key,
        treatment,
        lambda week: any(getattr(unit, key) != default for unit in _units(week)),
        (key, *more_keys),
    )


_PHYSICS = Treatment("changes the physics", Solver.MOVES, "keeps it")
_WATER_LIMIT = Treatment("restricts", Solver.MOVES, "keeps it")
_MINIMUM_TIME = Treatment("restricts", Solver.MILP_REPAIR, "prices it")
_COMMITMENT = Treatment("restricts", Solver.MILP_REPAIR, "relaxes it")
MODEL_RULES = (
    ModelRule(
        "the demand objective",
        Treatment("charges", Solver.MILP_ALONE, "keeps it"),
        lambda week: week.objective == "demand",
    ),
    _of_a_unit("pump", Treatment("changes the physics", Solver.MILP_ALONE, "keeps it"), "pumping"),
    ModelRule(
        "penstock",
        Treatment("changes the physics", Solver.MILP_REPAIR, "keeps it"),
        lambda week: any(plant.penstocks for plant in week.river.plants),
        ("penstocks",),
    ),
    ModelRule(
        "spillway",
        Treatment("restricts", Solver.MILP_REPAIR, "relaxes it"),
        lambda week: any(plant.spillway for plant in week.river.plants),
        ("spillway",),
    ),
    ModelRule(
        "backwater", _PHYSICS, lambda week: any(plant.tailrace.backwater for plant in week.river.plants)
    ),
    ModelRule('head_at = "end"', _PHYSICS, lambda week: week.river.head_at == "end", ("head_at",)),
    ModelRule("uneven steps", _PHYSICS, lambda week: week.durations_hours is not None),
    _of_a_unit("min_up_hours", _MINIMUM_TIME, "hours_in_state"),
    _of_a_unit("min_down_hours", _MINIMUM_TIME),
    _of_a_unit("max_starts_per_day", _COMMITMENT, "starts_today"),
    ModelRule(
        "stop charges",
        Treatment("charges", Solver.MOVES, "keeps it"),
        lambda week: any(week.stop_charges(plant).any() for plant in range(len(week.states))),
        ("stop_cost", "stop_penalty_mwh"),
    ),
    ModelRule("order", _COMMITMENT, lambda week: week.orders),
    ModelRule(
        "end_value",
        Treatment("earns", Solver.MOVES, "keeps it"),
        lambda week: any(state.end_value for state in week.states),
        ("end_value",),
    ),
    ModelRule(
        "a range for final_volume_hm3",
        _WATER_LIMIT,
        lambda week: any(isinstance(state.final_volume_hm3, tuple) for state in week.states),
    ),
    ModelRule(
        "a reservoir below its least volume",
        _WATER_LIMIT,
        lambda week: week.closed_periods is not None,
        ("drawn_down",),
    ),
    ModelRule(
        "limits on outflow",
        _WATER_LIMIT,
        lambda week: any(key.endswith("outflow_m3s") for _, key in week.series),
    ),
    ModelRule(
        "soft limits",
        Treatment("charges", Solver.MILP_REPAIR, "prices it"),
        lambda week: any(limit.price is not None and limit.rule is not DEMAND for limit in limits(week)),
    ),
)
# The keys of the published model, which every search and the bound honour; and those that limit rules read.
_BASIC_KEYS = """
    format name plants units downstream travel_hours volume_hm3 forebay tailrace loss_coefficient min_units
    min_outflow_m3s max_spill_m3s start_penalty_mwh start_cost flow_m3s power_mw forbidden_m3s forbidden_mw
    efficiency generator flow_by_head forbidden_by_head
    initial_volume_hm3 final_volume_hm3 running previous_outflow_m3s releases
"""


def refuse_untreated_keys(*records: type[Record]) -> None:
    """Raise if a record has a key for which no rule says how the search and the bound treat it."""
    treated = {*_BASIC_KEYS.split(), *(key for rule in MODEL_RULES for key in rule.keys)}
    treated |= {key.name for rule in LIMIT_RULES for key in rule.keys}
    for record in records:
        if untreated := record.model_fields.keys() - treated:
            raise TypeError(f"no rule says how {record.__name__}'s {', '.join(sorted(untreated))} is treated")


refuse_untreated_keys(River, Plant, Unit, PlantState)


@lru_cache(maxsize=8)
def rules_in_force(week: Week) -> dict[str, Treatment]:
    """Return the treatment of each rule that the week uses, by the name that the operator knows it by."""
    found = {rule.name: rule.treatment for rule in MODEL_RULES if rule.applies(week)}
    return found | {limit.rule.name: limit.rule.treatment for limit in limits(week)}


def solver_for(week: Week) -> Solver:
    """Return the simplest search that honours all of the week's rules."""
    return max((treatment.solver for treatment in rules_in_force(week).values()), default=Solver.PAPER)


def rules_beyond_paper(week: Week) -> list[str]:
    """Name the week's rules that the two published stages cannot honour."""
    return [name for name, treatment in rules_in_force(week).items() if treatment.solver > Solver.PAPER]
