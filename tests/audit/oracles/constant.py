"""The long-time limit at constant rates: g is the largest Perron root among the classes."""

from collections import defaultdict

import mpmath
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tests.audit.oracles.base import Oracle, from_series
from tests.audit.oracles.gaps import eigenvalues, gap_below
from tests.audit.oracles.perron import Eliminated
from tests.audit.oracles.precision import ONE, UNDEFINED, ZERO, digits, remembered


def classes_of(jumps):
    """The sets of states that can all reach each other."""
    ends = np.array([(edge.source, edge.target) for edge in jumps.edges]).T
    graph = sparse.csr_matrix((np.ones(ends.shape[1]), tuple(ends)), (jumps.states,) * 2)
    count, which = connected_components(graph, connection="strong")
    return [np.flatnonzero(which == k).tolist() for k in range(count)]


def doob_rates(jumps, rates, left):
    """rate · l(target) / l(source), summed over the channels between two labels."""
    labels, found = jumps.labels or range(jumps.states), defaultdict(lambda: ZERO)
    for (source, target, *_), rate in zip(jumps.edges, rates, strict=True):
        found[str(labels[source]), str(labels[target])] += rate * left[target] / left[source]
    return dict(found)


class Constant(Oracle):
    def __init__(self, jumps, precisions, solver=Eliminated):
        self.jumps, self.precisions, self._solver = jumps, precisions, solver
        self.classes, self._starts = classes_of(jumps), {}

    def _block(self, mix, lam, power, k):
        rows = self.jumps.generator(mix, lam, power)
        if len(self.classes) == 1:
            return rows
        place = {state: i for i, state in enumerate(self.classes[k])}
        return [{place[j]: v for j, v in rows[i].items() if j in place} for i in place]

    @remembered
    def _perron(self, mix, lam, k):
        rows, key = self._block(mix, lam, 0, k), (mix, lam, k)
        solver = self._solver if len(rows) > 2 else Eliminated
        self._starts[key] = solver(rows, self._starts.get(key))
        return self._starts[key]

    def _leaders(self, mix, lam):
        """The classes that tie for the largest root."""
        found = [self._perron(mix * bool(lam), lam, k) for k in range(len(self.classes))]
        top = max(each.root for each in found)
        return {k: each for k, each in enumerate(found) if top - each.root <= _negligible()}

    @remembered
    def derivatives(self, mix, lam, order):
        """Those on which tied classes disagree are undefined."""
        found = [
            from_series(each.series([self._block(mix, lam, p + 1, k) for p in range(order)]))
            for k, each in self._leaders(mix, lam).items()
        ]
        columns = zip(*found, strict=True)
        return [c[0] if max(c) - min(c) <= _negligible() else UNDEFINED for c in columns]

    def vectors(self, mix, lam):
        (found,) = self._leaders(mix, lam).values()
        return found.left, found.right

    def stationary(self):
        (k, found), *others = self._leaders((), 0.0).items()
        known = dict(zip(self.classes[k], found.right, strict=True))
        return [UNDEFINED if others else known.get(i, ZERO) for i in range(self.jumps.states)]

    def gap(self, mix, lam):
        if len(self.classes) == 1:
            return gap_below(self._block(mix, lam, 0, 0), self.derivatives(mix, lam, 0)[0])
        blocks = [self._block(mix, lam, 0, k) for k in range(len(self.classes))]
        *_, second, first = sorted(x for rows in blocks for x in eigenvalues(rows, mpmath.re))
        return first - second

    def doob(self, mix, lam):
        return doob_rates(self.jumps, self.jumps.tilted_rates(mix, lam), self.vectors(mix, lam)[0])


def _negligible():
    """Far above rounding, and far below any rate in a family."""
    return ONE.scaleb(-digits() // 2)
