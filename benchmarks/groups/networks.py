"""Networks, from six states to a million."""

from __future__ import annotations

import math
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import kronsum

import tiltspec
from benchmarks import networks, references
from benchmarks.groups.eigenvalues import TOLERANCES, g_of
from benchmarks.harness import clock
from benchmarks.lattices import activity_matrix
from benchmarks.peers import sparse
from benchmarks.rows import Cost, Figure, Peer, Race, Reference, Row, trusted
from benchmarks.store import Stored

_LAM, _ACCURACY = 0.3, 1e-9
_FORCES = (0.2, 0.1)
"""The work in a step along each axis of the driven grid."""


def _network(rates: Any) -> tiltspec.Network:
    return tiltspec.Network.from_matrix(rates, sources="columns")


def _ours(rates: Any, lam: float = _LAM) -> Callable[[], Any]:
    """From the plain rates, so it includes checking and tilting them."""
    return lambda: g_of(_network(rates), "activity", lam, tol=_ACCURACY)()


def _bracket(name: str, make: Callable[[], Any]) -> Stored:
    return Stored(name, lambda: references.bracket(activity_matrix(make(), _LAM)))


def _large(name: str, make: Callable[[], Any], basis: int, tol: float) -> Race:
    def prepare() -> Any:
        return sparse.arnoldi(activity_matrix(make(), _LAM), basis)

    peer = Peer(f"`eigs`, basis {basis}", prepare, TOLERANCES, {"tol": tol})
    return Race(f"g of {name}", _bracket(name, make), _ACCURACY, lambda: _ours(make()), [peer], 1)


def _kinesin_cumulants() -> Reference:
    """Five-point differences of g. The error is their change on doubling the step."""

    def differences(step: float) -> Any:
        lams = step * np.arange(-2, 3, dtype=np.longdouble)
        g = references.bisection(networks.kinesin_matrices(lams)).value
        return np.array([g @ [1, -8, 0, 8, -1] / step, g @ [-1, 16, -30, 16, -1] / step**2]) / 12

    fine, coarse = differences(2.0**-7), differences(2.0**-6)
    return Reference(fine, float(np.abs(fine - coarse).max()), "Differences of g by bisection")


def _kinesin(count: int) -> list[Race]:
    lams, accuracy = np.linspace(-1, 1, count), 1e-6

    def eigenvalues() -> Any:
        stack = networks.kinesin_matrices(lams)
        return lambda: np.linalg.eigvals(stack).real.max(axis=1)

    def perturbation() -> Any:
        generator, steps = networks.kinesin_matrices([0.0])[0], np.zeros((6, 6))
        steps[4, 1], steps[1, 4] = generator[4, 1], -generator[1, 4]

        def solve() -> tuple[float, float]:
            inverse = np.linalg.inv(generator + 1)
            state = inverse.sum(axis=1)
            mean = (steps @ state).sum()
            change = inverse @ (mean * state - steps @ state)
            return mean, (np.abs(steps) @ state).sum() + 2 * (steps @ change).sum()

        return solve

    def cumulants() -> Any:
        model = tiltspec.kinesin()
        return lambda: trusted(tiltspec.cumulants(model, "current", 2)).cumulants

    return [
        Race(
            f"Kinesin, g at {count} values of λ",
            lambda: references.bisection(networks.kinesin_matrices(lams.astype(np.longdouble))),
            accuracy,
            partial(g_of, tiltspec.kinesin(), "current", lams, tol=accuracy),
            [Peer("`numpy.linalg.eigvals` on the stack", eigenvalues)],
        ),
        Race(
            "Kinesin, two cumulants",
            _kinesin_cumulants,
            1e-5,
            cumulants,
            [Peer("`numpy.linalg.inv`", perturbation)],
        ),
    ]


def _ring_moments(rates: Any) -> Any:
    """A ring's stationary state, then its mean and variance of activity, by a dense SVD."""
    generator = activity_matrix(rates, 0).toarray()
    u, s, v = np.linalg.svd(generator)
    state = v[-1] / v[-1].sum()
    mean = (rates @ state).sum()
    change = v[:-1].T @ (u[:, :-1].T @ (mean * state - rates @ state) / s[:-1])
    return state, np.array([mean, mean + 2 * (rates @ (change - change.sum() * state)).sum()])


def _grid(side: int) -> list[Race]:
    """Its axes are independent rings. The references use that, and neither side does."""
    rings, lam = [networks.ring_rates(side, force) for force in _FORCES], 0.01
    rates, name = partial(kronsum, *rings, format="csr"), f"A driven {side} × {side} grid"
    origin, rounding = "Its two rings, solved densely", side**2 * 2.0**-52

    def g() -> Reference:
        each = [references.bracket(activity_matrix(ring, lam)) for ring in rings]
        return Reference(
            sum(r.value for r in each), sum(r.error for r in each), "Its rings' brackets"
        )

    def state() -> Reference:
        first, second = (_ring_moments(ring)[0] for ring in rings)
        return Reference(np.kron(second, first), rounding * first.max() * second.max(), origin)

    def moments() -> Reference:
        return Reference(sum(_ring_moments(ring)[1] for ring in rings), rounding, origin)

    def our_state() -> Any:
        model = _network(rates())
        return lambda: trusted(tiltspec.stationary(model)).probability

    def our_moments() -> Any:
        model = _network(rates())
        return lambda: trusted(tiltspec.cumulants(model, "activity", 2)).cumulants

    def inverted() -> Any:
        return sparse.shift_invert(activity_matrix(rates(), lam))

    def lu_state() -> Any:
        return partial(sparse.stationary, activity_matrix(rates(), 0))

    def lu_moments() -> Any:
        return partial(sparse.activity_cumulants, activity_matrix(rates(), 0), rates())

    peer = Peer("Shift-invert `eigs`", inverted, {"basis": (3, 4, 6, 10, 20)} | TOLERANCES)
    return [
        Race(f"{name}, g", g, _ACCURACY, lambda: _ours(rates(), lam), [peer]),
        Race(f"{name}, stationary state", state, 1e-10, our_state, [Peer("`splu`", lu_state)]),
        Race(f"{name}, two cumulants", moments, 1e-7, our_moments, [Peer("`splu`", lu_moments)]),
    ]


def _random(states: int) -> Stored:
    return _bracket(f"{states} states linked at random", partial(networks.random_rates, states))


def _growth(states: int) -> Cost:
    sizes = states // 10, states

    def measure() -> tuple[Any, list[Figure]]:
        answers, costs = [], []
        for size in sizes:
            solve = _ours(networks.random_rates(size))
            seconds = min(clock(solve).seconds for _ in range(3))
            tracemalloc.start()
            try:
                answers.append(solve())
                costs.append((seconds, tracemalloc.get_traced_memory()[1] / 2**20))
            finally:
                tracemalloc.stop()
        time, memory = (math.log10(large / small) for small, large in zip(*costs, strict=True))
        powers = Figure("power of time", time, 1.2), Figure("power of memory", memory, 1.1)
        return answers, [*powers, Figure("MiB at the larger", costs[1][1])]

    title = f"Growth from {4 * sizes[0]} to {4 * sizes[1]} random edges"
    return Cost(
        title,
        Stored(title, lambda: references.together(_random(n)() for n in sizes)),
        _ACCURACY,
        measure,
    )


def _reading(states: int) -> Cost:
    def measure() -> tuple[Any, list[Figure]]:
        edges = networks.random_rates(states).tocoo()
        each = zip(edges.col, edges.row, edges.data, strict=True)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "rates.csv"
            path.write_text("from,to,rate\n" + "".join(f"s{a},s{b},{k}\n" for a, b, k in each))
            run = clock(partial(tiltspec.read_model, path))
        answer = g_of(run.answer, "activity", _LAM, tol=_ACCURACY)()
        return answer, [Figure("seconds", run.seconds, 10)]

    title = f"Reading an edge list of {4 * states} rows, checked by its g"
    return Cost(title, _random(states), _ACCURACY, measure)


def rows(quick: bool) -> list[Row]:
    states, queue, side, count = (4000, 3, 20, 10) if quick else (10**6, 10, 300, 1000)
    return [
        _large(
            f"{states} states linked at random", partial(networks.random_rates, states), 14, 3e-7
        ),
        _large(f"{queue**6} states of six queues", partial(networks.queue_rates, queue), 14, 1e-9),
        *_grid(side),
        *_kinesin(count),
        _growth(states // 4),
        _reading(states // 4),
    ]
