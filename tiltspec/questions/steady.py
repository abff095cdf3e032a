"""The stationary state, the spectral gap and the Doob transform."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from spectral.core import checks
from spectral.core.errors import InputError, TooLargeError
from spectral.core.offers import Offer
from spectral.models.model import Model
from spectral.models.observable import NOTHING, Observable
from spectral.results.base import divisor, verdicts
from spectral.results.point import Expansion
from spectral.results.types import DoobResult, GapResult, StationaryResult
from spectral.runtime.team import ALONE
from tiltspec.methods.advice import exact_limits, require_exact
from tiltspec.methods.base import Method
from tiltspec.methods.cap import allowing_for_cap
from tiltspec.methods.request import Request
from tiltspec.methods.spectra import answered, densities_instead
from tiltspec.questions.asking import question
from tiltspec.questions.sweep import delivered, working
from tiltspec.storage.export import NO_EDGE_LIST, is_csv
from tiltspec.storage.journal import Destination, Output


@question
def stationary(
    model: Model,
    *,
    max_products: int | None = None,
    out: Destination = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> StationaryResult:
    """The distribution that the model relaxes to. Under periodic driving it is that at t = 0.

    Args:
        model: The process.
        max_products: The most products with H to spend on one solve.
        out: A file to `save` the result to.
        overwrite: Whether that file may be replaced.
        progress: Whether long work shows a bar. By default it does on a terminal or in a notebook.

    Returns:
        The probability of each state, or a diffusion's density, with its error.

    Raises:
        InputError: The model has no long-time limit, or several stationary states, or the request
            is invalid or too large.
        ConvergenceError: The solve did not finish.

    >>> from tiltspec import Network
    >>> flip = Network([("down", "up", 1.0), ("up", "down", 3.0)])
    >>> stationary(flip).probability.round(12).tolist()
    [0.75, 0.25]
    """
    output = Output(out, overwrite, ALONE)
    with exact_limits(model), working(1, progress) as bar:
        request = Request.long_run(model, NOTHING, max_products)
        try:
            x, found = request.long_time().stationary(bar)
        except TooLargeError as refusal:
            refusal.args = (f"{refusal}{densities_instead(request)}",)
            raise
    labels = request.kind.labels
    result = StationaryResult(
        probability=found.values,
        error=found.errors,
        labels=None if labels is None else tuple(labels),
        x=x,
        **verdicts([found], request.origin("arpack", request.options)),
    )
    return delivered(result, ["the stationary state"], output)


@question
def spectral_gap(
    model: Model,
    observable: str | Observable | None = None,
    lam: ArrayLike = 0.0,
    *,
    method: str = "auto",
    max_products: int | None = None,
    max_bond: int | None = None,
    max_work: float | None = None,
    out: Destination = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> GapResult:
    """The slowest rate of relaxation, of the model itself or of its ensemble tilted by `lam`.

    Args:
        model: The process.
        observable: X, as in `scgf`. It matters only where λ is not 0.
        lam: One λ or a list of them.
        method: "arpack" is exact, and "mps" takes long open chains with constant rates. "auto"
            takes the first that has room.
        max_products: The most products with H to spend on one solve.
        max_bond: The largest bond dimension of "mps". By default 128.
        max_work: The most work of "mps" on one λ, in nominal seconds. By default 600.
        out: A file to `save` the result to.
        overwrite: Whether that file may be replaced.
        progress: Whether long work shows a bar. By default it does on a terminal or in a notebook.

    Returns:
        The gap at each λ, with its error and its `trusted` flag.

    Raises:
        InputError: The model has no long-time limit, or the request is invalid or too large.
        ConvergenceError: The solve did not finish.

    >>> from tiltspec import Network
    >>> spectral_gap(Network([("down", "up", 1.0), ("up", "down", 3.0)])).gap.round(9).tolist()
    [4.0]
    """
    output, lams = Output(out, overwrite, ALONE), checks.finite_list("lam", lam)
    tilted = observable if lams.any() or observable is not None else NOTHING

    def gaps(method: Method) -> list[Expansion]:
        found, problem = [], cache(method.spectrum)
        with working(len(lams), progress) as bar:
            for each in lams.tolist():
                found.append(allowing_for_cap(request, lambda r, at=each: problem(r).gap(at, bar)))  # type: ignore[misc]
                bar.advance()
        return found

    with exact_limits(model, lam=lams.any()):
        request = Request.long_run(
            model, tilted, max_products, max_bond=max_bond, max_work=max_work
        )
        found, used = answered(method, request, "the gap", gaps)
    result = GapResult(
        lam=lams,
        gap=np.array([each.values[0] for each in found]),
        error=np.array([each.errors[0] for each in found]),
        **verdicts(found, request.origin(used.name, request.options)),
    )
    return delivered(result, [f"λ = {each:g}" for each in lams], output)


@question
def doob(
    model: Model,
    observable: str | Observable | None,
    lam: float,
    *,
    method: str = "auto",
    max_products: int | None = None,
    out: Destination = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> DoobResult:
    """The process whose typical trajectories are the rare ones that the tilt `lam` picks out.

    A chain or a network gives a `Network`, and a diffusion under constant driving a `Diffusion`.
    The network keeps the names of the old one's counts. It also has the tilted observable as
    "original", unless what that adds depends on time. Its own "entropy-flow" is that of the new
    rates.

    Args:
        model: The process.
        observable: X, as a name or an `Observable`. `scgf` lists the names, and the default.
        lam: The tilt.
        method: "auto" or "arpack", which is the only method for this question.
        max_products: The most products with H to spend on one solve.
        out: A file to `save` the result to. It can be read back as a model.
        overwrite: Whether that file may be replaced.
        progress: Whether long work shows a bar. By default it does on a terminal or in a notebook.

    Returns:
        The `process`, with the relative error of its rates, and g.

    Raises:
        InputError: The model has no long-time limit, or its states do not all reach each other, or
            the request is invalid or too large.
        ConvergenceError: The solve did not finish.

    >>> from tiltspec import cumulants, scgf, tasep
    >>> rare = doob(tasep(4), "current", -1.0).process
    >>> cumulants(rare, "current", 1).cumulants.round(6).tolist()
    [0.256058]
    >>> scgf(tasep(4), "current", -1.0, derivative=True).slope.round(6).tolist()
    [0.256058]
    """
    output, lam = Output(out, overwrite, ALONE), checks.finite("lam", lam)
    with exact_limits(model, lam=lam):
        request = Request.long_run(model, observable, max_products)
        require_exact(method, "the Doob transform", lambda: request.listed.long_time())
    listable = request.kind.offers & Offer.LISTING
    if output.path and is_csv(output.path) and (model.period or not listable):
        raise InputError(NO_EDGE_LIST)
    with exact_limits(model, lam=lam), working(1, progress) as bar:
        process, found = request.listed.long_time().doob(lam, bar)
    origin = request.origin("arpack", request.options)
    result = DoobResult(
        process=process,
        process_error=float(found.errors[1]),
        lam=lam,
        g=float(found.values[0]) / divisor(origin),
        error=float(found.errors[0]) / divisor(origin),
        **verdicts([found], origin),
    )
    return delivered(result, [f"λ = {lam:g}"], output)
