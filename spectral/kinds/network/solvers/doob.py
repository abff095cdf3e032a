"""The Doob transform of a network: the rates k · exp(λd) · l(to) / l(from), for the left vector l.

Its typical trajectories are the rare ones that the tilt λ picks out of the original (Jack and
Sollich, Prog. Theor. Phys. Suppl. 184, 304, 2010; Chetrite and Touchette, Ann. Henri Poincaré 16,
2005, 2015). Under driving, l(t) is the left Floquet vector, evolved backwards through the period.

A rate is a ratio of two entries of l, so even the smallest entry needs a relative error. That comes
from the `enclosure` of l, or from decimals where floats leave it too wide.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from spectral.core.arrays import EPSILON, Floats
from spectral.core.errors import ConvergenceError, TooLargeError
from spectral.core.remedies import CLOSER_RATES, SMALLER_TILT, remedy
from spectral.kinds.network.edges import Edges
from spectral.kinds.network.model import Network, edges_of, naming_of, network_of
from spectral.kinds.network.tilt import NetworkTilt
from spectral.models.model import notes_of
from spectral.models.observable import Observable
from spectral.models.protocol import Protocol, SharedTable
from spectral.numerics.inverse_iteration import TINY
from spectral.numerics.panels import Panels, resolve
from spectral.results.point import Expansion
from spectral.runtime.progress import Progress
from spectral.solvers.derivatives.from_vectors import UNRESOLVED, Enclosed, read_off, tightened
from spectral.solvers.derivatives.perron_side import UnknownGap
from spectral.solvers.eigen.constant import ConstantProblem
from spectral.solvers.eigen.eigenpair import Pair, Solved
from spectral.solvers.eigen.floquet import FloquetProblem
from spectral.solvers.engines.base import SPARE_VECTORS
from spectral.solvers.evolution.mesh import Mesh

if TYPE_CHECKING:
    from spectral.kinds.network.solvers.connected import NetworkSolver

ORIGINAL = "original"
"""The name under which the new network counts the observable that was tilted."""
_MOST_DRIVEN = 2000
"""A limit on work. Each driven transition becomes a protocol of its own."""
_FIT_DEGREE, _FIT, _FIT_ERROR = 14, 1e-10, 1e-8
"""The polynomials that hold ln l(t), the accuracy asked of them, and the error charged for them.

The accuracy is that of an integral over time. The margin of 100 between it and the error at one
instant is chosen by judgement, and exercised by
tests/spectral/test_questions.py::test_the_doob_process_has_the_tilted_ensemble_as_its_own.
"""
_DIGITS, _WORST = 1e-7, 1e-4
"""The relative errors of the rates that end the work, and that are not trusted."""
_POLISHING, _SHIFT = 2000, 1.1
"""Speed only, as the enclosure judges the result. The most power steps that polish l, and their
shift, in fastest decay rates. Above 1 it leaves no entry of the map negative."""


def doob_network(
    solver: NetworkSolver, lam: float, progress: Progress
) -> tuple[Network, Expansion]:
    """The network, and g followed by 0. The error of that 0 is the rates' relative error."""
    tilt = solver.tilt
    if not tilt.schedule.constant and len(tilt.source) > _MOST_DRIVEN:
        raise TooLargeError(f"a driven Doob transform has at most {_MOST_DRIVEN} transitions")
    solver.require(SPARE_VECTORS)
    solved = solver.converge(lam, progress)
    exact = solver.precisely(solved, 0, needed=False)
    enclosed = None
    if exact is None:
        solved = tightened(solved)
        enclosed = read_off(solved, lambda each: (each, _spread(each) <= _DIGITS), _polish)
        if enclosed is None or _spread(enclosed) > _DIGITS:
            exact = solver.precisely(solved, 0, needed=True)
    problem, pair, estimate = enclosed.solved if enclosed else solved
    if exact:
        logs, error, diagnostics = exact.log_left, exact.rate_rounding, {"route": "decimal"}
        estimate = estimate._replace(value=exact.values[0], error=exact.errors[0])
    else:
        if not pair.left.min() > 0:
            raise _underflow()
        logs = np.log(pair.left) + problem.job.operator.log_gauge(problem.job.potential)
        error, diagnostics = _spread(enclosed) if enclosed else 1.0, problem.diagnostics()
    rises = logs[tilt.target] - logs[tilt.source]
    # Each logarithm is rounded relative to its size, and the exponential makes that relative.
    error += 8 * EPSILON * (8 + np.abs(logs).max()) + problem.job.entry_rounding
    old = edges_of(tilt.network)
    if isinstance(problem, FloquetProblem):
        history, error = _history(problem, pair), error + _FIT_ERROR
        shared = SharedTable(partial(_rates, tilt, lam, history))
        clock = {"period": problem.period, "breakpoints": history.edges.tolist()}
        rates: list[float | Protocol] = [0.0] * len(old.source)
        for k, edge in enumerate(np.arange(len(rates))[tilt.live]):
            rates[edge] = Protocol(partial(shared.column, k), **clock)  # type: ignore[arg-type]
        edges = Edges.of(old.states, old.source, old.target, rates, old.channel, old.channels)
        edges = replace(edges, pairing=old.pairing)
    else:
        edges = replace(old, factor=np.zeros(len(old.source)))
        tilted = tilt.coefficients(lam, np.zeros(1))[0][tilt.family]
        edges.factor[tilt.live] = tilt.factor * tilted * np.exp(rises)
    labels, names = naming_of(tilt.network)
    name, parameters = f"doob({tilt.network.name})", tilt.network.parameters
    network = network_of(
        edges, labels, _observables(tilt), name, parameters, names, notes=notes_of(tilt.network)
    )
    doubt = (
        f"the left vector has few digits in unlikely states; {remedy(SMALLER_TILT, CLOSER_RATES)}"
    )
    values, errors = np.array([[estimate.value, 0.0], [estimate.error, error]])
    doubts = (doubt if exact or enclosed else UNRESOLVED,) * bool(error > _WORST)
    return network, Expansion(values, errors, doubts, diagnostics)


def _spread(enclosed: Enclosed) -> float:
    """The relative error of l(to) / l(from): (1 + r) / (1 − r) − 1, which is 1 at r = 1/3."""
    relative = float((enclosed.bounds[0] / enclosed.sides[0].vector).max())
    return 2 * relative / (1 - relative) if relative < 1 / 3 else 1.0


def _underflow() -> ConvergenceError:
    return ConvergenceError(
        "the left vector underflows in some states", remedy(SMALLER_TILT, CLOSER_RATES)
    )


def keeps_original(tilt: NetworkTilt) -> bool:
    """Whether the new network can count the tilted observable: its increments must be constant."""
    flows = tilt.by_shape(tilt.schedule.scan(tilt.horizon))[1]
    return not (np.ptp(flows, axis=0).any() or tilt.dwelling.shape[1] > 1)


def _observables(tilt: NetworkTilt) -> dict[str, Observable]:
    """The old network's, and the tilted one if its increments do not depend on time."""
    kept = {name: each for name, each in tilt.network.observables.items() if name != ORIGINAL}
    if not keeps_original(tilt):
        return kept
    flows = tilt.by_shape(np.zeros(1))[1]
    counts = np.zeros(len(edges_of(tilt.network).source))
    counts[tilt.live] = (tilt.counts + flows[0, tilt.shape])[tilt.family]
    occupation = tilt.dwelling.toarray()[:, 0].tolist() if tilt.dwelling.nnz else 0.0
    original = Observable(ORIGINAL, jump=counts, occupation=occupation)
    if (name := tilt.observable.name) not in (*kept, "entropy-flow", "activity", ORIGINAL):
        kept[name] = replace(original, name=name)
    return kept | {ORIGINAL: original}


def _polish(solved: Solved) -> None:
    """Steps of a non-negative map restore the smallest entries of the left vector."""
    problem, pair, estimate = solved
    left, space = np.abs(pair.left), problem.job.operator.transposed
    if isinstance(problem, ConstantProblem):
        decay = float(space.structure.bounds(problem.job.coefficients[None]).decay[0])
        top, shift = estimate.value, _SHIFT * (decay + abs(estimate.value))
        for _ in range(_POLISHING):
            before = left
            left = (space.apply(problem.job.coefficients, left) + shift * left) / (top + shift)
            if (np.abs(left - before) <= estimate.error / shift * left).all():
                break
    if not left.min() > TINY:
        raise UnknownGap
    pair.left = left


def _history(problem: FloquetProblem, pair: Pair) -> Panels:
    """ln l(t) through a period, less its mean over the states."""
    job, mesh = problem.job, problem.mesh
    backwards = partial(problem.stepper.propagator, lam=job.lam, transposed=True)
    lefts = [np.abs(pair.left)]
    for step in mesh.pieces(mesh.steps)[::-1]:
        lefts.append(backwards(step)(lefts[-1]))

    def at(time: float) -> Floats:
        k = int(np.searchsorted(mesh.start, time, "right")) - 1
        rest = max(mesh.start[k] + mesh.length[k] - time, 0.0)
        step = Mesh.of([(time, rest, mesh.shift[k], mesh.shift[k] * rest, mesh.constant[k])])
        left = backwards(step)(lefts[-k - 2])
        if not left.min() > 0:
            raise _underflow()
        logs = np.log(left) + job.operator.log_gauge(job.potential)
        return logs - logs.mean() + 1 + np.ptp(job.potential)  # The offset makes the fit absolute.

    edges = problem.stepper.panels.edges
    return resolve(lambda times: np.array([*map(at, times)]), edges, mesh.start, _FIT_DEGREE, _FIT)


def _rates(tilt: NetworkTilt, lam: float, history: Panels, times: Floats) -> Floats:
    logs, tilted = history.at(times), tilt.coefficients(lam, times)[:, tilt.family]
    return tilt.factor * tilted * np.exp(logs[:, tilt.target] - logs[:, tilt.source])
