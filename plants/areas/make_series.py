"""Writes the three tables beside it. Every figure is invented, and describes no real place."""

from pathlib import Path

import numpy as np

YEARS, WEEKS = 10, 52
DAYS = 7 * WEEKS


def persistent(chance: np.random.RandomState, steps: int, memory: float) -> np.ndarray:
    """[year, step], of unit variance."""
    values = chance.normal(size=(YEARS, steps))
    for step in range(1, steps):
        values[:, step] = memory * values[:, step - 1] + np.sqrt(1 - memory**2) * values[:, step]
    return values


def write(name: str, step: str, series: dict[str, np.ndarray]) -> None:
    columns: dict[str, np.ndarray] = {}
    for key, values in series.items():
        columns |= (
            {key: values} if values.ndim == 1 else {f"{key}#{n}": row for n, row in enumerate(values, 1)}
        )
    rows = np.array(list(columns.values())).T
    lines = [",".join([step, *columns])]
    lines += [",".join([str(number), *(f"{value:g}" for value in row)]) for number, row in enumerate(rows, 1)]
    Path(__file__).with_name(name).write_text("\n".join(lines) + "\n", encoding="utf-8")


def main() -> None:
    chance, hour, week = np.random.RandomState(7), np.arange(168), np.arange(WEEKS)
    daytime = np.sin(np.pi * (hour % 24 - 5).clip(0, 18) / 18) ** 0.7
    evening = np.exp(-(((hour % 24 - 18) / 2) ** 2))
    shape = (0.72 + 0.24 * daytime + 0.08 * evening) * np.where(hour < 120, 1.0, 0.9)
    breeze = 1 + 0.2 * np.sin(2 * np.pi * (hour - 9) / 24)
    write("hourly.csv", "hour", {"load shape": shape.round(3), "breeze": breeze.round(3)})

    winter = np.cos(2 * np.pi * (np.arange(DAYS) - 20) / DAYS)
    season = 0.85 + 0.15 * winter + 0.035 * (1.3 + winter) * persistent(chance, DAYS, 0.8)
    wind = 0.8 / (1 + np.exp(0.6 - 0.4 * winter - 1.3 * persistent(chance, DAYS, 0.6)))
    write("daily.csv", "day", {"season": season.round(3), "wind": wind.round(2)})

    melt, rain = (np.exp(-(((week - peak) / width) ** 2)) for peak, width in ((21, 5), (41, 5)))
    inflow = (70 + 700 * melt + 180 * rain) * np.exp(0.3 * persistent(chance, WEEKS, 0.6))
    write("weekly.csv", "week", {"inflow": inflow.round()})


if __name__ == "__main__":
    main()
