"""A strictly positive guess at how much weight each configuration will still gather.

The exact answer is the left vector l(x, t) of the tilted equation. The guide is the absolute value
of a matrix-product state for it, of small bond dimension:

    guide(x, t) = |A₁(x₁) A₂(x₂) … A_L(x_L)| ≈ l(x, t).

In the long-time limit at constant rates it comes from the DMRG (`perron`), times the gauge of that.
Otherwise, or if the DMRG's search has doubts, it is evolved backwards in time.

Any positive guide leaves the estimate of Ψ unbiased, as `estimators.cloning` explains, so its
errors cost variance and nothing else. That is checked by
tests/sampling/test_cloning.py::test_a_wrong_guide_costs_variance_and_nothing_else.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numba import prange

from sampling.random import uniforms
from sampling.walks.base import Guide, defensive_mixture
from sampling.walks.lattice.jump_lists import Sites
from sampling.walks.lattice.perron import Perron, PerronSearch
from spectral.core.arrays import Floats, Ints
from spectral.kinds.lattice.tilt import ChainTilt
from spectral.models.initial import Initial
from spectral.operators.sites.line import Line
from spectral.runtime.compiling import jit
from spectral.runtime.progress import Progress
from spectral.runtime.simd import fma, lane_sum, load16, mul, store
from spectral.solvers.dmrg.solver import necessary_rate
from spectral.solvers.tensor import phases
from spectral.solvers.tensor.state import State, full_bond
from spectral.solvers.tensor.tebd import Evolver

_WIDTH = 16
"""The bond dimension, which is that of one vector in the kernel."""
_GROUP = 4
"""Sites are contracted in groups beforehand, once for all walkers."""
_MOST_CYCLES = 1000
"""The work allowed for relaxing a long-time guide, in cycles at the full bond dimension."""
_ACCURACY = 3e-4
"""How far a long-time guide is relaxed: the error of its g, over the fastest mean rate.

Within one phase a rougher guide costs only variance. But this also decides which of two close
phases the walkers are led to, by the same search as the tensor solver's. It can pick the lower of
two whose g differ by less, and g is then too low by that difference.
"""
_DMRG_ACCURACY = 1e-5
"""The same for the DMRG, where it is cheap to be well below the error of any run."""
_DMRG_LIMITS = (2 * _WIDTH, 30.0)
"""Its bond dimension, which two vectors share, and its work in nominal seconds. Speed only."""
_CHUNK = 256
"""Speed only. The walkers that one thread takes through a group's matrices together."""
_FLOOR = 1e-60
"""Added to a norm, so that the guide stays positive where the state vanishes."""
_SMALLEST_SCALE = 1e-200
"""Below this a product of norms moves into its logarithm. One more `_FLOOR` cannot underflow it."""


def steady_guide(tilt: ChainTilt, lam: float, progress: Progress) -> Guide | None:
    """The long-time guide from the DMRG, or None if that cannot take the chain or has doubts."""
    if not (rate := necessary_rate(tilt)):
        return None
    search = PerronSearch(tilt, lam, rate, _DMRG_LIMITS, progress)
    perron = search.converged(_DMRG_ACCURACY * tilt.fastest_rate)
    return None if perron is None or perron.doubts else guide_of(perron, tilt)


def guide_of(perron: Perron, tilt: ChainTilt) -> Guide:
    """Any start has the same long-time limit. This one is x, so the walkers begin in l·x."""
    line, left = tilt.short_line, perron.truncated(_WIDTH)
    if tilt.spans_states:
        log = evaluator(State.of(left, _WIDTH), perron.potential)
    else:
        gauged = on_line(line, left, perron.potential)

        def log(sites: Sites) -> Floats:
            return np.add(gauged(sites), line.gauge.log(sites))

    def draw(_: Initial, key: np.uint64, count: int) -> tuple[Sites, Floats]:
        sites = np.ascontiguousarray(perron.draw(key, 0, count)[:, np.argsort(line.order)])
        return sites, -log(sites)

    return Guide(log, draw, "dmrg")


def left_states(evolver: Evolver, level: int, time: float | None, rate: float) -> Iterator[State]:
    """The left vector at the edge of every step. `rate` is the fastest mean rate.

    At a finite time the last is flat. In the long-time limit they are those of the dominant phase,
    cycle after cycle.
    """
    bond, accuracy = min(_WIDTH, full_bond(evolver.length)), _ACCURACY * rate
    if time is not None:
        return evolver.left_states(evolver.space.flat(bond), level)
    evolver.limit = _MOST_CYCLES * evolver.cost(bond, level)
    branch = phases.contenders(evolver, [min(bond, 8), bond], True, accuracy)[0].forked(bond)
    branch.relax(level, accuracy)
    # The run is measured between ends of cycles, where the guide is the same and drops out.
    return itertools.cycle(list(evolver.left_states(branch.state, level))[:-1])


def evaluator(state: State, potential: Floats | None = None) -> Callable[[Sites], Floats]:
    """The function that gives ln of the guide at each of many configurations.

    That is ln |state|, plus Σ potential[site, its state] if there is one.
    """
    groups = _grouped(state.tensors, state.bonds)
    offsets = np.zeros(groups.shape[:2])
    if potential is not None:
        padded = np.pad(potential, ((0, -len(potential) % _GROUP), (0, 0)))
        for site in range(_GROUP):
            offsets += padded[site::_GROUP, np.arange(1 << _GROUP) >> (_GROUP - 1 - site) & 1]
    return lambda sites: _log_amplitudes(groups, offsets, sites) + state.log_norm


def on_line(line: Line, tensors: Sequence[Floats], potential: Floats) -> Callable[[Sites], Floats]:
    """The same for any model, from tensors [left bond, level, right bond] along its line."""
    bonds = np.array([*map(len, tensors), 1])
    matrices = np.zeros((line.length, line.levels, _WIDTH, _WIDTH))
    for matrix, tensor in zip(matrices, tensors, strict=True):
        matrix[:, : len(tensor), : tensor.shape[2]] = tensor.swapaxes(0, 1)
    return lambda sites: _log_products(matrices, bonds, potential, line.order, sites)


@jit(nogil=True, parallel=True)
def _log_products(
    matrices: Floats, bonds: Ints, potential: Floats, order: Ints, sites: Sites
) -> Floats:
    logs = np.zeros(len(sites))
    for chunk in prange(-(-len(sites) // _CHUNK)):
        part = slice(np.int64(chunk) * _CHUNK, (np.int64(chunk) + 1) * _CHUNK)
        _products(matrices, bonds, potential, order, sites[part], logs[part])
    return logs


@jit(error_model="numpy")
def _products(
    matrices: Floats, bonds: Ints, potential: Floats, order: Ints, sites: Sites, logs: Floats
) -> None:
    held = np.zeros(_WIDTH)
    for walker in range(len(sites)):
        held[0], scale = 1.0, 1.0
        for k in range(len(order)):
            level = np.int64(sites[walker, order[k]])
            at = (k * matrices.shape[1] + level) * _WIDTH * _WIDTH
            vector = mul(held[0], load16(matrices, at))
            for row in range(1, bonds[k]):
                vector = fma(held[row], load16(matrices, at + _WIDTH * row), vector)
            norm = math.sqrt(lane_sum(mul(vector, vector))) + _FLOOR
            store(held, 0, mul(1 / norm, vector))
            logs[walker], scale = logs[walker] + potential[k, level], scale * norm
            if scale < _SMALLEST_SCALE or k == len(order) - 1:
                logs[walker], scale = logs[walker] + math.log(scale), 1.0


def draw_guided(state: State, initial: Initial, key: np.uint64, count: int) -> tuple[Sites, Floats]:
    """Configurations from about p₀ · guide, with ln(p₀ / the probability of drawing each).

    The sites of p₀ are independent. Each is drawn given those before, summing over those beyond.
    """
    assert initial.densities is not None
    plain = np.column_stack([1 - initial.densities, initial.densities])
    length = len(plain)
    beyond = [np.eye(state.bonds[length])[0]]
    for site in range(length - 1, 0, -1):
        summed = (state.site(site) @ beyond[-1]) @ plain[site]
        beyond.append(summed / (np.linalg.norm(summed) or 1.0))
    numbers, walkers = uniforms(key, 0, count, length), np.arange(count)
    sites = np.empty((count, length), np.uint8)
    log_ratio = np.zeros(count)
    so_far = np.ones((count, 1))
    for site in range(length):
        options = np.tensordot(so_far, state.site(site), 1)
        odds = (np.abs(options @ beyond.pop()) + _FLOOR) * plain[site]
        odds = defensive_mixture(odds, plain[site])
        chosen = (numbers[:, site] < odds[:, 1]).astype(np.intp)
        sites[:, site] = chosen
        log_ratio += np.log(plain[site, chosen] / odds[walkers, chosen])
        so_far = options[walkers, chosen]
        so_far /= np.linalg.norm(so_far, axis=1, keepdims=True) + _FLOOR
    return sites, log_ratio


@jit()
def _grouped(tensors: Floats, bonds: Ints) -> Floats:
    """The matrix of each group of sites in each of its patterns, padded to the full width."""
    length = len(tensors)
    groups = np.zeros((-(-length // _GROUP), 1 << _GROUP, _WIDTH, _WIDTH))
    for group in range(len(groups)):
        first = _GROUP * group
        stop = min(first + _GROUP, length)
        block = tensors[first, : 2 * bonds[first] * bonds[first + 1]].copy()
        for site in range(first + 1, stop):
            matrix = tensors[site, : 2 * bonds[site] * bonds[site + 1]].reshape(bonds[site], -1)
            block = (block.reshape(-1, bonds[site]) @ matrix).ravel()
        patterns = block.reshape(bonds[first], -1, bonds[stop])
        # The first site is the highest bit of a pattern, and missing sites at the end are 0.
        for pattern in range(patterns.shape[1]):
            place = pattern << (first + _GROUP - stop)
            groups[group, place, : bonds[first], : bonds[stop]] = patterns[:, pattern]
    return groups


@jit(error_model="numpy")
def _chunk(groups: Floats, offsets: Floats, sites: Sites, logs: Floats) -> None:
    """Group by group, so that a group's matrices stay in the first-level cache for all walkers."""
    vectors, scales = np.zeros((len(sites), _WIDTH)), np.ones(len(sites))
    vectors[:, 0] = 1.0
    for group in range(len(groups)):
        for walker in range(len(sites)):
            pattern = 0
            for site in range(_GROUP * group, _GROUP * (group + 1)):
                pattern = 2 * pattern + (sites[walker, site] if site < sites.shape[1] else 0)
            logs[walker] += offsets[group, pattern]
            at = ((group << _GROUP) + pattern) * _WIDTH * _WIDTH
            even = mul(vectors[walker, 0], load16(groups, at))
            odd = mul(vectors[walker, 1], load16(groups, at + _WIDTH))
            for row in range(2, _WIDTH, 2):
                even = fma(vectors[walker, row], load16(groups, at + _WIDTH * row), even)
                odd = fma(vectors[walker, row + 1], load16(groups, at + _WIDTH * (row + 1)), odd)
            vector = fma(1.0, even, odd)
            if group % 4 == 3 or group == len(groups) - 1:
                norm = math.sqrt(lane_sum(mul(vector, vector))) + _FLOOR
                vector = mul(1 / norm, vector)
                scales[walker] *= norm
                if scales[walker] < _SMALLEST_SCALE or group == len(groups) - 1:
                    logs[walker] += math.log(scales[walker])
                    scales[walker] = 1.0
            store(vectors, _WIDTH * walker, vector)


@jit(nogil=True, parallel=True)
def _log_amplitudes(groups: Floats, offsets: Floats, sites: Sites) -> Floats:
    logs = np.zeros(len(sites))
    for chunk in prange(-(-len(sites) // _CHUNK)):
        first = np.int64(chunk) * _CHUNK
        _chunk(groups, offsets, sites[first : first + _CHUNK], logs[first : first + _CHUNK])
    return logs
