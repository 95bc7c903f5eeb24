"""Writes scenarios.csv: ten invented years of daily inflows and prices. Nothing in it was measured."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

YEARS, DAYS = 10, 364
FIRST_DAY = date(2026, 1, 5)


def main() -> None:
    chance, day = np.random.RandomState(11), np.arange(DAYS)

    def wander(spread: float) -> np.ndarray:
        """[year, day]: a factor that is drawn every other week."""
        knots = chance.normal(0, spread, (YEARS, DAYS // 14 + 1))
        return np.exp([np.interp(day, 14 * np.arange(knots.shape[1]), row) for row in knots])

    flood, rain = (np.exp(-(((day - peak) / width) ** 2)) for peak, width in ((135, 22), (285, 35)))
    upper = (420 + 520 * flood + 130 * rain) * wander(0.15)
    price = (55 + 20 * np.cos(2 * np.pi * (day - 20) / DAYS)) * np.where(day % 7 < 5, 1.0, 0.8) * wander(0.15)
    series = {"Chute-du-Diable.inflow_m3s": upper, "Chute-Savane.inflow_m3s": 0.12 * upper, "price": price}
    lines = [",".join(["time", *(f"{name}#{n + 1}" for name in series for n in range(YEARS))])]
    for offset, row in enumerate(np.vstack(list(series.values())).T):
        time = f"{FIRST_DAY + timedelta(offset)}T00:00:00-05:00"
        lines.append(",".join([time, *(f"{value:.0f}" for value in row)]))
    Path(__file__).with_name("scenarios.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
