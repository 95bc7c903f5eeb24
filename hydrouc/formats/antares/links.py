"""Links. They are read before any column is drawn, since only those with several take a draw."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.antares.columns import Columns, Key
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import Ini, Section, id_of
from hydrouc.formats.antares.matrices import HOURS, matrix, refuse_where
from hydrouc.formats.antares.settings import Settings
from hydrouc.study.model import StudyHurdles, StudyLink
from hydrouc.study.series import series

_CAPACITIES = {"enabled": None, "ignore": 0.0, "infinite": np.inf}
_VIRTUAL = {"ac": False, "dc": False, "gaz": False, "virt": True, "other": False}
_HARMLESS = (
    *("colorb", "colorg", "colorr", "comments", "display-comments", "link-style", "link-width"),
    *("filter-synthesis", "filter-year-by-year", "use-phase-shifter"),
    # These serve a separate program, which writes capacities into the study.
    *("unitcount", "nominalcapacity", "force-no-generation"),
    *("law.forced", "law.planned", "volatility.forced", "volatility.planned"),
)


@dataclass(frozen=True, eq=False)
class StoredLink:
    key: Key
    source: int
    target: int
    forward_mw: Floats  # both are [column, hour]
    backward_mw: Floats
    hurdles: StudyHurdles | None
    drawn: bool

    def link(self, columns: Columns) -> StudyLink:
        forward, backward = (columns.series(self.key, each) for each in (self.forward_mw, self.backward_mw))
        return StudyLink(" - ".join(self.key[1:]), self.source, self.target, forward, backward, self.hurdles)


def read_links(files: Files, settings: Settings, areas: list[str]) -> list[StoredLink]:
    links: dict[frozenset[str], StoredLink] = {}
    for area in areas:
        sections = Ini(files, f"input/links/{area}/properties.ini").sections
        for section in sorted(sections, key=lambda each: id_of(each.name)):
            if (target := id_of(section.name)) not in areas or target == area:
                section.refuse(
                    None, "this is not another area of the study. Mend the name, or remove the link."
                )
            elif (ends := frozenset((area, target))) in links:
                section.refuse(None, "these two areas already have a link. Remove one of the two.")
            else:
                links[ends] = _link(section, settings, areas, area, target)
    return list(links.values())


def _link(section: Section, settings: Settings, areas: list[str], source: str, target: str) -> StoredLink:
    files, folder = section.files, f"input/links/{source}"
    if settings.version < 820:
        name = table_name = f"{folder}/{target}.txt"
        forward, backward, table = np.split(matrix(files, name, HOURS, 8, required=True, limits=True), [1, 2])
        refuse_where(files, name, np.isinf(table), "only a capacity may be infinite. Give a number.")
        table = np.where(np.isinf(table), 0.0, table)
    else:
        table = matrix(files, table_name := f"{folder}/{target}_parameters.txt", HOURS, 6, required=True)
        name = f"{folder}/capacities/{target}_indirect.txt"
        forward = matrix(files, f"{folder}/capacities/{target}_direct.txt", HOURS, required=True, limits=True)
        backward = matrix(files, name, HOURS, required=True, limits=True)
    drawn = len(forward) > 1
    if len(forward) != len(backward):
        cause = (
            f"it has {len(backward)} columns, and the direct capacities have {len(forward)}. Give as many."
        )
        files.refuse(name, "", cause)
    else:
        blocked = (forward < -backward) | np.isneginf(forward) | np.isneginf(backward)
        refuse_where(files, name, blocked, "no flow fits both capacities. Give them as 0 or more.")
    capacity = section.choice("transmission-capacities", _CAPACITIES, "enabled")
    virtual = section.choice("asset-type", _VIRTUAL, "ac")
    if settings.capacity_mw is not None and (settings.capacity_of_virtual_links or not virtual):
        capacity = settings.capacity_mw
    if capacity is not None:
        forward = backward = np.full((1, HOURS), capacity)
    hurdles, loop = None, series(table[3]) if section.flag("loop-flow", False) else None
    if section.flag("hurdles-cost", False) and "hurdlecosts" in settings.included:
        hurdles = StudyHurdles(series(table[0]), series(table[1]), loop)
        unlimited = np.isinf(forward).any(axis=0) & np.isinf(backward).any(axis=0)
        cause = "the two hurdle costs sum below 0, so an infinite link would earn without end. Raise one."
        refuse_where(files, table_name, unlimited & (table[0] + table[1] < 0), cause)
    section.refuse_unread(_HARMLESS)
    ends = areas.index(source), areas.index(target)
    return StoredLink(("ntc", source, target), *ends, forward, backward, hurdles, drawn)
