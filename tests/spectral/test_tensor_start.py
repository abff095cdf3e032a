"""Exact solves that start from the DMRG, on chains far shorter than those that get the start."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectral.runtime import memory
from spectral.solvers.eigen import started
from spectral.solvers.engines.arpack import Arpack
from spectral.solvers.exact import start_sweeps, tensor_start
from spectral.solvers.exact.tensor_start import Tensors, TensorStart
from tests import oracles
from tiltspec import (
    Chain,
    ConvergenceError,
    Jump,
    TooLargeError,
    asep,
    cumulants,
    east,
    scgf,
    spectral_gap,
    ssep,
    tasep,
)

JAMMED = {"depth": 0, "q0": 0.3, "alpha": 0.9, "beta": 0.5, "gamma": 0.1, "delta": 0.3}


@pytest.fixture(autouse=True)
def _on_short_chains(monkeypatch):
    monkeypatch.setattr(tensor_start, "SHORTEST", 2)


def routes(result):
    return [(point["route"], "start_bond" in point) for point in result.diagnostics]


def independent_sites(left, right):
    """A start from the factors [site, state] of its two vectors."""
    sides = [[row.reshape(1, 2, 1) for row in np.array(each, float)] for each in (left, right)]
    return lambda *_: Tensors(np.zeros(len(left)), *sides)


@given(oracles.chains(st.integers(2, 8)), oracles.observables, st.floats(-2, 2))
def test_any_chain_agrees_with_dense_diagonalisation(chain, observable, lam):
    result, matrix = scgf(chain, observable, lam), oracles.generator(chain, observable, lam)()
    noise = 2e-13 * np.abs(matrix).max()
    assert abs(result.g[0] - oracles.top_eigenvalue(matrix)) <= result.error[0] + noise
    assert result.error[0] <= 1e-10 * max(1, abs(result.g[0]))


@pytest.mark.parametrize("dear", [0.0, 1.0], ids=["corrected", "swept"])
def test_the_series_of_the_tasep_lies_in_the_bracket(dear, monkeypatch):
    monkeypatch.setattr(start_sweeps, "_DEAR_A_STATE", dear)
    lam, g = map(float, oracles.open_tasep_series(14, 1e-10))
    result = scgf(tasep(14), "current", lam, tol=1e-10)
    low, high = result.diagnostics[0]["bracket"]
    assert routes(result) == [("bracket", True)]
    assert low <= g <= high
    assert abs(result.g[0] - g) <= result.error[0] <= 1e-10


def test_a_jam_needs_the_barrier_and_keeps_the_fluctuation_symmetry(monkeypatch):
    monkeypatch.setattr(start_sweeps, "_DEAR_A_STATE", 1.0)
    result = scgf(asep(14, **JAMMED), "entropy-flow", [0.2, 0.8])
    assert routes(result) == [("bracket", True)] * 2
    assert abs(result.g[0] - result.g[1]) <= result.error.sum() < 1e-10
    monkeypatch.setattr(started, "barrier_bracket", lambda *_: None)
    assert routes(scgf(asep(14, **JAMMED), "entropy-flow", 0.2)) == [("filter", False)]


def test_the_last_site_of_an_east_chain_is_mixed_in(monkeypatch):
    monkeypatch.setattr(start_sweeps, "_DEAR_A_STATE", 1.0)
    chain = east(8, c=0.3)
    result = scgf(chain, "activity", -0.9)
    truth = oracles.top_eigenvalue(oracles.generator(chain, "activity", -0.9)())
    assert routes(result) == [("bracket", True)]
    assert abs(result.g[0] - truth) <= result.error[0] + 1e-14


@pytest.mark.parametrize("length", [8, 14])
@pytest.mark.parametrize("lam", [1e-8, 1e-3, 1.0])
def test_a_start_in_a_metastable_phase_is_found_out(length, lam, monkeypatch):
    """A frozen spin gains λ while it is up, so g = λ. The start has it down, and no residual."""
    up, down = np.array([1e-25, *np.linspace(1, 2, length - 1)]), [3e-25] + [2] * (length - 1)
    spins = Chain(length, [Jump("0", "1", list(up)), Jump("1", "0", down)])
    left, right = np.ones((length, 2)), np.column_stack([down, up])
    left[0] = right[0] = 1, 1e-25
    monkeypatch.setattr(TensorStart, "at", independent_sites(left, right))
    result = scgf(spins, "time:0", [lam, -lam])
    assert (np.abs(result.g - [lam, 0]) <= result.error).all()
    assert result.error.max() < 1e-9
    assert "start_bond" not in result.diagnostics[0]


@pytest.mark.parametrize("right", [(1, 1), (1, -0.9), (1, 0)], ids=["flat", "signed", "empty"])
def test_a_useless_start_costs_only_time(right, monkeypatch):
    chain = asep(8, depth=0)
    monkeypatch.setattr(TensorStart, "at", independent_sites([(1, 1)] * 8, [right] * 8))
    result = scgf(chain, "current", 0.4)
    truth = oracles.top_eigenvalue(oracles.generator(chain, "current", 0.4)())
    assert abs(result.g[0] - truth) <= result.error[0] + 1e-13 < 2e-10


def test_the_eigen_solver_finishes_what_the_start_leaves(monkeypatch):
    row = oracles.REFERENCE["asep_constant"][3]
    question = asep(**row["model"]), "entropy-flow", row["lam"][0]
    monkeypatch.setattr(started, "_MOST_PRODUCTS", -1)
    result = scgf(*question)
    assert routes(result) == [("filter", True)]
    assert abs(result.g[0] - row["g"][0]) <= result.error[0] < 1e-9
    monkeypatch.setattr(start_sweeps, "_MOST_WORK", 0.0)
    result = scgf(*question)
    assert "start_bond" not in result.diagnostics[0]
    assert abs(result.g[0] - row["g"][0]) <= result.error[0] < 1e-9


def test_the_other_questions_take_the_start():
    chain = asep(8, depth=0)
    result = scgf(chain, "current", 0.4, derivative=True, vectors=True)
    at = [oracles.generator(chain, "current", 0.4 + step)() for step in (0, 1e-5, -1e-5)]
    left, right = result.left[0], result.right[0]
    assert routes(result) == [("bracket", True)]
    assert np.allclose(at[0] @ right, result.g[0] * right, 0, 1e-11)
    assert np.allclose(left @ at[0], result.g[0] * left, 0, 1e-8)
    assert result.slope[0] == pytest.approx(left @ (at[1] - at[2]) @ right / 2e-5, abs=1e-8)
    assert cumulants(tasep(8), "current", 1).cumulants[0] == pytest.approx(10 / 34, abs=1e-10)
    assert spectral_gap(ssep(10)).gap == pytest.approx(2 - 2 * np.cos(np.pi / 11), abs=1e-7)
    with pytest.raises(ConvergenceError, match="within 5 products"):
        scgf(chain, "current", 0.4, max_products=5)


def test_a_chain_with_room_for_the_start_alone(monkeypatch):
    question, vector = (asep(17, **JAMMED), "entropy-flow", [0.2, 0.3]), 8 << 17
    scgf(asep(14, **JAMMED), *question[1:])  # Loading kernels allocates too.
    monkeypatch.setattr(memory, "available", lambda: Arpack.started_vectors * vector)
    expected = scgf(*question, method="arpack")
    tracemalloc.start()
    result = scgf(*question, method="arpack")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.g.tolist() == expected.g.tolist()
    assert peak <= (Arpack.started_vectors + 0.5) * vector
    with pytest.raises(TooLargeError):
        scgf(*question, method="arpack", derivative=True)
    monkeypatch.setattr(TensorStart, "at", lambda *_: None)
    with pytest.raises(ConvergenceError, match=r"fell short.*needs 17 MiB"):
        scgf(*question, method="arpack")
    monkeypatch.setattr(memory, "available", lambda: 4 * vector)
    with pytest.raises(TooLargeError, match="needs 5 MiB"):
        scgf(*question, method="arpack")
