"""An Antares study as a `Study`. Every problem that can be seen at once is told at once."""

from collections.abc import Iterator
from pathlib import Path

from hydrouc.formats.antares import adequacy
from hydrouc.formats.antares.areas import (
    list_areas,
    list_renewables,
    read_areas,
    read_renewable,
    read_supplies,
)
from hydrouc.formats.antares.bindings import drawn_groups, read_bindings
from hydrouc.formats.antares.chance import monthly_tie_costs
from hydrouc.formats.antares.columns import Columns, Key
from hydrouc.formats.antares.files import Files, open_study
from hydrouc.formats.antares.generated import check_generated
from hydrouc.formats.antares.hydro import HydroReader, month_days
from hydrouc.formats.antares.links import read_links
from hydrouc.formats.antares.settings import AREA_KINDS, Expansion, Settings, read_settings
from hydrouc.formats.antares.storages import list_storages
from hydrouc.formats.antares.thermal import list_clusters, read_clusters
from hydrouc.study.model import Hydro, Study, Supply
from hydrouc.words import counted

_GEMS = ("input/system.yml", "input/model-libraries")


def read_antares(path: Path) -> Study:
    """From a folder or a zip."""
    with open_study(path) as files:
        return study_in(files)


def study_in(files: Files, expansion: Expansion | None = None) -> Study:
    """Areas and links are named by Antares' ids: `north`, and `north - south`."""
    settings = read_settings(files, expansion)
    _refuse_newer_parts(files)
    ids = list_areas(files)
    check_generated(files, settings, ids)
    listed, links = list_clusters(files, settings, ids), read_links(files, settings, ids)
    renewables = [list_renewables(files, settings, area) for area in ids]
    dispatched = [each for each in listed if each.enabled and not each.must_run]
    places: dict[Key, int | None] = {each.key: None for each in listed}
    if not settings.adequacy:
        places |= {each.key: index for index, each in enumerate(dispatched)}
    places |= {each.key: index for index, each in enumerate(links)}
    bindings = read_bindings(files, settings, places)
    stored = list_storages(files, settings, ids)

    def drawn() -> Iterator[tuple[Key, bool]]:
        for index, area in enumerate(ids):
            yield from (((kind, area), True) for kind in AREA_KINDS)
            yield from ((each.key, each.enabled) for each in listed if each.area == index)
            yield from ((("renewables", area, key), True) for key in renewables[index])
            yield from ((each.key, True) for each in links if each.source == index and each.drawn)
        yield from ((key, True) for key in drawn_groups(files, settings))
        yield from ((key, True) for each in stored for key in each.drawn)

    columns = Columns(files, settings, drawn())
    areas, hydro = tuple(read_areas(columns, ids)), HydroReader(columns, ids)
    parts: list[Hydro | Supply] = []
    for index, area in enumerate(ids):
        parts += [*read_supplies(columns, index, area), *hydro.read(index)]
    clusters = read_clusters(columns, listed)
    for index, area in enumerate(ids):
        parts += [read_renewable(columns, index, area, *each) for each in renewables[index].items()]
    if settings.adequacy:
        parts += adequacy.read_primary_reserves(files, settings, ids)
        adequacy.refuse_dear_clusters(files, areas, (clusters[each] for each in dispatched))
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
    reserves = [name for name in files.under("input") if name.endswith(("/reserves.ini", "/reserves.yml"))]
    components = [name for each in _GEMS for name in (each, *files.under(each)) if name in files]
    for names, what in ((reserves, "explicit reserves"), (components, "GEMS components")):
        for name in names:
            if files.text(name):
                files.refuse(name, "", f"hydrouc does not model {what}. Remove the file.")


def _notes(files: Files, settings: Settings) -> Iterator[str]:
    if settings.adequacy:
        yield adequacy.NOTE
    if files.absent:
        yield f"{counted(len(files.absent), 'absent file')} read as empty; the first is {files.absent[0]}."
