"""What the questions ask of an oracle."""

import math
from decimal import Decimal

from tests.audit.oracles.precision import digits, remembered

# One term past the quadratic is enough for a step in λ this small beside the scale of g″.
SHORT_STEP = Decimal("1e-6")


class Oracle:
    """The truth about one model, in the long run or at one time, at the current precision.

    An oracle needs only the methods for the questions that its family asks:

    - `derivatives(mix, lam, order)`: g(λ) and its derivatives up to `order`;
    - `vectors(mix, lam)`: the left and the right vector, scaled as the product's are;
    - `stationary()`, or `density(x)` for a diffusion;
    - `gap(mix, lam)`;
    - `occupations(mix, lam)`: a chain's densities and their covariances, in the tilted ensemble;
    - `doob(mix, lam)`: the rate for each pair of labels, or None if only g is to be judged;
    - `probabilities(name)`: the probability of each value of a count.
    """

    precisions = (60, 75)

    def derivatives(self, mix, lam, order):
        raise NotImplementedError

    def doob(self, mix, lam):
        return None

    def rate(self, mix, x, lam):
        """I(x), for an x within rounding of g′(λ). None if x is too coarse to fix λ."""
        g, slope, second, third = self.derivatives(mix, lam, 3)
        if not second > Decimal(1).scaleb(-digits() // 4):  # Or else it may be mere rounding.
            return None
        step = (Decimal(x) - slope) / second
        if abs(step) * (abs(third) / second + 1 / abs(Decimal(lam))) > SHORT_STEP:
            return None
        return Decimal(lam) * Decimal(x) - g + second * step**2 / 2 - third * step**3 / 6


def from_series(series):
    return [value * math.factorial(k) for k, value in enumerate(series)]


class Formula(Oracle):
    """An oracle with a closed form `g(weights)`, for a tilt given as a weight for each name."""

    precisions = (100, 130)

    def g(self, weights):
        raise NotImplementedError

    @remembered
    def derivatives(self, mix, lam, order):
        """By central differences, whose step balances truncation against rounding."""

        def at(shift):
            return self.g({name: Decimal(w) * (Decimal(lam) + shift) for name, w in mix})

        found = [at(0)]
        if not found[0].is_finite():
            return found * (order + 1)
        for k in range(1, order + 1):
            step = Decimal(1).scaleb(-digits() // (k + 2))
            terms = [(-1) ** j * math.comb(k, j) * at(step * (k - 2 * j)) for j in range(k + 1)]
            found.append(sum(terms) / (2 * step) ** k)
        return found
