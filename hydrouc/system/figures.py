"""The numbers of one part of a system: whether each can be used, and whether two are in order."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Bools
from hydrouc.system.model import System

LARGEST = 1e18  # solvers take a little more than this for infinity
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Figures:
    system: System
    place: str
    part: object

    def say(self, text: str) -> str:
        return f"{self.place}: {text}"

    def unusable(
        self,
        signed: tuple[str, ...] = (),
        amounts: tuple[str, ...] = (),
        limits: tuple[str, ...] = (),
        ceilings: tuple[str, ...] = (),
        tables: tuple[str, ...] = (),
    ) -> list[str]:
        """`amounts` and `limits` are never negative. Only `limits` and `ceilings` may be infinite."""
        found = []
        for keys, low, high, remedy in (
            (signed + tables, -LARGEST, LARGEST, f"a finite number, smaller in size than {LARGEST:g}"),
            (amounts, 0, LARGEST, f"a finite number from 0 to {LARGEST:g}"),
            (limits, 0, np.inf, "0 or more"),
            (ceilings, -LARGEST, np.inf, "a number, or inf for no limit"),
        ):
            for key in keys:
                if (given := getattr(self.part, key)) is None:
                    continue
                values, timed = np.ravel(given), key not in tables and np.ndim(given) > 0
                if timed and len(values) != self.system.periods:
                    found.append(
                        f"{key} has {len(values)} values, for {self.system.periods} periods. Give one each."
                    )
                elif len(wrong := np.flatnonzero(~((low <= values) & (values <= high)))):
                    when = f" at {self.system.when(int(wrong[0]))}" if timed else ""
                    verb = "holds" if key in tables else "is"
                    found.append(f"{key} {verb} {values[wrong[0]]:g}{when}. Give {remedy}.")
        return [self.say(text) for text in found]

    def disorder(self, lower: str, upper: str, effect: str = "", only: Bools | bool = True) -> list[str]:
        lows, highs = getattr(self.part, lower), getattr(self.part, upper)
        return [
            self.say(
                f"{lower} {lows[t]:.10g} is above {upper} {highs[t]:.10g} at {self.system.when(t)}{effect}. "
                "Lower the first or raise the second."
            )
            for t in np.flatnonzero(only & (lows - _ROUNDING * np.abs(lows) > highs))[:1].tolist()
        ]
