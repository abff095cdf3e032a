"""The long-time limit of a network whose states do not all reach each other.

H is then block triangular, with a block for each class. g is the largest of the blocks' own, and
is the limit from any start that can reach the class that has it (the Frobenius normal form; Berman
and Plemmons, Nonnegative Matrices in the Mathematical Sciences, chapter 2). Classes whose values
agree within their errors tie, and the error of g then covers all of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from spectral.core.arrays import EPSILON, Floats, Ints
from spectral.core.errors import InputError
from spectral.core.remedies import FINITE_TIME, remedy
from spectral.kinds.network.model import label_of
from spectral.kinds.network.solvers.connected import NetworkSolver
from spectral.kinds.network.tilt import NetworkTilt
from spectral.models.initial import STATIONARY
from spectral.operators.listed.graph import Graph
from spectral.operators.tilt import Tilt
from spectral.operators.time_panels import mean_coefficients, panels_for
from spectral.results.point import Expansion, Point
from spectral.runtime.progress import Progress
from spectral.solvers.base import LongTime, Solver
from spectral.solvers.engines.base import Engine
from spectral.solvers.exact.gap import DENSE_GAP_UP_TO, dense_gap
from spectral.solvers.exact.input_rounding import widened
from spectral.solvers.exact.solver import ExactOptions, ExactSolver
from spectral.solvers.fixed_tilt import entry_rounding

_CLASSES_SHOWN, _STATES_SHOWN = 6, 5
"""How many of each a message names."""
_MEAN_ERROR, _CONSTANT_ERROR = 1e-10, 64 * EPSILON
"""The relative error of a mean diagonal entry: with driving, and without.

Both are margins. The first lies above the accuracy of `time_panels`, and the second above the few
roundings that make an entry.
"""


def is_reducible(tilt: Tilt[Graph]) -> bool:
    """A lone state counts too, as it needs no eigen solver either."""
    return tilt.states == 1 or bool(tilt.structure.classes.any())


class ClassSolver(Solver, LongTime):
    """Classes are numbered as in `Graph.classes`."""

    def __init__(self, tilt: NetworkTilt, options: ExactOptions, engine: Engine) -> None:
        self.tilt, self._options, self._engine = tilt, options, engine
        self._graph, self._order = tilt.structure.within_classes()
        self._sizes = np.bincount(tilt.structure.classes)
        self._first = np.append(0, np.cumsum(self._sizes))
        self.closed = tilt.structure.closed_classes()

    def states(self, number: int) -> Ints:
        return self._order[self._first[number] : self._first[number + 1]]

    def label(self, state: int) -> str:
        return label_of(self.tilt.network, state)

    def name(self, number: int) -> str:
        states = self.states(number)
        labels = [self.label(state) for state in states[:_STATES_SHOWN]]
        more = [f"… {len(states)} states"] * (len(states) > _STATES_SHOWN)
        return "{" + ", ".join(labels + more) + "}"

    @cached_property
    def description(self) -> str:
        """The classes, closed ones first."""
        if self.tilt.states == 1:
            return "the network has a single state"
        shown = np.lexsort((self._order[self._first[:-1]], ~self.closed))[:_CLASSES_SHOWN]
        names = [f"{self.name(n)} {'closed' if self.closed[n] else 'transient'}" for n in shown]
        names += ["…"] * (len(self._sizes) > _CLASSES_SHOWN)
        return f"the network is reducible, with {len(self._sizes)} classes: {'; '.join(names)}"

    def _block(self, number: int) -> Graph:
        return self._graph.block(*self._first[number : number + 2])

    def solver(self, number: int) -> ExactSolver:
        block = self._block(number)
        solver = NetworkSolver(self.tilt, None, STATIONARY, self._options, self._engine, block)
        solver.members = self.states(number)
        return solver

    def admit(self, lams: Floats) -> None:
        if self._options.vectors and self.tilt.states > 1:
            raise InputError(f"{self.description}; so it has no positive eigenvectors")
        self._engine.admit(self.tilt, True, vectors=10)

    def _mean(self, lam: float, order: int = 0) -> Floats:
        panels = panels_for(self.tilt, lam, self.tilt.horizon, order > 0)
        return mean_coefficients(self.tilt, lam, panels, order)

    def _lone(self, number: int, lam: float, order: int) -> Expansion:
        """A class of one state grows at the mean of its diagonal entry."""
        block = self._block(number)
        terms = np.array([block.values(self._mean(lam, k)) for k in range(order + 1)])
        digits = _CONSTANT_ERROR if self.tilt.schedule.constant else _MEAN_ERROR
        errors = digits * np.abs(terms).sum(axis=1)
        found = Expansion(terms.sum(axis=1), errors, (), {"route": "lone"})
        return widened(found, self.tilt, lam, None)

    def _ranking(self, lam: float, progress: Progress) -> list[tuple[Point, int]]:
        """The points of the dominant class, and of any that tie with it."""
        diagonal, sums = self._graph.sums(self._mean(lam))
        # The largest column sum bounds g from above, which spares most classes a solve.
        ceilings = np.maximum.reduceat(sums, self._first[:-1])
        if not self.tilt.schedule.constant:
            ceilings[self._sizes > 1] = np.inf
        slack, floor = _MEAN_ERROR * np.abs(diagonal).max(), -np.inf
        found: list[tuple[Point, int]] = []
        for number in np.argsort(-ceilings, kind="stable").tolist():
            if ceilings[number] + slack < floor:
                break
            if self._sizes[number] > 1:
                point = self.solver(number).solve(lam, progress)
            else:
                point = self._lone(number, lam, self._options.derivative).point(lam)
            found.append((point, number))
            floor = max(floor, point.value - point.error)
        tied = [each for each in found if each[0].value + each[0].error >= floor]
        return sorted(tied, key=lambda each: -each[0].value)

    def _notes(self, numbers: list[int]) -> tuple[str, ...]:
        if self.tilt.states == 1:
            return ()
        return self.description, *(
            f"g is that of the class {self.name(number)} where that one dominates, and holds for "
            "any start that can reach it"
            for number in numbers[:_CLASSES_SHOWN]
        )

    def solve(self, lam: float, progress: Progress) -> Point:
        points, numbers = zip(*self._ranking(lam, progress), strict=True)
        best, notes = points[0], self._notes(list(numbers))
        slopes = [(p.slope, p.slope_error or 0.0) for p in points if p.slope is not None]
        if slopes and max(slopes)[0] - min(slopes)[0] > max(slopes)[1] + min(slopes)[1]:
            ends = f"{min(slopes)[0]:.8g} to {max(slopes)[0]:.8g}"
            notes += (f"g has a kink at λ = {lam:g}, where its slope jumps from {ends}",)
        ones = np.ones(1) if self._options.vectors else None
        return replace(
            best,
            error=max(p.value + p.error for p in points) - best.value if points[1:] else best.error,
            doubts=next((p.doubts for p in points if p.doubts), ()),
            diagnostics=best.diagnostics
            | {"classes": len(self._sizes), "class": self.name(numbers[0])},
            left=ones,
            right=ones,
            notes=notes,
        )

    def expand(self, lam: float, order: int, tol: float | None, progress: Progress) -> Expansion:
        numbers = [number for _, number in self._ranking(lam, progress)]
        best, *others = (
            self.solver(n).expand(lam, order, tol, progress)
            if self._sizes[n] > 1
            else self._lone(n, lam, order)
            for n in numbers
        )
        if any(
            (np.abs(other.values - best.values) > other.errors + best.errors).any()
            for other in others
        ):
            raise InputError(
                f"{self.description}; the statistics depend on the class that a trajectory ends "
                f"in, so {remedy(FINITE_TIME, 'keep one class')}"
            )
        return best._replace(notes=self._notes(numbers))

    def contested(self, points: Sequence[Point], unit: float) -> Sequence[Point]:
        return points

    def stationary(self, progress: Progress) -> tuple[None, Expansion]:
        if self.closed.sum() > 1:
            raise InputError(f"{self.description}; each closed class has its own stationary state")
        number = int(self.closed.argmax())
        states, (values, errors) = self.states(number), np.zeros((2, self.tilt.states))
        inside = Expansion(np.ones(1), np.zeros(1), (), {"route": "lone"})
        if len(states) > 1:
            inside = self.solver(number).stationary(progress)[1]
        values[states], errors[states] = inside.values, inside.errors
        notes = (self.description,) * (len(values) > 1)
        return None, inside._replace(values=values, errors=errors, notes=notes)

    def gap(self, lam: float, progress: Progress) -> Expansion:
        """The spectrum is that of all the blocks together."""
        tilt, blocks = self.tilt, self._graph
        if tilt.states == 1:
            raise InputError("a single state has no second eigenvalue, and so no gap")
        if tilt.states > DENSE_GAP_UP_TO or not tilt.schedule.constant:
            raise InputError(f"{self.description}; ask for the gap of one class")
        row = tilt.coefficients(lam, np.zeros(1))[0]
        potential = blocks.balancing(row, bounded=False)
        rounding = entry_rounding(tilt, lam, blocks, blocks.steepest(potential))
        found = dense_gap(blocks.gauged(potential), row, rounding)
        return found._replace(notes=(self.description,))

    def doob(self, lam: float, progress: Progress) -> NoReturn:
        raise InputError(f"{self.description}; a Doob transform needs one class of several states")
