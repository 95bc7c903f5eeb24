"""The default method's promise, on random rivers whose rules are laid around a known plan."""

import pytest

from hydrouc.river.audit import audit, totals
from hydrouc.river.rule_set import rules_in_force
from tests.builders import solved
from tests.marks import slow
from tests.ruled import ruled_week

# Quick ones that cover every kind of rule, and those that once showed a fault.
SEEDS = [1, 3, 4, 10, 11, 12, 14, 15, 19, 20, 21, 42, 53, 88, 90, 95, 98, 105, 108, 112, 114, 118, 136, 140]


@pytest.mark.parametrize("seed", [*SEEDS[:10], *slow(SEEDS[10:])])
def test_the_schedule_is_as_good_as_the_known_plan_and_the_bound_is_above_both(seed):
    week, known = ruled_week(seed)
    assert audit(week, known) == []
    found, rival = solved(week, "refined"), totals(week, known).objective
    size = max(abs(rival), 1.0)
    assert found.schedule.objective >= rival - 1e-5 * size
    assert found.raw_bound >= max(found.schedule.objective - 1e-6 * size, rival - 1e-9 * size)


def test_those_seeds_have_every_feature_that_many_more_have():
    some, many = (
        {name for seed in seeds for name in rules_in_force(ruled_week(seed)[0])}
        for seeds in (SEEDS, range(40))
    )
    assert some >= many
