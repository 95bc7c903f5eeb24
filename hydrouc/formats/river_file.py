"""The river file."""

from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hydrouc.errors import InputError
from hydrouc.formats.explain import Fault, explain, refusal, unknown_keys
from hydrouc.formats.toml_file import build, read_toml
from hydrouc.river.fields import Record, SignedRange
from hydrouc.river.levels import volume_range_hm3
from hydrouc.river.model import Forebay, River


class _ByLevel(Record):
    level_m: SignedRange
    forebay: Forebay


def _level_to_volume(plant: dict[str, Any]) -> list[Fault]:
    """Puts `volume_hm3` in the place of `level_m`."""
    if "volume_hm3" in plant:
        return [((), "both volume_hm3 and level_m are given. Keep one.")]
    try:
        keys = _ByLevel.model_validate({key: plant[key] for key in _ByLevel.model_fields if key in plant})
        plant["volume_hm3"] = volume_range_hm3(keys.forebay, keys.level_m)
    except ValidationError as error:
        return [explain(fault) for fault in error.errors()]
    except ValueError as error:
        return [(("level_m",), str(error))]
    del plant["level_m"]
    return []


def read_river(path: str | PathLike[str]) -> River:
    """Raises InputError with the place, the cause and the remedy of what is wrong."""
    path = Path(path)
    document = read_toml(path)
    if "river" in document and "series" in document:
        raise InputError(f"{path}: this is a week file. Give a river file, with its [[plant]] tables.")
    plants = document["plant"] if isinstance(document.get("plant"), list) else []
    faults = list(unknown_keys(River, document)) or [
        (("plant", index, *location), cause)
        for index, plant in enumerate(plants)
        if isinstance(plant, dict) and "level_m" in plant
        for location, cause in _level_to_volume(plant)
    ]
    if faults:
        raise refusal(path, document, faults)
    return build(River, document, path)
