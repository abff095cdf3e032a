"""The product's own exact solver, as the oracle for its tensor method on chains too long to list.

It is the one oracle that imports the product. The other families hold it to independent ones.
"""

import warnings
from decimal import Decimal

import numpy as np

import tiltspec
from tests.audit.oracles.base import Oracle
from tests.audit.oracles.precision import ZERO, OracleError, digits

# Tolerances of the coarse and the fine run for the vectors, which come with no error.
TOLERANCES = (1e-11, 1e-13)


class Exact(Oracle):
    """The coarse run gives each value plus its stated error, so that this is the oracle's error.

    `rate` is the chain's fastest, which the tolerances are shares of.
    """

    precisions = (30, 40)

    def __init__(self, build, rate):
        self._build, self._rate, self._known = build, rate, {}

    @property
    def _coarse(self):
        return digits() == self.precisions[0]

    def _ask(self, question, mix, *args, **options):
        ((name, _),), key = mix, repr((question, mix, args, options))
        if key not in self._known:
            model, observables = self._build()
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    self._known[key] = getattr(tiltspec, question)(
                        model, observables.get(name, name), *args, method="arpack", **options
                    )
            except tiltspec.TiltspecError as error:
                raise OracleError(str(error)) from None
        return self._known[key]

    def _stated(self, values, errors):
        pairs = zip(values.tolist(), errors.tolist(), strict=True)
        return [Decimal(value) + Decimal(error) * self._coarse for value, error in pairs]

    def derivatives(self, mix, lam, order):
        values = [ZERO]
        if lam:
            found = self._ask("scgf", mix, lam, tol=TOLERANCES[-1] * self._rate)
            values = self._stated(found.g, found.error)
        if order:
            found = self._ask("cumulants", mix, order, lam=lam)
            values += self._stated(found.cumulants, found.error)
        return values

    def gap(self, mix, lam):
        found = self._ask("spectral_gap", mix, lam)
        return self._stated(found.gap, found.error)[0]

    def occupations(self, mix, lam):
        tol = TOLERANCES[not self._coarse] * self._rate
        found = self._ask("scgf", mix, lam, tol=tol, vectors=True)
        if not found.trusted[0]:
            raise OracleError(found.doubts[0])
        weights = found.left[0] * found.right[0] / (found.left[0] @ found.right[0])
        sites = np.arange(len(weights))[:, None] >> np.arange(len(weights).bit_length() - 1) & 1
        centred = sites - weights @ sites
        return weights @ sites, (weights * centred.T) @ centred
