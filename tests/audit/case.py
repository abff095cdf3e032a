"""What a family makes: a model, its oracle, and what to ask about."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.audit.oracles.base import Oracle


@dataclass
class Case:
    """`build` returns the product's model, and its observables by the oracle's names for them.

    A name that it leaves out is passed as it is. Questions ask about the first of `names`, and
    `joint` about the second too. `when` holds `time` and `initial`, and `options` go to the
    questions that have a choice of method. `x` replaces g′(lam) as the place to ask for the rate
    function. The product is called `within` a context.
    """

    about: str
    build: Callable
    oracle: Oracle
    names: list
    lam: float
    when: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    x: float | None = None
    within: Callable = nullcontext

    @property
    def mix(self):
        return ((self.names[0], 1.0),)


class Family(NamedTuple):
    """`draw(rng, question)` makes a `Case`. The `questions` take turns, and may repeat."""

    draw: Callable
    questions: tuple
    share: int
