"""A dispatch's job under rules of security: its models gain their rows, and its audit the simulation."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from pyomo.core import ConcreteModel

from hydrouc.arrays import Floats
from hydrouc.clock import Clock
from hydrouc.frequency.banks import even_groups, largest_losses_mw, thermal_banks, turbine_banks, viewed_banks
from hydrouc.frequency.cuts import NadirCuts
from hydrouc.frequency.formulation import add_security
from hydrouc.frequency.machines import operation_of
from hydrouc.frequency.outages import ContingencyAnalysis
from hydrouc.frequency.programme import SecureProgramme
from hydrouc.frequency.result import SecurityIteration
from hydrouc.frequency.rules import SecurityCriteria
from hydrouc.frequency.samples import sampled_states
from hydrouc.frequency.search import SecureSearch
from hydrouc.frequency.simulator import Contingencies
from hydrouc.frequency.turbine_curves import TurbineView
from hydrouc.solvers.compiled import Point
from hydrouc.system.audit import account
from hydrouc.system.dispatch import Dispatch, Outcome
from hydrouc.system.formulation.river import LinearisedRiver
from hydrouc.system.job import DispatchJob
from hydrouc.system.model import System
from hydrouc.system.programme import DispatchModel
from hydrouc.system.search import CommitmentSearch


class InsecureError(Exception):
    """The secure model is infeasible."""

    def __init__(self, views: Sequence[LinearisedRiver]) -> None:
        self.views = views


class SecureJob(DispatchJob):
    """No more load may be shed than in the `plain` dispatch, which ignores the rules.

    Without that, and without rules, it finds a plain dispatch itself.
    """

    def __init__(
        self,
        system: System,
        plain: Outcome | None,
        rules: SecurityCriteria,
        clock: Clock,
        gap: float,
        mps: Callable[[bytes], None] | None = None,
    ) -> None:
        super().__init__(system, clock, gap, mps=mps)
        self.plain, self.rules, self.iterations = plain, rules, list[SecurityIteration]()
        self.groups = even_groups(system)
        self.known_plans = () if plain is None else plain.dispatch.plans
        unlimited = np.full((len(system.areas), system.periods), np.inf)
        self._shed_mw: Floats = unlimited if plain is None else plain.account.area_deficit_mw
        self.banks = thermal_banks(self.system, self.groups) + turbine_banks(
            self.system, rules.nadir_hz is not None
        )
        self._model_banks = self.banks
        self.cuts: NadirCuts | None = None
        self.views: Sequence[LinearisedRiver] = ()

    def learn(self) -> None:
        """Sets up the cuts on the nadir."""
        if self.rules.nadir_hz is not None:
            assert self.plain is not None
            self.clock.check()  # sampling cannot be cut short
            largest_mw = float(largest_losses_mw(self.system, self.banks).max())
            self.cuts = NadirCuts(self.banks, self.system.grid, self.rules.nadir_hz, largest_mw)
            self.cuts.assume = bool(self.system.rivers)  # their turbines' least power
            with self.clock.step("Sampling outages"):
                self.cuts.learn(self.samples(self.plain.dispatch, seed=0))

    def samples(self, near: Dispatch, seed: int) -> Contingencies:
        run, turbines = operation_of(self.system, near), iter(range(len(self.system.thermals), 2**31))
        members = [
            [member for at in bank.groups for member in self.groups[at].members] or [next(turbines)]
            for bank in self.banks
        ]
        counts, power = (
            np.array([table[rows].sum(axis=0) for rows in members], float)
            for table in (run.running, run.power_mw)
        )
        load_mw = (self.system.demand_mw - self._shed_mw.sum(axis=0)).clip(0)
        return sampled_states(self.system, self.banks, counts, power / counts.clip(1), load_mw, seed)

    def faults(self, dispatch: Dispatch) -> Sequence[object]:
        return super().faults(dispatch) or ContingencyAnalysis(
            self.system, dispatch, account(self.system, dispatch)
        ).breaches(self.rules, 0.0)

    def model(self, system: System, views: Sequence[LinearisedRiver]) -> ConcreteModel:
        model, self.views = super().model(system, views), views or self.views
        viewed = [view for view in views if isinstance(view, TurbineView)]
        self._model_banks = self.banks
        if views:
            thermal = [bank for bank in self.banks if bank.groups]
            self._model_banks = thermal + viewed_banks(self.system, viewed, self.known_plans)
        add_security(model, self.system, viewed, self._model_banks, self.rules, self._shed_mw)
        return model

    def programme(self, views: Sequence[LinearisedRiver] = (), export: bool = True) -> SecureProgramme:
        programme = super().programme(views, export)
        assert isinstance(programme, SecureProgramme)
        return programme

    def export(self, views: Sequence[LinearisedRiver]) -> None:
        """The model's file, if it was asked for, when no search needs that model."""
        if self._mps is not None:
            self.programme(views)

    def handed_over(self, system: System, model: ConcreteModel) -> SecureProgramme:
        return SecureProgramme(system, self.groups, model, self._model_banks, self.cuts, self.system)

    def searcher(
        self, programme: DispatchModel, gap: float, clock: Clock, keep: Callable[[Point], float | None]
    ) -> CommitmentSearch:
        assert isinstance(programme, SecureProgramme)
        return SecureSearch(programme, self.rules, gap, clock, keep, self.tried)

    def tried(self, cost: float, bound: float) -> None:
        if self.system.rivers:  # the model's figures hold only for its approximation
            cost, bound = math.inf if self.best is None else self.best[1].cost, -math.inf
        bound = max(bound, (self.plain and self.plain.bound) or -math.inf)
        known = (value if math.isfinite(value) else None for value in (cost, bound))
        self.iterations.append(SecurityIteration(self.clock.elapsed_seconds, *known))

    def explanation(self, views: Sequence[LinearisedRiver]) -> str:
        raise InsecureError(views)
