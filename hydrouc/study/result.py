"""What one year of a study comes to."""

from collections.abc import Sequence
from dataclasses import dataclass

from hydrouc.arrays import Floats


@dataclass(frozen=True, eq=False)
class YearResult:
    """Hours count from the first week's start. Stores are the study's hydros, and then its storages."""

    year: int
    first_pass_costs: Floats  # [week]: the optimisation's own objective, at bids and with the uplift
    last_pass_costs: Floats  # [week]: the same for the dispatch that is reported
    first_pass_bound: float  # the first pass's cost, unless units are whole
    costs: dict[str, Floats]  # by kind, [area]: the system cost
    demand_mw: Floats  # these four are [area, hour]
    price_per_mwh: Floats
    deficit_mw: Floats
    surplus_mw: Floats
    generation_mw: dict[str, Floats]  # by kind, [area, hour]; what stores take in is negative
    flow_mw: Floats  # [link, hour]
    level_mwh: Floats  # [store, hour], at the hour's end; 0 for hydro without a reservoir
    both_ways_mwh: float  # taken in by a store while it also gave
    overdrawn_mwh: float  # the most by which the weekly targets took a reservoir below empty
    highs_seconds: float

    @property
    def first_pass_cost(self) -> float:
        return float(self.first_pass_costs.sum())

    @property
    def system_cost(self) -> float:
        return float(sum(each.sum() for each in self.costs.values()))

    @property
    def unsupplied_mwh(self) -> float:
        return float(self.deficit_mw.sum())


def notes_on(both_ways_mwh: Sequence[float], overdrawn_mwh: Sequence[float]) -> list[str]:
    """What there is to tell about these two figures of every year."""
    notes = []
    if max(both_ways_mwh, default=0.0) > 0.5:
        notes.append(
            f"Stores take in {sum(both_ways_mwh) / len(both_ways_mwh):,.0f} MWh a year in hours in which "
            "they also give power. Antares allows that, and it can hide a surplus in their losses."
        )
    if (worst := max(overdrawn_mwh, default=0.0)) > 0.5:
        notes.append(
            f"A reservoir is drawn up to {worst:,.0f} MWh below empty, and is shown as empty. As in "
            "Antares, a week that follows the heuristic without pumps does not see its hourly levels."
        )
    return notes
