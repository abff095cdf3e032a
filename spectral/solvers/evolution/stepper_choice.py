"""Picking the kind of time step for a job, or refusing the job as too stiff.

Explicit steps are stable only while they resolve the fastest rate, so their number is known in
advance from bounds on the spectrum. Implicit steps take over where that number is large and the
model small. The error is measured alike for both, so the choice is one of speed only.
"""

from __future__ import annotations

import numpy as np

from spectral.numerics.panels import Panels
from spectral.solvers.evolution import explicit, implicit
from spectral.solvers.evolution.step_control import Stepper
from spectral.solvers.fixed_tilt import Job

_MOST_IMPLICIT_GROWTH = 1e5
"""Implicit steps cope with fast decay, but must follow growth. This bounds ∫ growth dt."""
_FEW_PRODUCTS, _PRODUCTS_AN_ENTRY = 2e4, 10
"""Explicit steps are kept up to this many products, or this many for each entry of the matrix."""


def stepper_for(job: Job, panels: Panels, passes: float) -> Stepper:
    """The cheaper stepper for about `passes` runs over the panels."""
    stepper = explicit.ExplicitStepper(job, panels)
    times, weights, bounds = stepper.survey
    constant = panels.constant.repeat(len(times) // len(panels.constant))
    products = float(weights @ explicit.products_a_unit_time(bounds, constant))
    states = job.operator.states
    if (
        job.operator.whole
        and states <= implicit.MOST_STATES
        and products > max(_FEW_PRODUCTS, _PRODUCTS_AN_ENTRY * states**2)
        and (weights * ~constant) @ np.maximum(bounds.mean_growth, 0) < _MOST_IMPLICIT_GROWTH
    ):
        return implicit.ImplicitStepper(job, panels)
    job.budget.require(passes * products, f"the evolution at λ = {job.lam:g}")
    return stepper
