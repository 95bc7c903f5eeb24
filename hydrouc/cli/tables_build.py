"""hydrouc tables build"""

from pathlib import Path
from typing import Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import Tables, Unavailable, unavailable_units
from hydrouc.clock import Clock


def build(
    river_file: Annotated[
        Path, typer.Argument(metavar="RIVER.toml", help="The river file.", show_default=False)
    ],
    unavailable: Unavailable = None,
    tables: Tables = None,
) -> None:
    """Build the tables that are missing or stale.

    Optional: `hydrouc schedule` builds what it needs by itself.

    \b
    Examples:
      hydrouc tables build river.toml
      hydrouc tables build river.toml --unavailable Chute-Savane:1 --unavailable Chute-Savane:5
    """
    from hydrouc.formats.river_file import read_river

    river = read_river(river_file)
    absent = unavailable_units(river, unavailable)
    with terminal.progress() as say:
        from hydrouc.tables.build import build_plant
        from hydrouc.tables.store import TableStore

        store, clock = TableStore(tables), Clock(progress=say)
        reports = [
            str(build_plant(plant, store, clock, absent[plant.name]))
            if plant.capacity_m3s
            else f"{plant.name}: has no turbine, and needs no tables."
            for plant in river.plants
        ]
    terminal.out("\n".join(reports))
    terminal.out(f"Database: {store.folder} ({clock.elapsed_seconds:.1f} s)")
