"""Time-evolving block decimation (TEBD): evolving a matrix-product state by two-site gates.

The tilted generator is a sum over bonds, H = H₁ + … + Hₙ, and only neighbouring terms fail to
commute. With the gate Uᵢ = exp ∫ Hᵢ dt over half a step, a step of length h is

    T exp ∫ H dt = (U₁ U₂ ⋯ Uₙ) (Uₙ ⋯ U₂ U₁) + O(h³),

a sweep to the right and a sweep back. On four sites, with time running down:

    A───A───A───A      the state, a tensor for each site, joined by bonds of dimension ≤ χ
    [U₁ ]   │   │
    │   [U₂ ]   │      the first half of the step
    │   │   [U₃ ]
    │   │   [U₃ ]
    │   [U₂ ]   │      the second half
    [U₁ ]   │   │

A gate merges two tensors, which are split again and truncated to χ. These gates are not unitary, so
a brick-wall order would spoil the canonical form. In a sweep the gate always acts at the centre of
orthogonality, where the best truncation of the pair is the best one of the whole state in the
2-norm. The norm is divided out and its logarithm kept, which gives ln Ψ and g. A left vector takes
the transposed gates in the reverse order.

`trotter` makes the gates, `state` holds the tensors, and `kernel` does the sweeps. For any
other lattice model `windows` does, with gates on more sites. The discarded
weight does not bound the error of Ψ, which is an overlap that may be tiny. See `convergence`.

G. Vidal, Phys. Rev. Lett. 93, 040502 (2004), doi:10.1103/PhysRevLett.93.040502.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spectral.core.arrays import Floats
from spectral.core.remedies import Step, remedy
from spectral.runtime import memory
from spectral.runtime.progress import Progress
from spectral.solvers.tensor.spaces import Space
from spectral.solvers.tensor.state import State, state_bytes
from spectral.solvers.tensor.trotter import Segment, Splitting

_SECONDS = 2e-6
"""What a unit of `Space.cost` counts as. This defines the unit of `max_work`."""


class OutOfWork(Exception):
    """The next stage would pass the limit."""


class Evolver:
    """Work is counted in nominal seconds, from sizes alone, so results never depend on a clock."""

    def __init__(self, splitting: Splitting, limit: float, progress: Progress) -> None:
        self.splitting, self.space, self.limit = splitting, Space(splitting.tilt), limit
        self.length, self.work = self.space.line.bits, 0.0
        self._progress = progress

    def cost(self, bond: int, level: int) -> float:
        """Of one pass through the splitting."""
        return _SECONDS * self.splitting.steps(level) * self.space.cost(bond)

    def _spend(self, bond: int, level: int, passes: float) -> None:
        cost = passes * self.cost(bond, level)
        if self.work + cost > self.limit:
            raise OutOfWork
        self.work += cost

    def evolve(self, state: State, level: int, left: bool) -> float:
        """Take a right vector forwards, or a left one backwards. Returns the weight discarded."""
        self._spend(state.bond, level, 1)
        return self._through(self.splitting.segments(level), state, level, left)

    def meet(self, left: State, right: State, level: int, share: float) -> None:
        """Take a right vector through this share of the steps, and a left one through the rest."""
        self._spend(left.bond, level, 1)
        before, after = self.splitting.parted(level, share)
        self._through(before, right, level, False)
        self._through(after, left, level, True)

    def _through(self, segments: list[Segment], state: State, level: int, left: bool) -> float:
        discarded = 0.0
        for segment in segments[:: -1 if left else 1]:
            self._progress.status(f"bond dimension {state.bond}, steps halved {level} times")
            discarded += state.apply(segment.gates, self.splitting.kind, left)
        return discarded

    def left_states(self, final: State, level: int) -> Iterator[State]:
        """The left vector at the edge of every step, from the first time on to `final`.

        It evolves the other way, so it is kept at the end of each segment and evolved once more.
        """
        self._spend(final.bond, level, 2)
        segments, kind = self.splitting.segments(level), self.splitting.kind
        memory.require(
            state_bytes(self.length, final.bond) * (len(segments) + segments[0].steps),
            "keeping the left vector through time",
            remedy(Step("max_bond", "lower max_bond (--max-bond)"), "use a shorter time or period"),
        )
        ends = [final]
        for segment in segments[:0:-1]:
            self._progress.status(f"left vector, bond dimension {final.bond}")
            ends.append(ends[-1].copy())
            ends[-1].apply(segment.gates, kind, True)
        for segment in segments:
            states = [ends.pop()]
            for k in range(segment.steps - 1, -1, -1):
                states.append(states[-1].copy())
                states[-1].apply(segment.step(k), kind, True)
            yield from states[:0:-1]
        yield final

    def measure(self, final: State, initial: State, level: int) -> Floats:
        """∂ ln Ψ/∂λ, and then each site's density averaged over time, in the tilted ensemble.

        The slope is ∫ ⟨l| ∂H/∂λ |r⟩ / ⟨l|r⟩ dt, between the left vector l that ends as `final` and
        the right vector r that starts as `initial`. The trapezoidal rule on the steps is symmetric,
        so the result can be extrapolated in h² as ln Ψ is.
        """
        self._spend(final.bond, level, 2)
        kind, right = self.splitting.kind, initial.copy()
        lefts = self.left_states(final, level)
        marginals = next(lefts).marginals(right)
        slope, patterns = 0.0, np.zeros(marginals.shape[:2])
        for segment in self.splitting.segments(level):
            assert segment.slopes is not None
            for half, length in enumerate(segment.halves):
                if half % 2:  # Each half step is weighted by the nearer edge of its step.
                    right.apply(segment.step(half // 2), kind, False)
                    marginals = next(lefts).marginals(right)
                slope += float((segment.slopes[half, kind] * marginals).sum())
                patterns += length * marginals.diagonal(axis1=1, axis2=2)
        line = self.space.line
        means = patterns @ line.windows.digits(np.arange(marginals.shape[1])) / self.splitting.time
        return np.append(slope, line.by_site(np.append(means[:, 0], means[-1, 1:])[: line.length]))
