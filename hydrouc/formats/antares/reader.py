"""Reads an Antares study as a `Study`, and tells every problem that can be seen at once.

In Adequacy mode, Antares runs every thermal cluster in full and spills the rest. hydrouc dispatches them by
cost, so that costs keep a meaning. What would then give another loss of load is applied, or refused.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from hydrouc.formats.antares import network
from hydrouc.formats.antares.draws import ColumnChooser, Key, monthly_tie_costs
from hydrouc.formats.antares.files import Files, open_study
from hydrouc.formats.antares.hydro import HydroReader, month_days
from hydrouc.formats.antares.parsing import DAYS, HOURS, Ini, column_count, matrix, refuse_where
from hydrouc.formats.antares.settings import (
    AREA_KINDS,
    GENERAL,
    TO_ECONOMY,
    GeneralData,
    XpansionMode,
    read_settings,
)
from hydrouc.formats.antares.storages import list_storages
from hydrouc.formats.antares.thermal import list_clusters, read_clusters
from hydrouc.study.model import Hydro, Study, StudyArea, StudyCluster, Supply, series
from hydrouc.words import counted

_MONTHS = 12


def check_generated(files: Files, settings: GeneralData, areas: list[str]) -> None:
    """Refuse each generated series that matters and is not stored; note those that are used."""
    for kind in AREA_KINDS:
        if kind in settings.generated:
            _check_kind(files, settings, kind, areas)


def _check_kind(files: Files, settings: GeneralData, kind: str, areas: list[str]) -> None:
    """Refuse one kind of generated series where it is not stored, or cannot be the generator's output."""
    stored = [area for area in areas if any(_holds_rows(files, name) for name in _series(kind, area))]
    remedy = (
        f"Run Antares once with {kind} in 'import' under [input], which stores the series; or take {kind} "
        "out of 'generate' to use the stored ones as they are."
    )
    lacking = []
    for area in areas:
        active = _is_active(files, kind, area)
        if area in stored:
            if fault := _mismatch(files, settings, kind, area, active):
                cause = f"this is not the {kind} that Antares would generate: {fault}. {remedy}"
                files.refuse(_series(kind, area)[0], "", cause)
        elif active or (active is None and not stored):
            lacking.append(area)
    if lacking:
        cause = (
            f"Antares would generate the {kind} series of {', '.join(lacking)}. They are not stored, and "
            f"hydrouc has no such generator. {remedy}"
        )
        files.refuse(GENERAL, "generate", cause)
    elif stored and settings.refresh_years[kind] <= max(settings.years, default=0):
        cause = (
            f"Antares would generate new {kind} series every {counted(settings.refresh_years[kind], 'year')}"
            f", and only one set is stored. Take {kind} out of refreshtimeseries."
        )
        files.refuse(GENERAL, "refreshtimeseries", cause)
    elif stored:
        files.note(
            f"The study asks for generated series of {kind}. The stored ones are taken to be what Antares "
            "generated; they are not, if the generator's settings or seed have changed since."
        )


def _series(kind: str, area: str) -> list[str]:
    """Return the files that hold an area's series of this kind."""
    if kind == "hydro":
        return [f"input/hydro/series/{area}/{name}.txt" for name in ("mod", "ror")]
    return [f"input/{kind}/series/{kind}_{area}.txt"]


def _holds_rows(files: Files, name: str) -> bool:
    """Return whether a file is there and holds any digit."""
    return name in files and any(digit in files.head(name) for digit in b"0123456789")


def _is_active(files: Files, kind: str, area: str) -> bool | None:
    """Return whether an area's generator can give anything but 0; None if its settings are absent."""
    folder = f"input/{kind}/prepro/{area}"
    if kind == "hydro":
        if (name := f"{folder}/energy.txt") not in files:
            return None
        mean_mwh, _, least_mwh, most_mwh, _ = matrix(files, name, _MONTHS, 5)
        return bool(((most_mwh > 0) & ((mean_mwh > 0) | (least_mwh > 0))).any())
    if (name := f"{folder}/settings.ini") not in files:
        return None
    general = Ini(files, name)["general"]
    if general.number("capacity", 0):
        return True
    translated = general.text("translation", "never").lower() != "never"
    return translated and bool(matrix(files, f"{folder}/translation.txt", HOURS).any())


def _mismatch(files: Files, settings: GeneralData, kind: str, area: str, active: bool | None) -> str:
    """Return why the stored series cannot be the generator's output; empty if they can."""
    names = _series(kind, area)
    if active is False:
        rows = (DAYS, HOURS) if kind == "hydro" else (HOURS,)
        gives_power = any(matrix(files, name, count).any() for name, count in zip(names, rows, strict=True))
        return "the generator's settings give 0" if gives_power else ""
    width, wanted = max(column_count(files, name) for name in names), settings.generated_columns[kind]
    if width == wanted or (settings.derated and width == 1):
        return ""
    return f"it has {counted(width, 'column')}, and nbtimeseries{kind} is {wanted}"


_ADEQUACY_NOTE = (
    "The study's mode is Adequacy: the primary reserve comes off the supply. Antares then runs every thermal "
    "cluster in full, and hydrouc dispatches them by cost. So compare loss of load, not costs or spillage."
)


def _read_primary_reserves(files: Files, settings: GeneralData, areas: list[str]) -> Iterator[Supply]:
    """Yield each area's primary reserve as a negative supply, and refuse a strategic reserve."""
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


def _refuse_dear_clusters(files: Files, areas: Iterable[StudyArea], clusters: Iterable[StudyCluster]) -> None:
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


_GEMS = ("input/system.yml", "input/model-libraries")


def read_antares(path: Path) -> Study:
    """Read an Antares study from a folder or a zip. Raises InputError."""
    with open_study(path) as files:
        return study_in(files)


def study_in(files: Files, expansion: XpansionMode | None = None) -> Study:
    """Build the study from its open files. Parts are named by Antares' ids: `north`, `north - south`."""
    settings = read_settings(files, expansion)
    _refuse_newer_parts(files)
    ids = network.list_areas(files)
    check_generated(files, settings, ids)
    listed, links = list_clusters(files, settings, ids), network.read_links(files, settings, ids)
    renewables = [network.list_renewables(files, settings, area) for area in ids]
    dispatched = [each for each in listed if each.enabled and not each.must_run]
    places: dict[Key, int | None] = {each.key: None for each in listed}
    if not settings.adequacy:
        places |= {each.key: index for index, each in enumerate(dispatched)}
    places |= {each.key: index for index, each in enumerate(links)}
    bindings = network.read_bindings(files, settings, places)
    stored = list_storages(files, settings, ids)

    def drawn() -> Iterator[tuple[Key, bool]]:
        for index, area in enumerate(ids):
            yield from (((kind, area), True) for kind in AREA_KINDS)
            yield from ((each.key, each.enabled) for each in listed if each.area == index)
            yield from ((("renewables", area, key), True) for key in renewables[index])
            yield from ((each.key, True) for each in links if each.source == index and each.drawn)
        yield from ((key, True) for key in network.drawn_groups(files, settings))
        yield from ((key, True) for each in stored for key in each.drawn)

    columns = ColumnChooser(files, settings, drawn())
    areas, hydro = tuple(network.read_areas(columns, ids)), HydroReader(columns, ids)
    parts: list[Hydro | Supply] = []
    for index, area in enumerate(ids):
        parts += [*network.read_supplies(columns, index, area), *hydro.read(index)]
    clusters = read_clusters(columns, listed)
    for index, area in enumerate(ids):
        parts += [network.read_renewable(columns, index, area, *each) for each in renewables[index].items()]
    if settings.adequacy:
        parts += _read_primary_reserves(files, settings, ids)
        _refuse_dear_clusters(files, areas, (clusters[each] for each in dispatched))
    hydros = tuple(each for each in parts if isinstance(each, Hydro))
    storages = tuple(each.storage(columns) for each in stored)
    chosen_links = tuple(each.link(columns) for each in links)
    chosen_bindings = [each.binding(columns) for each in bindings]
    for store, each in enumerate(stored, len(hydros)):
        chosen_bindings += each.bindings(columns, store)
    files.problems.refuse_any()
    return Study(
        name=settings.caption or files.path.resolve().stem,
        areas=areas,
        weeks=settings.weeks,
        years=settings.years,
        weights=settings.weights,
        first_day=settings.first_day,
        month_days=month_days(settings.first_month),
        supplies=tuple(each for each in parts if isinstance(each, Supply) and each.power_mw.values.any()),
        clusters=tuple(clusters[each] for each in dispatched),
        must_run=tuple(cluster for each, cluster in clusters.items() if each.must_run),
        links=chosen_links,
        hydros=hydros,
        storages=storages,
        bindings=tuple(chosen_bindings),
        commitment=settings.commitment,
        second_pass=settings.second_pass,
        by_days=settings.by_days,
        maximise_generation=settings.maximise_generation,
        targets_net_of_thermal=settings.adequacy,
        shaves_peaks=settings.shaves_peaks,
        monthly_tie_costs=monthly_tie_costs(),
        notes=(*_notes(files, settings), *files.notes),
        fingerprint=files.fingerprint,
    )


def _refuse_newer_parts(files: Files) -> None:
    """Refuse explicit reserves and GEMS components, which hydrouc does not model."""
    reserves = [name for name in files.under("input") if name.endswith(("/reserves.ini", "/reserves.yml"))]
    components = [name for each in _GEMS for name in (each, *files.under(each)) if name in files]
    for names, what in ((reserves, "explicit reserves"), (components, "GEMS components")):
        for name in names:
            if files.text(name):
                files.refuse(name, "", f"hydrouc does not model {what}. Remove the file.")


def _notes(files: Files, settings: GeneralData) -> Iterator[str]:
    if settings.adequacy:
        yield _ADEQUACY_NOTE
    if files.absent:
        yield f"{counted(len(files.absent), 'absent file')} read as empty; the first is {files.absent[0]}."
