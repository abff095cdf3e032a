"""A polynomial of H that damps all but the top of its spectrum.

Once the product with H is fast, Arnoldi's orthogonalisation is the cost. Running Arnoldi on

    p(H) = Tₙ((H − centre) / focus) / Tₙ((top − centre) / focus)

moves the work back into the kernel. The Chebyshev polynomial Tₙ has nearly constant modulus on each
ellipse with the foci centre ± focus, and grows outwards, so p is 1 at the top and smaller inside
the ellipse through it (Saad, Math. Comp. 42, 567, 1984).

The foci lie a margin inside the ends of that ellipse. A small margin is fastest on a real spectrum.
A larger one fattens the ellipse to hold complex eigenvalues, and half the width makes it a circle,
where p is a plain power of a non-negative matrix and always favours the Perron root.

Every number here is for speed only. A poor filter yields vectors that fail the checks on H.
"""

from __future__ import annotations

import math

import numpy as np

from spectral.core.arrays import Floats
from spectral.numerics.program import Program, Workspace
from spectral.operators.operator import Operator
from spectral.solvers.budget import Budget
from spectral.solvers.fixed_tilt import Job

DEGREE, _LOW_DEGREE = 29, 5
"""The first degree, and that where a product costs as much as a step of Arnoldi."""
_MIDDLE_DEGREE, _TALL = 17, 0.1
"""The degree for the sparse H of many sites, and a height of its spectrum against the width. From
that height the foci lie half way to the centre, and from twice that at the centre. On driven rings
that takes about a third of the products of an ellipse that is fattened as it fails."""
_GAIN, _SHORT_GAIN = 4.0, 3.0
"""ln of the factor by which a filter, and a short one, favours the top over the real bulk."""
_GAIN_EVERY = 3
"""A short correction takes this many products for each unit of its gain."""
_CLEARANCE = 0.02
"""The ellipse passes the lowest eigenvalue by this share of its width, lest it tie with the top."""
_NARROWEST = 1e-3
"""The least width, against the known range of the spectrum, should the top be guessed too low."""
_POWER_CLEARANCE = 0.1
"""A power's shift passes the fastest decay by this share of the width, to leave a diagonal."""
_FATTENING, _SHARPENING = 6, 3
"""The factors on the margin if complex eigenvalues win, and on the degree if the gap is small."""


class ChebyshevFilter:
    """The ellipse and the degree, which adapt as the solver learns about the spectrum."""

    def __init__(self, job: Job) -> None:
        self._coefficients = job.coefficients
        self._decay, self._growth, self._lowest, self.top = (float(b[0]) for b in job.bounds)
        self.degree = _LOW_DEGREE if job.operator.slow else DEGREE
        self._height = job.operator.structure.skew(job.coefficients)
        self._least_margin = 0.0
        if job.tilt.extended:
            width, self.degree = self.top - self.floor, _MIDDLE_DEGREE
            if self._height > _TALL * width:
                self._least_margin = math.inf if self._height > 2 * _TALL * width else width / 4

    def aim(self, guess: float) -> None:
        """Take a guess at g for the top, within the bounds that g must obey."""
        self.top = min(max(guess, -self._decay), self._growth)

    @property
    def floor(self) -> float:
        """The left end of the ellipse."""
        # H + decay is non-negative, so its spectrum lies in the disc through its Perron root.
        floor = max(self._lowest, -2 * self._decay - self.top)
        floor -= _CLEARANCE * (self.top - floor)
        return min(floor, self.top - _NARROWEST * (self._growth - self._lowest))

    def _margin(self, degree: int, gain: float) -> float:
        """Enough for this gain, and for the ellipse to be as tall as the spectrum."""
        radius = (self.top - self.floor) / 2
        tall = radius - math.sqrt(max(radius**2 - self._height**2, 0.0))
        return max(radius * (gain / degree) ** 2 / 2, tall, self._least_margin)

    @property
    def _full_margin(self) -> float:
        return self._margin(self.degree, min(_GAIN, self.degree / 2))

    def full(self, top: float) -> Program:
        """The filter for Arnoldi, with the value 1 at `top`."""
        return self._program(self.floor, top, self._full_margin, self.degree)

    def short(self, degree: int) -> Program:
        """A filter that is fat enough to be safe while the top is only a guess."""
        return self._program(self.floor, self.top, self._margin(degree, _SHORT_GAIN), degree)

    def correcting(self, degree: int) -> Program:
        """A filter for `divided`. One of low degree gives up gain to damp more of the spectrum."""
        return self._program(self.floor, self.top, self._correcting_margin(degree), degree)

    def _correcting_margin(self, degree: int) -> float:
        return self._margin(degree, min(_GAIN, degree / _GAIN_EVERY))

    def widen(self, degree: int) -> bool:
        """Make room for complex eigenvalues in `correcting`. False if it is a circle already."""
        margin = self._correcting_margin(degree)
        self._least_margin = _FATTENING * margin
        return margin < (self.top - self.floor) / 2

    def power(self, degree: int) -> Program:
        """A power of H plus a shift that leaves it no negative entry. It never subtracts."""
        shift = self._decay + _POWER_CLEARANCE * (self.top - self.floor)
        return self._program(-2 * shift - self.top, self.top, math.inf, degree)

    def fatten(self) -> None:
        """Make room for complex eigenvalues, with half as many products again to pay for it."""
        self._least_margin = _FATTENING * self._full_margin
        self.degree += 2 * (self.degree // 4)

    def sharpen(self) -> None:
        """Resolve a smaller gap."""
        self.degree *= _SHARPENING
        self._height /= 2

    def _program(self, floor: float, top: float, margin: float, degree: int) -> Program:
        """The three-term recurrence. It reads vector 0, and ends in vector `degree % 2`."""
        radius = (top - floor) / 2
        centre = floor + radius
        focus = max(radius - margin, 0.0)
        scalars = np.empty((degree, 3))
        a, c, ratio = 1 / radius, 0.0, 1 / radius
        for k in range(degree):
            scalars[k] = a, -a * centre, c
            following = 1 / (2 * radius - focus**2 * ratio)
            a, c, ratio = 2 * following, -(focus**2) * ratio * following, following
        source = np.arange(degree) % 2
        vectors = np.column_stack([1 - source, source, 1 - source])
        return Program.of(vectors, scalars, self._coefficients)


def filtered(budget: Budget, operator: Operator, program: Program, vector: Floats) -> Floats:
    """p(H) · vector, for the filter p."""
    work = operator.workspace(2)
    work.rows[0] = vector
    budget.run(operator, program, work)
    return work.rows[len(program.vectors) % 2]


def divided(
    budget: Budget,
    operator: Operator,
    program: Program,
    vector: Floats | float,
    guess: Floats | float = 0.0,
    rough: bool = False,
) -> Floats:
    """q(H) · vector + p(H) · guess, for q(z) = (1 − p(z)) / (top − z), close to 1 / (top − z).

    That is the recurrence of p from the guess, with the vector as a source term in each step. If it
    may be `rough`, it is in single precision wherever that is quicker.
    """
    singles, degree = rough and operator.quicker_in_singles, len(program.vectors)
    work = Workspace(3, operator.size, np.float32) if singles else operator.workspace(3)
    work.rows[0], work.rows[1], work.rows[2] = guess, 0, vector
    target, zeros = program.vectors[:, 0], np.zeros(degree)
    vectors = np.column_stack([program.vectors, target, zeros + 2, target])
    scalars = np.column_stack([program.scalars, zeros, program.scalars[:, 0], zeros + 1])
    budget.run(operator, Program.of(vectors, scalars, program.coefficients), work)
    return work.rows[degree % 2].copy()
