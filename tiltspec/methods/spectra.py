"""Choosing the method for cumulants and the gap.

"auto" takes the exact method wherever it has room, as its errors are bounds, and smaller.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from spectral.core import checks
from spectral.core.errors import InputError, TooLargeError
from tiltspec.methods.base import Method
from tiltspec.methods.registry import METHODS, method_named
from tiltspec.methods.request import Request

T = TypeVar("T")


def answered(
    name: object, request: Request, question: str, ask: Callable[[Method], T]
) -> tuple[T, Method]:
    """What `ask` gives with the method called `name`, and the method that gave it."""
    method, *later = _candidates(name, request, question)
    try:
        return ask(method), method
    except TooLargeError as refusal:
        if not (other := next((each for each in later if _takes(each, request)), None)):
            raise
        if name != "auto" or _extra(other, request) or not other.suits(request, 1, later):
            without = "".join(f" (without {each})" for each in _extra(other, request))
            refusal.args = (f"{refusal}, or use method {other.name!r}{without}",)
            raise
    return answered(other.name, request, question, ask)


def densities_instead(request: Request) -> str:
    """Advice for a chain whose states are too many to have a probability each."""
    able = (each for each in METHODS if "correlations" in each.takes(request.kind.offers))
    if not any(_takes(each, request) for each in able):
        return ""
    return ", or ask scgf at lam=0 for the profile and the correlations"


def _candidates(name: object, request: Request, question: str) -> list[Method]:
    """The method to try, and those that might have room where it has none."""
    known = [each for each in METHODS if each.spectrum_options is not None]
    able = known[:1] + [each for each in known[1:] if each.needs & request.kind.offers]
    if name == "auto":
        method = next((each for each in able if not _extra(each, request)), able[0])
    elif (named := method_named(name)) is None:
        raise checks.unknown("method", name, ["auto", *(each.name for each in known)])
    elif (method := named) not in able:
        raise InputError(
            f"method {name!r} cannot give {question} of {request.kind.description}; omit method"
        )
    for option in _extra(method, request):
        raise InputError(f"method {method.name!r} does not take {option}, so omit it")
    return able[able.index(method) :]


def _extra(method: Method, request: Request) -> list[str]:
    return sorted(set(request.options) - set(method.spectrum_options or ()))


def _takes(method: Method, request: Request) -> bool:
    try:
        method.spectrum(request)
    except InputError:
        return False
    return True
