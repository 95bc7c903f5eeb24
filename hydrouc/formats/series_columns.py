"""The columns that a week's series may have, and those too like them to be ignored."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import get_args

from hydrouc.errors import InputError
from hydrouc.formats.base.problems import refuse_alike
from hydrouc.formats.base.table import Table, fold
from hydrouc.formats.base.table.units import PRICE, unit_in_name
from hydrouc.formats.oversize import greatest_size
from hydrouc.formats.sources.source import Wanted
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
# What people call a rule, in folded words. Alone, a header must be little more than one of these.
_LIMITED = r"(mw|kw|m3s|hm3|power|output|generation|flow|discharge|release|turbined|units|starts|ramp)"
_RULE = (
    rf"((min|max)(imum)? ?{_LIMITED}|{_LIMITED} ?(min|max)(imum)?|[pq] ?(min|max)|(un)?avail(able|ability)?"
    r"|outages?|in service|must ?run|fixed mw|sold mw|(short|long) price|derat(e|ed|ing)"
    r"|withdrawals?|abstractions?|diversions?)"
)
_RULE_ALONE = re.compile(rf"{_RULE}( \S{{1,7}})?")
_RULE_OF_A_PART = re.compile(
    rf"\b({_RULE}|limits?|cap|ceiling|floor|ramp|target|required|fixed|forbidden|maintenance|price|reserve"
    r"|evaporation|irrigation|seepage|leakage|loss(es)?)\b"
)


def column_name(river: River, plant: int | None, quantity: str) -> str:
    """Return the header under which a series gives a plant's quantity, or the river's."""
    return quantity if plant is None else f"{river.plants[plant].name}.{quantity}"


def plant_columns(river: River) -> dict[str, tuple[int | None, str]]:
    """Return each optional column's plant (None for the river) and quantity."""
    keys: list[tuple[int | None, str]] = [(None, quantity) for quantity in RIVER_QUANTITIES]
    keys += [(plant, quantity) for plant in range(len(river.plants)) for quantity in QUANTITIES]
    return {column_name(river, *key): key for key in keys}


def availability_columns(river: River) -> dict[str, tuple[str, str]]:
    """Return the plant's and the unit's name for each column that says when a unit is in service."""
    return {
        f"{plant.name}.{unit.name}.available": (plant.name, unit.name)
        for plant in river.plants
        for unit in plant.units
    }


def wanted_series(river: River) -> dict[str, Wanted]:
    """List, by name, every series that a week on this river can take."""
    wanted = [
        Wanted(
            f"{plant.name}.inflow_m3s",
            ("plant", plant.name, "inflow_m3s"),
            "m3/s",
            greatest=greatest_size("inflow_m3s"),
            is_required=True,
        )
        for plant in river.plants
    ]
    wanted.append(Wanted("price", ("price",), PRICE, greatest=greatest_size("price")))
    for name, (plant, quantity) in plant_columns(river).items():
        is_floor = quantity.startswith("min_") or quantity == "reserve_mw"
        wanted.append(
            Wanted(
                name,
                (quantity,) if plant is None else ("plant", river.plants[plant].name, quantity),
                unit_in_name(quantity),
                combine="highest" if is_floor else "lowest" if quantity.startswith("max_") else "mean",
                kind="signed" if quantity.endswith(("_m", "demand_mw")) else "amount",
                greatest=greatest_size(quantity),
                may_be_empty=quantity != "tailwater_m",  # a piece of physics cannot be left open
            )
        )
    wanted += [
        Wanted(name, ("plant", plant, "unit", unit, "available"), None, "lowest", "state", may_be_empty=True)
        for name, (plant, unit) in availability_columns(river).items()
    ]
    return {each.name: each for each in wanted}


def _resembles_a_quantity(column: str, river: River) -> bool:
    """Tell whether a header is nearly that of a limit, a demand or a level."""
    quantity = column.casefold().rpartition(".")[2].strip()
    unprefixed = {quantity.removeprefix(plant.name.casefold()).lstrip(" _-:/") for plant in river.plants}
    return any(
        _MEANT.fullmatch(word) or get_close_matches(word, QUANTITIES, 1, 0.87)
        for word in {quantity, *unprefixed}
    )


def without_owner(column: str, owners: Sequence[str]) -> str | None:
    """Return the folded words of a header that follow one of these names; None if it begins with none."""
    words = fold(column)
    rests = [
        words.removeprefix(name)
        for name in map(fold, owners)
        if re.match(rf"{re.escape(name)}[ .:/-]", words)
    ]
    return re.sub(r"[.:/-]", " ", min(rests, key=len)).strip() if rests else None


def looks_like_a_rule(column: str, owners: Sequence[str]) -> bool:
    """Tell whether a header seems to restrict, price or take water from any of the `owners`."""
    if (rest := without_owner(column, owners)) is None:
        return _RULE_ALONE.fullmatch(fold(column).rpartition(".")[2]) is not None
    return bool(
        _RULE_OF_A_PART.search(rest) or get_close_matches(rest.rpartition(" ")[2], ["available"], 1, 0.85)
    )


def _near_misses(table: Table, columns: Sequence[str], river: River, are_ours: bool) -> Iterator[InputError]:
    """Yield an error for each unused header that looks like an inflow, a limit or a rule."""
    inflows, optional = [f"{plant.name}.inflow_m3s" for plant in river.plants], plant_columns(river)
    owners = [name for plant in river.plants for name in (plant.name, *(unit.name for unit in plant.units))]
    ours = {*inflows, *optional, *availability_columns(river)}
    for column in columns:
        # An export has its own words for everything; only a header in our style is meant for us.
        if column in ours or not (are_ours or ("." in column and without_owner(column, owners))):
            continue
        quantity = column.casefold().rpartition(".")[2]
        if "inflow" in quantity or get_close_matches(quantity, ["inflow_m3s"], 1, 0.9):
            cause = "looks like an inflow, but is not that of a plant in the river."
            remedy = suggest(column, inflows, "inflow columns")
        elif _resembles_a_quantity(column, river):
            cause = "looks like a limit, a demand or a level, but is not one of this river or its plants."
            remedy = f"Did you mean {get_close_matches(column, optional, 1, 0.0)[0]!r}?"
        elif looks_like_a_rule(column, owners):
            cause = (
                "looks like a rule, but is none that a series can give, so the schedule would not keep it."
            )
            near = get_close_matches(column, availability_columns(river), 1, 0.8)
            remedy = (
                f"Did you mean {near[0]!r}?"
                if near
                else "An [[order]] limits a unit, and water that is taken out belongs in the inflow."
            )
        else:
            continue
        yield InputError(
            f"{table.source}: column {column!r} {cause} {remedy} Correct its name, delete it, or list it "
            "under ignore."
        )


def refuse_near_misses(river: River, table: Table, columns: Sequence[str], are_ours: bool) -> None:
    """Refuse unused columns whose neglect would silently lose water or a rule. Others are the user's own."""
    refuse_alike(_near_misses(table, columns, river, are_ours), table.source)
