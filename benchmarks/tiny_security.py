"""The default method of security on systems whose optimum is known in another way."""

import math
from pathlib import Path

from benchmarks.common import markdown
from hydrouc.clock import Clock
from hydrouc.errors import NoScheduleError
from hydrouc.frequency.criteria import SecurityCriteria
from hydrouc.frequency.run import secure
from hydrouc.frequency.separation import MARGIN
from hydrouc.tables.store import TableStore
from tests.frequency.enumeration import commitment_cost, optimum, random_island
from tests.frequency.unequal import unequal_system, without_river

_SAME = 1e-6  # of the cost: the precision of the enumeration's own dispatches


def _solved(case, rules, store=None):
    try:
        return secure(case, rules, clock=Clock(), store=store).outcome
    except NoScheduleError:
        return None


def _enumerated(seed):
    """The outcome, the optimum, and whether the first has the second's commitment and keeps to the margin."""
    case, threshold_hz = random_island(seed)
    found, best = _solved(case, SecurityCriteria(threshold_hz)), optimum(case, threshold_hz)
    if found is None:
        return None, best, False
    running = found.dispatch.running.T.tolist()
    own, with_margin = (commitment_cost(case, running, threshold_hz, margin) for margin in (0.0, MARGIN))
    return found, best, own <= best * (1 + _SAME) and found.account.cost <= with_margin * (1 + _SAME)


def _with_turbines(seed, store):
    """The same, with whether it is within the usual gap."""
    case, rules = unequal_system(seed)
    found, twin = _solved(case, rules, store), _solved(without_river(case), rules)
    best = math.inf if twin is None else twin.account.cost
    return found, best, found is not None and found.account.cost <= 1.01 * best


def compare(seeds: range, folder: Path) -> None:
    store, rows = TableStore(folder), []
    for name, run in (("thermal", _enumerated), ("turbines", lambda seed: _with_turbines(seed, store))):
        results = [(seed, *run(seed)) for seed in seeds]
        solvable = [each for each in results if each[2] < math.inf]
        solved = [(found, best) for _, found, best, _ in solvable if found is not None]
        worst = max(found.account.cost / best - 1 for found, best in solved)
        over = sum(found.bound is not None and found.bound > best * (1 + _SAME) for found, best in solved)
        missed = [seed for seed, _, _, met in solvable if not met]
        rows.append([name, *map(str, (len(solvable), len(solved), missed, f"{100 * worst:.4f}", over))])
        print(*rows[-1], flush=True)
    print(
        markdown(("systems", "securable", "secured", "seeds missed", "most above, %", "bounds above"), rows)
    )
