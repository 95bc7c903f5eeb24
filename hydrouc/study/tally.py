"""What is kept of a finished year: its figures for the whole system and for each area, link and store."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.study.model import Study
from hydrouc.study.result import YearResult
from hydrouc.study.series import by_day

GROUPS = ("system", "areas", "links", "stores")
_AT_CAPACITY_MW = 1e-3


@dataclass(frozen=True, eq=False)
class Tally:
    """Its keys are `span.group.figure`.

    | span | axes | groups |
    | annual | [part] | all; the system is one part |
    | hourly | [part, hour] | all but the system |
    | share | [part, hour], 1 where it holds and else 0 | areas and links |
    | daily | [part, day] | the system, with a figure for each kind of generation |
    """

    year: int
    arrays: dict[str, Floats]


def _levelled(study: Study) -> list[int]:
    """The stores that have a level."""
    without = {row for row, hydro in enumerate(study.hydros) if hydro.reservoir is None}
    return [row for row in range(len(study.stores)) if row not in without]


def part_names(study: Study) -> dict[str, list[str]]:
    """By group."""
    return {
        "system": [study.name],
        "areas": [area.name for area in study.areas],
        "links": [link.name for link in study.links],
        "stores": [study.stores[row].name for row in _levelled(study)],
    }


def tally(study: Study, result: YearResult) -> Tally:
    level, short = result.level_mwh[_levelled(study)], result.deficit_mw > 0
    areas, (links, congested) = _areas(study, result), _links(study, result)
    system = {
        "first_pass_cost": result.first_pass_cost,
        "first_pass_bound": result.first_pass_bound,
        **{key: each.sum() for key, each in areas.items() if key.endswith(("_cost", "_mwh"))},
        "loss_of_load_hours": short.any(axis=0).sum(),
        "both_ways_mwh": result.both_ways_mwh,
        "overdrawn_mwh": result.overdrawn_mwh,
    }
    del system["net_export_mwh"], system["mean_price_per_mwh"]
    tables = {
        "annual.system": {key: np.array([each]) for key, each in system.items()},
        "annual.areas": areas,
        "annual.links": links,
        "annual.stores": {
            "lowest_level_mwh": level.min(axis=1),
            "mean_level_mwh": level.mean(axis=1),
            "highest_level_mwh": level.max(axis=1),
            "final_level_mwh": level[:, -1],
        },
        "hourly.areas": {
            "price_per_mwh": result.price_per_mwh,
            "demand_mw": result.demand_mw,
            "unsupplied_mw": result.deficit_mw,
            "spilled_mw": result.surplus_mw,
        },
        "hourly.links": {"flow_mw": result.flow_mw},
        "hourly.stores": {"level_mwh": level},
        "share.areas": {"loss_of_load": short},
        "share.links": {"congested": congested},
        "daily.system": {
            kind: by_day(power.sum(axis=0, keepdims=True)) for kind, power in result.generation_mw.items()
        },
    }
    return Tally(
        result.year,
        {
            f"{table}.{figure}": np.ascontiguousarray(values, float)
            for table, figures in tables.items()
            for figure, values in figures.items()
        },
    )


def _areas(study: Study, result: YearResult) -> dict[str, Floats]:
    exported = np.zeros(len(study.areas))
    for link, energy in zip(study.links, result.flow_mw.sum(axis=1), strict=True):
        exported[link.source] += energy
        exported[link.target] -= energy
    return {
        "system_cost": np.sum(list(result.costs.values()), axis=0),
        **{f"{kind}_cost": cost for kind, cost in result.costs.items()},
        "demand_mwh": result.demand_mw.sum(axis=1),
        "unsupplied_mwh": result.deficit_mw.sum(axis=1),
        "spilled_mwh": result.surplus_mw.sum(axis=1),
        "loss_of_load_hours": (result.deficit_mw > 0).sum(axis=1),
        "mean_price_per_mwh": result.price_per_mwh.mean(axis=1),
        "net_export_mwh": exported,
        # The prefix keeps a kind that a user has named from taking another figure's place.
        **{f"generation.{kind}_mwh": power.sum(axis=1) for kind, power in result.generation_mw.items()},
    }


def _links(study: Study, result: YearResult) -> tuple[dict[str, Floats], Floats]:
    """Their annual figures, and whether each is congested [link, hour]."""
    flow, price = result.flow_mw, result.price_per_mwh
    full, rent = np.zeros((2, *flow.shape)), np.zeros(len(flow))
    for row, link in enumerate(study.links):
        for way, (limit, sign) in enumerate(((link.forward_mw, 1), (link.backward_mw, -1))):
            capacity = limit.of(result.year)[study.played_hours]
            full[way, row] = (capacity > _AT_CAPACITY_MW) & (sign * flow[row] >= capacity - _AT_CAPACITY_MW)
        rent[row] = (flow[row] * (price[link.target] - price[link.source])).sum()
    return {
        "mean_flow_mw": flow.mean(axis=1),
        "forward_mwh": flow.clip(0).sum(axis=1),
        "backward_mwh": (-flow).clip(0).sum(axis=1),
        "congested_forward_hours": full[0].sum(axis=1),
        "congested_backward_hours": full[1].sum(axis=1),
        "congestion_rent": rent,
    }, full.max(axis=0)
