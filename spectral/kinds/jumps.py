"""What all kinds of model that move by jumps have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from spectral.core import checks
from spectral.core.errors import InputError
from spectral.core.remedies import limited_to
from spectral.kinds.base import Kind, M, Task, require_long_time
from spectral.models.initial import Initial
from spectral.models.observable import NOTHING, Observable
from spectral.runtime.progress import Progress
from spectral.runtime.team import ALONE
from spectral.solvers.engines.arpack import Arpack
from spectral.solvers.engines.base import SPARE_VECTORS
from spectral.solvers.exact.solver import ExactOptions, ExactSolver
from spectral.solvers.exact.transform import JumpEvolution

_RESOLVED = 1e-7
"""The relative error up to which a stationary probability is carried into a result as such.

Any value gives a valid error, since the others count by their absolute errors. This one is a tenth
of a distribution's default tolerance, so the start does not use that up.
"""
_LARGEST_EXPONENT = 64
"""A search for λ stops where a jump's rate has grown by e⁶⁴, far past any x of interest."""
_OUTWEIGHING = 1e6
"""To hold a state, the gain there must outweigh the fastest way out. It stops at this factor."""


class JumpKind(Kind[M]):
    """Its `tilt` is a `Tilt`, so the solvers in `spectral.solvers` take it."""

    def check(self, part: Observable) -> None:
        if part.displacement != 0 or callable(part.occupation):
            raise InputError(f"{part.name} is a function of position, which only a diffusion has")

    @abstractmethod
    def given_start(self, initial: object) -> Initial:
        """`start`, for anything but the stationary state."""

    def start(self, initial: object) -> Initial:
        if not (isinstance(initial, str) and initial == "stationary"):
            return self.given_start(initial)
        with limited_to():  # No argument of the question reaches this solve.
            require_long_time(self.model)
            found = self.long_time(Task(self, NOTHING), ExactOptions()).stationary(Progress())[1]
        if found.doubts:
            raise InputError(f"cannot start from the stationary state: {found.doubts[0]}")
        weights = np.abs(found.values)
        known = found.errors < _RESOLVED * weights
        error = (found.errors[known] / weights[known]).max(initial=0.0) + found.errors[~known].sum()
        return Initial("stationary", probabilities=weights / weights.sum(), error=float(error))

    def lam_steps(self, task: Task) -> tuple[float, float]:
        tilt, unit = task.tilt, 1 / task.tilt.scale
        if tilt.largest_increment:
            return unit, _LARGEST_EXPONENT / tilt.largest_increment
        return unit, _OUTWEIGHING * max(unit, tilt.fastest_rate / (tilt.largest_gain or np.inf))

    def evolution(self, task: Task, options: ExactOptions) -> JumpEvolution:
        solver = self.solver(task, options, Arpack(ALONE))
        assert isinstance(solver, ExactSolver)
        solver.require(SPARE_VECTORS)
        return JumpEvolution(solver)


def jumps_named(jumps: Iterable[Any], name: str) -> Observable:
    """The observable "count:NAME", for moves or transitions."""
    if name not in (names := dict.fromkeys(jump.name for jump in jumps)):
        raise checks.unknown("jump", name, names)
    return Observable(f"count:{name}", jump=lambda jump: jump.name == name)
