"""Arithmetic with many digits, and how an oracle learns its own error.

Every oracle works at the precision of the current decimal context, and takes its tolerances and
step counts from it. `twice` runs one at two precisions. The finer run is the truth, and the
difference, which is the error of the coarser run, stands as its error. A float converts to a
`Decimal` exactly, so the inputs are never rounded.
"""

import decimal
import functools
from decimal import Decimal

import mpmath
import numpy as np

ZERO, ONE = Decimal(0), Decimal(1)
INFINITY, UNDEFINED = Decimal("inf"), Decimal("nan")


class OracleError(Exception):
    """The oracle could not finish, so the call cannot be judged."""


def digits():
    return decimal.getcontext().prec


def working(count):
    return decimal.localcontext(prec=count, Emax=10**9, Emin=-(10**9))


def twice(precisions, compute):
    """The values that `compute` gives at the finer precision, and the error of each."""
    runs = []
    for count in precisions:
        with working(count):
            runs.append([+Decimal(value) for value in compute()])
    coarse, fine = runs
    pairs = zip(coarse, fine, strict=True)
    return fine, [abs(a - b) if a.is_finite() and b.is_finite() else ZERO for a, b in pairs]


def remembered(method):
    """Caches a method on its object, for each precision."""

    @functools.wraps(method)
    def cached(self, *args):
        known, key = vars(self).setdefault("_known", {}), (method.__qualname__, digits(), args)
        if key not in known:
            known[key] = method(self, *args)
        return known[key]

    return cached


def _by_mpmath(function, value):
    with mpmath.workdps(digits() + 5):
        return +Decimal(str(function(mpmath.mpf(str(value)))))


def exp(value):
    """Several times faster than `Decimal.exp`."""
    return _by_mpmath(mpmath.exp, value) if value else ONE


def log(value):
    return _by_mpmath(mpmath.log, value) if value > 0 else -INFINITY


def pi():
    return _by_mpmath(mpmath.acos, -1)


def from_long(value):
    """A long double is the sum of its leading float and the rest."""
    mantissa, power = np.frexp(np.longdouble(value))
    head = float(mantissa)
    return (Decimal(head) + Decimal(float(mantissa - head))) * Decimal(2) ** int(power)


def to_long(value):
    return np.longdouble(f"{Decimal(value):.25e}")


def dot(left, right):
    return sum((a * b for a, b in zip(left, right, strict=True)), ZERO)


def log_series(series):
    """The Taylor coefficients of ln f from those of f, by f·(ln f)′ = f′."""
    logs = [log(series[0])]
    for k in range(1, len(series)):
        known = sum((j * logs[j] * series[k - j] for j in range(1, k)), ZERO)
        logs.append((series[k] - known / k) / series[0])
    return logs
