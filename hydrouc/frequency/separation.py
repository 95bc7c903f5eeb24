"""Finds the cuts that a point of a secure programme breaks, and states them as rows."""

from typing import TYPE_CHECKING

import numpy as np

from hydrouc.arrays import Bools, Floats, Ints
from hydrouc.frequency.simulator import Contingencies
from hydrouc.solvers.compiled import Point
from hydrouc.solvers.linear import Entries, sparse_rows

if TYPE_CHECKING:
    from hydrouc.frequency.programme import SecureProgramme

MARGIN = 1e-4  # of the loss, under caution: cuts approach the limit from outside
_NEW_AT_ONCE = 12
_NEAR = 0.03  # a cut that is this near to binding is stated too, since the next point may break it
_BROKEN_MW = 1e-6
_CELLS = 2_000_000


def separate(programme: "SecureProgramme", point: Point, slack: float, simulate: bool = True) -> Bools:
    """[period]: where rows were added, because a loss is more than the share `slack` too large.

    Known cuts are tried first. Without `simulate`, no others are made.
    """
    cut_in = np.zeros(programme.system.periods, bool)
    cases, outages, periods = programme.cases(point)
    if programme.cuts is None or not len(cases):
        return cut_in
    # Half the margin, so that a solver's tolerance cannot undo it.
    margin = float(point.values[programme.caution][0]) * MARGIN / 2
    cases = cases.scaled(1 - slack + margin)
    numbers, depth = _deepest_cuts(programme, point, cases, outages, periods, simulate)
    if (depth > _BROKEN_MW).any():
        near = np.flatnonzero(depth > -_NEAR * cases.loss_mw)
        keys = list(zip(numbers[near].tolist(), outages[near].tolist(), periods[near].tolist(), strict=True))
        new = near[np.array([key not in programme.stated for key in keys], bool)]
        programme.stated.update(keys)
        _state(programme, numbers[new], outages[new], periods[new])
        cut_in[periods[new[depth[new] > _BROKEN_MW]]] = True
    return cut_in


def _deepest_cuts(
    programme: "SecureProgramme",
    point: Point,
    cases: Contingencies,
    outages: Ints,
    periods: Ints,
    simulate: bool,
) -> tuple[Ints, Floats]:
    """For each case, the cut that allows the least, and the MW by which the loss is above it."""
    cuts, values = programme.cuts, point.values
    assert cuts is not None
    left, lifted = programme.left(point, outages, periods), 1 - float(values[programme.caution][0])
    slots: Floats = np.hstack(
        [
            np.where(
                (outages == at)[:, None],
                np.c_[sizes, np.zeros(len(sizes))],
                np.c_[1 - sizes.sum(axis=1), sizes],
            )
            for at, sizes in enumerate(values[chosen].T[periods] for chosen in programme.chosen)
        ]
    )
    numbers, depth = np.zeros(len(cases), np.int64), np.full(len(cases), -np.inf)

    def consult(first: int, some: Ints) -> None:
        if first < len(cuts):
            beyond = cases.loss_mw[some] - cuts.allowed_mw(
                left[some], cases.load_mw[some], slots[some], lifted, first
            )
            deeper = beyond.max(axis=0) > depth[some]
            numbers[some[deeper]], depth[some[deeper]] = (
                first + beyond.argmax(axis=0)[deeper],
                beyond.max(axis=0)[deeper],
            )

    for some in np.array_split(np.arange(len(cases)), 1 + len(cases) * len(cuts) // _CELLS):
        consult(0, some)
    unsure = np.flatnonzero((depth <= _BROKEN_MW) & simulate)
    nadir = cuts.simulator.respond(cases[unsure]).nadir_hz
    unsafe = unsure[np.argsort(nadir, kind="stable")][: int((nadir < cuts.nadir_hz).sum())]
    while len(unsafe):  # one cut often answers for many cases
        tried, first = unsafe[:: -(-len(unsafe) // _NEW_AT_ONCE)], len(cuts)
        cuts.add(cases[tried])
        consult(first, unsafe)
        unsafe = unsafe[(depth[unsafe] <= _BROKEN_MW) & ~np.isin(unsafe, tried)]
    return numbers, depth


def plane_entries(
    programme: "SecureProgramme",
    weights: Floats,
    by_load: Floats,
    by_loss: Floats | float,
    outages: Ints,
    periods: Ints,
) -> Entries:
    """A row for each outage: what a plane allows beyond its loss, but for the part of the whole load."""
    rows = np.arange(len(outages))
    return [
        *programme.entries(weights, by_loss, outages, periods),
        (rows, programme.excess[periods], 1.0),
        (rows, programme.deficit[:, periods], -by_load * programme.sheds[:, periods]),
    ]


def _state(programme: "SecureProgramme", numbers: Ints, outages: Ints, periods: Ints) -> None:
    """A row for each cut, at its outage and period."""
    cuts, count, rows = programme.cuts, len(numbers), np.arange(len(numbers))
    assert cuts is not None
    lift, away = cuts.lift_mw[numbers], cuts.away_mw[numbers, None] * cuts.homes[numbers]
    margin_mw, idle = MARGIN * programme.largest_mw[outages, periods], programme.may_idle[periods]
    # Where nothing need run, a margin in MW would forbid that. There it is a share of the loss itself.
    entries: Entries = [
        *plane_entries(
            programme, cuts.weights[numbers], cuts.by_load[numbers], -1.0 - MARGIN * idle, outages, periods
        ),
        (rows, programme.caution, -lift - margin_mw),
    ]
    allowed = cuts.by_load[numbers] * programme.load_mw[periods] + lift + away.sum(axis=1) + margin_mw * idle
    for at, (chosen, slots) in enumerate(
        zip(programme.chosen, np.split(away, cuts.first_slots[1:-1], axis=1), strict=True)
    ):
        # The outage's own bank ran one more before it. For the others, none is what the counts leave.
        other = outages != at
        entries.append(
            (
                rows[:, None],
                chosen.T[periods],
                np.where(other[:, None], slots[:, :1] - slots[:, 1:], -slots[:, :-1]),
            )
        )
        allowed = allowed - other * slots[:, 0]
    programme.handed.add_rows(
        sparse_rows(entries, count, len(programme.handed.costs)), -allowed, np.full(count, np.inf)
    )
