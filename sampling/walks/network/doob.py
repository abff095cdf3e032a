"""Walkers on the exact Doob transform of a network, which still count the original observable.

The stationary state of that process is the tilted ensemble l·x, so they can start there.
"""

from __future__ import annotations

from sampling.walks.network.walk import NetworkWalk
from spectral.core.errors import InputError
from spectral.kinds.base import Task
from spectral.kinds.network.solvers.doob import ORIGINAL, keeps_original
from spectral.kinds.registry import kind_of
from spectral.models.initial import Initial
from spectral.results.point import Expansion
from spectral.runtime.progress import Progress
from spectral.solvers.exact.solver import ExactOptions


def exact_doob_walk(
    task: Task, lam: float, tilted_start: bool, progress: Progress
) -> tuple[NetworkWalk, Initial, Expansion]:
    """The walk of a listed task, its start, and what `LongTime.doob` says of g and the rates."""
    if not keeps_original(task.tilt) or task.tilt.ends(task.tilt.horizon):
        raise InputError(
            f"the Doob dynamics cannot count {task.observable.name}, as what it adds depends on "
            "time; use an observable that does not, such as a current, or ask scgf for "
            "trajectories"
        )
    steady = Task(task.kind, task.observable)
    process, found = task.kind.long_time(steady, ExactOptions()).doob(lam, progress)
    kind = kind_of(process)
    initial = kind.start("stationary") if tilted_start else task.initial
    return NetworkWalk(kind.tilt(kind.observable(ORIGINAL))), initial, found
