"""Tensors and guided sampling at L = 100: `python benchmarks/tensors.py [NAME...]`."""

from __future__ import annotations

import math
import sys
from functools import partial

import numpy as np
from common import best_of, run, verdict

from spectral.operators.splitting import Splitting
from spectral.progress import Progress
from spectral.solvers.mps.evolver import Evolver
from spectral.solvers.mps.state import State
from tiltspec import asep, scgf
from tiltspec.request import tilt_for

paper = partial(scgf, asep(), "entropy-flow")


def tenpy() -> bool:
    """ln Ψ(1/2, 20π) to ±0.01. TeNPy is told the resolution; tiltspec finds and checks its own."""
    import tenpy_peer

    truth = paper(0.5, periods=10, tol=1e-3).log_psi[0]
    # About the coarsest settings that come within 0.01.
    peer = tenpy_peer.solver(100, 0.5, 10, bond=16, steps=48)
    found = best_of(1, tiltspec=lambda: paper(0.5, periods=10).log_psi[0], tenpy=peer)
    for name, (seconds, value) in found.items():
        print(f"  {name:9} {seconds:6.1f} s   off by {abs(value - truth):.4f}")
        assert abs(value - truth) <= 0.01
    return verdict("speed-up", found["tenpy"][0] / found["tiltspec"][0], 5)


def curve() -> bool:
    """The 21 points of ln Ψ over [0, 1] by tensors, and 11 of them by guided sampling."""
    lams = np.linspace(0, 1, 21)
    seconds, exact = best_of(1, mps=partial(paper, lams, periods=10))["mps"]
    assert exact.trusted.all()
    met = verdict("seconds for the curve", seconds, 600, at_most=True)
    rows = []
    for lam, truth, slack in list(zip(lams, exact.log_psi, exact.log_psi_error, strict=True))[::2]:
        sample = partial(paper, lam, periods=10, method="guided", seed=1)
        seconds, found = best_of(1, guided=sample)["guided"]
        error = found.log_psi_error[0]
        rows.append((seconds, error, abs(found.log_psi[0] - truth) / math.hypot(error, slack)))
        print(f"  λ = {lam:.1f}: {truth:8.3f}, guided {found.log_psi[0]:8.3f} ± {error:.3f}")
        assert found.trusted[0]
    names = ("seconds a guided point", "standard error", "deviation in standard errors")
    checks = zip(names, np.max(rows, axis=0), (30, 0.1, 4), strict=True)
    return all([met, *(verdict(f"worst {name}", *pair, at_most=True) for name, *pair in checks)])


def long_time() -> bool:
    """The long-time g at 21 points over [0, 1], to 1e-4."""
    seconds, found = best_of(1, mps=partial(paper, np.linspace(0, 1, 21)))["mps"]
    print(f"  {seconds:.0f} s; g(1/2) = {found.g[10]:.5f}")
    met = verdict("worst error", found.error.max(), 1e-4, at_most=True)
    return verdict("asymmetry", np.abs(found.g - found.g[::-1]).max(), 1e-4, at_most=True) and met


def scaling() -> bool:
    """Ten periods at bond dimension 16, for L = 100 and L = 1000."""

    def evolve(length: int) -> None:
        splitting = Splitting(tilt_for(asep(length), "entropy-flow"), 0.5, 20 * math.pi)
        Evolver(splitting, length, math.inf, Progress()).evolve(State.flat(length, 16), 0, True)

    found = best_of(3, short=partial(evolve, 100), long=partial(evolve, 1000))
    print(f"  {found['short'][0]:.2f} s and {found['long'][0]:.2f} s")
    exponent = math.log10(found["long"][0] / found["short"][0])
    return verdict("exponent of L", exponent, 1.15, at_most=True)


if __name__ == "__main__":
    sys.exit(run({f.__name__: f for f in (tenpy, scaling, curve, long_time)}, sys.argv[1:]))
