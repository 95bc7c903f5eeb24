"""Areas: their demand, their costs of imbalance, and the power that they cannot dispatch."""

from collections.abc import Iterator

from hydrouc.formats.antares.chance import Stream, cost_noise
from hydrouc.formats.antares.columns import Columns, rounded
from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import Ini, Section, id_of
from hydrouc.formats.antares.matrices import HOURS, matrix
from hydrouc.formats.antares.settings import DEFAULT_SEEDS, Settings
from hydrouc.study.model import StudyArea, Supply, Wastable
from hydrouc.study.series import series

_LIST = "input/areas/list.txt"
_WASTABLE = ("non-dispatchable-power", "dispatchable-hydro-power", "other-dispatchable-power")


def list_areas(files: Files) -> list[str]:
    """Their ids, in the order in which Antares takes them."""
    areas: list[str] = []
    problems_before = len(files.problems.lines)
    for number, line in enumerate(files.text(_LIST, required=True).split("\n"), 1):
        if not (name := line.strip()) or name.startswith("@"):  # that mark hides an area
            continue
        if not id_of(name) or id_of(name) in areas:
            cause = f"{name!r} has no plain letter or digit, or is there twice. Rename the area."
            files.refuse(_LIST, f"line {number}", cause)
        else:
            areas.append(id_of(name))
    if not areas:
        if len(files.problems.lines) == problems_before:
            files.refuse(_LIST, "", "the study has no area. List their names, one a line.")
        files.problems.refuse_any()
    return sorted(areas)


def list_renewables(files: Files, settings: Settings, area: str) -> dict[str, Section]:
    """The enabled clusters."""
    if not settings.renewable_clusters:
        return {}
    listed = Ini(files, f"input/renewables/clusters/{area}/list.ini").by_id()
    return {key: section for key, section in listed.items() if section.flag("enabled", True)}


def read_areas(columns: Columns, areas: list[str]) -> Iterator[StudyArea]:
    files, settings = columns.files, columns.settings
    costs, seeds = Ini(files, "input/thermal/areas.ini"), settings.seeds
    shared = seeds["spilled-energy-costs"] == DEFAULT_SEEDS["spilled-energy-costs"]
    deficit_draws, surplus_draws = (
        Stream(seeds[f"{kind}-energy-costs"]).take(settings.year_count, len(areas))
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
            wastable=Wastable(*(nodal.flag(key, False) for key in _WASTABLE)),
            deficit_offset_per_mwh=cost_noise(deficit_draws[:, index], deficit_spread),
            surplus_offset_per_mwh=cost_noise(surplus_draws[:, index], surplus_spread),
        )
        nodal.refuse_unread()


def read_supplies(columns: Columns, index: int, area: str) -> Iterator[Supply]:
    files = columns.files
    for kind in () if columns.settings.renewable_clusters else ("solar", "wind"):
        power_mw = matrix(files, f"input/{kind}/series/{kind}_{area}.txt", HOURS)
        yield Supply(f"{kind} of {area}", index, kind, columns.series((kind, area), power_mw))
    other_mw = matrix(files, f"input/misc-gen/miscgen-{area}.txt", HOURS, 8).sum(axis=0)
    yield Supply(f"other power of {area}", index, "other", series(other_mw))


def read_renewable(columns: Columns, index: int, area: str, key: str, section: Section) -> Supply:
    values = matrix(columns.files, f"input/renewables/series/{area}/{key}/series.txt", HOURS, required=True)
    size_mw = section.whole("unitcount", 0, 0, 1e9) * section.number("nominalcapacity", 0, 0)
    meanings = {"power-generation": 1.0, "production-factor": size_mw}
    power_mw = rounded(values * section.choice("ts-interpretation", meanings, "power-generation"))
    group = section.text("group").lower()
    kind = next((each for each in ("wind", "solar") if group.startswith(each)), "other")
    section.refuse_unread()
    return Supply(f"{area}.{key}", index, kind, columns.series(("renewables", area, key), power_mw))
