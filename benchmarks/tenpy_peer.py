"""ln Ψ of the paper's ASEP by TeNPy's TEBD, with every advantage that we know of.

It evolves the left vector, which needs the smaller bonds, and its gates are built beforehand.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from peers import ALPHA, BETA, DELTA, EPS, GAMMA, Q0, P, tilted
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.linalg import np_conserved
from tenpy.models.lattice import Chain
from tenpy.models.model import NearestNeighborModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfSite


def _bond_terms(length: int, lam: float, times: Any, leg: Any) -> list[Any]:
    """−Hᵀ averaged over `times`, as TeNPy's list of bond Hamiltonians."""
    q = Q0 * (1 + np.sin(times)) + EPS
    bulk = np.diag([0, -q.mean(), -P, 0])
    bulk[1, 2], bulk[2, 1] = np.mean(tilted(P, q, lam)), np.mean(tilted(q, P, lam))
    first, last = (
        np.array([[-enter, tilted(leave, enter, lam)], [tilted(enter, leave, lam), -leave]])
        for enter, leave in ((ALPHA, GAMMA), (DELTA, BETA))
    )
    legs, labels = [leg, leg, leg.conj(), leg.conj()], ["p0", "p1", "p0*", "p1*"]
    left, middle, right = (
        np_conserved.Array.from_ndarray(-matrix.T.reshape(2, 2, 2, 2), legs, labels=labels)
        for matrix in (bulk + np.kron(first, np.eye(2)), bulk, bulk + np.kron(np.eye(2), last))
    )
    return [None, left, *[middle] * (length - 3), right]


def solver(length: int, lam: float, periods: int, bond: int, steps: int) -> Callable[[], float]:
    """Second-order TEBD with `steps` steps a period."""
    site = SpinHalfSite(conserve=None, sort_charge=False)
    lattice, dt = Chain(length, site, bc="open", bc_MPS="finite"), 2 * math.pi / steps
    flat = MPS.from_product_state(
        [site] * length, [np.ones(2) / 2**0.5] * length, unit_cell_width=length
    )
    engines = []
    for step in reversed(range(steps)):
        times = dt * (step + (np.arange(64) + 0.5) / 64)
        model = NearestNeighborModel(lattice, _bond_terms(length, lam, times, site.leg))
        engine = TEBDEngine(flat, model, {"trunc_params": {"chi_max": bond, "svd_min": 1e-14}})
        engine.calc_U(2, dt, type_evo="imag")
        engines.append(engine)

    def solve() -> float:
        state, log_psi = flat.copy(), 0.0
        for engine in engines * periods:
            engine.psi = state
            engine.update_imag(1, call_canonical_form=False)
            log_psi += math.log(state.norm)
            state.norm = 1.0
        state.canonical_form()
        return log_psi + math.log(flat.overlap(state).real)

    return solve
