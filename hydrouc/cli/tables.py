"""The commands `tables build` and `tables show`."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrouc.cli import terminal
from hydrouc.cli.options import AsJson, Quiet, RiverFile, Tables, Unavailable
from hydrouc.clock import Clock
from hydrouc.errors import InputError

if TYPE_CHECKING:
    from hydrouc.tables.store import TableStore


def build(
    river_file: RiverFile,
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
    with terminal.progress() as say:
        from hydrouc.runs.tables import build_tables
        from hydrouc.tables.store import TableStore

        store, clock = TableStore(tables), Clock(progress=say)
        reports = build_tables(river_file, unavailable or (), store, clock)
    counts = {name: {"built": len(it.built), "reused": it.reused} for name, it in reports.items() if it}
    terminal.document({"database": str(store.folder), "plants": counts})
    for name, report in reports.items():
        terminal.out(str(report or f"{name}: has no turbine, and needs no tables."))
    terminal.out(f"Database: {store.folder} ({clock.elapsed_seconds:.1f} s)")


def show(
    river_file: Annotated[
        Path | None, typer.Argument(metavar="[RIVER.toml]", help="A river to plot.")
    ] = None,
    unavailable: Unavailable = None,
    tables: Tables = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="The page of plots. Default: RIVER-surfaces.html, here."),
    ] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """List the database, and plot a river's power surfaces.

    Surfaces that are missing or stale are built first.

    \b
    Examples:
      hydrouc tables show
      hydrouc tables show river.toml --unavailable Chute-Savane:1 --out outage.html
    """
    terminal.choose(as_json, quiet)
    from hydrouc.tables.store import TableStore

    store = TableStore(tables)
    if river_file is None:
        if out is not None or unavailable:
            raise InputError("--out and --unavailable need a river: hydrouc tables show RIVER.toml")
        _show_database(store, None)
        return
    page = out or Path(f"{river_file.stem}-surfaces.html")
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {page}: name a file that ends in .html.")
    with terminal.progress() as say:
        from hydrouc.runs.tables import plot_surfaces

        reports = plot_surfaces(river_file, unavailable or (), store, page, say)
    for report in reports:
        terminal.out(str(report))
    _show_database(store, page)
    terminal.out(f"Plots: {page}")


def _show_database(store: "TableStore", page: Path | None) -> None:
    entries = store.entries()
    sizes_bytes = defaultdict(list)
    for entry in entries:
        if not entry.damaged:
            sizes_bytes[entry.plant, entry.kind].append(entry.size_bytes)
    groups = sorted(sizes_bytes.items())
    terminal.document(
        {
            "database": str(store.folder),
            "tables": [
                {"plant": plant, "kind": kind, "entries": len(sizes), "size_bytes": sum(sizes)}
                for (plant, kind), sizes in groups
            ],
            "damaged": [entry.path.name for entry in entries if entry.damaged],
            "page": page and str(page),
        }
    )
    terminal.out(f"Database: {store.folder}")
    if not entries:
        terminal.out("It is empty. `hydrouc tables build RIVER.toml` fills it.")
        return
    rows = [(*key, f"{len(sizes):7,}", f"{sum(sizes) / 1e6:7.1f}") for key, sizes in groups]
    terminal.answer(terminal.columns([("Plant", "Kind", "Entries", "MB".rjust(7)), *rows]))
    for entry in entries:
        if entry.damaged:
            terminal.answer(f"Damaged, and rebuilt when next needed: {entry.path.name}")
