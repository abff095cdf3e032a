"""Picking the kind of time step for a job, or refusing the job as too stiff."""

from __future__ import annotations

from functools import partial

import numpy as np

from spectral.arrays import Floats
from spectral.operators.panels import Panels, resolve
from spectral.operators.tilt import Tilt
from spectral.solvers import explicit, implicit
from spectral.solvers.job import Job
from spectral.solvers.stepping import Stepper

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MOST_IMPLICIT_GROWTH = 1e5
"""Implicit steps cope with fast decay, but must follow growth. This bounds ∫ growth dt."""


def panels_for(tilt: Tilt, lam: float, end: float) -> Panels:
    edges, scan = tilt.schedule.edges(end), tilt.schedule.scan(end)
    return resolve(partial(tilt.coefficients, lam), edges, scan, degree=32, accuracy=1e-11)


def quadrature(panels: Panels) -> tuple[Floats, Floats]:
    """Times and weights that integrate anything as smooth as the coefficients, roughly."""
    half = np.diff(panels.edges)[:, None] / 2
    return (panels.edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def mean_coefficients(tilt: Tilt, lam: float, panels: Panels) -> Floats:
    times, weights = quadrature(panels)
    return weights @ tilt.coefficients(lam, times) / weights.sum()


def stepper_for(job: Job, panels: Panels, passes: float) -> Stepper:
    """The cheaper stepper for about `passes` runs over the panels."""
    times, weights = quadrature(panels)
    bounds = job.operator.bonds.bounds(job.tilt.coefficients(job.lam, times))
    constant = panels.constant.repeat(len(_NODES))
    products = weights @ explicit.products_a_unit_time(bounds, constant)
    states = job.operator.states
    if (
        job.whole
        and states <= implicit.MOST_STATES
        and products > max(2e4, 10 * states**2)
        and (weights * ~constant) @ np.maximum(bounds.mean_growth, 0) < _MOST_IMPLICIT_GROWTH
    ):
        return implicit.ImplicitStepper(job, panels)
    job.budget.require(passes * products, f"the evolution at λ = {job.lam:g}")
    return explicit.ExplicitStepper(job, panels)
