"""Setting the methods against each other."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from spectral.core.errors import InputError
from spectral.core.offers import Offer
from spectral.core.remedies import limited_to
from spectral.kinds.lattice.builtin import asep
from spectral.kinds.registry import kind_of
from spectral.models.model import Model
from spectral.results.table import grid, to_digits
from spectral.runtime.progress import Progress
from spectral.solvers.evolution.euler import euler_log_psi
from tiltspec.methods.registry import METHODS, methods_for
from tiltspec.methods.request import Request
from tiltspec.questions.generating import scgf
from tiltspec.questions.sweep import unwarned

LIMIT = 4.0
"""Standard errors. Gaussian noise passes this once in 16 000 comparisons."""
_WALKERS = 1000
"""A quarter of the default, for speed. The comparison uses the errors that come with it."""
_LONGEST_EXACT = 16
"""Speed only: an exact reference for a longer driven chain would take most of the time."""
_TAU = 0.01
"""The step of the discrete scheme in the paper."""


@dataclass(frozen=True)
class Case:
    """One question, put to a reference and to each of `methods`.

    The reference is the exact solver on a short chain, and matrix-product states on a long one.
    """

    name: str
    model: Model
    observable: str | None
    lams: Sequence[float]
    when: dict[str, Any]
    methods: Sequence[str]
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def against(self) -> str:
        return "mps" if _is_long(self.model) else "arpack"


def _is_long(model: Any) -> bool:
    return (
        bool(kind_of(model).offers & Offer.LOCAL_TERMS)
        and kind_of(model).is_open_line
        and model.states > 1 << _LONGEST_EXACT
    )


class Comparison(NamedTuple):
    case: str
    method: str
    against: str
    quantity: str
    lam: float
    reference: float
    value: float
    error: float
    deviation: float
    """In units of the error, which is a standard error for a sampler and a bound otherwise."""
    verdict: str
    """agrees, DISAGREES, or flagged where a method itself says that it cannot be trusted."""


def standard_cases() -> list[Case]:
    """Exact against tensors against each sampler on short chains, and then on to L = 100."""
    driven, lopsided = asep(10), asep(12, depth=0, alpha=0.6, delta=0.1)
    flow, ten, two = "entropy-flow", {"periods": 10}, {"periods": 2}
    every = ["mps", "tilted", "cloning", "guided"]
    return [
        Case("driven", driven, flow, [0.02, 0.1, 0.5], ten, every),
        Case("integrated", driven, flow, [0.05, 0.1], two, ["tilted"], {"integrate": True}),
        Case("discrete", driven, flow, [0.05, 0.1], two, ["tilted"], {"tau": _TAU}),
        Case("current", lopsided, "current", [-0.3], {"time": 10, "initial": "empty"}, every),
        Case("floquet", driven, flow, [0.3], {}, ["mps", "guided"]),
        Case("L=100", asep(), flow, [0.02, 0.5], ten, every[1:]),
    ]


def cases_for(
    model: Model,
    observable: str | None,
    lams: Sequence[float],
    when: dict[str, Any],
    tau: float | None,
) -> list[Case]:
    """Every method that can answer a user's question, or just the discrete sampler with `tau`."""
    kind = kind_of(model)
    able = [method.name for method in methods_for(kind.offers) if not method.collective]
    if len(able) < 2:
        raise InputError(
            f"{kind.description} has one method; set `simulate` beside `cumulants` to check it"
        )
    if tau is not None:
        if _is_long(model):
            raise InputError(f"the discrete scheme is checked on at most {_LONGEST_EXACT} sites")
        return [Case(model.name, model, observable, lams, when, ["tilted"], {"tau": tau})]
    finite = when["time"] is not None or when["periods"] is not None or bool(model.duration)
    wanted = ["mps"] * (not _is_long(model)) + ["tilted"] * finite + ["cloning", "guided"]
    methods = [name for name in wanted if name in able]
    return [Case(model.name, model, observable, lams, when, methods)]


def compare(
    cases: Sequence[Case], samples: int | None, seed: int, show: bool | None, comm: Any = None
) -> list[Comparison]:
    rows: list[Comparison] = []
    runs = sum(len(case.methods) for case in cases)
    with Progress(runs, show) as progress, unwarned(), limited_to("lam", "time"):
        # The table says which points are untrusted.
        for number, case in enumerate(cases):
            ask = partial(
                scgf, case.model, case.observable, case.lams, comm=comm, progress=False, **case.when
            )
            progress.status(f"{case.name}, {case.against}")
            reference = ask(method=case.against, derivative=case.against == "arpack")
            for method in case.methods:
                progress.status(f"{case.name}, {method}")
                options: dict[str, Any] = case.options | {"derivative": True}
                if any(each.samples and each.name == method for each in METHODS):
                    count = samples or (None if method == "tilted" else _WALKERS)
                    options |= {"samples": count, "seed": seed + number}
                rows += _compare(case, reference, ask(method=method, **options))
                progress.advance()
    return rows


def _compare(case: Case, reference: Any, found: Any) -> Iterator[Comparison]:
    sampled = found.seed is not None
    main = ("g", "error") if found.time is None else ("log_psi", "log_psi_error")
    tau = case.options.get("tau")
    quantities = [main] if tau or reference.slope is None else [main, ("slope", "slope_error")]
    for (i, lam), (name, error_name) in itertools.product(enumerate(case.lams), quantities):
        truth, against = getattr(reference, name)[i], case.against
        if tau:
            start = case.when.get("initial")
            asked = Request.of(case.model, case.observable, found.time, None, start).solvable
            truth, against = euler_log_psi(asked.tilt, lam, found.time, tau, asked.initial), "1+τH"
        value = getattr(found, name)[i]
        errors = (getattr(result, error_name)[i] for result in (found, reference))
        error = math.hypot(*errors) if sampled else sum(errors)
        deviation = (value - truth) / error
        verdict = "agrees" if abs(deviation) <= (LIMIT if sampled else 1) else "DISAGREES"
        if not (found.trusted[i] and reference.trusted[i]):
            verdict = "flagged"
        yield Comparison(
            case.name, found.method, against, name, lam, truth, value, error, deviation, verdict
        )


def failure(rows: Sequence[Comparison]) -> str | None:
    """Why the validation failed, if it did."""
    verdicts = [row.verdict for row in rows]
    if wrong := verdicts.count("DISAGREES"):
        return (
            f"{wrong} of {len(rows)} comparisons are off by more than {LIMIT:g} standard errors, "
            "or by more than a deterministic error"
        )
    if "agrees" not in verdicts:
        return "every point was flagged, so nothing was checked; use more samples or a smaller |λ|"
    return None


def comparison_table(rows: Sequence[Comparison]) -> str:
    cells = [
        (
            row.case,
            row.method,
            row.against,
            row.quantity,
            f"{row.lam:g}",
            to_digits(row.reference, row.error),
            to_digits(row.value, row.error),
            f"{row.error:.1e}",
            f"{row.deviation:+.2f}",
            row.verdict,
        )
        for row in rows
    ]
    return grid(Comparison._fields, cells)
