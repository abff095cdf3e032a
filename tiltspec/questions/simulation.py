"""Trajectories of the model itself, or of its Doob dynamics."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from spectral.core import checks
from spectral.core.arrays import Floats
from spectral.core.errors import InputError
from spectral.core.offers import Offer
from spectral.core.remedies import limited_to
from spectral.kinds.base import require_long_time
from spectral.models.model import Model
from spectral.models.observable import WORK, Observable
from spectral.results.base import verdicts
from spectral.results.point import Point
from spectral.results.types import SimulationResult
from spectral.runtime.progress import Progress
from tiltspec.methods.request import Request
from tiltspec.methods.samplers import Tilted
from tiltspec.questions.asking import question, team_for
from tiltspec.questions.sweep import delivered, working
from tiltspec.storage.journal import Destination, Output


@question
def simulate(
    model: Model,
    observable: str | Observable | None = None,
    *,
    time: float | None = None,
    periods: float | None = None,
    initial: str | ArrayLike | None = None,
    lam: float | None = None,
    samples: int | None = None,
    seed: int | None = None,
    tau: float | None = None,
    max_jumps: int | None = None,
    out: Destination = None,
    overwrite: bool = False,
    comm: Any = None,
    progress: bool | None = None,
) -> SimulationResult:
    """X at a finite time along unbiased trajectories, or with `lam` along rare ones.

    A diffusion is simulated by Heun's scheme, and gives X / N if it has a size.

    Args:
        model: The process.
        observable: X, as a name or an `Observable`. `scgf` lists the names, and the default.
        time: The time t. By default, a protocol's whole duration.
        periods: The finite time as a number of periods.
        initial: Where a finite time starts. `scgf` lists the choices.
        lam: Run the Doob dynamics of this tilt, whose typical trajectories are the rare ones that
            it picks out. Without `initial` they start in the tilted ensemble, so that the mean of
            X is t·g′(λ) at constant rates or over whole periods.
        samples: The number of trajectories, 10 000 by default.
        seed: Fixes the random numbers. By default one is drawn, and kept in the result.
        tau: Sample jumps in discrete steps of this length, not in continuous time.
        max_jumps: The most jumps in one trajectory.
        out: A file to `save` the result to.
        overwrite: Whether that file may be replaced.
        comm: An MPI communicator whose ranks all make this call, and share the work.
        progress: Whether long work shows a bar. By default it does on a terminal or in a notebook.

    Returns:
        X on each trajectory, and their mean with its standard error. For work from equilibrium
        without `lam`, also Jarzynski's estimate of the change in free energy.

    Raises:
        InputError: The request is invalid, or too large (`TooLargeError`).
        ConvergenceError: A trajectory took more than `max_jumps` jumps, or the left vector for
            `lam` was not found.

    >>> from tiltspec import asep
    >>> simulate(asep(100), "current", periods=1, samples=500, seed=1).values.shape
    (500,)
    """
    lam = None if lam is None else checks.finite("lam", lam)
    with team_for(comm) as team, limited_to("max_jumps", *["lam"] * bool(lam)):
        output = Output(out, overwrite, team)
        given: Any = {"samples": samples, "seed": seed, "tau": tau, "max_jumps": max_jumps}
        request = Request.of(model, observable, time, periods, initial, team, **given)
        request.kind.require(Offer.JUMPS | Offer.LANGEVIN, "a simulation")
        if lam is not None:
            request = _for_doob(request, initial is None)
        settings = {name: v for name, v in Tilted().settings(request).items() if name in given}
        with working(1, team.rank == 0 and progress) as bar:
            if lam is not None:
                method, (values, mean) = "doob", _doob(request, lam, settings, bar)
            elif request.kind.offers & Offer.JUMPS:
                method, (values, mean) = "tilted", _plain(request, settings, bar)
            else:
                method, (values, mean) = "langevin", _langevin(request, settings, bar)
        size = request.kind.size or 1.0
        ends = _free_energy(request, values, mean.doubts) if lam is None else None
        result = SimulationResult(
            lam=lam,
            values=values / size,
            mean=mean.value / size,
            error=mean.error / size,
            free_energy=ends.value / size if ends else None,
            free_energy_error=ends.error / size if ends else None,
            **verdicts([mean, ends] if ends else [mean], request.origin(method, settings)),
        )
        return delivered(result, ["the mean", "the free energy"], output)


def _plain(request: Request, settings: dict[str, Any], progress: Progress) -> tuple[Floats, Point]:
    from sampling.diagnostics.slopes import plain_mean

    values = Tilted().ensemble(request, settings).run(0.0, progress)[1].copy()
    return values, plain_mean(values)


def _for_doob(request: Request, tilted_start: bool) -> Request:
    """The request with its start, or a refusal."""
    from sampling.estimators.doob import TILTED

    if not request.kind.offers & Offer.JUMPS:
        raise InputError(
            "lam needs a model that moves by jumps; for a diffusion, simulate the process that "
            "doob gives"
        )
    if "tau" in request.options:
        raise InputError("the Doob dynamics runs in continuous time; leave tau or lam out")
    try:
        require_long_time(request.kind.model)
    except InputError as error:
        raise InputError(f"{error}, and no Doob dynamics; leave lam out") from None
    request.finite_time("trajectories need")
    return replace(request, initial=TILTED) if tilted_start else request


def _doob(
    request: Request, lam: float, settings: dict[str, Any], progress: Progress
) -> tuple[Floats, Point]:
    from sampling.estimators.doob import DoobSampler

    chosen = {name: settings[name] for name in ("samples", "seed", "max_jumps")}
    return DoobSampler(request, lam, team=request.team, **chosen).run(progress)


def _langevin(
    request: Request, settings: dict[str, Any], progress: Progress
) -> tuple[Floats, Point]:
    from sampling.diagnostics.slopes import plain_mean
    from sampling.walks.langevin import Langevin

    if request.options.keys() - settings.keys():
        raise InputError("a Langevin simulation takes neither tau nor max_jumps")
    time = request.finite_time("trajectories need")
    runs = Langevin(request.tilt, time, request.initial, request.team, **settings).run(progress)
    mean, doubts = plain_mean(runs.values), []
    if runs.exposed:
        doubts.append(f"{runs.exposed} trajectories met an end of the domain; widen it")
    if runs.singular:
        doubts.append(
            f"{runs.singular} trajectories met a wall at which the density diverges, which time "
            "steps cannot follow; use cumulants"
        )
    if runs.bias > mean.error:
        doubts.append(
            f"the time step biases the mean by {runs.bias:.2g}; use fewer samples, or cumulants"
        )
    diagnostics = {"steps": runs.steps, "step_bias": runs.bias}
    return runs.values, replace(mean, doubts=(*doubts, *mean.doubts), diagnostics=diagnostics)


def _free_energy(request: Request, work: Floats, doubts: tuple[str, ...]) -> Point | None:
    """Jarzynski's estimate ΔF = −ln⟨exp(−βW)⟩ / β, for work done from equilibrium.

    C. Jarzynski, Phys. Rev. Lett. 78, 2690 (1997).
    """
    from sampling.diagnostics.weights import average

    beta, balanced = request.kind.beta, request.kind.has_equilibrium
    if not (
        beta and balanced and request.observable is WORK and request.initial.label == "equilibrium"
    ):
        return None
    found = average(-beta, -beta * work, work)
    doubts += tuple(
        f"the tail of low work was not sampled ({cause}); use scgf at λ = −β, or a slower protocol"
        for cause in found.doubts
    )
    return Point(-beta, -found.value / beta, found.error / beta, doubts, found.diagnostics)
