"""TeNPy's TEBD and DMRG, on models that are built beforehand."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from benchmarks import lattices
from benchmarks.lattices import PERIOD
from benchmarks.rows import Clocked

_NEGLIGIBLE = 1e-14
"""Singular values below this are dropped, whatever the bond dimension allows."""
_IRRELEVANT = 1e-7
"""The same in DMRG, where g is second order in what is dropped. With 1e-6 it misses 1e-9."""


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


def _product(lattice: Any, densities: Sequence[float]) -> Any:
    from tenpy.networks.mps import MPS

    sites = [np.sqrt([1 - density, density]) for density in densities]
    return MPS.from_product_state(lattice.mps_sites(), sites, unit_cell_width=lattice.N_sites)


def tebd(length: int, lam: float, periods: int) -> Callable[[int, int], Clocked]:
    """ln Ψ of the paper's chain, at second order with `steps` steps a period.

    It evolves the left vector, which needs the smaller bonds. Building the gates is not timed.
    """
    from tenpy.algorithms.tebd import TEBDEngine

    lattice = _lattice(length)
    flat = _product(lattice, [0.5] * length)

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


def dmrg(
    terms: lattices.Terms, densities: Sequence[float], combine: bool
) -> Callable[[int, int, int], float]:
    """g of a symmetric H, after so many sweeps from independent sites of these densities.

    `steps` limits each local Lanczos solve. Combining the legs pays where those solves are long.
    A sweep ends where nothing is truncated, so its last local value is that of the whole state.
    """
    from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
    from tenpy.models.model import MPOModel

    lattice = _lattice(len(densities))
    model = MPOModel(lattice, _model(lattice, terms).calc_H_MPO_from_bond())
    start = _product(lattice, densities)

    def solve(bond: int, sweeps: int, steps: int) -> float:
        options = {
            "trunc_params": {"chi_max": bond, "svd_min": _IRRELEVANT},
            "lanczos_params": {"N_max": steps},
            "diag_method": "lanczos",
            "combine": combine,
        }
        engine = TwoSiteDMRGEngine(start.copy(), model, options)
        for _ in range(sweeps):
            engine.sweep()
        return -engine.update_stats["E_total"][-1]

    return solve
