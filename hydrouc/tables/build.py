"""Fill the database ahead of a run, and say what had to be computed."""

from collections import Counter
from dataclasses import dataclass

from hydrouc.clock import Clock
from hydrouc.river.model import Plant
from hydrouc.tables.ceilings import ceilings
from hydrouc.tables.combinations import Built, PlantTables
from hydrouc.tables.store import TableStore
from hydrouc.tables.surfaces import available_units, surfaces

_NOUNS = {
    "combination": ("combination table", "combination tables"),
    "surfaces": ("set of surfaces", "sets of surfaces"),
    "ceiling": ("unit ceiling", "unit ceilings"),
}


@dataclass(frozen=True)
class BuildReport:
    """Which of a plant's tables were computed and how many reused; it prints as one sentence."""

    plant: Plant
    built: tuple[Built, ...]
    reused: int

    def __str__(self) -> str:
        if not self.built:
            return f"{self.plant.name}: tables are up to date ({self.reused} reused)."
        kinds = Counter(entry.kind for entry in self.built)
        parts = [f"{count} {_NOUNS[kind][count != 1]}{self._cause(kind)}" for kind, count in kinds.items()]
        damaged = sum(entry.was_damaged for entry in self.built)
        replaced = f"; replaced {damaged} damaged" if damaged else ""
        return f"{self.plant.name}: built {', '.join(parts)}{replaced}; reused {self.reused}."

    def _cause(self, kind: str) -> str:
        """Name the units that set the built entries apart: absent from surfaces, or common to the rest."""
        units = [set(entry.units) for entry in self.built if entry.kind == kind]
        named, word = set.intersection(*units), "with"
        if kind == "surfaces":
            named, word = set(available_units(self.plant)) - named, "for outages of"
        names = ", ".join(self.plant.units[unit].name for unit in sorted(named))
        return f" ({word} unit {names})" if names else ""


def report(tables: PlantTables) -> BuildReport:
    """Return what has been built and reused so far for a plant."""
    return BuildReport(tables.plant, tuple(tables.built), len(tables.reused))


def build_plant(
    plant: Plant, store: TableStore, clock: Clock, unavailable: frozenset[str] = frozenset()
) -> BuildReport:
    """Compute and store every table that a plant needs without the `unavailable` units."""
    tables = PlantTables(plant, store, clock)
    available = available_units(plant, unavailable)
    for units in tables.candidates(available):
        tables.table(units)
    surfaces(tables, available)
    if all(unit.pump is None for unit in plant.units):  # with pumps there is no bound to use them
        ceilings(tables)
    return report(tables)
