"""Choosing a method, refusing one, and advising another: all from offers, needs and options.

A method is named only after it has been set up for the same model, time, options and values of λ,
and has admitted them. So the advice cannot drift from the methods' own refusals.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from spectral.core import checks, remedies
from spectral.core.arrays import Floats
from spectral.core.errors import ConvergenceError, InputError, TiltspecError, TooLargeError
from spectral.kinds.registry import kind_of
from spectral.results.point import Point
from spectral.runtime.progress import Progress
from spectral.runtime.team import Team
from spectral.solvers.base import Solver
from tiltspec.methods.base import Method
from tiltspec.methods.cap import Capped, lower_caps
from tiltspec.methods.exact import MAX_PRODUCTS
from tiltspec.methods.registry import METHODS, every_option, method_named, methods_for
from tiltspec.methods.request import Request
from tiltspec.methods.samplers import SPARE

_MOST_NAMED = 2
"""More alternatives would bury the cause, and each costs a trial."""


def chosen(name: object, request: Request, points: int) -> Method:
    """The method called `name`, or for "auto" the first that takes the request and suits it."""
    if name != "auto":
        if method := method_named(name):
            return method
        raise checks.unknown("method", name, ["auto", *(each.name for each in METHODS)])
    able = methods_for(offers := request.kind.offers)
    takers = [each for each in able if set(request.options) - SPARE <= each.takes(offers)]
    suited = (each for each in takers if each.suits(request, points, takers))
    return next(suited, (takers or able)[0])


class Adviser:
    """Sets up the method `name` for a sweep, and adds to its refusals and doubts what to try.

    With `searching`, the values of λ will be found from given slopes, which no sampler can do.
    """

    def __init__(
        self, name: object, request: Request, values: Floats, searching: bool = False
    ) -> None:
        self._name, self._request, self._searching = name, request, searching
        self._lams, self._offers = np.zeros(1) if searching else values, request.kind.offers
        self._may_name, self._admits = remedies.is_open("method"), cache(self._tried)
        self.method = method = chosen(name, request, len(values))
        able = methods_for(self._offers)
        if method not in able:
            others = self._either(able)
            raise InputError(
                f"method {method.name!r} cannot take {request.kind.description}"
                + (f"; {others} can" if others else ", and no other can take this request")
            )
        for option in self._extra(method, SPARE if name == "auto" else ()):
            others = self._either(each for each in able if option in each.takes(self._offers))
            raise InputError(
                f"method {method.name!r} does not take {option}; "
                + (f"{others} does" if others else "no method does for this request, so omit it")
            )
        try:
            if searching and method.samples:
                raise InputError(
                    f"method {method.name!r} is too noisy to search for a given x; give lam"
                )
            with self._limits(self._lams.any()):
                self.solver, self.settings = method.prepare(request)
                if request.kind.cap:
                    self.solver = self._capped()
                self.solver.admit(self._lams)
        except InputError as error:
            limit = self._large_size_limit() if isinstance(error, TooLargeError) else ""
            error.args = (f"{error}{self._instead(METHODS)}{limit}",)
            raise

    def solve(self, lam: float, progress: Progress) -> Point:
        try:
            with self._limits(lam != 0):
                point = self.solver.solve(lam, progress)
        except ConvergenceError as error:
            raise ConvergenceError(error.cause, error.remedy + self._surer, error.partial) from None
        except TooLargeError as error:
            error.args = (f"{error}{self._surer}{self._large_size_limit()}",)
            raise
        if not point.doubts:
            return point
        return replace(point, doubts=(*point.doubts[:-1], point.doubts[-1] + self._surer))

    def _capped(self) -> Solver:
        """A sampler takes the seed that it has drawn to the lower caps too."""
        method, request = self.method, self._request
        settings = method.settings(request) | self.settings
        settings = {name: settings[name] for name in method.takes(self._offers)}
        lower = [method.build(each, settings) for each in lower_caps(request)]
        return Capped([self.solver, *lower], method.samples, settings.get("tol"))

    def _extra(self, method: Method, spare: Iterable[str] = ()) -> list[str]:
        """The options that were given, and that the method does not take."""
        return sorted(set(self._request.options) - method.takes(self._offers) - set(spare))

    def _limits(self, tilted: Any) -> AbstractContextManager[None]:
        request, arguments = self._request, self.method.takes(self._offers)
        if request.time is None and not {"vectors", "horizon"} & set(request.options):
            arguments.add("time")
        if tilted:
            arguments.add("x" if self._searching else "lam")
        return remedies.limited_to(*arguments)

    @cached_property
    def _surer(self) -> str:
        """A less sure method would settle no doubt."""
        return "" if self.method.exact else self._instead(METHODS[: METHODS.index(self.method)])

    def _large_size_limit(self) -> str:
        """Advice to make the model's size infinite, if some method then takes the request."""
        if not self._may_name or (limit := self._request.kind.large_size_limit) is None:
            return ""
        request = replace(self._request, kind=kind_of(limit))
        for method in (each for each in METHODS if self._tried(each, request)):
            return ", or use N=inf" + f" with method {method.name!r}" * (self._name != "auto")
        return ""

    def _instead(self, methods: Iterable[Method]) -> str:
        others = self._either((each for each in methods if each is not self.method), "method ")
        return f", or use {others}" if others else ""

    def _either(self, methods: Iterable[Method], title: str = "") -> str:
        """The first few that admit the request, each with the options that must go."""
        named = []
        for method in filter(self._admits, methods if self._may_name else ()):
            extra = " and ".join(self._extra(method))
            named.append(title + repr(method.name) + (f" (without {extra})" if extra else ""))
            if len(named) == _MOST_NAMED:
                break
        return " or ".join(named)

    def _tried(self, method: Method, request: Request | None = None) -> bool:
        request, known = request or self._request, every_option()
        takes = method.takes(request.kind.offers)
        if (
            not method.needs & request.kind.offers
            or method.collective
            or (self._searching and method.samples)
            or any(known[name].output for name in set(request.options) - takes)
        ):
            return False
        options = {name: value for name, value in request.options.items() if name in takes}
        try:
            # One rank may have a doubt that the others have not, so none is waited for.
            return method.would_finish(replace(request, options=options, team=Team()), self._lams)
        except TiltspecError:
            return False


def require_exact(name: object, question: str, setup: Callable[[], object]) -> None:
    """Refuse any method but the exact one in one process. `setup` raises if that would refuse."""
    if name in ("auto", "arpack"):
        return
    if not method_named(name):
        raise checks.unknown("method", name, ["auto", "arpack"])
    try:
        setup()
    except InputError as error:
        error.args = (f"method {name!r} cannot give {question}, and {error}",)
        raise
    raise InputError(f"method {name!r} cannot give {question}; 'arpack' can")


def exact_limits(model: object, **arguments: object) -> AbstractContextManager[None]:
    """The limit on remedies in a question with one method: those `arguments` that are true."""
    arguments[MAX_PRODUCTS.name] = MAX_PRODUCTS.needs & kind_of(model).offers
    return remedies.limited_to(*(name for name, is_open in arguments.items() if is_open))
