"""Cutting time: into cycles, into steps, and into panels on which H(λ, t) is smooth.

Every integrator works panel by panel, so none can step over a feature of a protocol. On a panel
the coefficients of H are polynomials to a high accuracy, so Gauss's rule integrates them.
"""

from __future__ import annotations

import math
from functools import partial
from weakref import WeakKeyDictionary

from spectral.core.arrays import EPSILON, Floats
from spectral.numerics.panels import Panels, quadrature, resolve
from spectral.operators.tilt import Tilt

DEGREE = 20
"""Of the polynomials on a panel. Speed only, up to the 23 that `quadrature` integrates exactly."""
_ACCURACY, _MAGNIFICATION = 1e-11, 10
"""The relative accuracy of a fit, a hundredth of the finest default tolerance of an evolution. A
large λ magnifies the rounding of the increments, and a fit magnifies that by about ten, which no
panel can beat: `tests/spectral/test_error_bounds.py::test_a_driven_ring_near_equilibrium`."""
_DIVISION = 4 * EPSILON
"""The relative rounding of a time that was given as a number of cycles, and is divided again."""
_OVERHANG = 1e-9
"""A last step that would be shorter than this share of a step is rounding, and is not taken."""
_LATEST: WeakKeyDictionary[Tilt, tuple[tuple[float, float, bool], Panels]] = WeakKeyDictionary()
"""The last panels of each tilt. Admitting a λ, solving it and bounding it all ask for the same."""


def whole_cycles(time: float, cycle: float) -> tuple[int, float]:
    """How many cycles fit into `time`, and the rest, which is 0 if it is only rounding.

    >>> whole_cycles(0.3, 0.1), whole_cycles(2.5, 1.0)
    ((3, 0.0), (2, 0.5))
    """
    cycles = math.floor(time / cycle * (1 + _DIVISION))
    rest = time - cycles * cycle
    return cycles, rest if rest > 2 * _DIVISION * time else 0.0


def steps_to_cover(length: float) -> int:
    """How many steps of at most 1 it takes."""
    return max(math.ceil(length - _OVERHANG), 1)


def panels_for(tilt: Tilt, lam: float, end: float, derivative: bool = False) -> Panels:
    """Panels for H from 0 to `end`, and for ∂H/∂λ, which can be much sharper, if asked.

    Only their edges and `constant` are of use. Their series are of `Tilt.features`, and not of H.
    """
    if (latest := _LATEST.get(tilt)) and latest[0] == (lam, end, derivative):
        return latest[1]
    columns = partial(tilt.features, lam, derivative=derivative)
    accuracy = max(_ACCURACY, _MAGNIFICATION * abs(lam) * tilt.increment_rounding)
    panels = resolve(columns, tilt.schedule.edges(end), tilt.schedule.scan(end), DEGREE, accuracy)
    _LATEST[tilt] = (lam, end, derivative), panels
    return panels


def mean_coefficients(tilt: Tilt, lam: float, panels: Panels, order: int = 0) -> Floats:
    """The mean over the panels of the coefficients of H, or of its derivative of this `order`."""
    times, weights = quadrature(panels.edges)
    if tilt.schedule.constant:
        times, weights = times[:1], weights[:1]
    rows = tilt.derivative(lam, times, order) if order else tilt.coefficients(lam, times)
    return weights @ rows / weights.sum()
