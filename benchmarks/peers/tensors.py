"""TeNPy's TEBD and DMRG, on models that are built beforehand."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import lattices
from benchmarks.lattices import PERIOD
from benchmarks.rows import Clocked

_NEGLIGIBLE = 1e-14
"""Singular values below this are dropped, whatever the bond dimension allows."""


def _lattice(length: int) -> Any:
    from tenpy.models.lattice import Chain
    from tenpy.networks.site import SpinHalfSite
    from tenpy.tools import optimization

    optimization.set_level("skip_arg_checks")
    logging.getLogger("tenpy").setLevel(logging.ERROR)
    return Chain(length, SpinHalfSite(conserve=None, sort_charge=False), bc="open", bc_MPS="finite")


def _model(lattice: Any, terms: lattices.Terms) -> Any:
    """−Hᵀ as TeNPy's Hamiltonian."""
    from tenpy.linalg.np_conserved import Array
    from tenpy.models.model import NearestNeighborModel

    leg = lattice.unit_cell[0].leg
    legs, labels = [leg, leg, leg.conj(), leg.conj()], ["p0", "p1", "p0*", "p1*"]
    bonds = [
        Array.from_ndarray(-term.T.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2), legs, labels=labels)
        for term in lattices.bond_terms(terms, lattice.N_sites)
    ]
    return NearestNeighborModel(lattice, [None, *bonds])


def _product(lattice: Any, density: float) -> Any:
    from tenpy.networks.mps import MPS

    sites = [np.sqrt([1 - density, density])] * lattice.N_sites
    return MPS.from_product_state(lattice.mps_sites(), sites, unit_cell_width=lattice.N_sites)


def tebd(length: int, lam: float, periods: int) -> Callable[[int, int], Clocked]:
    """ln Ψ of the paper's chain, at second order with `steps` steps a period.

    It evolves the left vector, which needs the smaller bonds. Building the gates is not timed.
    """
    from tenpy.algorithms.tebd import TEBDEngine

    lattice = _lattice(length)
    flat = _product(lattice, 0.5)

    def solve(bond: int, steps: int) -> Clocked:
        dt, engines = PERIOD / steps, []
        for step in reversed(range(steps)):
            model = _model(lattice, lattices.driven_terms(lam, dt * step, dt * (step + 1)))
            truncation = {"chi_max": bond, "svd_min": _NEGLIGIBLE}
            engines.append(TEBDEngine(flat, model, {"trunc_params": truncation}))
            engines[-1].calc_U(2, dt, type_evo="imag")
        began, state, log_psi = time.perf_counter(), flat.copy(), 0.0
        for engine in engines * periods:
            engine.psi = state
            engine.update_imag(1, call_canonical_form=False)
            log_psi += math.log(state.norm)
            state.norm = 1.0
        state.canonical_form()
        return Clocked(log_psi + math.log(flat.overlap(state).real), time.perf_counter() - began)

    return solve


def dmrg(terms: lattices.Terms, length: int, density: float) -> Callable[[int, int], float]:
    """g of a symmetric H, after so many sweeps from independent sites of this density."""
    from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
    from tenpy.models.model import MPOModel

    lattice = _lattice(length)
    model = MPOModel(lattice, _model(lattice, terms).calc_H_MPO_from_bond())

    def solve(bond: int, sweeps: int) -> float:
        options = {"trunc_params": {"chi_max": bond, "svd_min": _NEGLIGIBLE}, "combine": True}
        engine = TwoSiteDMRGEngine(_product(lattice, density), model, options)
        for _ in range(sweeps):
            engine.sweep()
        return -model.H_MPO.expectation_value(engine.psi).real

    return solve
