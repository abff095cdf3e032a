"""Published results for lattice models."""

import numpy as np
import pytest

from tests import oracles
from tiltspec import UntrustedWarning, cumulants, glauber, scgf, spectral_gap, tasep, zero_range


@pytest.mark.parametrize(
    ("length", "method", "tol"),
    [
        (20, "arpack", 1e-9),
        pytest.param(30, "arpack", 1e-9, marks=pytest.mark.slow),
        pytest.param(40, "mps", 1e-5, marks=pytest.mark.slow),
    ],
)
def test_the_ring_of_derrida_and_lebowitz(length, method, tol):
    lam, g = oracles.ring_tasep_series(length, length // 2, -0.7)
    result = scgf(tasep(length, ring=True), "current", lam, method=method, tol=tol)
    assert result.trusted[0]
    assert abs(result.g[0] - g) <= result.error[0] <= tol


def free_fermions(length, coupling, lam):
    """The activity of the open Glauber chain, from the Jordan–Wigner form of its domain walls.

    A wall hops at the rate 1/2, and pairs are made and lost in the bulk. The rate at an end is
    linear in one wall's fermion, which an extra site makes quadratic (R. Jack and P. Sollich, Prog.
    Theor. Phys. Suppl. 184, 304, 2010, treat the ring).
    """
    boost, gamma, end = np.exp(lam), np.tanh(2 * coupling), np.tanh(coupling)
    walls, pair = length - 1, np.sqrt(1 - gamma**2) / 2
    field = np.full(walls, gamma / 2)
    field[[0, -1]] = gamma / 4 + end / 2
    flip = boost * np.sqrt(1 - end**2) / 2
    xx = np.array([flip, *[boost * (0.5 + pair) / 2] * (walls - 1), flip])
    yy = np.array([0, *[boost * (0.5 - pair) / 2] * (walls - 1), 0])
    matrix = np.diag(np.pad(field, 1)) + np.diag(xx, 1) + np.diag(yy, -1)
    return np.linalg.svd(matrix, compute_uv=False).sum() - length / 2


@pytest.mark.parametrize(("length", "lams"), [(8, [-0.4, 0.5]), (100, [-0.1, 0.3])])
def test_the_glauber_chain_is_free_fermions(length, lams):
    result = scgf(glauber(length, J=0.4), "activity", lams, **({"tol": 1e-8} if length > 8 else {}))
    truth = [free_fermions(length, 0.4, lam) for lam in lams]
    assert result.trusted.all()
    assert (np.abs(result.g - truth) <= result.error + 1e-12).all()
    assert result.error.max() <= 1e-8


@pytest.mark.parametrize("length", [16, pytest.param(100, marks=pytest.mark.slow)])
def test_the_glauber_ring_of_jack_and_sollich(length):
    """Folded, its terms skip a site, and sweeps on two sites stall unless the basis has room."""
    waves, gamma, boost = np.arange(1, 2 * length, 2) * np.pi / length, np.tanh(0.8), np.exp(0.3)
    energies = np.hypot(
        gamma + boost * np.cos(waves), boost * np.sqrt(1 - gamma**2) * np.sin(waves)
    )
    result = scgf(glauber(length, J=0.4, ring=True), "activity", 0.3, method="mps", tol=1e-8)
    assert abs(result.g[0] - (energies.sum() - length) / 2) <= result.error[0] <= 1e-8


def zero_range_current(length, lam, p=1, q=0.5, alpha=0.1, gamma=0.5, beta=1, delta=0.05):
    """R. Harris, A. Rákos and G. Schütz, J. Stat. Mech. P08003 (2005). It holds for any w(n)."""
    bias = (p / q) ** (length - 1)
    flow = (p - q) * np.expm1(lam) * (alpha * beta * bias - gamma * delta * np.exp(-lam))
    return flow / (gamma * (p - q - beta) + beta * (p - q + gamma) * bias)


@pytest.mark.parametrize(
    ("length", "power", "method"), [(3, 0, "arpack"), (3, 1, "arpack"), (12, 0, "mps")]
)
def test_the_open_zero_range_process_is_within_the_error_of_its_cap(length, power, method):
    lams = np.array([-0.3, 0.4])
    result = scgf(zero_range(length, power=power), "current", lams, method=method)
    assert result.trusted.all()
    assert (np.abs(result.g - zero_range_current(length, lams)) <= result.error).all()
    assert result.error.max() < 1e-5
    assert any("capped at 9" in note for note in result.notes)


def test_the_cap_counts_in_cumulants_and_the_gap():
    result = cumulants(zero_range(2, levels=7), "current", 1)
    mean = zero_range_current(2, 1e-30j).imag * 1e30
    assert 0.05 * result.error[0] < abs(result.cumulants[0] - mean) <= result.error[0]
    with pytest.warns(UntrustedWarning, match="cap on the occupations matters"):
        result = spectral_gap(zero_range(1))
    assert abs(result.gap[0] - (np.sqrt(1.5) - np.sqrt(0.15)) ** 2) <= result.error[0]


def test_a_condensate_is_flagged():
    with pytest.warns(UntrustedWarning, match="cap on the occupations matters"):
        scgf(zero_range(2, alpha=0.9), "current", 1.5)
    with pytest.warns(UntrustedWarning, match="effect of the cap is unknown"):
        scgf(zero_range(2, levels=3), "current", 0.1)
