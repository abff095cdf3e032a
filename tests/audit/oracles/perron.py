"""The Perron root of an irreducible matrix with no negative entry off its diagonal.

For any positive x the root g lies between the least and the greatest (Hx)ᵢ / xᵢ, by Collatz and
Wielandt, and the iterations here stop only when that bracket has closed. Elimination of s − H
without pivoting has positive pivots exactly when s > g, so a failed elimination is a lower bound.

A matrix is a list of rows, each a dictionary from the column to a `Decimal`.
"""

from decimal import Decimal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs, splu

from tests.audit.oracles.precision import ONE, ZERO, OracleError, digits, dot

# Digits that the bracket leaves to rounding.
GUARD_DIGITS = 15
# Enough to bisect across a thousand decades.
MOST_STEPS = 4000
# A refinement that gains under a digit a step is too ill-conditioned for a float factorisation.
MOST_REFINEMENTS = 40


def times(rows, vector):
    return [sum([value * vector[j] for j, value in row.items()], ZERO) for row in rows]


def transposed(rows):
    columns = [{} for _ in rows]
    for i, row in enumerate(rows):
        for j, value in row.items():
            columns[j][i] = value
    return columns


def as_floats(rows):
    entries = [(float(value), i, j) for i, row in enumerate(rows) for j, value in row.items()]
    values, i, j = zip(*entries, strict=True)
    return sparse.csc_matrix((values, (i, j)), shape=(len(rows), len(rows)))


def _tolerance(rows):
    size = max(sum(map(abs, row.values()), ZERO) for row in rows)
    return (size or ONE).scaleb(GUARD_DIGITS - digits())


class Factors:
    """s − H = LU, in the order of the states. `positive` says whether every pivot is."""

    def __init__(self, rows, shift):
        self.lower, self.upper, self.pivots, self.positive = [], [], [], False
        for i, given in enumerate(rows):
            row, multipliers = dict(given), []
            row[i] = row.get(i, ZERO) - shift
            while (k := min(row)) < i:
                factor = row.pop(k) / self.pivots[k]
                multipliers.append((k, factor))
                for j, value in self.upper[k]:
                    row[j] = row.get(j, ZERO) + factor * value
            self.pivots.append(-row.pop(i))
            if self.pivots[i] <= 0:
                return
            self.lower.append(multipliers)
            self.upper.append(list(row.items()))
        self.positive = True

    def solve(self, vector):
        x = list(vector)
        for i, row in enumerate(self.lower):
            for k, factor in row:
                x[i] += factor * x[k]
        for i in reversed(range(len(x))):
            for j, value in self.upper[i]:
                x[i] += value * x[j]
            x[i] /= self.pivots[i]
        return x

    def solve_transposed(self, vector):
        x = list(vector)
        for i, row in enumerate(self.upper):
            x[i] /= self.pivots[i]
            for j, value in row:
                x[j] += value * x[i]
        for i in reversed(range(len(x))):
            for k, factor in self.lower[i]:
                x[k] += factor * x[i]
        return x


def _inverse_step(solve, shift, x):
    """The next vector, and its bracket."""
    y = solve(x)
    ratios = [a / b for a, b in zip(x, y, strict=True)]
    scale = 1 / sum(y)
    return [value * scale for value in y], shift - max(ratios), shift - min(ratios)


class Perron:
    """`root`, with `right` of sum 1 and `left` of product 1 with it."""

    def resolve(self, vector):
        """Any x with (g − H)x = `vector`, which is orthogonal to `left`."""
        raise NotImplementedError

    def _keep(self, root, left, right):
        total = sum(right)
        self.root, self.right = root, [value / total for value in right]
        overlap = dot(left, self.right)
        self.left = [value / overlap for value in left]

    def series(self, terms):
        """The Taylor coefficients of the root of H + Σ εᵏ·terms[k − 1], by perturbation theory."""
        roots, vectors = [self.root], [self.right]
        for k in range(1, len(terms) + 1):
            parts = [times(terms[j], vectors[k - 1 - j]) for j in range(k)]
            source = [sum(column) for column in zip(*parts, strict=True)]
            roots.append(dot(self.left, source))
            if k == len(terms):
                break
            for j in range(1, k + 1):
                source = [a - roots[j] * b for a, b in zip(source, vectors[k - j], strict=True)]
            x = self.resolve(source)
            along = dot(self.left, x)
            vectors.append([a - along * b for a, b in zip(x, self.right, strict=True)])
        return roots


class Eliminated(Perron):
    """Inverse iteration, shifted to the top of the bracket, with bisection where that is slow.

    It takes any rates, and is cheap for a small or a thin matrix. `start` is a nearby solution.
    """

    def __init__(self, rows, start=None):
        tolerance, ones = _tolerance(rows), [ONE] * len(rows)
        left = start.left if start else ones
        ratios = [a / b for a, b in zip(times(transposed(rows), left), left, strict=True)]
        low, high, slow = min(ratios), max(ratios), False
        for _ in range(MOST_STEPS):
            width = high - low
            shift = (low + high) / 2 if slow and width > tolerance else high + tolerance
            factors = Factors(rows, shift)
            if not factors.positive:
                low, slow = shift, False
                continue
            left, least, most = _inverse_step(factors.solve_transposed, shift, left)
            low, high = max(low, least), min(high, most)
            slow = high - low > width / 4
            if shift - least <= 3 * tolerance:
                break
        else:
            raise OracleError("the left bracket did not close")
        right = start.right if start else ones
        for _ in range(MOST_STEPS):
            right, least, most = _inverse_step(factors.solve, shift, right)
            if most - least <= tolerance:
                break
        else:
            raise OracleError("the right bracket did not close")
        left = _inverse_step(factors.solve_transposed, shift, left)[0]
        right = _inverse_step(factors.solve, shift, right)[0]
        self._factors = factors
        self._keep(dot(left, times(rows, right)) / dot(left, right), left, right)

    def resolve(self, vector):
        return self._factors.solve(vector)


class Refined(Perron):
    """A float solution, corrected with one float factorisation and residuals in full precision.

    It takes a thousand well-connected states, if their rates are of one size.
    """

    def __init__(self, rows, start=None):
        self._rows, self._tolerance = rows, _tolerance(rows)
        if start:
            self._factors, root, left, right = start._factors, start.root, start.left, start.right
        else:
            root, left, right = self._in_floats(as_floats(rows))
        root, right = self._polished(rows, root, right, "N")
        self._keep(root, self._polished(transposed(rows), root, left, "T")[1], right)

    def _in_floats(self, matrix):
        count, pairs = matrix.shape[0], []
        for each in (matrix.T, matrix):
            values, vectors = eigs(
                each, 1, which="LR", v0=np.ones(count) + np.arange(count) / count
            )
            pairs.append(np.abs(vectors[:, 0]))
        root, (left, right) = float(values[0].real), pairs
        shifted = root * sparse.identity(count) - matrix
        bordered = sparse.bmat([[shifted, right[:, None]], [left[None, :], None]], format="csc")
        self._factors = splu(bordered, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        return Decimal(root), *([Decimal(value) for value in each] for each in pairs)

    def _correction(self, residual, side="N"):
        found = self._factors.solve(np.array([*map(float, residual), 0.0]), side)
        *step, along = map(Decimal, found.tolist())
        return step, along

    def _polished(self, rows, root, x, side):
        length = dot(x, x).sqrt()
        x = [value / length for value in x]
        for _ in range(MOST_REFINEMENTS):
            residual = [a - root * b for a, b in zip(times(rows, x), x, strict=True)]
            if all(abs(a) < self._tolerance * b for a, b in zip(residual, x, strict=True)):
                return root, x
            step, along = self._correction(residual, side)
            root, x = root + along, [a + b for a, b in zip(x, step, strict=True)]
        raise OracleError("the refined bracket did not close")

    def resolve(self, vector):
        # Only rounding lies along `right`, but it may be all there is, and has no solution.
        along, size = dot(self.left, vector), max(map(abs, vector))
        vector = [a - along * b for a, b in zip(vector, self.right, strict=True)]
        x = [ZERO] * len(vector)
        for _ in range(MOST_REFINEMENTS):
            parts = zip(vector, times(self._rows, x), x, strict=True)
            step, _ = self._correction([b + image - self.root * a for b, image, a in parts])
            x = [a + b for a, b in zip(x, step, strict=True)]
            if max(map(abs, step)) <= max(size, *map(abs, x)).scaleb(GUARD_DIGITS - digits()):
                return x
        raise OracleError("the refined solve did not converge")
