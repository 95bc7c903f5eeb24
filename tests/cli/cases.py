"""A river of two units and a week of four hours, as files."""

from pathlib import Path

RIVER = """
name = "Tiny"

[[plant]]
name = "{plant}"
volume_hm3 = [1.0, 3.0]
start_penalty_mwh = 1.0
forebay = {{ volume_hm3 = [1.0, 3.0], level_m = [100.0, 102.0] }}
tailrace = {{ polynomial = [50.0] }}
"""
UNIT = """
[[plant.unit]]
name = "{unit}"
flow_m3s = [10.0, 40.0]
efficiency = {{ flow_m3s = [10.0, 30.0, 40.0], values = [0.7, {peak}, 0.85] }}
"""
WEEK = """
river = "river.toml"
series = "week.csv"

[plant."{plant}"]
initial_volume_hm3 = 2.0
final_volume_hm3 = {final_volume_hm3}
"""
HOURS = tuple(f"2026-02-09T0{hour}:00:00-05:00" for hour in range(4))
OUTPUTS = [
    "end_state.toml",
    "orders.csv",
    "plants.csv",
    "report.html",
    "schedule.xlsx",
    "summary.json",
    "units.csv",
    "violations.csv",
]


def write_week(folder: Path, plant="Falls", units=("A", "B"), final_volume_hm3=2.0, times=HOURS) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    turbines = (UNIT.format(unit=unit, peak=0.9 + 0.01 * index) for index, unit in enumerate(units))
    files = {
        "river.toml": RIVER.format(plant=plant) + "".join(turbines),
        "week.toml": WEEK.format(plant=plant, final_volume_hm3=final_volume_hm3),
        "week.csv": f"time,{plant}.inflow_m3s\n" + "".join(f"{time},50\n" for time in times),
    }
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "week.toml"


def contents(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
