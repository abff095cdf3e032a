"""Matrix-free time steps, made of nothing but the kernel's fused operation.

Where the rates vary, a step is the midpoint rule extrapolated to order 8 (Gragg, Bulirsch, Stoer).
It takes 17 products against DOP853's 12, but holds 5 vectors against 13 and needs almost no
separate passes over them. Where the rates are constant, a step is the Taylor series of a
non-negative matrix (uniformisation), which is exact to rounding.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from spectral.arrays import EPSILON, Bools, Floats
from spectral.operators.bonds import Bounds
from spectral.operators.panels import Panels, inside
from spectral.operators.program import Program
from spectral.solvers.job import Job
from spectral.solvers.mesh import Mesh
from spectral.solvers.stepping import Propagator, Stepper, extrapolation_weights

VECTORS = 6
_X, _SLOPE, _ODD, _EVEN, _SUM, _MISS = range(VECTORS)
_TAYLOR_REACH = 200.0
_STEPS_A_PROGRAM = 256
_CACHED_BYTES = 1 << 27


class Scheme(NamedTuple):
    """The midpoint rule in each number of `substeps`, extrapolated to order 2 · len(substeps)."""

    substeps: tuple[int, ...]
    stable: float
    """The longest stable step, times the width of the spectrum."""

    @property
    def products(self) -> int:
        return 1 + sum(n - 1 for n in self.substeps)


ACCURATE = Scheme((2, 4, 6, 8), 4.0)
ROUGH = Scheme((2, 4), 2.6)


@cache
def _midpoint_template(substeps: tuple[int, ...], with_error: bool) -> Floats:
    """One step as rows (dst, src, aux, a, b, c, fraction), where a multiplies h · (H − shift)."""
    nodes = [n**-2.0 for n in substeps]
    weights = extrapolation_weights(nodes)
    misses = weights - np.append(0.0, extrapolation_weights(nodes[1:]))
    rows: list[tuple[float, ...]] = [(_SLOPE, _X, _X, 1, 0, 0, 0)]
    for n, weight, miss in zip(substeps, weights, misses, strict=True):
        rows.append((_ODD, _SLOPE, _X, 0, 1 / n, 1, 0))
        for m in range(1, n):
            dst, src = (_EVEN, _ODD) if m % 2 else (_ODD, _EVEN)
            rows.append((dst, src, _X if m == 1 else dst, 2 / n, 0, 1, m / n))
        carry = float(n != substeps[0])
        if with_error:
            rows.append((_MISS, _EVEN, _MISS, 0, miss, carry, 0))
        rows.append((_X if n == substeps[-1] else _SUM, _EVEN, _SUM, 0, weight, carry, 0))
    return np.array(rows)


def products_a_unit_time(bounds: Bounds, constant: Bools) -> Floats:
    """What stability alone will cost, at each of the times that `bounds` stands for."""
    varying = (
        (np.maximum(bounds.mean_growth, 0) - bounds.floor) * ACCURATE.products / ACCURATE.stable
    )
    return np.where(constant, 1.7 * (bounds.decay + bounds.growth), np.abs(varying))


def taylor_step(bounds: Bounds) -> float:
    """The longest step over constant rates whose series can neither overflow nor underflow."""
    radius = float(bounds.growth[0] - bounds.floor[0] + abs(bounds.decay[0] + bounds.growth[0]))
    return 2 * _TAYLOR_REACH / radius if radius > 0 else math.inf


class ExplicitStepper(Stepper):
    name = "explicit"

    def __init__(self, job: Job, panels: Panels, scheme: Scheme = ACCURATE) -> None:
        super().__init__(job, panels)
        self._scheme = scheme
        self.order = 2 * len(scheme.substeps)

    def _bounds(self, time: float, lam: float) -> Bounds:
        return self.job.operator.bonds.bounds(self.job.tilt.coefficients(lam, np.array([time])))

    def longest_step(self, time: float, constant: bool, shift: float) -> float:
        bounds = self._bounds(time * (1 + 256 * EPSILON), self.job.lam)
        if constant:
            return min(taylor_step(bounds), _TAYLOR_REACH / (abs(shift) or 1e-300))
        width = min(2 * (bounds.decay[0] + max(shift, 0.0)), shift - bounds.floor[0])
        return self._scheme.stable / width if width > 0 else math.inf

    def attempt(self, step: Mesh, vector: Floats) -> tuple[Floats, float]:
        operator, lam = self.job.operator, self.job.lam
        work = operator.workspace(VECTORS)
        work.rows[_X] = vector
        if step.constant[0]:
            self.job.budget.run(operator, self._taylor(step, lam, False), work)
            return work.rows[_X].copy(), 0.0
        self.job.budget.run(operator, self._midpoint(step, lam, False, True), work)
        return work.rows[_X].copy(), operator.norm(work.rows[_MISS])

    def propagator(self, mesh: Mesh, lam: float, transposed: bool = False) -> Propagator:
        operator = self.job.operator.transposed if transposed else self.job.operator
        operations = np.where(mesh.constant, 2 * _TAYLOR_REACH, 2 * self._scheme.products).sum()
        small = operations * 8 * (6 + operator.bonds.columns) <= _CACHED_BYTES
        cached = list(self._programs(mesh, lam, transposed)) if small else None

        def propagate(vector: Floats) -> Floats:
            work = operator.workspace(_SUM + 1)
            work.rows[_X] = vector
            for program in cached or self._programs(mesh, lam, transposed):
                self.job.budget.run(operator, program, work)
            return work.rows[_X].copy()

        return propagate

    def rounding(self, mesh: Mesh) -> float:
        operations = np.where(mesh.constant, 4 * _TAYLOR_REACH, 2 * self._scheme.products).sum()
        return float(EPSILON * (operations + 2 * np.abs(mesh.log_growth).sum()))

    def _programs(self, mesh: Mesh, lam: float, backwards: bool) -> Iterator[Program]:
        if backwards:
            mesh = mesh.select(slice(None, None, -1))
        first = 0
        for constant, group in itertools.groupby(mesh.constant):
            stop = first + sum(1 for _ in group)
            size = 1 if constant else _STEPS_A_PROGRAM
            for start in range(first, stop, size):
                steps = mesh.select(slice(start, min(start + size, stop)))
                yield (self._taylor if constant else self._midpoint)(steps, lam, backwards)
            first = stop

    def _midpoint(self, mesh: Mesh, lam: float, backwards: bool, error: bool = False) -> Program:
        template = _midpoint_template(self._scheme.substeps, error)
        start, length = mesh.start[:, None], mesh.length[:, None]
        fraction = 1 - template[:, 6] if backwards else template[:, 6]
        times = inside(start + fraction * length, start, start + length)
        scalars = np.empty((mesh.steps, len(template), 3))
        scalars[:] = template[:, 3:6]
        scalars[..., 0] *= length
        scalars[..., 1] -= scalars[..., 0] * mesh.shift[:, None]
        scalars[:, -1] *= np.exp(mesh.shift * mesh.length - mesh.log_growth)[:, None]
        vectors = np.tile(template[:, :3], (mesh.steps, 1))
        return Program.of(vectors, scalars, self.job.tilt.coefficients(lam, times.ravel()))

    def _taylor(self, step: Mesh, lam: float, backwards: bool) -> Program:
        """exp(hH) = exp(−h·decay) · Σ (h(H + decay))ᵏ / k!, by Horner's rule."""
        length = float(step.length[0])
        coefficients = self.job.tilt.coefficients(lam, step.start + length / 2)
        bonds = (self.job.operator.transposed if backwards else self.job.operator).bonds
        bounds = bonds.bounds(coefficients)
        decay = float(bounds.decay[0])
        reach = max(length * (decay + float(bounds.growth[0])), 0.0)
        k = np.arange(math.ceil(reach + 9 * math.sqrt(reach) + 12), 0, -1)
        dst, src = np.where(k % 2, _ODD, _EVEN), np.where(k % 2, _EVEN, _ODD)
        src[0] = _X
        vectors = np.column_stack([dst, src, np.full(len(k), _X)])
        scalars = np.column_stack([length / k, length * decay / k, np.ones(len(k))])
        scale = math.exp(-length * decay - float(step.log_growth[0]))
        return Program.of(
            np.vstack([vectors, (_X, _ODD, _ODD)]),
            np.vstack([scalars, (0, scale, 0)]),
            coefficients,
        )
