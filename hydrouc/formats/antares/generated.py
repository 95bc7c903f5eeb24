"""Load, wind, solar and hydro series that Antares would generate.

hydrouc has no such generators. It runs a study only if their output is stored in it, or is sure to be 0.
"""

from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import Ini
from hydrouc.formats.antares.matrices import DAYS, HOURS, column_count, matrix
from hydrouc.formats.antares.settings import AREA_KINDS, GENERAL, Settings
from hydrouc.words import counted

_MONTHS = 12


def check_generated(files: Files, settings: Settings, areas: list[str]) -> None:
    """Refuse each generated series that matters and is not stored; note those that are used."""
    for kind in AREA_KINDS:
        if kind in settings.generated:
            _check_kind(files, settings, kind, areas)


def _check_kind(files: Files, settings: Settings, kind: str, areas: list[str]) -> None:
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
    if kind == "hydro":
        return [f"input/hydro/series/{area}/{name}.txt" for name in ("mod", "ror")]
    return [f"input/{kind}/series/{kind}_{area}.txt"]


def _holds_rows(files: Files, name: str) -> bool:
    return name in files and any(digit in files.head(name) for digit in b"0123456789")


def _is_active(files: Files, kind: str, area: str) -> bool | None:
    """Whether the area's generator can give anything but 0; None if the study lacks its settings."""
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


def _mismatch(files: Files, settings: Settings, kind: str, area: str, active: bool | None) -> str:
    """Why the stored series cannot be the generator's output; empty if they can."""
    names = _series(kind, area)
    if active is False:
        rows = (DAYS, HOURS) if kind == "hydro" else (HOURS,)
        gives_power = any(matrix(files, name, count).any() for name, count in zip(names, rows, strict=True))
        return "the generator's settings give 0" if gives_power else ""
    width, wanted = max(column_count(files, name) for name in names), settings.generated_columns[kind]
    if width == wanted or (settings.derated and width == 1):
        return ""
    return f"it has {counted(width, 'column')}, and nbtimeseries{kind} is {wanted}"
