"""Cumulants of one observable, and the joint statistics of several.

The n-th cumulant is the n-th derivative of g. A covariance follows from three variances,

    Cov(X, Y) = [Var(aX + bY) − a² Var X − b² Var Y] / 2ab,

and its error is the sum of theirs. The uncertainty ratio σ · Var X / ⟨X⟩² is at least 2 for a
current in a steady state (Barato and Seifert, Phys. Rev. Lett. 114, 158101, 2015).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spectral.core import checks
from spectral.core.arrays import EPSILON
from spectral.core.errors import ConvergenceError, InputError, TooLargeError
from spectral.kinds.registry import kind_of
from spectral.models.model import Model
from spectral.models.observable import ENTROPY_FLOW, Combination, Observable, parts_of
from spectral.results.base import divisor, verdicts
from spectral.results.point import Expansion, Point
from spectral.results.types import CumulantResult, JointResult
from spectral.runtime.team import ALONE
from tiltspec.methods.advice import exact_limits
from tiltspec.methods.base import Method
from tiltspec.methods.cap import allowing_for_cap
from tiltspec.methods.exact import Arpack
from tiltspec.methods.request import Request
from tiltspec.methods.spectra import answered
from tiltspec.questions.asking import question
from tiltspec.questions.generating import scgf
from tiltspec.questions.sweep import delivered, unwarned, working
from tiltspec.storage.journal import Destination, Output

_HIGHEST_ORDER = 100
"""A derivative is a Taylor coefficient times n!, which overflows a float at n = 171."""
_LEAST_SHARE, _LEAST_VARIANCE = 1e-12, 1e-200
"""Keep the weights in `joint` above zero, where a variance vanishes. Any weights are valid."""
_RATIO_ROUNDINGS, _SUM_ROUNDINGS = 8, 64
"""The operations in the uncertainty ratio, and a generous count of those in a weighted sum."""
_CLEAR_OF_ZERO = 10
"""A mean within this many errors of zero would leave the uncertainty ratio without a digit."""
_EXACT = Arpack()


def _expand(
    request: Request, lam: float, order: int, show: bool | None, method: Method = _EXACT
) -> Expansion:
    """g and its derivatives, per unit time or per N."""
    limits = exact_limits(request.kind.model, lam=lam, time=request.time is None)

    def expand(each: Request) -> Expansion:
        problem = each.evolution() if method.exact and each.time else method.spectrum(each)
        return problem.expand(lam, order, None, progress)

    with limits, working(1, show) as progress:
        found = allowing_for_cap(request, expand)
    unit = divisor({"size": request.kind.size, "time": request.time})
    return found._replace(values=found.values / unit, errors=found.errors / unit)


@question
def cumulants(
    model: Model,
    observable: str | Observable | None = None,
    order: int = 4,
    *,
    lam: float = 0.0,
    method: str = "auto",
    time: float | None = None,
    periods: float | None = None,
    initial: str | ArrayLike | None = None,
    max_products: int | None = None,
    max_bond: int | None = None,
    max_work: float | None = None,
    out: Destination = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> CumulantResult:
    """The cumulants of X, per unit time or per N: the derivatives of g.

    They come from perturbation theory, so high orders keep their digits.

    Args:
        model: The process.
        observable: X, as a name or an `Observable`. `scgf` lists the names, and the default.
        order: The highest order, up to 100, or up to 4 with "mps".
        lam: The λ at which g is differentiated. Any but 0 gives the cumulants of a tilted ensemble.
        method: "arpack" is exact. "mps" takes long open chains with constant rates, in the
            long-time limit. "auto" takes the first that has room.
        time: A finite time t. By default, the long-time limit, or a protocol's whole duration.
        periods: The finite time as a number of periods.
        initial: Where a finite time starts. `scgf` lists the choices.
        max_products: The most products with H to spend on one solve.
        max_bond: The largest bond dimension of "mps". By default 128.
        max_work: The most work of "mps" on one solve, in nominal seconds. By default 600.
        out: A file to `save` the result to.
        overwrite: Whether that file may be replaced.
        progress: Whether long work shows a bar. By default it does on a terminal or in a notebook.

    Returns:
        The cumulants from the mean on, each with its error and its `trusted` flag, and the
        thermodynamic uncertainty ratio where it has a meaning.

    Raises:
        InputError: The request is invalid, or too large (`TooLargeError`).
        ConvergenceError: The solve did not finish.

    >>> from tiltspec import tasep
    >>> cumulants(tasep(2), "current", 1).cumulants.round(12).tolist()  # (L + 2) / (2·(2L + 1))
    [0.4]
    """
    output, lam = Output(out, overwrite, ALONE), checks.finite("lam", lam)
    if (order := checks.whole("order", order, 1)) > _HIGHEST_ORDER:
        raise InputError(f"the order is at most {_HIGHEST_ORDER}, not {order}")
    limits: dict[str, Any] = {
        "max_products": max_products,
        "max_bond": max_bond,
        "max_work": max_work,
    }
    request = Request.of(model, observable, time, periods, initial, **limits)
    found, used = answered(
        method, request, "cumulants", partial(_expand, request, lam, order, progress)
    )
    good = found.diagnostics.get("good_orders", 0) if found.doubts else order
    try:
        ratio = _uncertainty_ratio(request, found, used) if good > 1 and not lam else None
    except (ConvergenceError, TooLargeError) as error:
        note = f"there is no uncertainty ratio, as the entropy flow was not found: {error}"
        ratio, found = None, found._replace(notes=(*found.notes, note))
    result = CumulantResult(
        cumulants=found.values[1:],
        error=found.errors[1:],
        lam=lam,
        uncertainty_ratio=ratio and ratio[0],
        uncertainty_ratio_error=ratio and ratio[1],
        **verdicts(
            [found._replace(doubts=()) if k < good else found for k in range(order)],
            request.origin(
                used.name, {name: request.options.get(name) for name in used.spectrum_options or ()}
            ),
        ),
    )
    return delivered(result, [f"order {k + 1}" for k in range(order)], output)


def _uncertainty_ratio(
    request: Request, found: Expansion, method: Method
) -> tuple[float, float] | None:
    """σ·variance / mean² and its error, which covers every value that those of its parts allow.

    It is None for what is plainly no current, for a mean of zero, and for one-way jumps.
    """
    dwells = any(part.occupation != 0 for _, part in parts_of(request.observable))
    (mean, variance), (mean_error, variance_error) = found.values[1:3], found.errors[1:3]
    if dwells or request.observable.name == "activity" or abs(mean) <= _CLEAR_OF_ZERO * mean_error:
        return None
    if (request.time and request.initial.label != "stationary") or request.kind.model.duration:
        return None  # Away from a steady state the entropy flow is not the entropy produced.
    flow = found
    if request.observable is not ENTROPY_FLOW:
        try:
            flow = _expand(replace(request, observable=ENTROPY_FLOW), 0.0, 1, False, method)
        except TooLargeError:
            raise
        except InputError:
            return None
        if flow.doubts:
            raise ConvergenceError("its mean is not trusted", flow.doubts[0])
    # The square of a tiny mean could underflow, so each factor is divided by the mean itself.
    first, second = -flow.values[1] / mean, variance / mean
    ratio = first * second
    largest = (abs(first) + flow.errors[1] / abs(mean)) * (abs(second) + variance_error / abs(mean))
    largest /= (1 - mean_error / abs(mean)) ** 2
    return float(ratio), float(largest * (1 + _RATIO_ROUNDINGS * EPSILON) - abs(ratio))


@question
def joint(
    model: Model,
    observables: Sequence[str | Observable],
    *,
    lam: ArrayLike | None = None,
    time: float | None = None,
    periods: float | None = None,
    initial: str | ArrayLike | None = None,
    max_products: int | None = None,
    out: Destination = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> JointResult:
    """The means and the covariance matrix of several observables, per unit time or per N.

    Args:
        model: The process.
        observables: A list of names or `Observable` objects.
        lam: A vector with an entry for each observable, or a list of such vectors, at which to give
            the joint generating function too.
        time: A finite time t. By default, the long-time limit, or a protocol's whole duration.
        periods: The finite time as a number of periods.
        initial: Where a finite time starts. `scgf` lists the choices.
        max_products: The most products with H to spend on one solve.
        out: A file to `save` the result to.
        overwrite: Whether that file may be replaced.
        progress: Whether long work shows a bar. By default it does on a terminal or in a notebook.

    Returns:
        The means, the covariances and the joint g, with their errors.

    Raises:
        InputError: The request is invalid, or too large (`TooLargeError`).
        ConvergenceError: The solve did not finish.

    >>> from tiltspec import pump
    >>> joint(pump(depth=0), ["time:empty", "time:full"]).covariance.round(6).tolist()
    [[0.096, -0.096], [-0.096, 0.096]]
    """
    output = Output(out, overwrite, ALONE)
    if isinstance(observables, str) or not isinstance(observables, Sequence) or not observables:
        raise InputError("give a list of observables")
    parts = [kind_of(model).observable(each) for each in observables]
    names, lams = tuple(part.name for part in parts), _vectors(lam, len(parts))

    def combined(weights: Any) -> Observable:
        return Combination(
            ", ".join(names), parts=tuple(zip(map(float, weights), parts, strict=True))
        )

    every = combined(np.sqrt(1.0 + np.arange(len(parts))))
    request = Request.of(model, every, time, periods, initial, max_products=max_products)
    singles = [_expand(replace(request, observable=part), 0.0, 2, progress) for part in parts]
    _, means, variances = np.array([each.values for each in singles]).T
    _, mean_errors, errors = np.array([each.errors for each in singles]).T
    covariance, covariance_error = np.diag(variances), np.diag(errors)
    # Weights that even out the variances keep a small one from being lost beside a large one.
    spreads = np.sqrt(np.abs(variances) + errors + _LEAST_SHARE * variances.max() + _LEAST_VARIANCE)
    for i, j in itertools.combinations(range(len(parts)), 2):
        weights = np.zeros(len(parts))
        a, b = weights[[i, j]] = spreads[[i, j]].min() / spreads[[i, j]]
        both = _expand(replace(request, observable=combined(weights)), 0.0, 2, progress)
        cross = (both.values[2] - a**2 * variances[i] - b**2 * variances[j]) / (2 * a * b)
        error = (both.errors[2] + a**2 * errors[i] + b**2 * errors[j]) / (2 * a * b)
        error += _SUM_ROUNDINGS * EPSILON * np.abs(variances[[i, j]]).max()
        covariance[[i, j], [j, i]], covariance_error[[i, j], [j, i]] = cross, error
        singles[j] = singles[j]._replace(doubts=singles[j].doubts or both.doubts)
    points = []
    for row in () if lams is None else lams:
        with unwarned(), exact_limits(model, lam=True, time=request.time is None):
            # Their doubts are reported together below.
            when: dict[str, Any] = {"time": time, "periods": periods, "initial": initial}
            found = scgf(
                model, combined(row), 1.0, method="arpack", max_products=max_products, **when
            )
        points.append(Point(1.0, found.g[0], found.error[0], tuple(filter(None, found.doubts))))
    result = JointResult(
        observables=names,
        mean=means,
        mean_error=mean_errors,
        covariance=covariance,
        covariance_error=covariance_error,
        lam=lams,
        g=np.array([point.value for point in points]) if points else None,
        error=np.array([point.error for point in points]) if points else None,
        **verdicts(
            [*singles, *points],
            request.origin("arpack", {"max_products": request.options.get("max_products")}),
        ),
    )
    return delivered(result, [*names, *(f"point {k}" for k in range(len(points)))], output)


def _vectors(lam: ArrayLike | None, count: int) -> Any:
    if lam is None:
        return None
    rows = np.atleast_2d(np.asarray(lam, dtype=object))
    if rows.ndim != 2 or rows.shape[1] != count or any(map(np.ndim, rows.flat)):
        raise InputError(f"each vector in lam needs {count} entries, one for each observable")
    return np.array([checks.finite_list("lam", row.tolist()) for row in rows])
