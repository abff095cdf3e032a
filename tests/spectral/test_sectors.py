"""Fixed numbers and symmetry, on models far smaller than those that take this route."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import tiltspec
from spectral.kinds.lattice import kind
from spectral.kinds.lattice.sector.ranking import Ranking
from spectral.kinds.lattice.sector.tilt import SectorTilt, group_of
from spectral.operators.sites.charges import Charges
from spectral.runtime.team import ALONE
from tests import oracles
from tests.audit.families.lattices import built, random_grid
from tiltspec import Chain, Jump, cumulants, scgf, spectral_gap, tasep
from tiltspec.methods.request import Request


@pytest.fixture(autouse=True)
def _on_small_models(monkeypatch):
    monkeypatch.setattr(kind, "FEW_TRANSITIONS", 0)


@pytest.mark.parametrize(("levels", "particles"), [(3, None), (2, 2), (4, 7), (3, (2, 1)), (3, 0)])
def test_ranks_follow_the_indices(levels, particles):
    charges = Charges(levels, particles)
    every = np.array(list(itertools.product(range(levels), repeat=5)))[:, ::-1]
    kept = every[(charges.carried[every].sum(axis=1) == charges.totals).all(axis=1)]
    assert charges.states(5) == len(kept)
    assert np.array_equal(Ranking(charges, 5).sites(np.arange(len(kept))), kept)


@pytest.mark.parametrize(
    ("model", "observable", "size", "states"),
    [
        (tasep(10, ring=True, particles=4), "current", 10, 22),
        (tasep(8, ring=True), "current", 16, 9),
        (tiltspec.ssep(8, ring=True), "activity", 32, 7),
        (tiltspec.glauber(6), "activity", 4, 20),
        (tiltspec.glauber(6), "particles", 2, 36),
        (tiltspec.plane_ssep(3, 3, ring=True, particles=2), "activity", 72, 2),
        (tasep(8, ring=True), "cut:0,1,2", 1, 70),
    ],
)
def test_the_symmetries_that_are_found(model, observable, size, states):
    """The orbits are necklaces, bracelets and their kin."""
    tilt = Request.of(model, observable).tilt
    group = group_of(tilt, symmetric=True)
    assert (group.size, SectorTilt(tilt, group, ALONE).states) == (size, states)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from(["flux", "energy", "activity"]), st.floats(-1, 1))
def test_any_rules_agree_with_a_dense_matrix(seed, name, lam):
    rng = np.random.default_rng(seed)
    jumps = (grid := random_grid(rng)).listed()
    (model, known), matrix = built(grid), oracles.listed_generator(jumps, name, lam)
    observable, noise = known.get(name, name), 1e-13 * np.abs(matrix).max() * jumps.states
    result = scgf(model, observable, lam)
    assert abs(result.g[0] - oracles.top_eigenvalue(matrix)) <= result.error[0] + noise
    start, weights = rng.integers(jumps.states), expm(0.7 * matrix).sum(axis=0)
    for initial, psi in (("uniform", weights.mean()), (jumps.labels[start], weights[start])):
        result = scgf(model, observable, lam, time=0.7, initial=initial)
        assert abs(result.g[0] - np.log(psi) / 0.7) <= result.error[0] + noise


def test_the_gap_and_the_vectors_have_all_the_states():
    ring = tiltspec.ssep(8, ring=True)
    assert spectral_gap(ring).gap[0] == pytest.approx(2 - 2 * np.cos(np.pi / 4))
    assert scgf(ring, "activity", 0.2, vectors=True).right.shape == (1, 70)
    assert tiltspec.stationary(ring).probability == pytest.approx(np.full(70, 1 / 70))


def test_a_ring_with_an_absorbing_state_is_solved_class_by_class(monkeypatch):
    ring = tiltspec.contact(8, ring=True)
    lumped = scgf(ring, "activity", [-0.5, 0.1])
    monkeypatch.setattr(kind, "FEW_TRANSITIONS", 10**9)
    assert lumped.g == pytest.approx(scgf(ring, "activity", [-0.5, 0.1]).g, abs=1e-10)
    assert lumped.diagnostics[0]["class"] == "{00000000}"


def test_a_jammed_ring_is_not_factorised():
    """Its rarest configurations converge last. One jam has the escape rate 1, and that is −g."""
    result = scgf(tasep(20, ring=True), "current", -1.5)
    assert result.diagnostics[0]["route"] == "filter"
    assert result.g[0] == pytest.approx(-1, abs=1e-5)


def test_a_ring_longer_than_a_word():
    mean = cumulants(Chain(90, [Jump("10", "01", 1)], ring=True, particles=2), "current", 1)
    assert abs(mean.cumulants[0] - 2 * 88 / 89) <= mean.error[0] < 1e-8
