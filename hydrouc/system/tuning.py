"""The constants of the dispatch method, each with what it trades."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DispatchTuning:
    """The numbers and switches that trade a dispatch's running time against its cost and bound."""

    search_share: float = 0.93  # of a time limit; the rest is for the prices
    tangent_rounds: int = 12  # of cuts under quadratic costs; each is one more linear solve

    round_by_search: bool = True  # rounds better than a dive, but is slow where the model is large
    dive_with_incumbent: bool = True  # a dive is blind to cuts that are yet to be separated
    dear_step: float = 2.5e-4  # of the cost: past this, a wary dive also tries rounding down
    ruinous_step: float = 1e-2  # the same, for any dive
    neighbourhood_nodes: int = 30  # more would prove what only needs to be found
    small_choices: int = 600  # up to so many, the tree search needs no help from neighbourhoods
    window_hours: float = 16.0  # long enough to move a start, short enough to solve at once
    wider_windows: tuple[int, ...] = (2, 3)  # times the usual one
    sweeps: int = 3  # over all windows; later ones rarely gain
    trees: int = 12  # a tree search is repeated only if it led to new cuts
    limited_trees: bool = True  # whether a tree search is worth starting if its nodes are limited

    trust_radii: tuple[float, ...] = (1.0, 0.25, 0.08)  # of each reservoir's range, as the heads settle
    coupled_nodes: int = 100  # with rivers the model only approximates, and is not worth a whole proof
    switching: tuple[bool, ...] = (False, False, False, True, True, False)  # by round; it takes a slow MILP
    retreats: int = 3  # times that the rivers are asked for less, to make room for a thermal unit


TUNING = DispatchTuning()
