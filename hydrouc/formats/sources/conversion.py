"""From the unit that a column is written in to the one that the model wants."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats
from hydrouc.formats.base.table.units import AMOUNTS, PRICE, measure, price_factor, unit_in_header, units_for
from hydrouc.formats.sources.keys import ColumnKeys


@dataclass(frozen=True)
class Conversion:
    """A change of unit: a factor and a shift. An amount, such as MWh, is also spread over its row's hours."""

    factor: float = 1.0
    is_amount: bool = False
    offset: float = 0.0

    def apply(self, values: Floats, hours: Floats) -> Floats:
        """Convert [row] values, whose rows last these `hours`."""
        return np.asarray(values * self.factor / (hours if self.is_amount else 1.0) + self.offset)


def conversion(written: str | None, wanted: str | None, offset_m: float = 0.0) -> Conversion | None:
    """Return the conversion between two units, or None if they do not measure the same thing."""
    if written is None:
        return Conversion(offset=offset_m)
    if wanted == PRICE:
        return None if (factor := price_factor(written)) is None else Conversion(factor)
    given, own = measure(written), measure(wanted or "")
    if given is None or own is None or given not in units_for(wanted):
        return None
    if given.kind == own.kind:
        return Conversion(given.factor / own.factor, offset=offset_m)
    return Conversion(given.factor / AMOUNTS[own.kind][1] / own.factor, is_amount=True)


def key_faults(keys: ColumnKeys, wanted: str | None) -> Iterator[str]:
    """Yield what is wrong with a column's keys, for a series in the `wanted` unit."""
    if keys.offset_m and wanted != "m":
        yield "offset_m is only for a level. Remove it."
    if (found := conversion(keys.unit, wanted)) is None:
        units = (
            ["EUR/MWh", "EUR/kWh", "c/kWh"] if wanted == PRICE else [each.name for each in units_for(wanted)]
        )
        remedy = f"Write one of {', '.join(units)}." if units else "Remove it."
        yield f"{keys.unit!r} is not a unit for this key. {remedy}"
    elif found.is_amount and keys.constant is not None:
        yield f"a constant has no rows to spread {keys.unit} over. Give it in {wanted}."


def unstated_unit(header: str, wanted: str | None, hours: Floats) -> str | None:
    """Return the unit that a header names, if reading the column in it would give other values.

    MWh in rows that all last an hour are also MW, so they need no statement.
    """
    named = unit_in_header(header)
    found = conversion(named, wanted)
    if found is None or (found.factor == 1 and (not found.is_amount or bool((hours == 1).all()))):
        return None
    return named


def unit_remedy(header: str, named: str) -> str:
    """Word the refusal of a column whose header names an `unstated_unit`."""
    return (
        f"{header!r} seems to be in {named}, but no unit is given. "
        f'Write {{column = "{header}", unit = "{named}"}}, or its true unit.'
    )
