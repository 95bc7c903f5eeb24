"""Read a river file, or as much of it as is sound."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hydrouc.errors import InputError
from hydrouc.formats.base.explain import Fault, explain, refusal, unknown_keys
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.toml_file import checked, read_toml
from hydrouc.formats.curve_keys import COLUMNS, CurveKeys
from hydrouc.formats.oversize import length_faults, number_faults, river_faults
from hydrouc.formats.river.curve_files import curve_warnings, load_curves
from hydrouc.river.fields import Record, SignedRange, repeated
from hydrouc.river.levels import volume_range_hm3
from hydrouc.river.model import Forebay, Plant, River, Unit, check_river

# Keys that no record has, since the reader turns them into volume_hm3 or into a curve.
_CONVERTED_KEYS: dict[type, list[str]] = {kind: list(CurveKeys.model_fields) for kind in COLUMNS}
_CONVERTED_KEYS[Plant] = ["level_m"]


@dataclass(frozen=True)
class RiverDraft:
    """As much of a river as its file gives, errors or not, to check other files against."""

    path: Path
    river: River  # a plant with a problem has only its name and those of its units
    unsound: frozenset[str] = frozenset()  # those plants
    is_whole: bool = True
    warnings: tuple[str, ...] = ()  # on its curve files; each begins with its file


class _LevelRangeKeys(Record):
    level_m: SignedRange
    forebay: Forebay


def _level_to_volume(plant: dict[str, Any]) -> list[Fault]:
    """Replace a plant's `level_m` by `volume_hm3`, and return any faults."""
    if "volume_hm3" in plant:
        return [((), "both volume_hm3 and level_m are given. Keep one.")]
    try:
        given = {key: plant[key] for key in _LevelRangeKeys.model_fields if key in plant}
        keys = _LevelRangeKeys.model_validate(given)
        plant["volume_hm3"] = list(volume_range_hm3(keys.forebay, keys.level_m))
    except ValidationError as error:
        return [explain(fault) for fault in error.errors()]
    except ValueError as error:
        return [(("level_m",), str(error))]
    del plant["level_m"]
    return []


def _tables_at(owner: dict[str, Any], key: str) -> list[Any]:
    return tables if isinstance(tables := owner.get(key), list) else []


def _convert_level_ranges(document: dict[str, Any], earlier: list[Fault]) -> Iterator[Fault]:
    # A misspelt key of the plant may be its forebay.
    hidden = {at[:2] for at, _ in earlier if len(at) == 3 or "forebay" in at}
    for index, plant in enumerate(_tables_at(document, "plant")):
        if isinstance(plant, dict) and "level_m" in plant and ("plant", index) not in hidden:
            yield from ((("plant", index, *at), cause) for at, cause in _level_to_volume(plant))


def _table_name(table: object) -> str | None:
    return name if isinstance(table, dict) and isinstance(name := table.get("name"), str) else None


def _outline(document: dict[str, Any], path: Path, faults: list[Fault]) -> RiverDraft | None:
    """Build a partial river from a faulty file, and add the faults of its links. None if names clash."""
    tables = _tables_at(document, "plant")
    names = [name for table in tables if (name := _table_name(table)) is not None]
    if not names or len(names) < len(tables):
        return None
    faulty, plants, links = {at[:2] for at, _ in faults}, [], []
    for index, (name, table) in enumerate(zip(names, tables, strict=True)):
        units = tuple(
            Unit.model_construct(name=_table_name(unit) or "") for unit in _tables_at(table, "unit")
        )
        below = below if isinstance(below := table.get("downstream"), str) else None
        links.append(Plant.model_construct(name=name, downstream=below, volume_hm3=(0.0, 0.0), units=units))
        plants.append(links[-1])
        if ("plant", index) not in faulty:
            with suppress(ValidationError):
                plants[-1] = Plant.model_validate(table)
    try:
        check_river(River.model_construct(plants=tuple(links)))
    except ValueError as error:
        faults.append(((), str(error)))
    if repeated(names) is not None:
        return None
    unsound = frozenset(plant.name for plant, link in zip(plants, links, strict=True) if plant is link)
    return RiverDraft(path, River.model_construct(plants=tuple(plants)), unsound, is_whole=False)


def draft_of(document: dict[str, Any], path: Path, folder: Path, problems: Problems) -> RiverDraft | None:
    """Build as much of a river as a parsed file gives: all of it, unless this adds to `problems`.

    Messages name `path`, and curve files are sought in `folder`. Changes the document.
    """
    if "river" in document and "series" in document:
        cause = "this is a week file. Give a river file, with its [[plant]] tables."
        problems.add(InputError(f"{path}: {cause}"))
        return None
    if faults := list(length_faults(document)):
        problems.add(refusal(path, document, faults))
        return None
    faults = list(unknown_keys(River, document, extra=_CONVERTED_KEYS))
    curve_faults, readings = load_curves(document, folder)
    faults += curve_faults
    faults += length_faults(document)  # again, with the curves from files
    faults += list(_convert_level_ranges(document, faults))
    river = checked(River, document, faults)
    faults += number_faults(document)
    if river is not None and not faults and not (faults := list(river_faults(river))):
        return RiverDraft(path, river, warnings=curve_warnings(river, readings))
    draft = _outline(document, path, faults)
    problems.add(refusal(path, document, faults))
    return draft


def read_draft(path: Path, problems: Problems) -> RiverDraft | None:
    """Read as much of a river file as is sound, and add the rest to `problems`."""
    document = problems.attempt(read_toml, path)
    return None if document is None else draft_of(document, path, path.parent, problems)


def read_river(path: str | PathLike[str]) -> River:
    """Read a river file. Raises InputError with the place, cause and remedy of all that is wrong."""
    problems = Problems()
    draft = read_draft(Path(path), problems)
    problems.refuse_any()
    assert draft is not None
    return draft.river
