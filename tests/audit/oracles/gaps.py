"""The second eigenvalue of a matrix, whose rows are dictionaries as in `perron`."""

from decimal import Decimal

import mpmath
import numpy as np
from scipy import linalg

from tests.audit.oracles.perron import as_floats, times
from tests.audit.oracles.precision import ZERO, OracleError, digits, dot

# Above this, QR in many digits takes longer than the rest of a call.
MOST_DENSE_STATES = 8


def eigenvalues(rows, part):
    """`part` of each eigenvalue of a small matrix, in falling order."""
    if len(rows) == 1:
        return [rows[0][0]]
    with mpmath.workdps(digits()):
        table = [[str(row.get(j, ZERO)) for j in range(len(rows))] for row in rows]
        try:
            found = mpmath.eig(mpmath.matrix(table), right=False)
        except RuntimeError as error:
            raise OracleError(str(error)) from error
        return sorted((Decimal(str(part(value))) for value in found), reverse=True)


def gap_below(rows, root):
    """The distance from the Perron `root` to the next real part."""
    if all(abs(i - j) <= 1 for i, row in enumerate(rows) for j in row):
        return _by_sturm(rows, root)
    if len(rows) <= MOST_DENSE_STATES:
        return root - eigenvalues(rows, mpmath.re)[1]
    return root - _by_rayleigh(rows)


def _by_sturm(rows, root):
    """s − H, if tridiagonal, has as many negative pivots as H has eigenvalues above s."""
    links = [ZERO] + [rows[i][i - 1] * rows[i - 1][i] for i in range(1, len(rows))]
    terms = [(root - row[i], link) for i, (row, link) in enumerate(zip(rows, links, strict=True))]
    high = 4 * max(abs(depth) for depth, _ in terms)
    low, tiny = high.scaleb(-digits()), high.scaleb(-2 * digits())
    while high - low > low.scaleb(-min(digits() // 5, 40)):
        middle, pivot, above = (low * high).sqrt(), high, 0
        for depth, link in terms:
            pivot = depth - middle - link / pivot or tiny
            above += pivot < 0
        low, high = (low, middle) if above > 1 else (middle, high)
    return (low + high) / 2


def _by_rayleigh(rows):
    """l·Hr / l·r errs by the product of the errors of the two vectors, so floats do for those.

    Each precision scales the states in its own way, so that the two runs round differently.
    """
    scales = np.random.default_rng(digits()).uniform(1, 2, len(rows))
    matrix = as_floats(rows).toarray() * scales / scales[:, None]
    values, lefts, rights = linalg.eig(matrix, left=True)
    second = np.argsort(values.real)[-2]
    left, right = lefts[:, second].conj() / scales, rights[:, second] * scales
    a, b, c, d = (list(map(Decimal, x)) for x in (left.real, left.imag, right.real, right.imag))

    def paired(real, imaginary):
        return dot(a, real) - dot(b, imaginary), dot(a, imaginary) + dot(b, real)

    (p, q), (r, s) = paired(times(rows, c), times(rows, d)), paired(c, d)
    return (p * r + q * s) / (r * r + s * s)
