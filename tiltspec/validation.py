"""Setting the methods against each other."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from spectral.errors import UntrustedWarning
from spectral.models.builtin import asep
from spectral.models.chain import Chain
from spectral.parallel.team import ALONE
from spectral.progress import Progress
from spectral.solvers.euler import euler_log_psi
from tiltspec.questions import scgf
from tiltspec.report import grid, to_digits
from tiltspec.request import Request

LIMIT = 4.0
"""Standard errors. Chance alone passes this once in 16 000 comparisons."""


@dataclass(frozen=True)
class Case:
    """A sampler with `options`, against the exact value of the same quantity at the same time."""

    name: str
    model: Chain
    observable: str
    lams: Sequence[float]
    when: dict[str, Any]
    options: dict[str, Any] = field(default_factory=dict)


class Comparison(NamedTuple):
    case: str
    quantity: str
    lam: float
    exact: float
    sampled: float
    error: float
    deviation: float
    """In standard errors."""
    verdict: str
    """"agrees", "DISAGREES", or "flagged" where a method itself says that it cannot be trusted."""


def standard_cases() -> list[Case]:
    driven, constant = asep(10), asep(8, depth=0, alpha=0.6, delta=0.1)
    ten, two = {"periods": 10}, {"periods": 2}
    return [
        Case("driven", driven, "entropy-flow", [-0.03, 0.02, 0.05, 0.1, 0.5], ten),
        Case("integrated", driven, "entropy-flow", [0.05, 0.1], two, {"integrate": True}),
        Case("discrete", driven, "entropy-flow", [0.05, 0.1], two, {"tau": 0.01}),
        Case("current", constant, "current", [-0.3, 0.3], {"time": 10}),
        Case("activity", constant, "activity", [-0.1, 0.1], {"time": 10, "initial": "empty"}),
    ]


def compare(
    cases: Sequence[Case], samples: int | None, seed: int, show: bool | None, comm: Any = None
) -> list[Comparison]:
    rows: list[Comparison] = []
    with Progress(len(cases), show) as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", UntrustedWarning)  # The table says which points.
        for number, case in enumerate(cases):
            progress.status(case.name)
            rows += _compare(case, samples, seed + number, comm)
            progress.advance()
    return rows


def _compare(case: Case, samples: int | None, seed: int, comm: Any) -> Iterator[Comparison]:
    ask = partial(
        scgf, case.model, case.observable, case.lams, comm=comm, progress=False, **case.when
    )
    exact: Any = ask(method="arpack", derivative=True)
    found: Any = ask(method="tilted", samples=samples, seed=seed, **case.options)
    for i, lam in enumerate(case.lams):
        pairs = {
            name: (getattr(exact, name)[i], getattr(exact, f"{name}_error")[i])
            for name in ("log_psi", "slope")
        }
        if tau := case.options.get("tau"):
            request = Request.of(
                ALONE, case.model, case.observable, exact.time, None, case.when.get("initial")
            )
            product = euler_log_psi(request.tilt, lam, exact.time, tau, request.initial)
            pairs = {"log_psi": (product, exact.log_psi_error[i])}
        for name, (truth, truth_error) in pairs.items():
            value = getattr(found, name)[i]
            error = math.hypot(getattr(found, f"{name}_error")[i], truth_error)
            deviation = (value - truth) / error
            verdict = "agrees" if abs(deviation) <= LIMIT else "DISAGREES"
            if not (found.trusted[i] and exact.trusted[i]):
                verdict = "flagged"
            yield Comparison(case.name, name, lam, truth, value, error, deviation, verdict)


def failure(rows: Sequence[Comparison]) -> str | None:
    """Why the validation failed, if it did."""
    verdicts = [row.verdict for row in rows]
    if wrong := verdicts.count("DISAGREES"):
        return f"{wrong} of {len(rows)} comparisons are off by more than {LIMIT:g} standard errors"
    if "agrees" not in verdicts:
        return "every point was flagged, so nothing was checked; use more samples or a smaller |λ|"
    return None


def comparison_table(rows: Sequence[Comparison]) -> str:
    cells = [
        (
            row.case,
            row.quantity,
            f"{row.lam:g}",
            to_digits(row.exact, row.error),
            to_digits(row.sampled, row.error),
            f"{row.error:.1e}",
            f"{row.deviation:+.2f}",
            row.verdict,
        )
        for row in rows
    ]
    return grid(Comparison._fields, cells)
