"""How far trajectories at the Doob rates of an inexact left vector are from the true ones.

Let R be the logarithm of a trajectory's true probability over that with which it is drawn. The
*mismatch* σ is the standard deviation of R. To first order any mean is off by its covariance with
R, which is at most σ times its own standard deviation. So with n trajectories:

**Mismatch test.** It fails if σ√n > 1. Otherwise no mean and no bin of a histogram is biased by
more than one standard error.

If rates have the relative error ε, each jump adds at most ε² to σ². A matrix-product state l has no
such bound, but shows its error in the local energy E = Hᵀl / l, since

    R = ∫ (E − g) dt + what the errors of the vectors add at the two ends.

For an error in a mode that relaxes in the time τ, σ² = (2t + τ) · τ · ⟨(E − g)²⟩. Each of three
estimates of σ² can miss something that another sees, so the largest counts:

    the mean of (∫ (E − g) dt)²     which needs t to be longer than τ
    (2t + τ) · τ · ⟨(E − g)²⟩       with the τ of the slowest necessary jump, or 1 / |E − g| if that
                                    is shorter, as such a configuration is left at once
    (2t + τ) · the error of g       which is τ · ⟨(E − g)²⟩ with the τ that the DMRG has measured

One error hides from all three: a share q of the left vector of another phase, whose g is lower by
Δ, moves ∫ E dt by only q·Δ·t. The tilted ensemble does not go where that share counts, but a given
start may. For that, σ is divided by Δ·t where this is below 1.

No test can see weight that no trajectory approaches.

The test is our own. tests/sampling/test_doob.py holds it to the exact bias of spoilt vectors, in
`test_the_mismatch_covers_the_bias_of_a_wrong_left_vector`.
"""

from __future__ import annotations

import math

import numpy as np

from spectral.core.arrays import Floats


def span(time: float, rate: float) -> float:
    """2t + τ, where `rate` is that of the slowest necessary jump."""
    return 2 * time + 1 / rate


def of_local_energy(
    excess: Floats, squares: Floats, g_error: float, time: float, rate: float
) -> float:
    """σ, from each trajectory's ∫ (E − g) dt and ∫ (E − g)² / (rate + |E − g|) dt."""
    local = span(time, rate) * max(float(squares.mean()) / time, g_error)
    return math.sqrt(max(float(np.mean(excess**2)), local))


def beside_rival(mismatch: float, lead: float, time: float) -> float:
    """σ from a given start, where the nearest other phase lies `lead` > 0 below."""
    return mismatch / min(lead * time, 1.0)


def of_rates(rate_error: float, jumps: Floats, start_error: float) -> float:
    """σ, from the relative errors of the rates and of the start."""
    return rate_error * math.sqrt(jumps.mean()) + start_error


def examine(mismatch: float, count: int) -> str | None:
    """The mismatch test. Returns what it found if it fails."""
    if (bias := mismatch * math.sqrt(count)) <= 1:
        return None
    return f"the errors of the left vector could bias the mean by {bias:.2g} standard errors"
