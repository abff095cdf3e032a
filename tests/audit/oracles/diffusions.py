"""Closed forms for diffusions whose drift is linear, or constant between a few places."""

from dataclasses import dataclass
from decimal import Decimal

import mpmath

from tests.audit.oracles.base import Formula
from tests.audit.oracles.jumps import ENTROPY
from tests.audit.oracles.precision import INFINITY, ZERO, OracleError, digits, exp, log, pi

_MOST_SECANTS = 400


class Edged(Formula):
    """A g that may be infinite past an edge."""

    def edge(self, name, side):
        """The last λ on one `side` of 0 with a finite g, or None if there is no such edge."""

        def finite(lam):
            return self.g({name: lam}).is_finite()

        inside, outside = ZERO, Decimal(side * 10**12)
        if finite(outside):
            return None
        for _ in range(2 * digits()):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if finite(middle) else (inside, middle)
        return inside

    def rate(self, mix, x, lam):
        """For a λ past an edge, the supremum is at that edge, and I is straight."""
        ((name, _),) = mix
        if self.g({name: Decimal(lam)}).is_finite():
            return super().rate(mix, x, lam)
        edge = self.edge(name, 1 if lam > 0 else -1)
        return edge * Decimal(x) - self.g({name: edge})


@dataclass
class Harmonic(Edged):
    """dy = −k(y − m) dt + √(2D) dB from its stationary state, in the long run.

    `parts` gives each observable as (b, c, q): X = b∫y∘dy + c∫y dt + q∫y² dt. With the tilt in
    them, and κ² = k² − 4Dq, the eigenvalue is that of a shifted oscillator. The right vector, and
    the left one times the start, fall as exp(−((k + κ)/4D ∓ b/2)·y²). Where either cannot be
    summed, or κ is not real, g is infinite.
    """

    k: float
    m: float
    D: float
    parts: dict

    def _tilted(self, weights):
        """k, m, D, then b, c and q with the tilt in them, and κ, which is None if not real."""
        k, m, spread = map(Decimal, (self.k, self.m, self.D))
        b, c, q = (
            sum((w * Decimal(self.parts[name][i]) for name, w in weights.items()), ZERO)
            for i in range(3)
        )
        square = k * k - 4 * spread * q
        return k, m, spread, b, c, q, square.sqrt() if square > 0 else None

    def g(self, weights):
        k, m, spread, b, c, q, kappa = self._tilted(weights)
        if kappa is None or 2 * spread * abs(b) > k + kappa:
            return INFINITY
        return (q * m + c) * m + (k - kappa) / 2 + spread * ((c + 2 * q * m) / kappa) ** 2

    def gap(self, mix, lam):
        return self._tilted({name: Decimal(w) * Decimal(lam) for name, w in mix})[-1]

    def density(self, x):
        variance = Decimal(self.D) / Decimal(self.k)
        return gaussian(Decimal(x) - Decimal(self.m), variance)


def gaussian(x, variance):
    return exp(-x * x / (2 * variance)) / (2 * pi() * variance).sqrt()


@dataclass
class HarmonicUntil(Harmonic):
    """The same up to a finite `time`, for X = c∫y dt, or for m = 0 and c = 0."""

    time: float

    def g(self, weights):
        k, m, spread, b, c, q, kappa = self._tilted(weights)
        time = Decimal(self.time)
        if not b and not q:
            return c * m + spread * (c / k) ** 2 * (1 - (1 - exp(-k * time)) / (k * time))
        # Mehler's kernel, between the start and the two boundary terms, is a Gaussian integral.
        decay = exp(-kappa * time)
        even = (k + kappa * (1 + decay**2) / (1 - decay**2)) / (2 * spread)
        cross = kappa * decay / (spread * (1 - decay**2))
        determinant = even**2 - b**2 - cross**2
        if determinant <= 0:
            return INFINITY
        return (k * time + log(k * cross / (spread * determinant))) / (2 * time)


@dataclass
class SquareRoot(Edged):
    """dx = a(b − x) dt + √(2sx) dB and X = ∫x dt. The left vector is exp(ux), su² − au + λ = 0."""

    a: float
    b: float
    s: float

    def g(self, weights):
        a, b, s = map(Decimal, (self.a, self.b, self.s))
        square = a * a - 4 * s * sum(weights.values())
        return a * b * (a - square.sqrt()) / (2 * s) if square > 0 else INFINITY

    def gap(self, mix, lam):
        a, s = Decimal(self.a), Decimal(self.s)
        return (a * a - 4 * s * Decimal(lam)).sqrt()


@dataclass
class SteepHeat(Edged):
    """The heat in a well steeper than |x| is the change of F, whose tails fall as exp(−βF)."""

    beta: float

    def g(self, weights):
        return ZERO if abs(sum(weights.values())) < Decimal(self.beta) else INFINITY


@dataclass
class Sawtooth(Formula):
    """F has the `heights` at the `knots` and is straight between them. β and D are 1.

    The ends reflect if the `force` is None, and are joined otherwise. The observable "left" is the
    time spent in the first two pieces. On each piece the left vector is a sum of two exponentials,
    so g is the largest root of a product of 2 × 2 matrices. That is convex above the root, and the
    secant method comes down to it without overshooting.
    """

    knots: list
    heights: list
    force: float | None = None
    precisions = (150, 190)

    def g(self, weights):
        if not any(weights.values()):
            return ZERO
        with mpmath.workdps(digits() + 20):
            tilt = {name: mpmath.mpf(str(weight)) for name, weight in weights.items()}
            force, dwell = mpmath.mpf(self.force or 0), tilt.get("left", 0)
            push = tilt.get("current", 0) - force * tilt.get(ENTROPY, 0)
            x, energy = (list(map(mpmath.mpf, each)) for each in (self.knots, self.heights))
            lengths = [x[i + 1] - x[i] for i in range(len(x) - 1)]
            drifts = [force - (energy[i + 1] - energy[i]) / h for i, h in enumerate(lengths)]

            def miss(g):
                a, b, c, d = 1, 0, 0, 1
                for i, (h, v) in enumerate(zip(lengths, drifts, strict=True)):
                    level = g - dwell * (i < 2)
                    root, fall = mpmath.sqrt(v * v / 4 + level), mpmath.exp(-v * h / 2)
                    even = fall * mpmath.re(mpmath.cosh(root * h))
                    odd = fall * mpmath.re(mpmath.sinh(root * h) / root)
                    p, q, r, s = even + v * odd / 2, odd, level * odd, even - v * odd / 2
                    a, b, c, d = p * a + q * c, p * b + q * d, r * a + s * c, r * b + s * d
                if self.force is None:
                    return c
                turn = mpmath.exp(push * (x[-1] - x[0]))
                return a + d - turn - mpmath.exp(-force * (x[-1] - x[0])) / turn

            top = abs(dwell) + abs(push) * (max(map(abs, drifts)) + abs(push))
            far, near = 2 * top, top * 1.5
            before = miss(far)
            for _ in range(_MOST_SECANTS):
                if (now := miss(near)) == before:
                    return +Decimal(str(near))
                far, near, before = near, near - now * (near - far) / (now - before), now
                if abs(near - far) <= top * mpmath.mpf(10) ** (-digits() * 3 // 5):
                    return +Decimal(str(near))
        raise OracleError("the secant method did not settle")
