"""Matrix-free time steps.

Where the rates vary, a step is one of `runge_kutta`. Where they are constant it is uniformisation.
With q the largest −Hᵢᵢ, the matrix H + q has no negative entry, and

    exp(hH) = exp(−hq) · Σₖ (h(H + q))ᵏ / k!.

Nothing cancels in this sum, so it is exact to rounding however long the step. If r bounds the
column sums of h(H + q), the terms are bounded by a Poisson distribution of mean r, which tells how
many are needed. A. Jensen, Skand. Aktuarietidskr. 36, 87 (1953),
doi:10.1080/03461238.1953.10419459.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from spectral.core.arrays import EPSILON, Bools, Floats
from spectral.numerics.panels import NUDGE, inside, quadrature
from spectral.numerics.program import Program, Workspace
from spectral.operators.block_generator import BlockGenerator
from spectral.operators.operator import Operator
from spectral.operators.structure import Bounds
from spectral.solvers.evolution import runge_kutta
from spectral.solvers.evolution.mesh import Mesh
from spectral.solvers.evolution.runge_kutta import EVEN, MISS, ODD, STATE
from spectral.solvers.evolution.step_control import Propagator, Stepper

Rows = Callable[[Floats], Floats]
Programs = Callable[[], Iterator[Program]]

_TAYLOR_REACH = 200.0
"""The largest r. exp(±2r) is well within the range of floats. Otherwise speed only."""
_TAYLOR_ROUNDINGS = 4 * _TAYLOR_REACH
"""Allowed to one series: about two for each of its terms. A margin, held by the audit
families `finite` and `finite-chains`."""
_STEPS_A_PROGRAM, _COEFFICIENTS_A_PROGRAM, _CACHED_BYTES = 256, 1 << 21, 1 << 27
"""The largest program, and the most memory for keeping those of a mesh. Speed only."""
_FAINTEST_SINGLE = 1e-30
"""In a vector with the sum 1. Singles lose digits below 1e-38, and one stable step lowers an entry
by far less than the factor between the two."""


def _terms(reach: float) -> int:
    """Nine standard deviations past the mean, and some more for a small mean.

    >>> from scipy.stats import poisson
    >>> all(poisson.sf(_terms(r), r) < 1e-18 for r in np.linspace(0.01, _TAYLOR_REACH, 99))
    True
    """
    return math.ceil(reach + 9 * math.sqrt(reach) + 12)


def products_a_unit_time(bounds: Bounds, constant: Bools) -> Floats:
    """What stability alone will cost, at each of the times that `bounds` stands for."""
    width = np.maximum(bounds.mean_growth, 0) - bounds.floor
    series = _terms(_TAYLOR_REACH) / _TAYLOR_REACH * (bounds.decay + bounds.growth)
    return np.where(constant, series, np.abs(width * runge_kutta.PRODUCTS / runge_kutta.STABLE))


def taylor_step(bounds: Bounds) -> float:
    """The longest step over constant rates whose series can neither overflow nor underflow."""
    radius = float(bounds.growth[0] - bounds.floor[0] + abs(bounds.decay[0] + bounds.growth[0]))
    return 2 * _TAYLOR_REACH / radius if radius > 0 else math.inf


class ExplicitStepper(Stepper):
    name = "explicit"
    order = 8
    _scheme, _checked, _stable = runge_kutta.ACCURATE, runge_kutta.CHECKED, runge_kutta.STABLE

    @cached_property
    def survey(self) -> tuple[Floats, Floats, Bounds]:
        """The nodes and weights of Gauss's rule on the panels, and the spectrum at each node."""
        job, (times, weights) = self.job, quadrature(self.panels.edges)
        if job.tilt.schedule.constant:
            times, weights = times[:1], weights.sum(keepdims=True)
        return times, weights, job.operator.structure.bounds(job.tilt.coefficients(job.lam, times))

    def longest_step(self, time: float, constant: bool, shift: float) -> float:
        """Where the rates vary, the spectrum is interpolated between the nodes of the panel."""
        if constant:
            row = self.job.tilt.coefficients(self.job.lam, np.array([time * (1 + NUDGE)]))
            bounds = self.job.operator.structure.bounds(row)
            return min(taylor_step(bounds), _TAYLOR_REACH / abs(shift) if shift else math.inf)
        times, _, bounds = self.survey
        nodes = len(times) // len(self.panels.constant)
        stop = nodes * int(np.searchsorted(self.panels.edges[:-1], time, "right"))
        decay, floor = (
            float(np.interp(time, times[stop - nodes : stop], each[stop - nodes : stop]))
            for each in (bounds.decay, bounds.floor)
        )
        width = min(2 * (decay + max(shift, 0.0)), shift - floor)
        return self._stable / width if width > 0 else math.inf

    def _workspace(self, operator: Operator, vectors: int) -> Workspace:
        return operator.workspace(vectors)

    def attempt(self, step: Mesh, vector: Floats) -> tuple[Floats, float]:
        operator, lam = self.job.operator, self.job.lam
        work = self._workspace(operator, runge_kutta.VECTORS)
        work.rows[STATE] = vector
        rows = partial(self.job.tilt.coefficients, lam)
        if exact := step.constant[0]:
            program = self._taylor(step, lam, False, rows)
        else:
            program = self._varying(step, False, self._checked, rows)
        self.job.budget.run(operator, program, work)
        return work.rows[STATE].copy(), 0.0 if exact else operator.norm(work.rows[MISS])

    def propagator(self, mesh: Mesh, lam: float, transposed: bool = False) -> Propagator:
        rows = partial(self.job.tilt.coefficients, lam)
        programs = partial(self._programs, mesh, lam, transposed, rows)
        return self._replayed(mesh, programs, transposed, 1)

    def block_propagator(
        self, mesh: Mesh, generator: BlockGenerator, transposed: bool = False
    ) -> Propagator:
        def programs() -> Iterator[Program]:
            plain = self._programs(mesh, self.job.lam, transposed, generator.rows)
            return map(generator.lifted, plain)

        return self._replayed(mesh, programs, transposed, len(generator.basis))

    def _replayed(
        self, mesh: Mesh, programs: Programs, transposed: bool, components: int
    ) -> Propagator:
        """Runs the programs on a vector or a stack. They are made anew if too large to keep."""
        operator = self.job.operator.transposed if transposed else self.job.operator
        operations = np.where(mesh.constant, 2 * _TAYLOR_REACH, 2 * runge_kutta.PRODUCTS).sum()
        rows = np.where(mesh.constant, 1, 2 * runge_kutta.PRODUCTS).sum()
        size = 8 * components**2 * (7 * operations + rows * operator.structure.columns)
        kept = list(programs()) if size <= _CACHED_BYTES else None

        def propagate(stack: Floats) -> Floats:
            work = self._workspace(operator, (int(self._scheme[:, :3].max()) + 1) * components)
            work.rows[:components] = stack
            for program in kept or programs():
                self.job.budget.run(operator, program, work)
            return work.rows[:components].reshape(stack.shape).astype(np.float64)

        return propagate

    def rounding(self, mesh: Mesh) -> float:
        operations = np.where(mesh.constant, _TAYLOR_ROUNDINGS, 2 * runge_kutta.PRODUCTS).sum()
        return float(EPSILON * (operations + 2 * np.abs(mesh.log_growth).sum()))

    def _programs(self, mesh: Mesh, lam: float, backwards: bool, rows: Rows) -> Iterator[Program]:
        if backwards:
            mesh = mesh.select(slice(None, None, -1))
        first, width = 0, len(self._scheme) * self.job.operator.structure.columns
        for constant, group in itertools.groupby(mesh.constant):
            stop = first + sum(1 for _ in group)
            size = 1 if constant else min(_COEFFICIENTS_A_PROGRAM // width + 1, _STEPS_A_PROGRAM)
            for start in range(first, stop, size):
                steps = mesh.select(slice(start, min(start + size, stop)))
                if constant:
                    yield self._taylor(steps, lam, backwards, rows)
                else:
                    yield self._varying(steps, backwards, self._scheme, rows)
            first = stop

    def _varying(self, mesh: Mesh, backwards: bool, scheme: Floats, rows: Rows) -> Program:
        start, length = mesh.start[:, None], mesh.length[:, None]
        fraction = 1 - scheme[:, 6] if backwards else scheme[:, 6]
        times = inside(start + fraction * length, start, start + length)
        scalars = np.empty((mesh.steps, len(scheme), 3))
        scalars[:] = scheme[:, 3:6]
        scalars[..., 0] *= length
        scalars[..., 1] -= scalars[..., 0] * mesh.shift[:, None]
        scalars[:, -1] *= np.exp(mesh.shift * mesh.length - mesh.log_growth)[:, None]
        vectors = np.tile(scheme[:, :3], (mesh.steps, 1))
        return Program.of(vectors, scalars, rows(times.ravel()))

    def _taylor(self, step: Mesh, lam: float, backwards: bool, rows: Rows) -> Program:
        """The series of uniformisation, by Horner's rule. `decay` is q, and `reach` is r."""
        length = float(step.length[0])
        coefficients = self.job.tilt.coefficients(lam, step.start + length / 2)
        space = self.job.operator.transposed if backwards else self.job.operator
        bounds = space.structure.bounds(coefficients)
        decay = float(bounds.decay[0])
        reach = max(length * (decay + float(bounds.growth[0])), 0.0)
        k = np.arange(_terms(reach), 0, -1)
        dst, src = np.where(k % 2, ODD, EVEN), np.where(k % 2, EVEN, ODD)
        src[0] = STATE
        vectors = np.column_stack([dst, src, np.full(len(k), STATE)])
        scalars = np.column_stack([length / k, length * decay / k, np.ones(len(k))])
        scale = math.exp(-length * decay - float(step.log_growth[0]))
        return Program.of(
            np.vstack([vectors, (STATE, ODD, ODD)]),
            np.vstack([scalars, (0, scale, 0)]),
            rows(step.start + length / 2),
        )


class RoughStepper(ExplicitStepper):
    """Steps of order 4, at a quarter of the cost, for maps on which no error rests.

    With `singles` they run in single precision, where that is quicker and has the range. A series
    needs that of doubles. So does a vector with a faint entry, which may belong to a phase that
    takes over later in the period.
    """

    order = 5  # As for order 8, the estimate of a step's error grows as h^(order − 1).
    _scheme, _checked = runge_kutta.ROUGH, runge_kutta.ROUGH_CHECKED
    _stable = runge_kutta.ROUGH_STABLE

    def __init__(self, accurate: ExplicitStepper, singles: bool) -> None:
        super().__init__(accurate.job, accurate.panels)
        self.survey = accurate.survey
        quicker = self.job.operator.quicker_in_singles
        self.singles = singles and quicker and not self.panels.constant.any()

    def attempt(self, step: Mesh, vector: Floats) -> tuple[Floats, float]:
        if self.singles and not np.abs(vector).min() > _FAINTEST_SINGLE:
            self.singles = False
        return super().attempt(step, vector)

    def _workspace(self, operator: Operator, vectors: int) -> Workspace:
        if self.singles:
            return Workspace(vectors, operator.size, np.float32)
        return operator.workspace(vectors)
