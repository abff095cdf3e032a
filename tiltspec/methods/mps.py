"""Matrix-product states, for long chains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from spectral.core.offers import Offer
from tiltspec.methods.base import DERIVATIVE, TOL, Method, Option, Settings

if TYPE_CHECKING:
    from spectral.core.arrays import Floats
    from spectral.solvers.base import Solver, Spectrum
    from tiltspec.methods.request import Request

FOR_DMRG = (
    "the long-time limit of a lattice model of two or more sites with constant rates, whose "
    "configurations can be shown to reach each other"
)


class Mps(Method):
    name, needs = "mps", Offer.LOCAL_TERMS
    spectrum_options = ("max_bond", "max_work")
    options = (
        TOL,
        DERIVATIVE,
        Option(
            "profile", bool, "Also give each site's density in the tilted ensemble.", output=True
        ),
        Option(
            "correlations",
            bool,
            "Also give the covariances of all sites in the tilted ensemble, at constant rates.",
            output=True,
        ),
        Option("max_bond", int, "The largest bond dimension.", 128, least=2),
        Option("max_work", float, "The most work of mps on one λ, in nominal seconds.", 600.0),
    )

    def build(self, request: Request, settings: Settings) -> Solver:
        """DMRG where it applies, and otherwise evolution in time."""
        from spectral.core.errors import InputError
        from spectral.solvers.dmrg.solver import DmrgOptions, DmrgSolver, necessary_rate, second_tol
        from spectral.solvers.tensor.solver import MpsOptions, MpsSolver

        shared = {name: value for name, value in settings.items() if name != "correlations"}
        options = MpsOptions(**shared)
        evolving = partial(MpsSolver, request.tilt, request.time, request.initial)
        if request.time is None and (rate := necessary_rate(request.tilt)):
            plain = partial(evolving, replace(options, tol=second_tol(request.tilt, options.tol)))
            second = None if settings["correlations"] else plain
            return DmrgSolver(request.tilt, rate, DmrgOptions(**settings), second)
        if settings["correlations"]:
            raise InputError(f"correlations need {FOR_DMRG}")
        return evolving(options)

    def suits(self, request: Request, points: int, takers: Sequence[Method]) -> bool:
        """A ring, a plane or a fixed number needs far larger bonds, so it must be asked for."""
        return request.kind.is_open_line

    def would_finish(self, request: Request, lams: Floats) -> bool:
        return self.suits(request, len(lams), ()) and super().would_finish(request, lams)

    def spectrum(self, request: Request) -> Spectrum:
        from spectral.core.errors import InputError
        from spectral.solvers.dmrg.solver import necessary_rate
        from spectral.solvers.dmrg.spectrum.long_chain import LongChain

        if request.time is not None or not (rate := necessary_rate(request.tilt)):
            raise InputError(f"for this question, method 'mps' needs {FOR_DMRG}")
        limits = self.settings(request)
        return LongChain(request.tilt, rate, limits["max_bond"], limits["max_work"])

    def prepare(self, request: Request) -> tuple[Solver, Settings]:
        """`correlations` is recorded only if asked for, so that any stopped sweep can resume."""
        solver, settings = super().prepare(request)
        return solver, {k: v for k, v in settings.items() if v or k != "correlations"}
