"""What the questions ask of a solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from spectral.core.arrays import Floats
from spectral.models.model import Model
from spectral.results.edges import Edge
from spectral.results.point import Expansion, Point
from spectral.runtime.progress import Progress


class Solver(ABC):
    """Finds g or ln Ψ at one λ after another. Only `solve` must be written."""

    edges: tuple[Edge, ...] | None = None
    """Where g ends, if it can."""
    remembers = True
    """Whether a point may depend on those before it, as it does after a warm start."""

    @abstractmethod
    def solve(self, lam: float, progress: Progress) -> Point:
        """The point at `lam`. A `ConvergenceError` carries the best `Point` so far, if any."""

    def admit(self, lams: Floats) -> None:  # noqa: B027
        """Learn the whole sweep, and refuse it at once if it cannot be done."""

    def foresee(self, lams: Floats) -> None:
        """`admit`, and raise too what only `solve` would. It comes before any advice to use us."""
        self.admit(lams)

    def restart(self) -> None:  # noqa: B027
        """Forget the points so far, so that the next does not depend on them."""

    def independent_copy(self) -> Solver | None:
        """A solver for another thread, which has admitted the same sweep. None keeps to one thread.

        It shares nothing that `solve` changes. Its kernels should release the GIL, and it must call
        `Progress.status` often and let what that raises pass, which is how a thread is stopped.
        `TooLargeError` says that there is no memory for one more: `memory.require` allows each
        copy its share.
        """
        return None

    def contested(self, points: Sequence[Point], unit: float) -> Sequence[Point]:
        """The points among which g may have a kink. Only competing paths or classes make one."""
        return ()

    def at_edge(self, edge: Edge, progress: Progress) -> Point:
        """The limit from inside, at one of the `edges`."""
        raise NotImplementedError


class Spectrum(ABC):
    """The questions about the long-time limit, beyond g itself, that need no list of states."""

    @abstractmethod
    def expand(self, lam: float, order: int, tol: float | None, progress: Progress) -> Expansion:
        """g and its derivatives up to `order`."""

    @abstractmethod
    def gap(self, lam: float, progress: Progress) -> Expansion:
        """How far the second eigenvalue lies left of the first."""


class LongTime(Spectrum):
    """The exact questions about the long-time limit, beyond g itself."""

    @abstractmethod
    def stationary(self, progress: Progress) -> tuple[Floats | None, Expansion]:
        """The positions, if the state is a density, and the probabilities."""

    def doob(self, lam: float, progress: Progress) -> tuple[Model, Expansion]:
        """The Doob process, and g followed by a 0 whose error is the rates' relative error.

        Its rates have no local form, so it is asked only of a task that is `listed`.
        """
        raise NotImplementedError
