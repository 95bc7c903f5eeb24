"""The reserve uplift: units are committed for a higher demand, and then dispatched for the true one."""

from collections.abc import Callable
from dataclasses import replace

from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.system.dispatch import Dispatch, Outcome
from hydrouc.system.model import System

_FIRST_SHARE = 0.6  # of a time limit; the second pass has less to choose
_BOUND_NOTE = (
    "Units were committed for the demand with its uplift. The bound and the gap cover only the dispatches "
    "that run at least those units; the first pass has its own in uplifted/summary.json."
)


def has_uplift(system: System) -> bool:
    """Return whether any area commits units for more than its demand."""
    return any(area.uplift_mw is not None and area.uplift_mw.any() for area in system.areas)


def committed(system: System, first: Dispatch) -> System:
    """Return the system with every unit forced to run that runs in the `first` pass."""
    units = zip(system.thermals, first.running, strict=True)
    clusters = zip(system.clusters, first.cluster_running, strict=True)
    return replace(
        system,
        thermals=tuple(replace(unit, must_run=unit.must_run | running) for unit, running in units),
        clusters=tuple(replace(cluster, least_running=running) for cluster, running in clusters),
    )


def solve_with_uplift(system: System, clock: Clock, solve: Callable[[System, Clock], Outcome]) -> Outcome:
    """Call `solve` to commit for the demand with its uplift, and again to dispatch without it.

    Without an uplift it runs once. Raises NoScheduleError.
    """
    if not has_uplift(system):
        return solve(system, clock)
    part = Clock(_FIRST_SHARE * clock.remaining_seconds, lambda text: clock.say(f"Uplift: {text}"), clock)
    try:
        with clock.step("Committing for the uplift"):
            first = solve(system.uplifted(), part)
    except NoScheduleError as error:
        raise NoScheduleError(f"With uplift_mw added to the demand: {error}") from None
    try:
        second = solve(committed(system, first.dispatch), clock)
    except NoScheduleError as error:
        raise NoScheduleError(f"With the units running that uplift_mw commits: {error}") from None
    own = [f"With the uplift: {note}" for note in first.notes if note not in second.notes]
    return replace(
        second,
        system=system,
        status=first.status if second.status == "complete" else second.status,
        notes=(*second.notes, *own, _BOUND_NOTE),
        uplifted=first,
    )
