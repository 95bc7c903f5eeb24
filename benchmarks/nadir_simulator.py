"""The simulator's nadirs and time against SciPy's solve_ivp on independently written equations.

    python -m benchmarks.nadir_simulator [--fleets N]

The outages are those of the island's dispatch at 49 Hz. Times are processor time, summed over threads.
Each of solve_ivp's methods gets the loosest tolerance at which all its nadirs are within 1 mHz.
"""

import time
from collections.abc import Sequence

import numpy as np

from benchmarks.common import CHECKOUT, machine, markdown, parser_for
from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.formats.system.reader import read_system
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.frequency.machines import machines_of
from hydrouc.frequency.run import secure
from hydrouc.frequency.simulator import Contingencies, Simulator
from tests.frequency import fleets, oracle

_TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 1e-7)
_REPEATS = 100  # so that the simulator is timed for about as long as solve_ivp


def _integrated(events: Sequence[oracle.Event]) -> Floats:
    return np.array([oracle.nadir_hz(event, 1e-8) for event in events])


def _loosest(events: Sequence[oracle.Event], exact: Floats, method: str) -> tuple[float, float, float]:
    """The tolerance, its worst error in mHz, and its seconds."""
    for tolerance in _TOLERANCES:
        began, worst = time.process_time(), 0.0
        for event, nadir_hz in zip(events, exact.tolist(), strict=True):
            if (worst := max(worst, 1e3 * abs(oracle.nadir_hz(event, tolerance, method) - nadir_hz))) > 1:
                break
        else:
            return tolerance, worst, time.process_time() - began
    raise SystemExit(f"{method} misses 1 mHz at every tolerance.")


def _island() -> str:
    system = read_system(CHECKOUT / "plants" / "island" / "system.toml")
    outages = secure(system, SecurityCriteria(49), clock=Clock()).outages
    rows, periods = np.nonzero(outages.happens)
    events = [oracle.event_of(system, outages, *place) for place in zip(rows, periods, strict=True)]
    # As for solve_ivp, twins do not share a simulation here.
    run, simulator = outages.operation, Simulator(machines_of(system)[1], system.grid)
    states = np.stack([run.running, run.power_mw, run.reserve_mw]).transpose(2, 0, 1)[periods]
    states[np.arange(len(rows)), 0, rows] = 0
    cases = Contingencies(states, system.demand_mw[periods], outages.loss_mw[rows, periods])
    exact = _integrated(events)
    began = time.process_time()
    for _ in range(_REPEATS):
        found = simulator.respond(cases).nadir_hz
    own_seconds = (time.process_time() - began) / _REPEATS
    table = [["hydrouc", "-", f"{1e3 * abs(found - exact).max():.3f}", f"{own_seconds:.3f}", "1"]]
    for method in ("RK23", "RK45", "LSODA"):
        tolerance, error, seconds = _loosest(events, exact, method)
        table.append(
            [method, f"{tolerance:g}", f"{error:.3f}", f"{seconds:.2f}", f"{seconds / own_seconds:.0f}"]
        )
    return markdown([f"{len(events)} outages", "rtol", "worst error, mHz", "seconds", "ratio"], table)


def _fleets(count: int) -> str:
    table = []
    for kind in fleets.KINDS:
        events = [fleets.random_event(kind, seed) for seed in range(count)]
        exact = _integrated(events)
        errors = 1e3 * abs(np.array([each.simulated().nadir_hz[0] for each in events]) - exact)
        usual = np.array([each.grid.nominal_hz for each in events]) - exact <= 5
        table.append([kind, usual.sum(), f"{errors[usual].max():.3f}", f"{errors.max():.3f}"])
    return markdown([f"{count} fleets each", "falls up to 5 Hz", "their worst error, mHz", "of all"], table)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--fleets", type=int, default=150, help="random fleets of each kind")
    count = parser.parse_args().fleets
    print(machine(), _island(), sep="\n\n", flush=True)
    print(_fleets(count))


if __name__ == "__main__":
    main()
