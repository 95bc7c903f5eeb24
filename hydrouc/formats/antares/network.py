"""An Antares study's areas with their demand and supplies, its links, and its binding constraints.

Links and constraints are read before any column is drawn, since those with several columns take a draw.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.antares.draws import ColumnChooser, Key, RandomStream, cost_noise, rounded
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.parsing import (
    DAYS,
    HOURS,
    Ini,
    Section,
    column_count,
    id_of,
    matrix,
    refuse_where,
)
from hydrouc.formats.antares.settings import DEFAULT_SEEDS, GeneralData
from hydrouc.study.model import (
    BindingConstraint,
    Span,
    StudyArea,
    StudyHurdles,
    StudyLink,
    Supply,
    SurplusSources,
    series,
)
from hydrouc.system.model import Quantity, Term

_AREA_LIST = "input/areas/list.txt"
_WASTABLE = ("non-dispatchable-power", "dispatchable-hydro-power", "other-dispatchable-power")


def list_areas(files: Files) -> list[str]:
    """Return the ids of the study's areas, in Antares' order."""
    areas: list[str] = []
    problems_before = len(files.problems.lines)
    for number, line in enumerate(files.text(_AREA_LIST, required=True).split("\n"), 1):
        if not (name := line.strip()) or name.startswith("@"):  # that mark hides an area
            continue
        if not id_of(name) or id_of(name) in areas:
            cause = f"{name!r} has no plain letter or digit, or is there twice. Rename the area."
            files.refuse(_AREA_LIST, f"line {number}", cause)
        else:
            areas.append(id_of(name))
    if not areas:
        if len(files.problems.lines) == problems_before:
            files.refuse(_AREA_LIST, "", "the study has no area. List their names, one a line.")
        files.problems.refuse_any()
    return sorted(areas)


def list_renewables(files: Files, settings: GeneralData, area: str) -> dict[str, Section]:
    """Return the INI sections of an area's enabled renewable clusters, by id."""
    if not settings.renewable_clusters:
        return {}
    listed = Ini(files, f"input/renewables/clusters/{area}/list.ini").by_id()
    return {key: section for key, section in listed.items() if section.flag("enabled", True)}


def read_areas(columns: ColumnChooser, areas: list[str]) -> Iterator[StudyArea]:
    """Yield each area with its demand, its uplift and its costs of deficit and surplus."""
    files, settings = columns.files, columns.settings
    costs, seeds = Ini(files, "input/thermal/areas.ini"), settings.seeds
    shared = seeds["spilled-energy-costs"] == DEFAULT_SEEDS["spilled-energy-costs"]
    deficit_draws, surplus_draws = (
        RandomStream(seeds[f"{kind}-energy-costs"]).take(settings.year_count, len(areas))
        for kind in ("unsupplied", "unsupplied" if shared else "spilled")
    )
    deficit_costs, surplus_costs = costs["unserverdenergycost"], costs["spilledenergycost"]
    for section in (deficit_costs, surplus_costs):
        section.note_other_areas(areas)
    costs.refuse_other_sections(("unserverdenergycost", "spilledenergycost"))
    for index, area in enumerate(areas):
        options = Ini(files, f"input/areas/{area}/optimization.ini")
        options.refuse_other_sections(("nodal optimization", "filtering"))
        nodal = options["nodal optimization"]
        _, _, managed_mw, day_ahead_mw = matrix(files, f"input/reserves/{area}.txt", HOURS, 4)
        generated = "load" in settings.generated
        load_mw = matrix(files, f"input/load/series/load_{area}.txt", HOURS, required=not generated)
        if not (generated and load_mw.any()):  # generated load is stored with the managed demand in it
            load_mw = load_mw + managed_mw
        uplifted = "dayahead" in settings.included and day_ahead_mw.any()
        deficit_spread, surplus_spread = (
            nodal.number(f"spread-{kind}-energy-cost", 0) for kind in ("unsupplied", "spilled")
        )
        yield StudyArea(
            name=area,
            demand_mw=columns.series(("load", area), load_mw),
            deficit_cost_per_mwh=deficit_costs.number(area, 0),
            surplus_cost_per_mwh=surplus_costs.number(area, 0),
            uplift_mw=series(day_ahead_mw) if uplifted else None,
            wastable=SurplusSources(*(nodal.flag(key, False) for key in _WASTABLE)),
            deficit_offset_per_mwh=cost_noise(deficit_draws[:, index], deficit_spread),
            surplus_offset_per_mwh=cost_noise(surplus_draws[:, index], surplus_spread),
        )
        nodal.refuse_unread()


def read_supplies(columns: ColumnChooser, index: int, area: str) -> Iterator[Supply]:
    """Yield an area's solar, wind and other power that cannot be dispatched."""
    files = columns.files
    for kind in () if columns.settings.renewable_clusters else ("solar", "wind"):
        power_mw = matrix(files, f"input/{kind}/series/{kind}_{area}.txt", HOURS)
        yield Supply(f"{kind} of {area}", index, kind, columns.series((kind, area), power_mw))
    other_mw = matrix(files, f"input/misc-gen/miscgen-{area}.txt", HOURS, 8).sum(axis=0)
    yield Supply(f"other power of {area}", index, "other", series(other_mw))


def read_renewable(columns: ColumnChooser, index: int, area: str, key: str, section: Section) -> Supply:
    """Return a renewable cluster's power as a supply."""
    values = matrix(columns.files, f"input/renewables/series/{area}/{key}/series.txt", HOURS, required=True)
    size_mw = section.integer("unitcount", 0, 0, 1e9) * section.number("nominalcapacity", 0, 0)
    meanings = {"power-generation": 1.0, "production-factor": size_mw}
    power_mw = rounded(values * section.choice("ts-interpretation", meanings, "power-generation"))
    group = section.text("group").lower()
    kind = next((each for each in ("wind", "solar") if group.startswith(each)), "other")
    section.refuse_unread()
    return Supply(f"{area}.{key}", index, kind, columns.series(("renewables", area, key), power_mw))


_CAPACITIES = {"enabled": None, "ignore": 0.0, "infinite": np.inf}
_VIRTUAL = {"ac": False, "dc": False, "gaz": False, "virt": True, "other": False}
_HARMLESS_LINK_KEYS = (
    *("colorb", "colorg", "colorr", "comments", "display-comments", "link-style", "link-width"),
    *("filter-synthesis", "filter-year-by-year", "use-phase-shifter"),
    # These serve a separate program, which writes capacities into the study.
    *("unitcount", "nominalcapacity", "force-no-generation"),
    *("law.forced", "law.planned", "volatility.forced", "volatility.planned"),
)


@dataclass(frozen=True, eq=False)
class StoredLink:
    """A link as its files hold it, before each year's column of capacities is chosen."""

    key: Key
    source: int
    target: int
    forward_mw: Floats  # both are [column, hour]
    backward_mw: Floats
    hurdles: StudyHurdles | None
    drawn: bool

    def link(self, columns: ColumnChooser) -> StudyLink:
        """Return the study's link, with each year's column chosen."""
        forward, backward = (columns.series(self.key, each) for each in (self.forward_mw, self.backward_mw))
        return StudyLink(" - ".join(self.key[1:]), self.source, self.target, forward, backward, self.hurdles)


def read_links(files: Files, settings: GeneralData, areas: list[str]) -> list[StoredLink]:
    """Read every link, in Antares' order."""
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


def _link(section: Section, settings: GeneralData, areas: list[str], source: str, target: str) -> StoredLink:
    """Read one link's capacities and hurdle costs."""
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
    section.refuse_unread(_HARMLESS_LINK_KEYS)
    ends = areas.index(source), areas.index(target)
    return StoredLink(("ntc", source, target), *ends, forward, backward, hurdles, drawn)


_BINDING_FOLDER = "input/bindingconstraints"
_BINDING_LIST = f"{_BINDING_FOLDER}/bindingconstraints.ini"
_SPANS: dict[str, Span] = {"hourly": "hour", "daily": "day", "weekly": "week"}
_SIDES = {"less": (None, "lt"), "greater": ("gt", None), "equal": ("eq", "eq"), "both": ("gt", "lt")}
_HARMLESS_BINDING_KEYS = ("comments", "filter-synthesis", "filter-year-by-year")


@dataclass(frozen=True, eq=False)
class StoredBinding:
    """A binding constraint as its files hold it, before each year's column of limits is chosen."""

    name: str
    key: Key
    terms: tuple[Term, ...]
    span: Span
    low: Floats  # both are [column, row]
    high: Floats

    @property
    def width(self) -> int:
        return max(len(self.low), len(self.high))

    def binding(self, columns: ColumnChooser) -> BindingConstraint:
        """Return the study's constraint, with each year's column chosen."""
        choice = columns.choice(self.key, self.width)
        low, high = (columns.chosen(each, choice) for each in (self.low, self.high))
        return BindingConstraint(self.name, self.terms, self.span, low, high)


def read_bindings(
    files: Files, settings: GeneralData, places: Mapping[Key, int | None]
) -> list[StoredBinding]:
    """Read the enabled binding constraints.

    `places` has each link's and cluster's index; None for a cluster that is not dispatched.
    """
    if "constraints" not in settings.included:
        return []
    bindings, widths = [], dict[Key, int]()
    for section in Ini(files, _BINDING_LIST).sections:
        if section.flag("enabled", True) and (terms := tuple(_terms(section, places))):
            bindings.append(each := _binding(section, settings, terms))
            if each.width > 1 and widths.setdefault(each.key, each.width) != each.width:
                section.refuse("group", "its constraints differ in their columns. Give each as many, or one.")
    return bindings


def drawn_groups(files: Files, settings: GeneralData) -> list[Key]:
    """Return the groups of constraints that take a draw, in their names' order. Disabled ones count."""
    if "constraints" not in settings.included or settings.version < 870:
        return []
    members = []
    for section in Ini(files, _BINDING_LIST).sections if _BINDING_LIST in files else ():
        operator = section.text("operator").lower()
        names = [f"{_stem(section)}_{side}.txt" for side in _SIDES.get(operator, ()) if side]
        width = max((column_count(files, name) for name in names), default=1)
        # Antares splits a two-sided constraint, and this is the name of the half that sorts first.
        name = _name(section) + "_inf" * (operator == "both")
        members.append((name, _group(section), width))
    several = {group for _, group, width in members if width > 1}
    return list(dict.fromkeys(group for _, group, _ in sorted(members) if group in several))


def _name(section: Section) -> str:
    return section.text("name") or section.text("id") or section.name


def _stem(section: Section) -> str:
    """Return the path of a binding constraint's limits, without its ending."""
    return f"{_BINDING_FOLDER}/{section.text('id') or id_of(_name(section))}"


def _group(section: Section) -> Key:
    """Return the key of a binding constraint's scenario group."""
    return "bc", id_of(section.text("group") or "default")


def _terms(section: Section, places: Mapping[Key, int | None]) -> Iterator[Term]:
    """Yield a binding constraint's weighted terms on links and clusters."""
    for entry in section.entries:
        mark = "%" if "%" in entry.key else "."
        if mark not in entry.key:
            continue
        section.text(entry.key)
        quantity: Quantity = "link" if mark == "%" else "cluster"
        key = ("ntc" if mark == "%" else "thermal", *map(id_of, entry.key.split(mark, 1)))
        text, _, later = entry.value.partition("%")
        weight, offset = section.checked(entry, text), section.checked(entry, later or "0", -1e6, 1e6)
        if key not in places:
            section.refuse(entry, f"there is no such {quantity}. Mend its two names or their order.")
        elif offset % 1:
            section.refuse(entry, "the offset is not a whole number of hours. Round it.")
        elif (index := places[key]) is None:
            section.files.note(
                "As in Antares, binding constraints leave out disabled and must-run clusters, and in "
                "Adequacy mode all clusters."
            )
        elif weight:
            yield Term(quantity, index, weight, int(offset))


def _binding(section: Section, settings: GeneralData, terms: tuple[Term, ...]) -> StoredBinding:
    """Read one binding constraint's span and limits."""
    files, name, stem = section.files, _name(section), _stem(section)
    span = section.choice("type", _SPANS, "hourly")
    for key in ("type", "operator"):
        if not section.text(key):
            section.refuse(key, "this key is missing. Add it.")
    sides, rows = section.choice("operator", _SIDES, "less"), HOURS if span == "hour" else DAYS
    tables: dict[str | None, Floats]
    if settings.version < 870:
        table = matrix(files, file := f"{stem}.txt", rows, 3, required=True, limits=True)
        tables = dict(zip(("lt", "gt", "eq"), table[:, None], strict=True))
    else:
        file = f"{stem}_gt.txt"
        tables = {
            side: matrix(files, f"{stem}_{side}.txt", rows, required=True, limits=True)
            for side in sides
            if side
        }
    low, high = (
        tables.get(side, np.full((1, rows), end)) for side, end in zip(sides, (-np.inf, np.inf), strict=True)
    )
    if len({len(low), len(high)} - {1}) > 1:
        files.refuse(file, "", "the two limits differ in their columns. Give each as many, or one.")
    elif (impossible := np.isposinf(low) | np.isneginf(high)).any():
        refuse_where(
            files, file, impossible, f"no sum can meet this infinite limit of {name}. Mend its sign."
        )
    elif span != "week":
        refuse_where(files, file, low > high, f"the lower limit of {name} is above its upper one. Lower it.")
    group = _group(section)
    section.refuse_unread(_HARMLESS_BINDING_KEYS)
    return StoredBinding(name, group, terms, span, low, high)
