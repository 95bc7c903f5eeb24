"""The optimal bases of problems that share a model, so that each is solved again from its own."""

from collections.abc import Hashable
from weakref import ReferenceType, ref

import highspy

from hydrouc.solvers.compiled import CompiledModel

_MOST_BYTES = 200_000_000


class Bases:
    """A basis takes a byte for each row and column. Problems that come after the room is full get none."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[ReferenceType[CompiledModel], highspy.HighsBasis]] = {}
        self._bytes = 0

    def keep(self, key: Hashable, handed: CompiledModel) -> None:
        """That of its last relaxation."""
        if key not in self._kept:
            if self._bytes > _MOST_BYTES:
                return
            self._bytes += sum(handed.matrix.shape)
        if (basis := handed.basis) is not None:
            self._kept[key] = ref(handed), basis

    def restore(self, key: Hashable) -> None:
        """The model's next relaxation starts from it, if both are still there."""
        if key in self._kept:
            model, basis = self._kept[key]
            if (handed := model()) is not None:
                handed.start_from(basis)
