"""The names of a series' optional columns, and of those too like them to be ignored."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import get_args

from hydrouc.errors import InputError
from hydrouc.river.fields import suggest
from hydrouc.river.model import River
from hydrouc.river.week_keys import Quantity

QUANTITIES: tuple[str, ...] = (*get_args(Quantity), "min_level_m", "max_level_m")
RIVER_QUANTITIES = ("reserve_mw", "demand_mw")

# A quantity's name with another unit or none, however its words are joined.
_MEANT = re.compile(
    r"((min|max)(imum)?[\W_]?(volume|level|outflow|spill)|(volume|level|outflow|spill)[\W_]?(min|max)(imum)?"
    r"|reserve|demand|tailwater)([\W_]+[a-z0-9/]{1,4}\W?)?"
)


def column_name(river: River, plant: int | None, quantity: str) -> str:
    return quantity if plant is None else f"{river.plants[plant].name}.{quantity}"


def plant_columns(river: River) -> dict[str, tuple[int | None, str]]:
    """Each column's plant (None for the river) and quantity."""
    keys: list[tuple[int | None, str]] = [(None, quantity) for quantity in RIVER_QUANTITIES]
    keys += [(plant, quantity) for plant in range(len(river.plants)) for quantity in QUANTITIES]
    return {column_name(river, *key): key for key in keys}


def _resembles_a_quantity(column: str, river: River) -> bool:
    quantity = column.casefold().rpartition(".")[2].strip()
    unprefixed = {quantity.removeprefix(plant.name.casefold()).lstrip(" _-:/") for plant in river.plants}
    return any(
        _MEANT.fullmatch(word) or get_close_matches(word, QUANTITIES, 1, 0.87)
        for word in {quantity, *unprefixed}
    )


def refuse_near_misses(path: Path, columns: Sequence[str], river: River) -> None:
    """Other columns are the user's own, but ignoring one of these would silently lose water or a rule."""
    inflows, optional = [f"{plant.name}.inflow_m3s" for plant in river.plants], plant_columns(river)
    for column in columns:
        if column in (*inflows, "hours") or column in optional:
            continue
        quantity = column.casefold().rpartition(".")[2]
        if "inflow" in quantity or get_close_matches(quantity, ["inflow_m3s"], 1, 0.9):
            cause = "looks like an inflow, but is not that of a plant in the river."
            remedy = suggest(column, inflows, "inflow columns")
        elif column.casefold() == "hours":
            cause, remedy = "looks like the periods' lengths.", "Did you mean 'hours'?"
        elif _resembles_a_quantity(column, river):
            cause = "looks like a limit, a demand or a level, but is not one of this river or its plants."
            remedy = f"Did you mean {get_close_matches(column, optional, 1, 0.0)[0]!r}?"
        else:
            continue
        raise InputError(f"{path}: column {column!r} {cause} {remedy} Correct its name or delete it.")
