"""The built-in models, written with the means that any user has."""

from __future__ import annotations

import math

from spectral import checks
from spectral.models.chain import Chain, Jump
from spectral.models.protocol import Protocol


def asep(
    L: int = 100,
    *,
    p: float = 1.0,
    q0: float = 0.75,
    depth: float = 1.0,
    eps: float = 1e-3,
    period: float = 2 * math.pi,
    alpha: float = 1.0,
    gamma: float = 0.27,
    beta: float = 1.0,
    delta: float = 0.27,
) -> Chain:
    """The open asymmetric exclusion process, with the values of Imparato and Peliti as defaults.

    Particles hop right at rate p, and left at rate q = q0 · (1 + depth · sin(2πt / period)) + eps.
    At the left end they enter at rate alpha and leave at rate gamma. At the right end they leave at
    rate beta and enter at rate delta. `depth=0` gives constant rates.

    >>> asep(8).period == 2 * math.pi, asep(8, depth=0).period
    (True, None)
    """
    parameters = dict(locals())
    for name, value in parameters.items():
        checks.finite(name, value)
    checks.positive("period", period)
    q = Protocol.sine(q0 + eps, q0 * depth, period=period) if q0 * depth else q0 + eps
    jumps = [
        Jump("10", "01", p, name="p"),
        Jump("01", "10", q, name="q"),
        Jump("0", "1", alpha, at="left", name="alpha"),
        Jump("1", "0", gamma, at="left", name="gamma"),
        Jump("1", "0", beta, at="right", name="beta"),
        Jump("0", "1", delta, at="right", name="delta"),
    ]
    return Chain(L, jumps, name="asep", parameters=parameters)


MODELS = {"asep": asep}
