"""The master problem: the cheapest investment, if the weeks cost no more than their cuts say."""

from dataclasses import dataclass

import numpy as np

from hydrouc.arrays import Floats, Ints
from hydrouc.clock import Clock
from hydrouc.solvers.linear import LinearProgram
from hydrouc.study.expansion.model import Expansion
from hydrouc.study.expansion.weeks import HAIR_MW, Operated, Unworkable

_GROUP_SIZE = 1e4  # a group's cost in the solver's units, which sets its tolerances at about 1e-10 of that
_NEW = 1e-11  # the share of a group's cost by which a cut must pass the earlier ones
_WIDEST_RANGE = 1e6  # between the dearest trial's operation and the cost that sets the solver's units


@dataclass(frozen=True, eq=False)
class Proposal:
    investment_mw: Floats
    bound: float  # no investment of the kind that was asked for costs less


class Master:
    def __init__(self, expansion: Expansion) -> None:
        self.expansion, count = expansion, len(expansion.candidates)
        self._groups: Ints = np.zeros(0, np.int64)  # these three are [cut]
        self._intercepts, self._slopes = np.zeros(0), np.zeros((0, count))
        self._rules = [(each.weights, each.low, each.high) for each in expansion.limits]
        self._origins = np.zeros(0)  # [group]: its costs are counted from its latest, in units of `_money`
        self._sizes: list[float] = []  # of each trial's operation
        self._bound = -np.inf

    @property
    def _money(self) -> float:
        """From the low side: in the units of a lavish trial, cheap candidates would seem to be free."""
        if not self._sizes:
            return 1.0
        size = max(min(self._sizes), self._bound, max(self._sizes) / _WIDEST_RANGE)
        return max(size / len(self._origins) / _GROUP_SIZE, 1e-3)

    @property
    def priced(self) -> bool:
        """Until it is, a proposal only minds the rules and the candidates' own costs, and bounds nothing."""
        return bool(len(self._groups))

    def learn(self, found: Operated | Unworkable) -> None:
        mw = found.investment_mw
        if isinstance(found, Unworkable):
            size = float(np.abs(found.slopes).max()) or 1.0
            # A cut that moved the investment less would be lost in the solver's tolerance.
            weights, step = found.slopes / size, max(found.strain / size, HAIR_MW)
            self._rules.append((weights, -np.inf, float((weights * mw).sum()) - step))
            return
        known = np.full(len(found.costs), -np.inf)
        np.maximum.at(known, self._groups, self._intercepts + (self._slopes * mw).sum(axis=1))
        new = np.flatnonzero(found.costs - known > _NEW * np.abs(found.costs))
        self._groups = np.r_[self._groups, new]
        self._intercepts = np.r_[self._intercepts, (found.costs - (found.slopes * mw).sum(axis=1))[new]]
        self._slopes = np.vstack([self._slopes, found.slopes[new]])
        self._origins = found.costs
        self._sizes.append(float(np.abs(found.costs).sum()))

    def propose(self, whole: bool, clock: Clock, gap: float = 0.0) -> Proposal | None:
        """None if no investment keeps the rules. `gap` is in money, and is already taken off the bound."""
        expansion, step, money = self.expansion, self.expansion.step_mw, self._money
        program = LinearProgram()
        most = np.where(expansion.whole, (expansion.max_mw / step).round(), expansion.max_mw)
        units = program.columns(0.0, most, -expansion.cost_per_mw * step / money)
        costs = program.columns(np.full(len(self._origins), -np.inf), np.inf, -1.0)
        cuts = program.rows((self._intercepts - self._origins[self._groups]) / money, np.inf)
        program.add(cuts, costs[self._groups])
        program.add(cuts[:, None], units, -self._slopes * step / money)
        for weights, low, high in self._rules:
            size = float(np.abs(weights).max()) or 1.0
            program.add(program.rows([low / size], [high / size]), units, weights * step / size)
        counted = units[expansion.whole & whole]
        model = program.compile(integer=counted)
        found, least = model.solve(model.limits, clock, gap / money)
        if found is None:
            return None
        chosen = found.values[units]
        chosen = np.where(expansion.whole & whole, chosen.round(), chosen.round(9))
        bound = float(self._origins.sum()) + money * least if self.priced else -np.inf
        self._bound = max(self._bound, bound)
        return Proposal((chosen * step).clip(0, expansion.max_mw) + 0.0, bound)
