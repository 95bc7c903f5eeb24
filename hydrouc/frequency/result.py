"""A dispatch's outcome, with what is known about its security."""

from dataclasses import dataclass
from typing import Literal

from hydrouc.frequency.outages import ContingencyAnalysis
from hydrouc.frequency.rules import SecurityCriteria
from hydrouc.system.dispatch import Outcome

Method = Literal["cuts", "benders"]


@dataclass(frozen=True)
class SecurityIteration:
    """The time, best secure cost and bound after one step of the secure search."""

    seconds: float
    cost: float | None  # of the best secure dispatch so far
    bound: float | None  # with Benders, the master's value, which is no bound


@dataclass(frozen=True)
class SampledTest:
    """The result of testing the nadir cuts on states that none was fitted to."""

    states: int
    failed: int  # those that bear more than a cut allows
    worst_mw: float  # by how much


@dataclass(frozen=True, eq=False)
class SecureOutcome:
    """A secure dispatch's outcome, with its outages and the dispatch without security beside it."""

    outcome: Outcome  # its bound rests on an assumption only if `test` has passed
    criteria: SecurityCriteria
    method: Method
    outages: ContingencyAnalysis
    plain: Outcome  # without the rules
    plain_outages: ContingencyAnalysis
    proven_bound: float | None
    test: SampledTest | None  # None if nothing was assumed
    iterations: tuple[SecurityIteration, ...]

    @property
    def bound_is_proven(self) -> bool:
        return self.test is None or self.test.failed > 0

    @property
    def cost_percent(self) -> float:
        """The cost of security, over the cheapest dispatch known without it."""
        cost = self.outcome.account.cost
        plain = min(self.plain.account.cost, cost)
        return 100 * (cost - plain) / max(abs(plain), 1.0)
