"""Independent parts: g adds up, vectors multiply, and the slowest part sets the gap."""

from tests.audit.oracles.base import Oracle
from tests.audit.oracles.precision import ONE


def _outer(vectors):
    """The first part's state is the lowest digit of the index."""
    whole = [ONE]
    for vector in vectors:
        whole = [a * b for a in vector for b in whole]
    return whole


class Independent(Oracle):
    def __init__(self, parts):
        self._parts, self.precisions = parts, parts[0].precisions

    def derivatives(self, mix, lam, order):
        found = [part.derivatives(mix, lam, order) for part in self._parts]
        return [sum(column) for column in zip(*found, strict=True)]

    def vectors(self, mix, lam):
        lefts, rights = zip(*(part.vectors(mix, lam) for part in self._parts), strict=True)
        return _outer(lefts), _outer(rights)

    def stationary(self):
        return _outer(part.stationary() for part in self._parts)

    def gap(self, mix, lam):
        return min(part.gap(mix, lam) for part in self._parts)
