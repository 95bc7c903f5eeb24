"""Antares' Adequacy mode, which looks only for loss of load.

There every thermal cluster gives all that it has, and the rest is spilled. hydrouc dispatches the clusters by
cost, so that costs keep a meaning. What would then give another loss of load is applied, or refused.
"""

from collections.abc import Iterable, Iterator

from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.matrices import HOURS, matrix, refuse_where
from hydrouc.formats.antares.settings import GENERAL, Settings
from hydrouc.study.model import StudyArea, StudyCluster, Supply
from hydrouc.study.series import series

TO_ECONOMY = "Change that, or set mode = Economy."
NOTE = (
    "The study's mode is Adequacy: the primary reserve comes off the supply. Antares then runs every thermal "
    "cluster in full, and hydrouc dispatches them by cost. So compare loss of load, not costs or spillage."
)


def read_primary_reserves(files: Files, settings: Settings, areas: list[str]) -> Iterator[Supply]:
    """Each area's primary reserve, as a negative supply. A strategic reserve is refused."""
    for index, area in enumerate(areas):
        if (name := f"input/reserves/{area}.txt") not in files:
            continue
        primary_mw, strategic_mw, _, _ = matrix(files, name, HOURS, 4)
        if "strategicreserve" in settings.included:
            cause = (
                "hydrouc does not model a strategic reserve (column 2) in Adequacy mode. "
                "Set include-strategicreserve = false, or mode = Economy."
            )
            refuse_where(files, name, strategic_mw != 0, cause)
        if "primaryreserve" in settings.included:
            yield Supply(f"primary reserve of {area}", index, "primary reserve", series(-primary_mw))


def refuse_dear_clusters(files: Files, areas: Iterable[StudyArea], clusters: Iterable[StudyCluster]) -> None:
    """Refuse a cluster that would stand idle while load is shed."""
    costs = [area.deficit_cost_per_mwh or 0.0 for area in areas if (area.demand_mw.values > 0).any()]
    for cluster in clusters if costs else ():
        bid = (cluster.bid_per_mwh or cluster.cost_per_mwh).values.max()
        if bid >= min(costs) and cluster.available_mw.values.any():
            cause = (
                f"hydrouc does not model Adequacy mode where a bid reaches an area's cost of unsupplied "
                f"energy: {cluster.name} bids {bid:g}, against {min(costs):g}. {TO_ECONOMY}"
            )
            files.refuse(GENERAL, "mode", cause)
