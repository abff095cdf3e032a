"""What a benchmark consists of. No row can be written without a reference and an accuracy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

MARGIN = 5
"""A reference must be this many times tighter than the accuracy that it is to judge."""


class WrongAnswerError(Exception):
    """An answer that misses its reference, or that tiltspec does not trust."""


@dataclass(frozen=True)
class Reference:
    """A value that neither timed side produced, its error, and where it comes from."""

    value: Any
    error: float
    origin: str

    def distance(self, answer: Any) -> float:
        """The largest deviation of any entry. Part of an answer, or NaN, is infinitely far."""
        if np.size(answer) != np.size(self.value):
            return np.inf
        distance = float(np.abs(np.ravel(answer) - np.ravel(self.value)).max())
        return np.inf if np.isnan(distance) else distance

    def admit(self, accuracy: float) -> None:
        if not MARGIN * self.error <= accuracy:
            raise ValueError(f"a reference good to {self.error:.1e} cannot judge {accuracy:g}")


@dataclass(frozen=True)
class Clocked:
    """An answer from another process, with the time that it measured there."""

    answer: Any
    seconds: float


@dataclass(frozen=True)
class Peer:
    """`prepare` is not timed. It returns the solver, which takes one rung of each ladder."""

    name: str
    prepare: Callable[[], Callable[..., Any]]
    ladders: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """For each setting its values, from the loosest to the tightest."""
    start: Mapping[str, Any] = field(default_factory=dict)
    """Where the search begins. By default at the loosest."""
    threads: tuple[int, ...] = (1,)
    costly: bool = False
    """Whether only `--search` tries looser rungs. `start` must then be what it found."""
    beside: bool = False
    """Whether it is only reported, because the row's target names another peer."""


@dataclass(frozen=True)
class Race:
    """One job, done in full by each side. `ours` is prepared as a peer is, and has no settings."""

    title: str
    reference: Callable[[], Reference]
    accuracy: float
    ours: Callable[[], Callable[[], Any]]
    peers: Sequence[Peer] = ()
    target: float | None = None
    """The least ratio of the fastest peer's time to ours on two threads."""
    scaling: float | None = None
    """The least ratio of our time on one thread to that on two."""
    threads: tuple[int, ...] = (1, 2)
    variants: Mapping[str, Callable[[], Callable[[], Any]]] = field(default_factory=dict)
    """tiltspec under other conditions, by name. Each is reported beside, on two threads."""


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    limit: float | None = None

    @property
    def met(self) -> bool:
        return self.limit is None or self.value <= self.limit


@dataclass(frozen=True)
class Cost:
    """What tiltspec alone takes. `measure` returns its answer and the figures."""

    title: str
    reference: Callable[[], Reference]
    accuracy: float
    measure: Callable[[], tuple[Any, list[Figure]]]
    threads: int = 2


Row = Race | Cost


def tolerances(loosest: int, tightest: int) -> tuple[float, ...]:
    """A ladder from 3·10^−loosest to 10^−tightest, with two rungs a decade."""
    return tuple(float(f"{k}e-{power}") for power in range(loosest, tightest + 1) for k in (3, 1))


def trusted(result: Any) -> Any:
    """A result of tiltspec, which counts as an answer only if all of it is trusted."""
    if not np.all(result.trusted):
        raise WrongAnswerError(f"untrusted: {next(filter(None, result.doubts), '')}")
    return result
