from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from spectral.runtime.team import ALONE
from spectral.solvers.eigen.recycled_krylov import top_vector


def monodromy(states, time):
    """Of a walk on a line with a bias, uneven rates and losses."""
    rng = np.random.default_rng(states)
    hops = np.diag(1 + rng.random(states - 1), 1) + np.diag(1.05 + rng.random(states - 1), -1)
    return expm(time * (hops - np.diag(hops.sum(axis=0) + 0.01 * rng.random(states))))


def search(cheap, accurate, tolerance=1e-11):
    """The proposal, and the products with the accurate map."""
    space, calls = SimpleNamespace(states=len(cheap), team=ALONE), []

    def counted(vector):
        calls.append(None)
        return accurate @ vector

    exact = None if accurate is None else counted
    return top_vector(space, np.ones(len(cheap)), tolerance, cheap.dot, exact, 1e-6), len(calls)


def miss(matrix, vector):
    top = np.linalg.eigvals(matrix).real.max()
    return np.linalg.norm(matrix @ vector / top - vector) / np.linalg.norm(vector)


@pytest.mark.parametrize(("states", "time"), [(1, 1), (2, 1), (7, 1), (60, 30), (60, 3)])
def test_two_accurate_products_give_eleven_digits(states, time):
    matrix = monodromy(states, time)
    noise = 1 + 1e-6 * np.random.default_rng(0).normal(size=matrix.shape)
    found, calls = search(3 * matrix * noise, matrix)
    assert found.converged
    assert calls <= 2
    assert miss(matrix, found.vector) < 2e-11


def test_a_small_gap_is_bridged_by_restarts():
    found, _ = search(matrix := monodromy(100, 0.3), None)
    assert found.converged
    assert found.products > 50
    assert miss(matrix, found.vector) < 2e-11


@pytest.mark.parametrize("phases", [2, 3])
def test_the_cheap_map_does_not_choose_between_close_phases(phases):
    phase, ranks = monodromy(10, 30), np.arange(phases)
    cheap, accurate = (
        block_diag(*(1 + lead * ranks)[:, None, None] * phase) for lead in (-2e-6, 2e-6)
    )
    found, _ = search(cheap, accurate)
    assert found.converged == (phases == 2)
    assert not found.converged or miss(accurate, found.vector) < 2e-11


@pytest.mark.parametrize("cheap", [monodromy(20, 1).T, np.full((20, 20), np.inf), -np.eye(20)])
def test_a_useless_cheap_map_gives_the_start_back(cheap):
    found, _ = search(cheap, monodromy(20, 30))
    assert not found.converged
    assert (found.vector == 1).all()
