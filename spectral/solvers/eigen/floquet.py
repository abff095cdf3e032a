"""g(λ) for periodic rates: the logarithm of the monodromy's Perron root, over the period.

The monodromy U carries a vector through one period T of dΨ/dt = H(λ, t) Ψ. It has no negative
entry, and by Floquet's theorem Ψ grows by its Perron root μ in each period, so g = ln μ / T.

The pair is found for U over a mesh of time steps, and is examined on the halved mesh. The error
is the sum of three parts, each relative to μ and divided by T:

- the residual bound on the halved mesh, as in `residual_bound`;
- the change of μ between the meshes, which at order 8 is some 2⁸ times the finer one's error;
- the rounding of the steps.

`eigenpair.Iterated` then safeguards it as at constant rates. To save products, `recycled_krylov`
proposes the vectors from a rough monodromy of order 4, corrected once or twice by U. Where that
fails, the engine's Arnoldi runs on U itself. In tests/spectral,
test_floquet.py::test_any_chain_agrees_with_its_dense_monodromy holds the error, and
test_the_accurate_map_alone_gives_the_same_answer the correction.
"""

from __future__ import annotations

import copy
import math
from functools import partial
from typing import Any

import numpy as np

from spectral.core.arrays import Floats
from spectral.core.errors import ConvergenceError, InputError
from spectral.core.remedies import CLOSER_RATES, FINITE_TIME, LOOSER_TOL, remedy
from spectral.numerics.panels import Panels
from spectral.operators.time_panels import mean_coefficients
from spectral.solvers.eigen.collatz_wielandt import PowerSteps, positive, significant
from spectral.solvers.eigen.eigenpair import LEFT_TOLERANCE, Estimate, Iterated, Pair, Solved, mixed
from spectral.solvers.eigen.recycled_krylov import top_vector
from spectral.solvers.eigen.residual_bound import Certificate, certify, normalised
from spectral.solvers.evolution.explicit import ExplicitStepper, RoughStepper
from spectral.solvers.evolution.mesh import Mesh
from spectral.solvers.evolution.step_control import Propagator
from spectral.solvers.evolution.stepper_choice import stepper_for
from spectral.solvers.fixed_tilt import Job

_FEWEST_JUMPS = 1e-9
"""A period with fewer jumps is refused. μ − 1 is then so small that rounding leaves g under seven
digits, while the mean rates give it to about nine."""
_STEP_TOLERANCE = 1.0
"""Speed only. A step's estimate is that of order 6, far above the error of the order 8 kept."""
_LOOSEST, _FINEST_STEP, _FINEST = 1e-4, 1e-13, 1e-14
"""Speed only. The loosest tolerance for x; and the finest that rounding lets steps and x meet."""
_PASSES = 6
"""Speed only. About how many periods a solve runs at least, for the choice of the stepper."""
_ROUGH_TOLERANCE, _ROUGH_LIMITS, _ROUGH_ERROR = 10.0, (1e-5, 1e-2), 1e-3
"""Speed only. The tolerance of a rough step is this multiple of the root of that for x, within
these limits. A rough period is expected to miss by this share of it."""
_MARGIN = 0.03
"""Speed only. The search aims this much closer, which often levels the smallest entries of x too,
and so spares the power steps on the accurate map."""
_SEARCHED_ROUNDS = 3
"""Speed only. A pair that is still found wanting then, or has both signs, goes to the engine."""
_SMALL_GAP = 40
"""A search that takes more products shows a small gap, as Arnoldi does when it runs out of restarts
after as many."""
_LONG_PERIOD, _SLOWEST_POWER = 200.0, 0.02
"""Speed only. With this many jumps a period, power steps go first while each gains this factor."""
_MOST_EFFORT = 5
"""A limit on work, after which the solve raises."""
_GAIN_A_HALVING = 2**8
"""What halving the steps of a scheme of order 8 does to their error."""
_NEARLY_DEFECTIVE = 1e-3
"""Speed only. A smaller overlap takes many rounds, too many to halve the steps in each."""


def _alike(on_mesh: Certificate, halved: Certificate) -> bool:
    """Whether the residual, and the ratios (Ux)ᵢ / xᵢ, are about as bad on either mesh."""
    spreads = [np.ptp(each.bracket) if each.bracket else math.inf for each in (on_mesh, halved)]
    change = abs(on_mesh.value - halved.value)
    return on_mesh.error >= max(halved.error / 2, change) and bool(spreads[0] >= spreads[1] / 2)


class FloquetProblem(Iterated):
    """The Perron pair of the monodromy. The maps are divided by exp(mesh.total_growth)."""

    digits = 1e-9

    def __init__(self, job: Job, panels: Panels) -> None:
        super().__init__(job)
        self.period = float(panels.edges[-1])
        self.stepper = stepper_for(job, panels, _PASSES)
        mean = mean_coefficients(job.tilt, job.lam, panels)
        bounds = job.operator.structure.bounds(job.tilt.escape_part(mean)[None])
        self._escape = float(bounds.mean_growth[0])
        if job.tilt.fastest_rate * self.period < _FEWEST_JUMPS:
            raise InputError(
                f"a period of {self.period:g} is lost in rounding; use the mean rates as constants"
            )
        self._rough: tuple[RoughStepper, Mesh] | None = None
        self._rough_error = 0.0
        self._step_tolerance: float | None = None
        """Set for as long as the mesh has yet to be chosen."""
        self._searching = isinstance(self.stepper, ExplicitStepper)
        self._left_from_right, self._rounds = False, 0
        self.mesh: Mesh
        self._mesh_is_blameless = False
        self._multiplier = 1.0
        self._latest = np.empty(0), np.empty(0)
        """A vector and its image over the mesh, which spares `_stepped` a period."""
        self._maps: dict[tuple[bool, bool], Propagator] = {}

    def map(self, fine: bool = False, transposed: bool = False) -> Propagator:
        """The monodromy on the mesh, or if `fine` on the halved mesh."""
        if (fine, transposed) not in self._maps:
            mesh = self.mesh.halved() if fine else self.mesh
            self._maps[fine, transposed] = self.stepper.propagator(mesh, self.job.lam, transposed)
        return self._maps[fine, transposed]

    def _halve(self) -> None:
        self.mesh, self._maps = self.mesh.halved(), {(False, False): self.map(fine=True)}

    def begin(self, pair: Pair, warm: bool) -> float:
        tolerance = min(self.target(0.0, self._escape) * self.period, _LOOSEST)
        self._step_tolerance = max(_STEP_TOLERANCE * tolerance, _FINEST_STEP)
        if isinstance(self.stepper, ExplicitStepper) and not self.stepper.panels.constant.all():
            # A period with few jumps moves a vector too little for single precision to show.
            rough = RoughStepper(self.stepper, singles=self._escape * self.period > 1)
            allowed = float(np.clip(_ROUGH_TOLERANCE * math.sqrt(tolerance), *_ROUGH_LIMITS))
            mesh, vector = rough.adapt(pair.right, self.period, allowed)
            pair.right = vector.astype(np.float64)
            self._rough, self._rough_error = (rough, mesh), _ROUGH_ERROR * allowed
            self._left_from_right = not warm
        else:
            pair.right = self._forward(pair.right)
        return tolerance / 2

    def _forward(self, vector: Floats) -> Floats:
        """The monodromy, whose first run chooses the mesh."""
        if self._step_tolerance is None:
            return self.map()(vector)
        self.mesh, image = self.stepper.adapt(vector, self.period, self._step_tolerance)
        self._step_tolerance = None
        return image * self.space.norm(vector)

    def refine(self, pair: Pair, left: float | None, right: float) -> None:
        self._rounds += 1
        self._searching &= self._rounds <= _SEARCHED_ROUNDS
        self._latest = np.empty(0), np.empty(0)
        pair.right = self._converged(pair.right, right, transposed=False)
        if self._left_from_right:
            pair.left = mixed(self.space, pair.right.copy())  # The gauge makes them alike.
            self._left_from_right = False
        if left is not None:
            pair.left = self._converged(pair.left, left, transposed=True)

    def _converged(self, vector: Floats, tolerance: float, transposed: bool) -> Floats:
        """By the search, until that fails once, and then by the engine."""
        if self._searching:
            accurate = self.map(transposed=True) if transposed else self._forward
            aim = max(tolerance * (1 if transposed else _MARGIN), _FINEST)
            if self._rough is None:
                found = top_vector(self.space, vector, aim, accurate)
            else:
                stepper, mesh = self._rough
                rough = stepper.propagator(mesh, self.job.lam, transposed)
                # The search for x has shown that the rough map has the few digits of a first l.
                check = None if transposed and tolerance >= LEFT_TOLERANCE else accurate
                found = top_vector(self.space, vector, aim, rough, check, self._rough_error)
            if found.converged:
                self.effort = max(self.effort, int(found.products > _SMALL_GAP))
                return normalised(self.space, found.vector)
            self._searching = False
            vector = mixed(self.space, vector)
        if self._step_tolerance is not None:
            vector = self._forward(vector)
        return self._refined(self.map(transposed=transposed), vector, tolerance)

    def _refined(self, monodromy: Propagator, vector: Floats, tolerance: float) -> Floats:
        """Over a long period, power steps gain many digits each. Otherwise, Arnoldi."""
        vector, previous = normalised(self.space, vector), math.inf
        while self._escape * self.period > _LONG_PERIOD:
            image = normalised(self.space, monodromy(vector))
            change, vector = self.space.norm(image - vector), image
            ratio, previous = change / previous, change
            if change <= tolerance or 0 < ratio * change <= tolerance * (1 - ratio):
                return vector
            if ratio > _SLOWEST_POWER:
                break
        while (
            found := self.job.engine.dominant(monodromy, vector, tolerance, self.effort)
        ) is None:
            self.effort += 1
            if self.effort > _MOST_EFFORT:
                raise ConvergenceError(
                    "the top multipliers of the monodromy are too close to separate",
                    remedy(FINITE_TIME, LOOSER_TOL, CLOSER_RATES),
                )
        return normalised(self.space, found)

    def examine(self, pair: Pair) -> Estimate:
        image = self.map()(pair.right)
        on_mesh = certify(self.space, pair.left, pair.right, image)
        self._multiplier = coarse = on_mesh.value
        self._latest = pair.right, image
        found = certify(self.space, pair.left, pair.right, self.map(fine=True)(pair.right))
        self._searching &= found.positive
        self._mesh_is_blameless = found.overlap < _NEARLY_DEFECTIVE and _alike(on_mesh, found)
        growth = self.mesh.total_growth
        rounding = 2 * self.stepper.rounding(self.mesh) / self.period  # For twice the steps.
        if not 0 <= found.error < found.value:
            found = found._replace(negativity=math.inf)
            return Estimate(growth / self.period, math.inf, rounding, self._escape, found, None)
        value = (growth + math.log(found.value)) / self.period
        slack = abs(coarse / found.value - 1) / self.period + rounding
        error = -math.log1p(-found.error / found.value) / self.period + slack
        bracket, headroom = None, math.inf
        if found.bracket and found.bracket[0] > 0:
            low, high = ((growth + math.log(end)) / self.period for end in found.bracket)
            bracket = (low - slack, high + slack)
            headroom = float(significant(high - value, slack))
            if on_mesh.bracket and on_mesh.bracket[0] > 0:  # As in `_stepped`, before any step.
                excess = (on_mesh.bracket[1] / coarse - 1) / self.period
                headroom = min(headroom, float(significant(excess, error / 2)))
        normwise = found.normwise / found.value / self.period
        return Estimate(value, error, rounding, self._escape, found, bracket, normwise, headroom)

    def power_steps(self, estimate: Estimate) -> list[PowerSteps]:
        return [partial(self._stepped, estimate)]

    def _stepped(self, estimate: Estimate, vector: Floats, steps: int) -> tuple[Floats, Floats]:
        """On the mesh that Arnoldi ran on, against the multiplier there."""
        latest, image = self._latest
        image = image if vector is latest else self.map()(vector)
        for _ in range(steps):
            vector = positive(self.space, image)
            image = self.map()(vector)
        self._latest = vector, image
        excess = (image / vector / self._multiplier - 1) / self.period
        return vector, significant(excess, estimate.error / 2)

    def polish(self, pair: Pair) -> None:
        for _ in range(2):
            pair.right = normalised(self.space, self.map(fine=True)(abs(pair.right)))

    def adjust(self, estimate: Estimate, target: float) -> None:
        if estimate.error > target and not self._mesh_is_blameless:
            self._halve()

    def tightened(self, pair: Pair, estimate: Estimate) -> Solved:
        """Shorter steps serve the derivatives in λ even where g has all its digits."""
        finer = copy.copy(self)
        finer._halve()
        tolerance = max(estimate.error * self.period / _GAIN_A_HALVING, _FINEST)
        pair.mix(self.space)
        finer.refine(pair, tolerance, tolerance)
        return Solved(finer, pair, finer.examine(pair))

    def diagnostics(self) -> dict[str, Any]:
        return {"route": f"floquet-{self.stepper.name}", "steps": 2 * self.mesh.steps}
