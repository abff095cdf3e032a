"""What is added up along a trajectory."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spectral.core import checks
from spectral.core.errors import InputError
from spectral.core.frozen import FrozenDict, frozen_array


@dataclass(frozen=True, eq=False)
class Observable:
    """A quantity X that grows along a trajectory: the sum of the parts that are given.

    Args:
        name: What results call it.
        jump: What a jump adds: a function of the `Move` on a lattice, or of the `Transition` on a
            network. There it may also list a number for each transition.
        entropy: A jump also adds this times ln(reverse rate / forward rate).
        occupation: What a unit of time adds. On a lattice that is for each particle: one number, or
            one for each site. It may also be a mapping from patterns such as "01" to what each
            place with that pattern adds. On a network it is one for each state, or a mapping from
            some states to numbers. On a diffusion it is a function of x.
        work: The weight of the work that a protocol does on a model with energies.
        displacement: A diffusion's step dx adds this times dx, in Stratonovich's sense. It is a
            number or a function of x.

    Raises:
        InputError: A part is not finite, or has none of these forms. Whether it suits a model is
            checked when a question is asked.

    >>> exits = Observable("exits", jump=lambda move: move.name == "beta")
    >>> time_bound = Observable("time bound", occupation={"bound": 1})
    """

    name: str
    _: KW_ONLY
    jump: Callable[[Any], float] | ArrayLike | None = None
    entropy: float = 0.0
    occupation: float | Sequence[float] | Mapping[Any, float] | Callable[[Any], Any] = 0.0
    work: float = 0.0
    displacement: float | Callable[[Any], Any] = 0.0

    def __post_init__(self) -> None:
        fields = vars(self)
        if self.jump is not None and not callable(self.jump):
            if not np.ndim(self.jump):
                raise InputError(f"jump must be a function of a Move, or a list, not {self.jump!r}")
            counts = np.asarray(self.jump)
            counts = checks.finite_list("jump", counts * 1.0 if counts.dtype == bool else counts)
            fields["jump"] = frozen_array(counts)
        for name in ("entropy", "work", "displacement"):
            if name != "displacement" or not callable(self.displacement):
                fields[name] = checks.finite(name, fields[name])
        if isinstance(self.occupation, Mapping):
            each = {str(k): checks.finite("occupation", v) for k, v in self.occupation.items()}
            fields["occupation"] = FrozenDict(each)
        elif not callable(self.occupation):
            weights = checks.finite_list("occupation", self.occupation).tolist()
            fields["occupation"] = tuple(weights) if weights[1:] else weights[0]


@dataclass(frozen=True, eq=False)
class Combination(Observable):
    """A weighted sum of observables."""

    parts: tuple[tuple[float, Observable], ...] = field(default=(), kw_only=True)


def parts_of(observable: Observable) -> tuple[tuple[float, Observable], ...]:
    """Weights and plain observables that add up to this one."""
    if not isinstance(observable, Combination):
        return ((1.0, observable),)
    return tuple((a * b, plain) for a, part in observable.parts if a for b, plain in parts_of(part))


def weight_of(observable: Observable, name: str) -> float:
    """The total weight of "entropy" or of "work"."""
    return float(sum(weight * getattr(part, name) for weight, part in parts_of(observable)))


def one(jump: object) -> float:
    """Counts every jump. A large network knows it, and need not call it for each."""
    return 1


def count_of(observable: Observable, jump: Any) -> float:
    """What the function `observable.jump` gives for a move or a transition."""
    assert callable(observable.jump)
    count = observable.jump(jump)
    name = f"what the jump {jump.name} adds to {observable.name}"
    return float(count) if isinstance(count, bool | np.bool_) else checks.finite(name, count)


ENTROPY_FLOW = Observable("entropy-flow", entropy=1)
ACTIVITY = Observable("activity", jump=one)
WORK = Observable("work", work=1)
NOTHING = Observable("")
"""For questions about the untilted model."""
