"""The exact methods, in one process and over MPI ranks, and the sizes at which they are best."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING

from spectral.core.offers import Offer
from tiltspec.methods.base import DERIVATIVE, TOL, Method, Option, Settings

if TYPE_CHECKING:
    from spectral.core.arrays import Floats
    from spectral.solvers.base import Solver, Spectrum
    from spectral.solvers.engines.base import Engine
    from tiltspec.methods.request import Request

_LONGEST_DRIVEN, _LONGEST_CONSTANT = 20, 22
"""Speed only. An exact point takes seconds at these lengths, and twice that with each site more."""
_TENSOR_TOLERANCE = 1e-6
"""Below this, "auto" keeps to an exact method that fits, as its error is a bound."""
_WORTH_SPREADING = 1 << 20
"""From this many states, ranks that have no λ of their own do better to share one."""

MAX_PRODUCTS = Option(
    "max_products", int, "The most products with H to spend on one λ.", needs=Offer.MATRIX
)
_VECTORS = Option(
    "vectors",
    bool,
    "Also return both eigenvectors. For periodic rates they are those at t = 0.",
    needs=Offer.MATRIX,
    output=True,
)


class Arpack(Method):
    name, needs, exact = "arpack", Offer.EXACT, True
    options = (TOL, DERIVATIVE, _VECTORS, MAX_PRODUCTS)
    spectrum_options: Sequence[str] | None = (MAX_PRODUCTS.name,)

    def engine(self, request: Request) -> Engine:
        from spectral.solvers.engines import arpack

        return arpack.Arpack(request.team)

    def build(self, request: Request, settings: Settings) -> Solver:
        from spectral.solvers.exact.solver import ExactOptions

        return request.kind.solver(request, ExactOptions(**settings), self.engine(request))

    def spectrum(self, request: Request) -> Spectrum:
        return request.long_time()

    def suits(self, request: Request, points: int, takers: Sequence[Method]) -> bool:
        offers, team = request.kind.offers, request.team
        if offers & Offer.MATRIX and _tensors_are_faster(request, takers):
            return False
        if not request.kind.multiplies(request):
            return request.kind.can_solve(request, team)
        fits = team.fits(_footprint(request))
        if fits and (points >= team.size or request.tilt.states < _WORTH_SPREADING):
            return True
        # A model with no local terms is refused if it is too large, and not quietly sampled.
        return not _spreads(request) and (fits or not offers & Offer.LOCAL_TERMS)

    def would_finish(self, request: Request, lams: Floats) -> bool:
        kind = request.kind
        if kind.multiplies(request) or kind.quick_to_list:
            return super().would_finish(request, lams)
        return kind.can_solve(request, request.team)


class Slepc(Arpack):
    name, spread, collective = "slepc", False, True
    spectrum_options = None

    def engine(self, request: Request) -> Engine:
        from spectral.solvers.engines import slepc

        return slepc.Slepc(request.team)  # type: ignore[arg-type]

    def prepare(self, request: Request) -> tuple[Solver, Settings]:
        solver, settings = super().prepare(request)
        return solver, settings | {"ranks": request.team.size}

    def suits(self, request: Request, points: int, takers: Sequence[Method]) -> bool:
        return (
            bool(request.kind.offers & Offer.MATRIX)
            and not _tensors_are_faster(request, takers)
            and _spreads(request)
        )


def _tensors_are_faster(request: Request, takers: Sequence[Method]) -> bool:
    """Each doubling of the ranks buys the exact method one more site."""
    longest = _LONGEST_CONSTANT if request.tilt.schedule.constant else _LONGEST_DRIVEN
    return (
        request.kind.is_open_line
        and any(method.needs == Offer.LOCAL_TERMS for method in takers)
        and request.options.get("tol", _TENSOR_TOLERANCE) >= _TENSOR_TOLERANCE
        and request.tilt.states > 1 << longest + (request.team.size - 1).bit_length()
    )


def _footprint(request: Request) -> int:
    from spectral.solvers.exact.solver import vectors_needed

    vectors = vectors_needed(request.tilt, request.time)
    return Arpack().engine(request).footprint(request.tilt.states, request.time is None, vectors)


def _spreads(request: Request) -> bool:
    """Whether SLEPc is at hand and has room. It would leave each rank a part of the vectors."""
    team = request.team
    at_hand = team.size > 1 and "vectors" not in request.options and find_spec("slepc4py")
    if at_hand and not request.kind.multiplies(request):
        return request.kind.can_solve(request, team, team.size)
    return bool(at_hand) and team.fits(_footprint(request) // team.size)
