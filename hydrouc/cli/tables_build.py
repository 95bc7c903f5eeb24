"""hydrouc tables build"""

from pathlib import Path
from typing import Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, Quiet, Tables, Unavailable, unavailable_units
from hydrouc.clock import Clock


def build(
    river_file: Annotated[
        Path, typer.Argument(metavar="RIVER.toml", help="The river file.", show_default=False)
    ],
    unavailable: Unavailable = None,
    tables: Tables = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Build the tables that are missing or stale.

    Optional: `hydrouc schedule` builds what it needs by itself.

    \b
    Examples:
      hydrouc tables build river.toml
      hydrouc tables build river.toml --unavailable Chute-Savane:1 --unavailable Chute-Savane:5
    """
    terminal.choose(as_json, quiet)
    from hydrouc.formats.river_file import read_river

    river = read_river(river_file)
    absent = unavailable_units(river, unavailable)
    with terminal.progress() as say:
        from hydrouc.tables.build import build_plant
        from hydrouc.tables.store import TableStore

        store, clock = TableStore(tables), Clock(progress=say)
        reports = {
            plant.name: build_plant(plant, store, clock, absent[plant.name])
            for plant in river.plants
            if plant.capacity_m3s
        }
    counts = {name: {"built": len(each.built), "reused": each.reused} for name, each in reports.items()}
    terminal.document({"database": str(store.folder), "plants": counts})
    for plant in river.plants:
        terminal.out(str(reports.get(plant.name, f"{plant.name}: has no turbine, and needs no tables.")))
    terminal.out(f"Database: {store.folder} ({clock.elapsed_seconds:.1f} s)")
