"""The parts of the DMRG, each against whole matrices and vectors."""

import itertools
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from spectral.operators.sites.reach import bottleneck, connected
from spectral.operators.sites.terms import Terms
from spectral.solvers.dmrg import measuring
from spectral.solvers.dmrg.state import Blocks, Shared

seeds = st.integers(0, 2**32)
shapes = st.sampled_from([(2, 1, 4), (2, 2, 2), (2, 2, 6), (2, 3, 6), (3, 2, 4), (3, 3, 4)])


def random_terms(rng, levels, reach, length, filled=0.6):
    tables = rng.normal(size=(length - reach + 1, levels**reach, levels**reach))
    return Terms(tables * (rng.random(tables.shape) < filled), levels, reach)


def dense(terms):
    """Site 0 is the least digit."""
    levels, last = terms.levels, len(terms.tables) - 1
    return sum(
        np.kron(np.kron(np.eye(levels ** (last - i)), table), np.eye(levels**i))
        for i, table in enumerate(terms.tables)
    )


def random_state(rng, levels, length):
    bonds = [min(3, levels ** (length - k)) for k in range(1, length + 1)]
    pairs = itertools.pairwise(bonds)
    bases = [np.linalg.qr(rng.normal(size=(levels * far, near)))[0].copy() for near, far in pairs]
    return Shared(rng.normal(size=(2, levels, bonds[0])), bases)


def whole(state, vector):
    return reduce(lambda a, b: np.tensordot(a, b, 1), state.tensors(vector)).T.ravel()


@given(seeds, shapes)
def test_the_product_operator_is_the_sum_of_its_terms(seed, shape):
    terms = random_terms(np.random.default_rng(seed), *shape)
    first, *others = terms.product_operator()
    behind = first[0]
    for matrix in others:
        behind = [sum(map(np.kron, column, behind)) for column in matrix.swapaxes(0, 1)]
    assert np.allclose(behind[-1], dense(terms), 0, 1e-12)


@given(seeds, shapes)
def test_the_stillest_configuration_has_the_largest_diagonal_entry(seed, shape):
    terms = random_terms(np.random.default_rng(seed), *shape)
    code, diagonal = (
        terms.stillest() @ terms.levels ** np.arange(terms.length),
        dense(terms).diagonal(),
    )
    assert diagonal[code] == pytest.approx(diagonal.max(), abs=1e-12)


@given(seeds, shapes, st.booleans())
def test_the_residual_is_that_of_the_whole_vector(seed, shape, left):
    rng = np.random.default_rng(seed)
    terms, state = random_terms(rng, *shape), random_state(rng, shape[0], shape[2])
    matrix, vector = dense(terms).T if left else dense(terms), whole(state, 0)
    found = measuring.residual(state, Blocks(terms, state), state.units[0], 0.3, left)
    assert found == pytest.approx(np.linalg.norm(matrix @ vector - 0.3 * vector), rel=1e-10)


@given(seeds, shapes)
def test_densities_and_correlations_are_those_of_the_whole_vectors(seed, shape):
    levels, _, length = shape
    state = random_state(np.random.default_rng(seed), levels, length)
    weights = whole(state, 0) * whole(state, 1)
    weights /= weights.sum()
    sites = np.arange(levels**length)[:, None] // levels ** np.arange(length) % levels
    centred = sites - weights @ sites
    means, pairs = measuring.occupations(state, pairs=True)
    assert np.allclose(means, weights @ sites)
    assert np.allclose(pairs, (weights * centred.T) @ centred)


@pytest.mark.parametrize(("levels", "reach", "length"), [(2, 2, 7), (2, 3, 7), (3, 2, 5)])
def test_a_proof_of_connection_is_never_wrong(levels, reach, length):
    """It may leave out uniform configurations, and no others."""
    rng, proofs = np.random.default_rng(levels + reach), 0
    uniform = np.arange(levels) * (levels**length - 1) // (levels - 1)
    for _ in range(150):
        tables = np.abs(random_terms(rng, levels, reach, length, rng.uniform(0.05, 0.5)).tables)
        if rng.random() < 0.7:
            tables[1:-1] = tables[1]
        terms = Terms(tables, levels, reach)
        if connected(terms):
            classes = connected_components(dense(terms), connection="strong")[1]
            assert len(set(np.delete(classes, uniform))) == 1
            proofs += 1
    assert proofs >= 10


def test_the_bottleneck_is_the_slowest_jump_that_is_needed():
    tables = np.zeros((5, 4, 4))
    tables[:, 1, 2] = tables[:, 2, 1] = 1, 1, 0.01, 1, 1
    assert bottleneck(Terms(tables)) is None
    tables[0, [0, 1, 2, 3], [1, 0, 3, 2]] = 0.5
    tables[0, 0, 3] = 1e-6
    assert bottleneck(Terms(tables)) == 0.01
