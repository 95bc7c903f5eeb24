"""Several problems at once, so that one run shows the user all there is to mend."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import ParamSpec, TypeVar

from hydrouc.errors import InputError

T = TypeVar("T")
P = ParamSpec("P")

_MOST_SHOWN = 10
_MOST_ALIKE = 5


class NoRowsError(InputError):
    """A file holds no data, as one that is still to be filled."""


class ProblemsError(InputError):
    """An input error that holds several problems, and shows the first few."""

    def __init__(self, problems: Sequence[str]) -> None:
        super().__init__(problems)
        self.problems = tuple(dict.fromkeys(problems))

    def __str__(self) -> str:
        rest = len(self.problems) - _MOST_SHOWN
        return "\n".join([*self.problems[:_MOST_SHOWN], *[f"... and {rest} more."] * (rest > 0)])


def problems_in(error: InputError) -> tuple[str, ...]:
    """Return the message of each problem that an error holds."""
    return error.problems if isinstance(error, ProblemsError) else (str(error),)


def refuse_alike(errors: Iterable[InputError], place: str) -> None:
    """Raise the first few errors, if there are any, so that one bad column does not bury other problems."""
    remaining: Iterator[InputError] = iter(errors)
    if lines := [str(error) for error in islice(remaining, _MOST_ALIKE)]:
        if rest := sum(1 for _ in remaining):
            lines.append(f"{place}: and {rest:,} more like these.")
        raise ProblemsError(lines)


class Problems:
    """A collector of input errors, to be raised together."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def add(self, error: InputError) -> None:
        self.lines += problems_in(error)

    def attempt(self, step: Callable[P, T], *arguments: P.args, **keywords: P.kwargs) -> T | None:
        """Run a step and return its result; or keep its input error, and return None."""
        try:
            return step(*arguments, **keywords)
        except InputError as error:
            self.add(error)
            return None

    def refuse_any(self) -> None:
        if self.lines:
            raise ProblemsError(self.lines)
