"""The method of Cardozo, Capely and van Ackooij, with their equation numbers. It is here for comparison.

The master (12) knows variable costs only through cuts. The slave (13) dispatches its commitment, with planes
of the nadir in the powers alone. Two aids are ours: identical units are counted, so that one cut answers for
all their orders; and where periods are independent, (9) is stated for each that fails.
"""

import math

import numpy as np

from hydrouc.arrays import Bools, Floats
from hydrouc.frequency.banks import shares_freely
from hydrouc.frequency.search import add_no_good_cut
from hydrouc.frequency.security import FrequencySecurity
from hydrouc.frequency.separation import CutSeparator, add_at_least, separator_of
from hydrouc.frequency.simulator import Simulator
from hydrouc.frequency.swing import COUNT
from hydrouc.solvers.compiled import Point
from hydrouc.system.dispatch import gap_of
from hydrouc.system.job import DispatchJob, InfeasibleModelError

MOST_ITERATIONS = 500  # the method converges slowly, so these only stop a runaway
_MOST_PLANES = 40
_EPSILON_HZ = 1e-3  # (8). The planes aim this far above the threshold, so that it truly holds
_MASTER_GAP, _MASTER_NODES = 1e-3, 50  # the gap is the paper's


class Benders:
    """The published Benders decomposition for a nadir limit: a master commits, a slave dispatches."""

    def __init__(self, job: DispatchJob, security: FrequencySecurity) -> None:
        self.job, self.clock, system = job, job.clock, job.system
        self.security = security
        self.slave = slave = separator_of(job.model())
        self.simulator = Simulator([bank.dynamics for bank in security.banks], system.grid)
        self.master = slave.compiled.copy()  # with the classical rows on reserve, as in the paper
        (self._zeta,) = self.master.add_columns(np.zeros(1), np.zeros(1))
        self._integer = np.flatnonzero(slave.compiled.integer)
        names = (f"thermal[{at}].match" for at in range(len(job.groups)))
        self._matches = np.concatenate([slave.compiled.columns(name, optional=True) for name in names])
        self._binaries = slave.binaries()
        joined = system.water.reservoirs or system.stores or system.constraints
        self._apart = not joined and all(shares_freely(system, group) for group in job.groups)

    def run(self) -> None:
        """Iterate master and slave until their values meet, and offer the job each secure dispatch."""
        job, master = self.job, self.master
        job.notes.append(
            "The master's value is no bound, since its cuts miss what a commitment does to the nadir."
        )
        with self.clock.step("Benders"):
            point, bound = self._solve_master()  # the classical commitment, with all its costs
            job.bound = bound if point is not None else job.bound  # later ones prove nothing
            master.set_costs(np.setdiff1d(np.arange(self._zeta), np.r_[self._integer, self._matches]), 0.0)
            master.limits[:, self._zeta], master.costs[self._zeta] = (-np.inf, np.inf), 1.0
            for _ in range(MOST_ITERATIONS):
                if point is None:
                    self.clock.check()
                    if job.best is None:
                        raise InfeasibleModelError
                    return
                self._add_cuts(point.values[self._integer].round())
                cost = math.inf if job.best is None else job.best[1].cost
                self.security.record_iteration(job, cost, bound)
                if job.best is not None and gap_of(cost, bound) <= max(job.gap, _MASTER_GAP):  # (11)
                    return
                point, bound = self._solve_master()
        job.notes.append(f"The master had not converged after {MOST_ITERATIONS} iterations.")

    def _solve_master(self) -> tuple[Point | None, float]:
        """Return the master's best commitment and its bound."""
        master = self.master
        point, bound = master.search(master.limits, self.clock, _MASTER_GAP / 2, most_nodes=_MASTER_NODES)
        if point is None and bound < math.inf:
            return self.master.search(self.master.limits, self.clock, 0.1)
        return point, bound

    def _add_cuts(self, commitment: Floats) -> None:
        """Dispatch a commitment in the slave, and add its feasibility and optimality cuts to the master."""
        slave, job = self.slave.copy(), self.job
        limits = slave.compiled.limits.copy()
        limits[:, self._integer], limits[1, slave.excess] = commitment, np.inf
        point, failing = self._secure_dispatch(slave, limits)
        if point is not None and not failing.any():
            cost = job.offer(slave.share_equally(slave.model.dispatch(point)))
            if cost is not None and job.best is not None and cost <= job.best[1].cost:
                job.prices = slave.model.prices_per_mwh(point)
        else:
            for columns in self._binaries.T[failing] if self._apart and point else [self._binaries.ravel()]:
                add_no_good_cut(self.master, columns, limits[0])  # (9)
            # The sub-optimality cut is that of the dispatch without the nadir.
            point = self.slave.copy().solve_fixed(limits, self.clock, job.gap / 20)
        if point is not None and point.reduced_costs is not None:  # (10)
            costs = slave.compiled.costs
            slopes = point.reduced_costs[self._integer] - costs[self._integer]
            value = point.cost - slave.compiled.constant - costs[self._integer] @ commitment
            # Rebates on starts are in the slave's value, and among the master's own costs too.
            columns = np.r_[self._zeta, self._integer, self._matches]
            weights = np.r_[1.0, -slopes, costs[self._matches]]
            add_at_least(self.master, [(0, columns, weights)], np.array([value - slopes @ commitment]))

    def _secure_dispatch(self, slave: CutSeparator, limits: Floats) -> tuple[Point | None, Bools]:
        """Dispatch under planes of the nadir (Algorithm 1); return also the periods that fail."""
        threshold, failing = self.security.criteria.nadir_hz, np.ones(slave.system.periods, bool)
        assert threshold is not None
        point = slave.solve_fixed(limits, self.clock, self.job.gap / 20)
        for _ in range(_MOST_PLANES):
            if point is None:
                break
            cases, trips, periods = slave.cases(point)
            nadir = self.simulator.respond(cases).nadir_hz
            low = nadir < threshold
            failing = (point.values[slave.excess] > 1e-7) | np.isin(np.arange(len(failing)), periods[low])
            if not low.any():
                break
            cases, trips, periods = cases[low], trips[low], periods[low]
            slopes = self.simulator.gradients(cases)
            # (7). A unit's power also acts through the reserve that it leaves.
            weights = slopes.by_totals * (cases.states[:, COUNT, None] > 0)
            weights[:, COUNT] = 0.0
            now = (weights * cases.totals).sum(axis=(1, 2)) + slopes.by_loss * cases.loss_mw
            entries = slave.entries(weights, slopes.by_loss, trips, periods)
            entries.append((np.arange(len(cases)), slave.excess[periods], -slopes.by_loss.clip(max=-1e-6)))
            add_at_least(slave.compiled, entries, threshold + _EPSILON_HZ - nadir[low] + now)
            point = slave.compiled.relax(limits, self.clock)
        return point, failing
