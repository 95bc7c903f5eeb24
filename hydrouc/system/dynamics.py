"""How machines and load respond to the frequency. Per-unit figures are on the machine's rating."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class WaterColumn:
    """A hydro governor and its penstock: HYGOV, or GovHydro1 in the IEC Common Information Model."""

    water_s: float = 1.0  # Tw
    temporary_droop: float = 0.3  # r
    reset_s: float = 5.0  # Tr
    filter_s: float = 0.05  # Tf
    servo_s: float = 0.5  # Tg
    gate_speed_per_s: float = 0.2  # VELM
    turbine_gain: float = 1.2  # At
    turbine_damping: float = 0.5  # Dturb
    no_load_flow: float = 0.08  # qNL


@dataclass(frozen=True)
class Dynamics:
    rating_mva: float
    inertia_s: float
    droop: float | None = None  # None if it has no governor
    lead_s: tuple[float, float] = (0.0, 0.0)  # of the controller, then of the prime mover
    lag_s: tuple[float, float] = (0.0, 0.0)  # a stage without a lag has no lead either
    primary_reserve_mw: float = math.inf  # its headroom limits it too
    water: WaterColumn | None = None  # in place of the two stages


@dataclass(frozen=True)
class Grid:
    nominal_hz: float = 50.0
    load_damping: float = 0.0  # the load's relative change for a relative change of frequency
    load_inertia_s: float = 0.0  # on the load in MW
    window_s: float = 60.0  # how long an outage is followed
