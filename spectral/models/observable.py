"""What is added up along a trajectory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

from spectral import checks
from spectral.errors import InputError
from spectral.models.chain import Chain, Move, moves_of


@dataclass(frozen=True, eq=False)
class Observable:
    """A quantity X that grows along a trajectory.

    A jump adds `jump(move)`, plus `entropy` · ln(reverse rate / forward rate) at the time it
    happens. A unit of time adds `occupation` for each full site: one number, or one for each site.

    >>> exits = Observable("exits", jump=lambda move: move.name == "beta")
    >>> particle_time = Observable("particle-time", occupation=1)
    """

    name: str
    _: KW_ONLY
    jump: Callable[[Move], float] | None = None
    entropy: float = 0.0
    occupation: float | Sequence[float] = 0.0

    def __post_init__(self) -> None:
        if self.jump is not None and not callable(self.jump):
            raise InputError(f"jump must be a function of a Move, not {self.jump!r}")
        object.__setattr__(self, "entropy", checks.finite("entropy", self.entropy))
        weights = checks.finite_list("occupation", self.occupation).tolist()
        object.__setattr__(self, "occupation", tuple(weights) if weights[1:] else weights[0])


def _entered_from_left(move: Move) -> float:
    return move.after.count("1") - move.before.count("1") if move.reservoir == "left" else 0


def _one(move: Move) -> float:
    return 1


OBSERVABLES = {
    observable.name: observable
    for observable in (
        Observable("entropy-flow", entropy=1),
        Observable("current", jump=_entered_from_left),
        Observable("activity", jump=_one),
    )
}


def observable_for(chain: Chain, observable: object) -> Observable:
    """The observable that a name stands for on `chain`. An `Observable` passes through."""
    if isinstance(observable, Observable):
        return observable
    if not isinstance(observable, str) or observable not in OBSERVABLES:
        raise checks.unknown("observable", observable, OBSERVABLES)
    if observable == "current" and not any(map(_entered_from_left, moves_of(chain))):
        raise InputError(
            "the current counts particles from the left reservoir, and this chain has none; mark "
            "its jumps with at='left', or define an Observable"
        )
    return OBSERVABLES[observable]
