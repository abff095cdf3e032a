"""What the built-in models of all kinds share."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from spectral.core import checks
from spectral.core.errors import InputError
from spectral.models.model import Model
from spectral.models.protocol import Protocol, Rate

P = ParamSpec("P")
M = TypeVar("M", bound=Model)


def plain_numbers(make: Callable[P, M]) -> Callable[P, M]:
    """Turn NumPy's numbers into Python's. In NumPy 2, sums with a float32 keep only its digits."""

    def plain(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value

    @wraps(make)
    def widened(*positional: P.args, **named: P.kwargs) -> M:
        return make(*map(plain, positional), **{key: plain(v) for key, v in named.items()})

    return widened


def given_numbers(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that were not left out, once each is known to be a number or a flag."""
    for name, value in parameters.items():
        if value is not None and name != "N":
            (checks.flag if name == "ring" else checks.finite)(name, value)
    return {name: value for name, value in parameters.items() if value is not None}


def wave(mean: float, amplitude: float, period: float, phase: float = 0.0) -> Rate:
    """A sine, or else a plain number, so that a model with no amplitude counts as constant."""
    checks.positive("period", period)
    return Protocol.sine(mean, amplitude, period=period, phase=phase) if amplitude else mean


def boltzmann(exponent: float) -> float:
    """exp(exponent), which is refused where it or its inverse is no float."""
    if abs(exponent) > math.log(sys.float_info.max):
        raise InputError(f"a rate of exp({abs(exponent):g}) is too large")
    return math.exp(exponent)


def by_name(makers: Iterable[Callable[..., Any]]) -> dict[str, Callable[..., Any]]:
    """Under the names that the command and stored files use."""
    return {make.__name__.replace("_", "-"): make for make in makers}
