"""`mps` on any lattice model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

import tiltspec
from tests import oracles
from tests.audit.families.lattices import built, random_grid
from tiltspec import Chain, Jump, TooLargeError, scgf, tasep, tilted_matrix
from tiltspec.methods.request import Request


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from(["flux", "energy"]), st.floats(-0.7, 0.7))
def test_any_rules_agree_with_a_dense_matrix(seed, name, lam):
    jumps = (grid := random_grid(np.random.default_rng(seed), 30)).listed()
    (model, known), matrix = built(grid), oracles.listed_generator(jumps, name, lam)
    result = scgf(model, known[name], lam, method="mps", profile=True)
    assert abs(result.g[0] - oracles.top_eigenvalue(matrix)) <= result.error[0] + 1e-12
    sites = np.array([list(map(int, label)) for label in jumps.labels])
    profile = oracles.tilted_weights(matrix) @ sites
    assert (np.abs(result.profile[0] - profile) <= result.profile_error[0] + 1e-11).all()
    try:
        result = scgf(model, known[name], lam, time=0.5, method="mps", initial=jumps.labels[-1])
    except TooLargeError:
        return
    assert abs(result.g[0] - 2 * np.log(expm(matrix / 2)[:, -1].sum())) <= result.error[0]


@pytest.mark.parametrize("when", [{}, {"time": 30.0}], ids=["sweeps", "evolution"])
def test_rounding_never_leads_to_another_number_of_particles(when):
    """Half filling has a far higher g."""
    ring = tasep(12, ring=True, particles=2)
    result = scgf(ring, "current", 1.0, method="mps", profile=True, **when)
    exact = scgf(ring, "current", 1.0, **when)
    assert abs(result.g[0] - exact.g[0]) <= result.error[0] + exact.error[0]
    assert result.profile[0].sum() == pytest.approx(2, abs=1e-9)


def test_a_driven_chain_of_three_levels_and_a_start_from_a_vector():
    rate = tiltspec.Protocol.sine(1, 0.6, period=2)
    ends = [Jump("*", "+", 0.5, at="left"), Jump("*", "-", 1, at="right")]
    chain = Chain(5, [Jump("**", "-+", rate), *ends], levels=3)
    for when in ({}, {"time": 1.5, "initial": np.random.default_rng(0).dirichlet(np.ones(243))}):
        result, exact = (
            scgf(chain, "current", 0.3, method=m, derivative=True, **when)
            for m in ("mps", "arpack")
        )
        assert abs(result.g[0] - exact.g[0]) <= result.error[0] + exact.error[0]
        assert abs(result.slope[0] - exact.slope[0]) <= result.slope_error[0] < 0.01


def test_a_proof_of_mixing_is_never_wrong():
    rng, proofs = np.random.default_rng(0), 0
    swaps = [a + b for a in "012" for b in "012" if a != b]
    for _ in range(120):
        jumps = [Jump(each, each[::-1], 1) for each in swaps if rng.random() < 0.7]
        jumps += [Jump("110", "101", 1), Jump("*21", "*12", lambda s: s[0] != "0", channel="c")]
        chain = Chain(5, jumps, levels=3, particles=[2, 1], ring=rng.random() < 0.7)
        if Request.of(chain, "activity").tilt.line.necessary_rate:
            matrix = tilted_matrix(chain, "activity", 0)
            assert connected_components(matrix, connection="strong")[0] == 1
            proofs += 1
    assert 20 <= proofs <= 100
