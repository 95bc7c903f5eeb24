"""Short-term hydro scheduling, turbine by turbine.

    week = hydrouc.read_week("saguenay/week.toml")
    result = hydrouc.schedule_week(week)
    result.write("out")

The names in `__all__` are the public interface; every submodule is internal.
"""

from typing import TYPE_CHECKING

from hydrouc.errors import HydroucError, InputError, NoScheduleError

__version__ = "0.1.0"

__all__ = [
    "HydroucError",
    "InputError",
    "NoScheduleError",
    "Result",
    "Violation",
    "Week",
    "__version__",
    "check_schedule",
    "read_week",
    "replan_week",
    "schedule_week",
]

if TYPE_CHECKING:
    from hydrouc.api import Result, check_schedule, read_week, replan_week, schedule_week
    from hydrouc.river.audit import Violation
    from hydrouc.river.week import Week
else:
    # Loaded on first use, so that `hydrouc --help` imports no numerical library.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'hydrouc' has no attribute {name!r}")
        from hydrouc import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return sorted(__all__)
