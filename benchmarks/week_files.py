"""Write a generated week where `hydrouc schedule` can read it."""

from pathlib import Path

from hydrouc.formats.base.atomic import write_files
from hydrouc.formats.week.writer import week_files
from hydrouc.river.week import Week


def write_week(week: Week, folder: Path, name: str, origin: str) -> Path:
    """NAME.toml, NAME-river.toml and NAME-series.csv. `origin`, which says what is invented, heads two."""
    files = week_files(week)
    text = files["week.toml"]
    for part in ("river.toml", "series.csv"):
        text = text.replace(f'"{part}"', f'"{name}-{part}"', 1)
    write_files(
        folder,
        {
            f"{name}.toml": f"# {origin}\n{text}",
            f"{name}-river.toml": f"# {origin}\n{files['river.toml']}",
            f"{name}-series.csv": files["series.csv"],
        },
        inputs=(),
    )
    return folder / f"{name}.toml"
